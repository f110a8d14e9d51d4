"""Recorded values, written as a person would write them in a model. Extraction and the search for causes share it."""
