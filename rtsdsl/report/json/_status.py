"""Turns the status of a project into JSON."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from rtsdsl.report.context import ProjectStatus


def status_json(status: ProjectStatus) -> dict[str, Any]:
    """Returns what `status --json` prints of the models and the traces."""
    models = [
        {
            "path": each.path,
            "verdict": each.last and each.last.verdict,
            "robust": each.last and each.last.robust,
            "time": each.last and each.last.time and each.last.time.isoformat(),
            "command": each.last and each.last.command,
            "stale": each.stale,
            "stale_since": each.stale_since,
            "error": each.error,
            "warnings": each.warnings,
        }
        for each in status.models
    ]
    return {"models": models, "traces": [asdict(each) for each in status.traces]}
