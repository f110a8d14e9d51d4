"""How to reach a verdict."""

from __future__ import annotations

from dataclasses import dataclass

from rtsdsl.base.defaults import DEFAULT_SEED
from rtsdsl.language.model import Tolerance

FULL = "full"
# The others test run maxima alone, with no tolerance and no correction, as the papers do.
METHODS = (FULL, "statival", "ttval", "bootstrap", "permutation", "mann-whitney")


@dataclass(frozen=True)
class ValidationOptions:
    method: str = FULL
    # Wins over the model's setting, and yields to a `compare ... within`.
    tolerance: Tolerance | None = None
    # Simulated runs for each scenario; by default enough to judge the tail.
    runs: int | None = None
    seed: int = DEFAULT_SEED
    workers: int | None = None
    # Also gather the single runs and jobs that only a report shows.
    with_views: bool = False
    cluster: str | None = None
