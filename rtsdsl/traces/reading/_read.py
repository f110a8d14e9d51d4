"""Reads trace files into an observation, without a store."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path

from rtsdsl.base.errors import Place, Problem, TraceError
from rtsdsl.base.jit import announcing_compilation
from rtsdsl.base.progress import SILENT, Progress
from rtsdsl.observation import Observation
from rtsdsl.observation.assembly import RowSink, RowSpool, TraceMetadata, WithoutSchedule
from rtsdsl.traces.files._discovery import FoundTrace, find_traces, without_later_parts
from rtsdsl.traces.files._rtsdsl_toml import with_project_file
from rtsdsl.traces.files._source import open_trace, unreadable_error
from rtsdsl.traces.formats._registry import decode
from rtsdsl.traces.options import DEFAULT_OPTIONS, ReadOptions

# Is called with a trace's path, its SHA-256 and its number of runs.
TraceCallback = Callable[[Path, str, int], None]


def read_traces(
    paths: Sequence[Path],
    options: ReadOptions = DEFAULT_OPTIONS,
    progress: Progress = SILENT,
    on_trace: TraceCallback | None = None,
    tap: Callable[[RowSink], RowSink] = lambda emit: emit,
    with_schedule: bool = False,
) -> Observation:
    """Reads files and folders into one observation, each folder in name order. Files of the same content count once.

    `on_trace` is called for each trace that counts. `tap` can put a sink of its own before each trace's rows.
    `with_schedule` keeps what timelines need.
    """
    files = trace_files(paths, options)
    traces: dict[tuple[str, ReadOptions], tuple[int, TraceMetadata]] = {}
    spool = RowSpool()
    with (
        announcing_compilation(progress),
        progress.stage("Reading traces", sum(file.size for file, _ in files)) as advance,
    ):
        for number, (file, reading) in enumerate(files):
            emit = spool.sink(number)
            with open_trace(file.path, advance) as source:
                metadata = decode(source, reading, tap(emit if with_schedule else WithoutSchedule(emit)))
                sha256 = source.sha256()
            if (sha256, reading) not in traces:
                traces[sha256, reading] = number, metadata
                if on_trace:
                    on_trace(file.path, sha256, len(metadata.runs))
    return spool.observation(dict(traces.values()), duplicates=len(files) - len(traces))


def trace_files(paths: Sequence[Path], options: ReadOptions) -> list[tuple[FoundTrace, ReadOptions]]:
    """Returns the traces at some paths, each with the options that its project file completes."""
    groups = [(_found(path), with_project_file(path, options)) for path in paths]
    kept = {found.path for found in without_later_parts([found for files, _ in groups for found in files])}
    return [(found, reading) for files, reading in groups for found in files if found.path in kept]


def _found(path: Path) -> list[FoundTrace]:
    files = find_traces(path)
    if not files:
        raise TraceError(Problem(Place(str(path)), "the folder holds no traces", "put a trace file into it"))
    for file in files:
        if isinstance(file.status, OSError):
            raise unreadable_error(file.path, file.status)
    return files
