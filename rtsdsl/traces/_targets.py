"""The formats that rtsdsl writes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from rtsdsl._errors import RtsdslError, printable, suggestion
from rtsdsl.traces._timeline import Timeline
from rtsdsl.traces._writers import write_event_table
from rtsdsl.traces.formats import _btf_writer, _perfetto_writer


class Writer(Protocol):
    def __call__(self, path: Path, timeline: Timeline) -> None: ...


@dataclass(frozen=True)
class Target:
    """A format. That of jobs has no writer of events."""

    suffixes: tuple[str, ...]
    write: Writer | None
    is_own: Callable[[bytes], bool]  # whether rtsdsl wrote the file that begins so


def _is_own_table(head: bytes) -> bool:
    return head.partition(b"\n")[0].rstrip().endswith(b"run_begin_ns,run_end_ns")


TARGETS: Mapping[str, Target] = {
    "events": Target((".csv",), write_event_table, _is_own_table),
    "jobs": Target((".csv",), None, _is_own_table),
    "btf": Target((".btf",), _btf_writer.write_btf, lambda head: head.startswith(_btf_writer.SIGNATURE.encode())),
    "perfetto": Target(
        (".pftrace", ".perfetto-trace"),
        _perfetto_writer.write_perfetto,
        lambda head: head.startswith(_perfetto_writer.SIGNATURE),
    ),
}


def target_named(format: str) -> Target:
    if format not in TARGETS:
        remedy = suggestion(format, TARGETS, f"write one of: {', '.join(TARGETS)}")
        raise RtsdslError(f"--format: '{printable(format)}' is not known\n  {remedy}")
    return TARGETS[format]
