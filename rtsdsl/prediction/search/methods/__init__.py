"""Holds the search algorithms. Each is a function that tries runs through an `Evaluator`, for one restart."""
