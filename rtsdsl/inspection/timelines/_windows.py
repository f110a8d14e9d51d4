"""Takes the timeline of a window from an observation, and finds the windows that fit into a page."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np

from rtsdsl.base.arrays import Booleans, Integers
from rtsdsl.inspection.timelines._inferred_slices import inferred_slices
from rtsdsl.inspection.timelines._timeline import JOB_COLUMNS, Timeline, TimelineLane, merge_stretches, no_rows
from rtsdsl.inspection.timelines._wakers import with_wakes
from rtsdsl.observation import (
    MISSING,
    RUN_DTYPE,
    SCHEDULE_TABLES,
    Events,
    Observation,
    Rows,
    TableKey,
    Visibility,
    job_times,
    offsets_of,
    tasks_with_visibility,
    visibility_of,
)
from rtsdsl.observation.assembly import RowBatch, observation_of

# Where a window must be cut short, the time after the moment that matters gets this many times the room of that before.
_AHEAD = 8

_Key = TypeVar("_Key")


def observation_of_events(events: Events, end: int) -> Observation:
    """Build the tables and the schedule of one simulated run, which lasts until `end`."""
    from rtsdsl.observation.builder import JobBuilder  # a summary need not load its compiled code

    batches: list[RowBatch] = []
    builder, runs = JobBuilder(batches.append), np.zeros(1, RUN_DTYPE)
    builder.feed(0, events)
    runs["end"] = end
    return observation_of([(builder.finish(runs), batches)], 0)


def rows_in_run(rows: Rows, run: int, columns: Sequence[str] = ()) -> Integers:
    """Return a run's rows as one array, with these columns or else all."""
    first, last = rows.offsets[run : run + 2]
    return np.column_stack([rows[name][first:last] for name in columns or rows.columns])


def rows_where(
    tables: Mapping[_Key, Rows], run: int, test: Callable[[Rows], Booleans], columns: Sequence[str]
) -> dict[_Key, Integers]:
    """Return those of each table's rows in a run that pass a test of these columns, if it has any.

    It takes little memory however long the run is, and little time however many the tables are.
    """
    found = defaultdict[_Key, list[Integers]](list)
    for keys, rows in _pieces(tables, run, columns):
        kept = rows.where(test(rows))
        whole, edges = np.column_stack([kept[name] for name in columns]), kept.offsets.tolist()
        for key, first, last in zip(keys, edges, edges[1:], strict=False):
            if first < last:
                found[key].append(whole[first:last])
    return {key: parts[0] if len(parts) == 1 else np.concatenate(parts) for key, parts in found.items()}


def _pieces(tables: Mapping[_Key, Rows], run: int, columns: Sequence[str]) -> Iterator[tuple[list[_Key], Rows]]:
    """Give a run's rows of all short tables as one table, with a run for each; and a stored table piece by piece."""
    spans = {}
    for key, rows in tables.items():
        if rows.is_stored:
            yield from (([key], piece) for piece in rows.of_run(run).pieces())
        else:
            spans[key] = slice(*rows.offsets[run : run + 2].tolist())
    if spans:
        joined = {name: np.concatenate([tables[key][name][own] for key, own in spans.items()]) for name in columns}
        yield list(spans), Rows(offsets_of(np.array([own.stop - own.start for own in spans.values()])), joined)


def has_slices(observation: Observation, run: int) -> bool:
    """Tell whether the observation has the slices of that run, and not only its jobs."""
    return any(
        key[0] == "slices" and rows.offsets[run + 1] > rows.offsets[run] for key, rows in observation.schedule.items()
    )


def window_around(
    observation: Observation, run: int, view: tuple[int, int], moment: int, least: int, most: int
) -> tuple[int, int]:
    """Widen a view until it holds `least` jobs, slices and operations; or cut it to the `most` nearest to `moment`."""
    first, last = (int(observation.runs[edge][run]) for edge in ("begin", "end"))
    begin, end = view
    # These keep the least distances: from the moment for rows inside the view, and from the view for all.
    near_moment = near_view = np.empty(0, np.int64)
    for times in _row_times(observation, run):
        outside = np.maximum(begin - times, times - end)
        inside = times[outside <= 0]
        near_moment = _least(near_moment, np.maximum(inside - moment, _AHEAD * (moment - inside)), most + 1)
        near_view = _least(near_view, outside, least + 1)
    if len(near_moment) > most:
        reach = max(int(near_moment.max()), 1)
        begin, end = max(begin, moment - reach // _AHEAD), min(end, moment + reach)
    else:
        reach = last - first if len(near_view) <= least else max(int(near_view.max()), 0) * bool(least)
        begin, end = begin - reach, end + reach
    begin = min(max(begin, first), moment)
    return begin, max(min(end, last), begin + 1)


def _row_times(observation: Observation, run: int) -> Iterator[Integers]:
    """Give the known times of a run's jobs, slices, blocks and operations: of all short tables together."""
    tables = [rows for key, rows in observation.schedule.items() if key[0] != "held"]
    tables += [rows for key, rows in observation.tables.items() if key[0] == "jobs"]
    short = [np.empty(0, np.int64)]
    for rows in tables:
        if not rows.is_stored:
            short.append(_times(rows)[rows.offsets[run] : rows.offsets[run + 1]])
            continue
        for times in map(_times, rows.of_run(run).pieces()):
            yield times[times != MISSING]
    times = np.concatenate(short)
    yield times[times != MISSING]


def _times(rows: Rows) -> Integers:
    return rows["time"] if "time" in rows.columns else job_times(rows)


def _least(kept: Integers, more: Integers, count: int) -> Integers:
    values = np.concatenate([kept, more[more < kept.max()] if len(kept) == count else more])
    return values if len(values) <= count else np.partition(values, count - 1)[:count]


def timeline_of(observation: Observation, run: int, begin: int, end: int, interrupts: Collection[str] = ()) -> Timeline:
    """Take the timeline of a window of a run. `interrupts` names those that the observation does not tell as such."""
    found: defaultdict[tuple[str, str], dict[str, Integers]] = defaultdict(dict)

    def touches(rows: Rows) -> Booleans:
        return (rows["time"] <= end) & (rows["until" if "until" in rows.columns else "time"] >= begin)

    shown: dict[TableKey, Integers] = {}
    for table, columns in SCHEDULE_TABLES.items():
        own = {key: rows for key, rows in observation.schedule.items() if key[0] == table}
        shown |= rows_where(own, run, touches, columns)
    for key in filter(shown.__contains__, observation.schedule):
        found[key[0], key[1]]["".join(key[2:])] = shown[key]
    is_inferred = not has_slices(observation, run)
    inferred = inferred_slices(observation, run, begin, end) if is_inferred else {}
    handlers = {*interrupts, *tasks_with_visibility(observation, Visibility.INTERRUPT)}
    lanes, jobs_by_task = [], _jobs_between(observation, run, begin, end)
    for task in observation.subjects("jobs"):
        slices, partly = inferred.get(task) or (found["slices", task].get("", no_rows(3)), no_rows(2))
        jobs, blocks = jobs_by_task.get(task, no_rows(len(JOB_COLUMNS))), found["blocks", task]
        if len(jobs) or len(slices) or blocks:
            is_interrupt, deadline = task in handlers or task.startswith("irq:"), observation.deadlines.get(task)
            lanes.append(TimelineLane(task, is_interrupt, deadline, jobs, slices, partly, blocks))
    operations = {task: own for (table, task), own in found.items() if table == "operations"}
    shows = {lane.task: Visibility(0) for lane in lanes}
    for task in shows.keys() & observation.subjects("visibility"):
        shows[task] = Visibility(int(visibility_of(observation, task)[run]))
    gaps = rows_in_run(observation.rows("gaps"), run)
    return Timeline(
        run,
        (int(observation.runs["begin"][run]), int(observation.runs["end"][run])),
        begin,
        end,
        tuple(with_wakes(lanes, operations, shows)),
        _locks(observation, {task: own for (table, task), own in found.items() if table == "held"}),
        _queues(observation, run, begin, end),
        gaps[(gaps[:, 0] <= end) & (gaps[:, 1] >= begin)],
        is_inferred,
    )


def _jobs_between(observation: Observation, run: int, begin: int, end: int) -> dict[str, Integers]:
    def touches(jobs: Rows) -> Booleans:
        earliest = np.where(jobs["release"] == MISSING, jobs["start"], jobs["release"])
        return (earliest != MISSING) & (earliest <= end) & (jobs["finish"] >= begin)

    finished, unfinished = (
        {task: observation.tables[table, task] for task in observation.subjects(table)}
        for table in ("jobs", "unfinished")
    )
    jobs = rows_where(finished, run, touches, JOB_COLUMNS)
    for task, releases in rows_where(unfinished, run, lambda rows: rows["release"] <= end, ["release"]).items():
        rest = np.full((len(releases), len(JOB_COLUMNS) - 1), MISSING)
        jobs[task] = np.concatenate([jobs.get(task, no_rows(len(JOB_COLUMNS))), np.hstack([releases, rest])])
    return jobs


def _locks(observation: Observation, held: dict[str, dict[str, Integers]]) -> dict[str, dict[str, Integers]]:
    """A semaphore that is only ever taken is a signal whose gives were not traced, unless it is in a deadlock."""
    known = {*observation.subjects("holds"), *(key[2] for key in observation.tables if key[0] == "stuck")}
    locks: dict[str, dict[str, Integers]] = {}
    for task, own in held.items():
        for lock in known & own.keys():
            locks.setdefault(lock, {})[task] = merge_stretches(own[lock], -1)
    return dict(sorted(locks.items()))


def _queues(observation: Observation, run: int, begin: int, end: int) -> dict[str, Integers]:
    queues = {}
    for queue in observation.subjects("levels"):
        levels = observation.rows("levels", queue).of_run(run)
        first, last = np.searchsorted(levels["time"], [begin, end], "right")
        if len(shown := np.column_stack([values[max(first - 1, 0) : last] for values in levels.columns.values()])):
            queues[queue] = shown
    return queues
