"""A package, so that benchmarks/daemon.py does not hide it."""
