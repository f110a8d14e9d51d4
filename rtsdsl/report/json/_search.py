"""What a search found, as JSON."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Any

from rtsdsl.prediction.search import SearchResult
from rtsdsl.report.json._bounds import refusal_json


def search_json(finding: SearchResult, witness: Path, report: Path) -> dict[str, Any]:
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
