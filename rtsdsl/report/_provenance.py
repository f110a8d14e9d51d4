"""What a report was made from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

from rtsdsl._version import VERSION


@dataclass(frozen=True)
class TraceEntry:
    """`state` is pending, ingested, duplicate or rejected; `reason` says why, for all but the second."""

    path: str
    scenario: str
    state: str
    reason: str | None = None
    sha256: str | None = None
    runs: int = 0


@dataclass(frozen=True)
class Provenance:
    """Enough to make the report again."""

    title: str
    command: str
    # The SHA-256 of each file of the model, by path.
    model_files: Mapping[str, str] = field(default_factory=dict)
    traces: Sequence[TraceEntry] = ()
    # Of the project, not of one scenario: a folder that names no scenario, a rejected file.
    warnings: Sequence[str] = ()
    version: str = VERSION
    time: datetime = field(default_factory=lambda: datetime.now(UTC))
    # A daemon keeps the page up to date, so an open page looks for a newer file.
    live: bool = False
