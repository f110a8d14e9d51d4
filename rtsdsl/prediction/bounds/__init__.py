"""Bounds each task's response time by response-time analysis, or says why it cannot."""

from rtsdsl.prediction.bounds._analysis import TaskBound, bounds_of

__all__ = ["TaskBound", "bounds_of"]
