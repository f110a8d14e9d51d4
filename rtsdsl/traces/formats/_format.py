"""Defines what the module of each trace format offers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from rtsdsl.observation.assembly import RowSink, TraceMetadata
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.options import ReadOptions


@dataclass(frozen=True)
class TraceFormat:
    """A format that rtsdsl reads. `name` stands in the message that lists the known formats.

    `recognises(head)` says whether a file has this format, from the first 2 MiB of its unpacked content. A file's name
    plays no part. `read(source, options, emit)` gives the trace's rows to `emit`, and returns its metadata. A pipeline
    does both, as the docstring of this package shows.
    """

    name: str
    recognises: Callable[[bytes], bool]
    read: Callable[[TraceSource, ReadOptions, RowSink], TraceMetadata]
