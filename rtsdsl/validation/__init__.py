"""Tells whether a model is observably equivalent to its target, or one version to another.

- `options`: how a verdict is to be reached.
- `observe`, `simulate`, `compare`: the three steps, in that order.
- `diff`: compares two versions, each a recording or a model.
- `results`: what a validation or a diff found.

`measures/` says what the steps compare.
"""
