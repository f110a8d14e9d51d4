"""Where a project stands, for the terminal and as JSON. The keys are public: add to them, and change none."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from rich.console import RenderableType

from rtsdsl._units import counted
from rtsdsl.report._index import STATES, Overview, Standing
from rtsdsl.report._terminal import plain, table

_MOST_FILES = 20


def status_json(overview: Overview) -> dict[str, Any]:
    models = [
        {
            "path": each.path,
            "verdict": each.last and each.last.verdict,
            "robust": each.last and each.last.robust,
            "time": each.last and each.last.time and each.last.time.isoformat(),
            "command": each.last and each.last.command,
            "stale": each.stale,
            "error": each.error,
            "warnings": each.warnings,
        }
        for each in overview.models
    ]
    return {"models": models, "traces": [asdict(each) for each in overview.traces]}


def status_text(overview: Overview) -> Iterator[RenderableType]:
    for model in overview.models:
        yield plain(f"{model.path}: {_verdict(model)}", "bold")
        for line in [
            *(model.error or "").splitlines(),
            *model.warnings,
            *([f"By: {model.last.command}"] if model.last else []),
        ]:
            yield plain(f"  {line}")
    if not overview.models:
        yield "There is no model: put a .rts file into the folder."
    yield ""
    rows = [[name, *(f"{counts[state]:,}" for state in STATES)] for name, counts in overview.counts.items()]
    yield table(["traces of", *STATES], rows) if rows else "There are no traces: put some into the folder 'traces'."
    for state in ("rejected", "pending"):
        files = [each for each in overview.traces if each.state == state]
        for file in files[:_MOST_FILES]:
            # The reason of a rejected file begins with its place.
            said = file.reason if state == "rejected" else f"{file.path}: {file.reason}"
            yield from map(plain, f"{state}: {said}".split("\n"))
        if len(files) > _MOST_FILES:
            yield f"{state}: {counted(len(files) - _MOST_FILES, 'more file')}, which --json lists"


def _verdict(model: Standing) -> str:
    if model.last is None or model.last.time is None:
        return "error" if model.error else "no verdict yet"
    verdict = f"{model.last.verdict}{' and robust' * bool(model.last.robust)}"
    when = f"{model.last.time.astimezone():%Y-%m-%d %H:%M:%S}"
    if model.stale:
        cause = "there is an error" if model.error else "the model or the traces have changed"
        return f"stale, since {cause}; it was {verdict} at {when}"
    return f"{verdict} at {when}{', but not on all traces' * bool(model.warnings)}"
