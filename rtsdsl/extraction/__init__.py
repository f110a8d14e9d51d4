"""Writes a first model from traces.

- `recording`: the runs that a model is made from.
- `extract`: makes the model, and checks it on runs that were held out.
- `provenance`: the comment by which a model remembers its traces.

`inference/` works out what the system is, and `writing/` puts that down as a model.
"""
