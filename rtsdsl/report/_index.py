"""A whole project at a glance: as its index page, and as what `status` prints."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from urllib.parse import quote

from rtsdsl.report._provenance import TraceEntry
from rtsdsl.report._rendering import render

ERROR = "error"
STATES = ("ingested", "duplicate", "pending", "rejected")


@dataclass(frozen=True)
class Judgement:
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
class Standing:
    """Of one model."""

    path: str
    page: str | None
    last: Judgement | None  # that is no error
    # The model or the traces have changed since `last`.
    stale: bool
    error: str | None
    warnings: Sequence[str]
    history: Sequence[Judgement]


@dataclass(frozen=True)
class Overview:
    title: str
    models: Sequence[Standing]
    traces: Sequence[TraceEntry]

    @property
    def counts(self) -> dict[str, Counter[str]]:
        """The files of each scenario in each state."""
        counts: dict[str, Counter[str]] = {}
        for trace in self.traces:
            counts.setdefault(trace.scenario, Counter())[trace.state] += 1
        return counts


def index_page(overview: Overview, live: bool) -> str:
    """It holds no time of its own, so that it changes only when the project does."""
    return render("index.html", overview=overview, states=STATES, live=live, link=_link)


def _link(name: str) -> str:
    return quote(name, errors="surrogateescape")
