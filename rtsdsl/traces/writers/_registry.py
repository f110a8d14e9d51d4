"""Lists the formats that rtsdsl writes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from rtsdsl.base.errors import RtsdslError, printable, suggestion
from rtsdsl.traces.writers import _btf, _perfetto
from rtsdsl.traces.writers._run_events import RunEvents
from rtsdsl.traces.writers._tables import write_event_table


class Writer(Protocol):
    """Writes the events of one run to a file."""

    def __call__(self, path: Path, run_events: RunEvents) -> None: ...


@dataclass(frozen=True)
class OutputFormat:
    """A format that rtsdsl writes. `write` is None for the table of jobs, which `write_jobs` writes."""

    suffixes: tuple[str, ...]
    write: Writer | None
    is_own: Callable[[bytes], bool]  # whether rtsdsl wrote the file that begins so


def _is_own_table(head: bytes) -> bool:
    return head.partition(b"\n")[0].rstrip().endswith(b"run_begin_ns,run_end_ns")


OUTPUT_FORMATS: Mapping[str, OutputFormat] = {
    "events": OutputFormat((".csv",), write_event_table, _is_own_table),
    "jobs": OutputFormat((".csv",), None, _is_own_table),
    "btf": OutputFormat((".btf",), _btf.write_btf, lambda head: head.startswith(_btf.SIGNATURE.encode())),
    "perfetto": OutputFormat(
        (".pftrace", ".perfetto-trace"),
        _perfetto.write_perfetto,
        lambda head: head.startswith(_perfetto.SIGNATURE),
    ),
}


def output_format_named(format: str) -> OutputFormat:
    """Returns the format that --format names, or raises an error that suggests one."""
    if format not in OUTPUT_FORMATS:
        remedy = suggestion(format, OUTPUT_FORMATS, f"write one of: {', '.join(OUTPUT_FORMATS)}")
        raise RtsdslError(f"--format: '{printable(format)}' is not known\n  {remedy}")
    return OUTPUT_FORMATS[format]
