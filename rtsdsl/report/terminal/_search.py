"""What a search found, for the terminal and as JSON."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from rich.console import RenderableType

from rtsdsl.prediction.search import SearchResult
from rtsdsl.report.terminal._results import plain, table
from rtsdsl.report.wording._figures import exact_amount
from rtsdsl.report.wording._search import search_facts, search_headline, share_in_words

_MOST_SHARES = 8


def search_text(finding: SearchResult, witness: Path, report: Path) -> Iterator[RenderableType]:
    headline, account = search_headline(finding), finding.account
    yield plain(headline.sentence, "bold")
    yield plain(headline.reason)
    yield from (plain(f"{name}: {fact}") for name, fact in search_facts(finding).items())
    if account.shares:
        span = f"from {exact_amount(account.begin, True)} to {exact_amount(account.end, True)}"
        rows = ([share_in_words(share), exact_amount(share.time, True)] for share in account.shares[:_MOST_SHARES])
        yield from ("", table([span, "time"], rows), "")
    if headline.next_step:
        yield plain(f"Next: {headline.next_step}")
    yield plain(f"Witness: {witness}")
    yield plain(f"Report: {report}")
