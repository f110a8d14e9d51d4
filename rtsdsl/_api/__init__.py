"""Defines the functions and classes that `rtsdsl.__all__` lists. They are thin wrappers around `project`."""
