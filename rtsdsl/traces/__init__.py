"""Reads trace files into observations, and writes traces.

- `options`: what a user can state about traces that the files do not.
- `files`: finds and opens traces. It loads no compiled code, so that listing a folder is quick.
- `reading`: reads traces of any format.
- `ahead`: decodes many traces on all cores.
- `writers`: writes events and jobs as CSV, BTF or Perfetto.

`formats/` has a module or a folder for each format, and its docstring says how to add one. The readers share `text/`
and `decoding/`, and leave it to `kernels/` to say what a kernel's events mean.
"""
