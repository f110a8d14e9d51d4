"""Finds, groups and opens trace files, whatever their format."""

from rtsdsl.traces.files._archives import unpacked_path
from rtsdsl.traces.files._compression import Content, PackingError, without_packed_suffix
from rtsdsl.traces.files._copying import copy_trace
from rtsdsl.traces.files._discovery import (
    FoundTrace,
    SkippedFile,
    find_traces,
    scenario_folders,
    skipped_files,
    stat_trace,
)
from rtsdsl.traces.files._rtsdsl_toml import excluded_runs, project_file, with_project_file
from rtsdsl.traces.files._source import TraceSource, UnreadableError, open_trace, unreadable_error

__all__ = [
    "Content",
    "FoundTrace",
    "PackingError",
    "SkippedFile",
    "TraceSource",
    "UnreadableError",
    "copy_trace",
    "excluded_runs",
    "find_traces",
    "open_trace",
    "project_file",
    "scenario_folders",
    "skipped_files",
    "stat_trace",
    "unpacked_path",
    "unreadable_error",
    "with_project_file",
    "without_packed_suffix",
]
