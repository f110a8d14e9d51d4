"""Reads trace files into observations, and writes traces.

- `options`: what a user can state about traces that the files do not.
- `reading`: finds traces, and reads one of any format.
- `writers`: writes events and jobs as CSV, BTF or Perfetto.

`formats/` has a module or a folder for each format. They share `files/`, `text/` and `decoding/`, and leave it to
`kernels/` to say what a kernel's events mean.
"""
