"""Private. The compiled simulator: plain Python that numba compiles, and that NUMBA_DISABLE_JIT=1 runs as it is."""
