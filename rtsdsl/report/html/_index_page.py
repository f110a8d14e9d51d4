"""A whole project at a glance: as its index page, and as what `status` prints."""

from __future__ import annotations

from urllib.parse import quote

from rtsdsl.report.context import STATES, ProjectStatus
from rtsdsl.report.html._rendering import render


def index_page(overview: ProjectStatus, live: bool) -> str:
    """It holds no time of its own, so that it changes only when the project does."""
    return render("index.html", overview=overview, states=STATES, live=live, link=_link)


def _link(name: str) -> str:
    return quote(name, errors="surrogateescape")
