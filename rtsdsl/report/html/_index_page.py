"""Renders the page that shows a whole project at a glance."""

from __future__ import annotations

from urllib.parse import quote

from rtsdsl.report.context import FILE_STATES, ProjectStatus
from rtsdsl.report.html._rendering import render


def index_page(status: ProjectStatus, live: bool) -> str:
    """Renders a project's index. It holds no time of its own, so that it changes only when the project does."""
    return render("index.html", status=status, states=FILE_STATES, live=live, link=_link)


def _link(name: str) -> str:
    return quote(name, errors="surrogateescape")
