"""Private. Equivalence and robustness; no I/O."""
