"""The discrete-event loop and the real-time kernel that it simulates. Numba compiles all of it.

`_engine` has the event loop, and `_interpreter` takes a job through its bytecode. Every function takes `s`, the one
`State`. A task is known by its `index`, a core by its `number`, and `i` is an instruction.

The steps that every job takes also get `is_plain`, which is `s.is_plain`, and leave out what a plain system cannot
need. The event loop is compiled once for either value, so those tests cost nothing there. False is always safe.
"""
