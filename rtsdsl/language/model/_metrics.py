"""The metrics that each kind of subject has, with the type of each."""

from __future__ import annotations

from collections.abc import Mapping

from rtsdsl.language.model._system import Type

_TASK = {
    **dict.fromkeys(("response", "execution", "latency", "interarrival", "blocking"), Type.TIME),
    "preemptions": Type.INTEGER,
    **dict.fromkeys(("release", "start", "finish"), Type.TIME),
}
_QUEUE = {"length": Type.INTEGER, "wait": Type.TIME, "timeouts": Type.INTEGER}
_SEMAPHORE = {"wait": Type.TIME, "hold": Type.TIME, "timeouts": Type.INTEGER}

METRICS: Mapping[str, Mapping[str, Type]] = {
    "task": _TASK,
    "interrupt": _TASK,
    "queue": _QUEUE,
    "semaphore": _SEMAPHORE,
    "queue or semaphore": _QUEUE | _SEMAPHORE,  # a trace does not always tell which
    "chain": {"latency": Type.TIME, "age": Type.TIME},
    "message": {"latency": Type.TIME, "lost": Type.BOOLEAN},
    "cpu": {"load": Type.REAL},
}
