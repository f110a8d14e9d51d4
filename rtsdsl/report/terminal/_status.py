"""Lays out the status of a project for the terminal."""

from __future__ import annotations

from collections.abc import Iterator

from rich.console import RenderableType

from rtsdsl.base.phrases import counted
from rtsdsl.report.context import FILE_STATES, ModelStatus, ProjectStatus
from rtsdsl.report.terminal._results import plain, table

_MOST_FILES = 20


def status_text(status: ProjectStatus) -> Iterator[RenderableType]:
    """Yields each model's last verdict, the counts of the trace files, and those that could not be used."""
    for model in status.models:
        yield plain(f"{model.path}: {_verdict(model)}", "bold")
        for line in [
            *(model.error or "").splitlines(),
            *model.warnings,
            *([f"By: {model.last.command}"] if model.last else []),
        ]:
            yield plain(f"  {line}")
    if not status.models:
        yield "There is no model: put a .rts file into the folder."
    yield ""
    rows = [[name, *(f"{counts[state]:,}" for state in FILE_STATES)] for name, counts in status.counts.items()]
    yield (
        table(["traces of", *FILE_STATES], rows) if rows else "There are no traces: put some into the folder 'traces'."
    )
    for state in ("rejected", "pending"):
        files = [each for each in status.traces if each.state == state]
        for file in files[:_MOST_FILES]:
            # The reason of a rejected file begins with its place.
            said = file.reason if state == "rejected" else f"{file.path}: {file.reason}"
            yield from map(plain, f"{state}: {said}".split("\n"))
        if len(files) > _MOST_FILES:
            yield f"{state}: {counted(len(files) - _MOST_FILES, 'more file')}, which --json lists"
    skipped = sorted(status.skipped, key=lambda each: not each.may_be_trace)
    for each in skipped[:_MOST_FILES]:
        yield plain(f"passed over: {each.path}: {each.reason}")
    if len(skipped) > _MOST_FILES:
        yield f"passed over: {counted(len(skipped) - _MOST_FILES, 'more file')}, which --json lists"


def _verdict(model: ModelStatus) -> str:
    if model.last is None or model.last.time is None:
        return "error" if model.error else "no verdict yet"
    is_robust = bool(model.last.robust) and len(model.last.scenarios) > 1
    verdict = f"{model.last.verdict}{' and robust' * is_robust}"
    when = f"{model.last.time.astimezone():%Y-%m-%d %H:%M:%S}"
    if model.stale:
        return f"stale, since {model.stale_since}; it was {verdict} at {when}"
    return f"{verdict} at {when}{model.reservation}"
