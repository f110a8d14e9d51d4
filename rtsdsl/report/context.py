"""What a report was made from."""

from __future__ import annotations

from collections import Counter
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

    def place_of_run(self, scenario: str, run: int, runs: int) -> str:
        """The file that holds one of a scenario's runs, counted from 0; or the run's number, if that is not known."""
        files = [file for file in self.traces if file.scenario == scenario and file.state == "ingested"]
        if sum(file.runs for file in files) == runs:
            for file in files:
                if run < file.runs:
                    return file.path if file.runs == 1 else f"{file.path}, run {run + 1} of {file.runs}"
                run -= file.runs
        return f"run {run + 1}"


ERROR = "error"
STATES = ("ingested", "duplicate", "pending", "rejected")


@dataclass(frozen=True)
class VerdictSummary:
    """An entry of a model's history. For the verdict ERROR, `sentence` is the error."""

    verdict: str
    robust: bool | None
    sentence: str
    inputs: str = ""
    command: str = ""
    scenarios: Mapping[str, str] = field(default_factory=dict)
    runs: int = 0
    # Of the traces that were left out.
    warnings: Sequence[str] = field(default_factory=list)
    time: datetime | None = field(default=None, compare=False)


@dataclass(frozen=True)
class ModelStatus:
    """Of one model."""

    path: str
    page: str | None
    last: VerdictSummary | None  # that is no error
    # The model or the traces have changed since `last`.
    stale: bool
    error: str | None
    warnings: Sequence[str]
    history: Sequence[VerdictSummary]


@dataclass(frozen=True)
class ProjectStatus:
    title: str
    models: Sequence[ModelStatus]
    traces: Sequence[TraceEntry]

    @property
    def counts(self) -> dict[str, Counter[str]]:
        """The files of each scenario in each state."""
        counts: dict[str, Counter[str]] = {}
        for trace in self.traces:
            counts.setdefault(trace.scenario, Counter())[trace.state] += 1
        return counts
