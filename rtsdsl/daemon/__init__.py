"""Validates a project again whenever a model or a trace changes.

- `watch`: the daemon's loop.
- `process`: its lock, its log and its signals.
"""
