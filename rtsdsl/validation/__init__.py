"""Tells whether a model is observably equivalent to its target, or one version to another.

- `steps`: `observe`, `simulate` and `compare`, and `validate`, which takes them in turn. Start reading there.
- `options`: how a verdict is to be reached.
- `results`: what a validation or a diff found.
- `diff`: compares two versions, each a recording or a model.
- `observe`, `conditions`, `measures`: parts of the steps, for callers that match names or test by themselves.
"""
