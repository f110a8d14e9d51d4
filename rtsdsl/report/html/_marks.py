"""Reads and changes the marks on a page that is already rendered. Users' text is escaped, so it cannot pass for one."""

from __future__ import annotations

import html
import re
from dataclasses import dataclass
from datetime import datetime

from rtsdsl.report.html._rendering import fragment, stamped

_INPUTS = re.compile(r'<meta name="(inputs|what-if)" content="([^"]*)">')
# Pages of earlier releases do not state their inputs.
_MODEL_TITLE = re.compile(r"<title>(Valid|Invalid|Inconclusive): ")


@dataclass(frozen=True)
class PageState:
    """What a model's page says of itself. `inputs` is the digest of what its verdict was made from."""

    inputs: str
    is_what_if: bool = False
    is_marked: bool = False


def page_state(page: str) -> PageState | None:
    """Gives the state of a model's page, or None for any other text."""
    banner, stated = _slot("stale").search(page), _INPUTS.search(page)
    if banner is None or not (stated or _MODEL_TITLE.search(page)):
        return None
    name, inputs = stated.groups() if stated else ("inputs", "")
    return PageState(html.unescape(inputs), name == "what-if", bool(banner[1]))


def dated(page: str, time: datetime) -> str:
    """Gives a page another time of making."""
    return stamped(_filled(page, "time", fragment("parts/time.html", time=time)))


def marked_stale(page: str, reason: str) -> str:
    """Puts on top of a page the reason for which it no longer stands, in place of any earlier one."""
    return stamped(_filled(page, "stale", fragment("parts/stale.html", reason=reason)))


def with_daemon_notice(page: str, state: str | None) -> str:
    """Shows one of the notices of `parts/daemon.html` on a page, or none, for readers without JavaScript too."""
    if state and not _slot("daemon").search(page):  # it is of an earlier release
        page = page.replace("<!--/stale-->", "<!--/stale--><!--daemon--><!--/daemon-->", 1)
    page = _filled(page, "daemon", fragment("parts/daemon.html", state=state) if state else "")
    # An open page hears from the heartbeat that the daemon is behind, so it need not load itself again for that.
    return page if state == "behind" else stamped(page)


def with_notice_of(page: str, old: str) -> str:
    """Gives a page the daemon's notice from the page that it replaces."""
    notice = _slot("daemon").search(old)
    return _filled(page, "daemon", notice[1]) if notice else page


def _slot(name: str) -> re.Pattern[str]:
    return re.compile(f"<!--{name}-->(.*?)<!--/{name}-->", re.DOTALL)


def _filled(page: str, slot: str, content: str) -> str:
    return _slot(slot).sub(lambda _: f"<!--{slot}-->{content}<!--/{slot}-->", page, count=1)
