"""Charts as geometry, which the templates write as SVG."""
