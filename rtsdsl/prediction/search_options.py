"""Defines and checks the options of a search."""

from __future__ import annotations

from dataclasses import dataclass

from rtsdsl.base.defaults import DEFAULT_BUDGET, DEFAULT_QUANTILE
from rtsdsl.base.errors import RtsdslError, printable, suggestion

AUTO, HCRR, MABERA, MONTE_CARLO = SEARCH_METHODS = ("auto", "hcrr", "mabera", "monte-carlo")
_LARGEST_BUDGET = 10**9


def is_quantile(value: float) -> bool:
    """Tells whether a number can serve as `--quantile`, which needs it to lie between 0.5 and 1."""
    return 0.5 < value < 1


@dataclass(frozen=True)
class SearchOptions:
    """Says what the user asks of a search.

    Each field is the flag of that name, and a bad value raises `RtsdslError`.
    """

    maximize: str
    method: str = AUTO
    budget: int = DEFAULT_BUDGET
    quantile: float = DEFAULT_QUANTILE
    # If this is given, the value that a run exceeds with this probability is estimated too.
    tail: float | None = None

    def __post_init__(self) -> None:
        if self.method not in SEARCH_METHODS:
            remedy = suggestion(self.method, SEARCH_METHODS, f"write one of: {', '.join(SEARCH_METHODS)}")
            raise RtsdslError(f"--method: '{printable(self.method)}' is not known\n  {remedy}")
        if not 1 <= self.budget <= _LARGEST_BUDGET:
            raise RtsdslError(f"--budget: {self.budget} is out of range\n  give from 1 to {_LARGEST_BUDGET:,} runs")
        if not is_quantile(self.quantile):
            raise RtsdslError(f"--quantile: {self.quantile} is out of range\n  give more than 0.5 and less than 1")
        if self.tail is not None and not 1e-15 <= self.tail <= 0.1:
            raise RtsdslError(f"--tail: {self.tail} is out of range\n  give a probability from 1e-15 to 0.1")

    def flags(self) -> list[str]:
        """Spells the options as the words of a command line."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        return [word for name, value in given.items() for word in (f"--{name}", str(value))]
