"""Where things are in a project folder."""

from __future__ import annotations

from pathlib import Path


def traces_folder(project: Path) -> Path:
    return project / "traces"


def reports_folder(project: Path) -> Path:
    return project / "reports"


def store_file(project: Path) -> Path:
    return project / ".rtsdsl" / "store.duckdb"


def page_name(model: Path) -> str:
    """A model that is named like one of the other pages keeps its suffix."""
    return f"{model.name if model.stem.lower() in ('index', 'diff') else model.stem}.html"
