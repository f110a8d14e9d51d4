"""Private. Finds the jobs in what a scheduler did. Recordings and the runs of a model pass through the same code."""
