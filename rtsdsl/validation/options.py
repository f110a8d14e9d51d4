"""The options of a validation or a diff."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from rtsdsl.base.defaults import DEFAULT_SEED
from rtsdsl.language.model import Tolerance

FULL = "full"
# The others test run maxima alone, with no tolerance and no correction, as the papers do.
METHODS = (FULL, "statival", "ttval", "bootstrap", "permutation", "mann-whitney")


@dataclass(frozen=True)
class ValidationOptions:
    """Says how a verdict is to be reached. What is None is left to the model's settings."""

    method: str = FULL
    # Wins over the model's setting, and yields to a `compare ... within`.
    tolerance: Tolerance | None = None
    # Simulated runs for each scenario; by default enough to judge the tail.
    runs: int | None = None
    seed: int = DEFAULT_SEED
    workers: int | None = None
    # Whether to gather the example runs and jobs that only a report shows.
    with_examples: bool = False
    cluster: str | None = None
    # Whether to find the smallest error in each execution time that the first scenario's recording would reveal.
    with_detectable_changes: bool = False
    # Whether to keep the model's runs in the cache, and take them from there.
    with_cache: bool = False
    # Whether the quantiles of the model's series are wanted. No verdict depends on them.
    with_quantiles: bool = True

    def cache_key(self) -> Iterator[object]:
        """No result depends on the number of workers."""
        yield vars(self) | {"workers": None}
