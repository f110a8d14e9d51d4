"""Proposes edits that might repair a model, with a module for each kind of cause."""
