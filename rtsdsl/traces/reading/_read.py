"""Reads trace files into an observation, without a store."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path

from rtsdsl.base.errors import Place, Problem, TraceError
from rtsdsl.base.progress import SILENT, Progress
from rtsdsl.observation import Observation
from rtsdsl.observation.assembly import RowSink, RowSpool, TraceMetadata, WithoutSchedule
from rtsdsl.traces.ahead import ReadAhead
from rtsdsl.traces.files._discovery import FoundTrace, find_traces, without_later_parts
from rtsdsl.traces.files._rtsdsl_toml import with_project_file
from rtsdsl.traces.files._source import unreadable_error
from rtsdsl.traces.options import DEFAULT_OPTIONS, ReadOptions

# Is called with a trace's path, its SHA-256 and its number of runs.
TraceCallback = Callable[[Path, str, int], None]


def read_traces(
    paths: Sequence[Path],
    options: ReadOptions = DEFAULT_OPTIONS,
    progress: Progress = SILENT,
    on_trace: TraceCallback | None = None,
    tap: Callable[[RowSink], RowSink] | None = None,
    with_schedule: bool = False,
    jobs: int | None = None,
) -> Observation:
    """Reads files and folders into one observation, each folder in name order. Files of the same content count once.

    `on_trace` is called for each trace that counts. `tap` can put a sink of its own before each trace's rows.
    `with_schedule` keeps what timelines need. `jobs` limits the processes, and with a `tap` there is only this one.
    """
    files = trace_files(paths, options)
    traces: dict[tuple[str, ReadOptions], tuple[int, TraceMetadata]] = {}
    spool = RowSpool()
    with (
        progress.stage("Reading traces", sum(file.size for file, _ in files)) as advance,
        ReadAhead(files, 1 if tap else jobs, progress, advance, with_schedule) as reader,
    ):
        for number, (file, reading) in enumerate(files):
            emit = spool.sink(number) if with_schedule else WithoutSchedule(spool.sink(number))
            sha256, metadata = reader.decode(number, tap(emit) if tap else emit)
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
