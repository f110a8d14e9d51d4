"""Private. A model to bytecode, run by one compiled kernel, to an observation."""
