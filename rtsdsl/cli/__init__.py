"""This is the `rtsdsl` command: it parses arguments, calls `project`, and prints. Other packages use none of it.

A command is a function, whose docstring is its help. It imports its work late, so that `--help`, `check` and a mistake
in a flag or a model need not wait for numba. `_main` lists the commands, and `_flags` has the flags that they share.
"""
