"""Where things are in a project folder."""

from __future__ import annotations

import os
from pathlib import Path

from rtsdsl.base.errors import RtsdslError, printable


def traces_folder(project: Path) -> Path:
    return project / "traces"


def reports_folder(project: Path) -> Path:
    return project / "reports"


def store_file(project: Path) -> Path:
    return project / ".rtsdsl" / "store.duckdb"


def lock_file(project: Path) -> Path:
    return project / ".rtsdsl" / "watch.lock"


def index_page(reports: Path) -> Path:
    return reports / "index.html"


def drafts(project: Path) -> list[Path]:
    """The pages and stores that are being written, or were when a process was killed."""
    return [*reports_folder(project).glob(".*.html.*.*.tmp"), *store_file(project).parent.glob(".new-*")]


def top_files(project: Path) -> list[Path]:
    """The models and what else may bear on a verdict. Editors' lock files are hidden, or named as these are."""
    return sorted(
        path for path in project.iterdir() if not path.name.startswith((".", "~$")) and not os.path.isdir(path)
    )


def is_model(path: Path) -> bool:
    return path.suffix.lower() == ".rts"


def shown(path: Path, project: Path) -> str:
    return (path.relative_to(project) if path.is_relative_to(project) else path).as_posix()


def existing(project: Path) -> Path:
    """The folder that a command names, as an absolute path."""
    if not project.is_dir():
        cause = "this is not a folder" if project.exists() else "there is no such folder"
        remedy = "name the folder that holds the models and 'traces'; 'rtsdsl init DIR' makes one"
        raise RtsdslError(f"{printable(str(project))}: {cause}\n  {remedy}")
    return project.resolve()


def page_name(model: Path) -> str:
    """A model that is named like one of the other pages keeps its suffix."""
    return f"{model.name if model.stem.lower() in ('index', 'diff') else model.stem}.html"
