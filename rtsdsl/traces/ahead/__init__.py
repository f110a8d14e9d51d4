"""Reads many traces one after another, while other processes decode those that come later.

Most of the work on a small file is Python's, which threads could not share. This loads no reader until one is needed.
"""

from rtsdsl.traces.ahead._read_ahead import ReadAhead

__all__ = ["ReadAhead"]
