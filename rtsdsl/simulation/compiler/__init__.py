"""Compiles a `System` to the bytecode that the kernel executes."""
