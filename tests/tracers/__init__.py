"""A package, so that benchmarks/tracers.py does not hide it."""
