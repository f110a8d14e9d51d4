"""Lets one query answer for many tasks or objects, by putting their runs one after another under one name.

With a thousand tasks, a batch has few rows of each, and the Python work for each query would outweigh them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rtsdsl.observation import Observation, Rows, TableKey, offsets_of, overdue_jobs
from rtsdsl.validation.measures._measures import Measure

# The tables that the series of one subject come from, by the kind of the series.
_TABLES = {"task": ("jobs", "absences"), "slices": ("absences",), "object": ("levels", "waits", "holds", "timeouts")}
# A stack stays in the processor's cache. A subject with more rows is not copied, and goes alone.
_MOST_ROWS = 2**17


class Family(NamedTuple):
    """Subjects whose measures differ in nothing but the subject."""

    # The measures of each subject, in like order.
    members: Sequence[Sequence[Measure]]
    tables: Sequence[str]


class Stack(NamedTuple):
    """Some members of a family. The observation has all runs once for each, under the name of the first."""

    members: Sequence[Sequence[Measure]]
    observation: Observation


def families_of(measures: Iterable[Measure]) -> list[Family]:
    """A subject with a measure that needs more than its own tables is a family of its own."""
    by_subject = defaultdict[str, list[Measure]](list)
    for measure in measures:
        by_subject[measure.subject].append(measure)
    alike = defaultdict[object, list[list[Measure]]](list)
    for subject, own in by_subject.items():
        shapes = tuple(map(_shape, own))
        alike[subject if None in shapes else shapes].append(own)
    return [Family(members, _tables_of(members[0]) if len(members) > 1 else ()) for members in alike.values()]


def _shape(measure: Measure) -> object:
    """Gives all but the subject that decides how the measure is computed, or None where that is not enough."""
    shape, of = (measure.metric, measure.statistic, measure.within is None, measure.drifts), measure.aggregate
    if of is None:
        return shape
    series = of.anchor
    is_own = series.kind in _TABLES and series.subject == measure.subject and not series.members
    is_plain = is_own and of.given is None and (of.operand is series or of.operand == series)
    return (*shape, of.function, of.parameter, series.kind, series.metric) if is_plain else None


def _tables_of(measures: Sequence[Measure]) -> list[str]:
    kinds = {"task" if measure.aggregate is None else measure.aggregate.anchor.kind for measure in measures}
    return sorted({table for kind in kinds for table in _TABLES[kind]})


def stacks_of(observation: Observation, family: Family) -> Iterator[Stack]:
    """Divides the family into stacks, and makes each only when it is wanted."""
    alike = defaultdict[tuple[int, tuple[bool, ...]], list[Sequence[Measure]]](list)
    for member in family.members:
        tables = [observation.tables.get((table, member[0].subject)) for table in family.tables]
        size = len(observation) + sum(len(rows) for rows in tables if rows is not None)
        # A table that is absent was not observed. And medians are found fastest among runs of like sizes.
        shown = tuple(
            rows is not None and (table != "absences" or len(rows) > 0)
            for table, rows in zip(family.tables, tables, strict=True)
        )
        alike[size.bit_length(), shown].append(member)
    for (bits, shown), members in alike.items():
        names, most = (
            [table for table, has in zip(family.tables, shown, strict=True) if has],
            max(_MOST_ROWS >> bits, 1),
        )
        for some in (members[first : first + most] for first in range(0, len(members), most)):
            subjects = [member[0].subject for member in some]
            yield Stack(some, _stacked(observation, subjects, names) if len(some) > 1 else observation)


def _stacked(observation: Observation, subjects: Sequence[str], names: Sequence[str]) -> Observation:
    name, own = subjects[0], observation.tables
    tables: dict[TableKey, Rows] = {
        (table, name): _joined([own[table, subject] for subject in subjects]) for table in names
    }
    if gaps := observation.rows("gaps"):
        tables["gaps",] = _joined([gaps] * len(subjects))
    # Each task has a deadline of its own. So the stack has only the overdue jobs, and one that they are all past.
    if any(own.get(("unfinished", subject)) for subject in subjects):
        tables["unfinished", name] = _joined([overdue_jobs(observation, subject) for subject in subjects])
    return Observation(np.tile(observation.runs, len(subjects)), tables, deadlines={name: -1})


def _joined(parts: Sequence[Rows]) -> Rows:
    """Joins tables that have equally many runs."""
    counts = np.diff([part.offsets for part in parts])
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0].columns}
    return Rows(offsets_of(counts.ravel()), columns)
