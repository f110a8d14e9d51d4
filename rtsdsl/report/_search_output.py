"""What a search found, for the terminal and as JSON."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rich.console import RenderableType

from rtsdsl.analysis.search._finding import Finding
from rtsdsl.report._bound_output import refusal_json
from rtsdsl.report._search_words import search_facts, search_headline, share_in_words
from rtsdsl.report._terminal import plain, table
from rtsdsl.report._wording import exact_amount

_MOST_SHARES = 8


def search_text(finding: Finding, witness: Path, report: Path) -> Iterator[RenderableType]:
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


def search_json(finding: Finding, witness: Path, report: Path) -> dict[str, Any]:
    account = finding.account
    return {
        "maximize": finding.options.maximize,
        "method": finding.options.method,
        "best": finding.best,
        "simulations": finding.simulations,
        "found_at": finding.found_at,
        "bound": finding.bound,
        "no_bound": refusal_json(finding.analysis),
        "is_worst_case": finding.is_worst_case,
        "witness": str(witness.absolute()),
        "report": str(report.absolute()),
        "begin": account.begin,
        "end": account.end,
        "shares": [asdict(share) for share in account.shares],
        "convergence": [list(record) for record in finding.records],
        "plain": {"runs": finding.plain_runs, "best": finding.plain_best},
        "tail": finding.tail and asdict(finding.tail),
        "warnings": list(finding.warnings),
    }
