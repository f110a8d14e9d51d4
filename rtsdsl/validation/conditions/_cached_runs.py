"""Keeps a model's reduced runs in the cache. An edit of a property costs only the tallies that it adds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from rtsdsl.base.cache import Entry, digest
from rtsdsl.base.errors import Place
from rtsdsl.language.model import Aggregate, Property, find
from rtsdsl.validation.measures._measures import Measure
from rtsdsl.validation.measures._run_statistics import RunStatistics

_Reduced = tuple[RunStatistics, bool]
# A run is the same wherever the model's lines stand. Only an error names a place, and errors are not kept.
_IGNORED = (Place,)


def cached_statistics(
    reduced: Callable[[Sequence[Measure], Sequence[Property]], _Reduced],
    measures: Sequence[Measure],
    properties: Sequence[Property],
) -> _Reduced:
    """Gives `reduced(measures, properties)`. That function is pickled for the key, with all that it is bound to."""
    entry = Entry[_Reduced]((reduced, measures), _IGNORED)
    if (kept := entry.read()) is None:
        entry.write(fresh := reduced(measures, properties))
        return fresh
    statistics, is_rounded = kept
    known = {digest(aggregate, _IGNORED) for aggregate in statistics.tallies}
    new = [
        each for each in properties if any(digest(a, _IGNORED) not in known for a in find(Aggregate, each.condition))
    ]
    tallies = {**statistics.tallies, **(reduced((), new)[0].tallies if new else {})}
    wanted = find(Aggregate, *(each.condition for each in properties))
    statistics = replace(statistics, tallies={aggregate: tallies[aggregate] for aggregate in wanted})
    if new:
        entry.write((statistics, is_rounded))
    return statistics, is_rounded
