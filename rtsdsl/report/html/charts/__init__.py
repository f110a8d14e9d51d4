"""Lays out charts as geometry, which the templates write as SVG."""
