"""Takes the timeline of a window from an observation, and finds the windows that fit into a page."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np

from rtsdsl.base.arrays import Booleans, Integers
from rtsdsl.inspection.timelines._inferred_slices import inferred_slices
from rtsdsl.inspection.timelines._timeline import JOB_COLUMNS, Timeline, TimelineLane, merge_stretches, no_rows
from rtsdsl.inspection.timelines._wakers import with_wakes
from rtsdsl.observation import (
    MISSING,
    RUN_DTYPE,
    Events,
    Observation,
    Rows,
    Visibility,
    job_times,
    tasks_with_visibility,
    visibility_of,
)
from rtsdsl.observation.assembly import RowBatch, observation_of

# Where a window must be cut short, the time after the moment that matters gets this many times the room of that before.
_AHEAD = 8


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


def rows_where(rows: Rows, run: int, test: Callable[[Rows], Booleans], columns: Sequence[str] = ()) -> Integers:
    """Return those of `rows_in_run` that pass a test, in little memory however long the run is."""
    parts = []
    for piece in rows.of_run(run).pieces():
        kept = test(piece).nonzero()[0]
        parts.append(np.array([piece[name][kept] for name in columns or rows.columns]).T)
    return np.concatenate(parts)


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

    for (table, task, *object), rows in observation.schedule.items():
        if rows.offsets[run + 1] > rows.offsets[run] and len(own := rows_where(rows, run, touches)):
            found[table, task]["".join(object)] = own
    is_inferred = not has_slices(observation, run)
    inferred = inferred_slices(observation, run, begin, end) if is_inferred else {}
    handlers = {*interrupts, *tasks_with_visibility(observation, Visibility.INTERRUPT)}
    lanes = []
    for task in observation.subjects("jobs"):
        slices, partly = inferred.get(task) or (found["slices", task].get("", no_rows(3)), no_rows(2))
        jobs, blocks = _jobs_between(observation, task, run, begin, end), found["blocks", task]
        if len(jobs) or len(slices) or blocks:
            is_interrupt, deadline = task in handlers or task.startswith("irq:"), observation.deadlines.get(task)
            lanes.append(TimelineLane(task, is_interrupt, deadline, jobs, slices, partly, blocks))
    operations = {task: own for (table, task), own in found.items() if table == "operations"}
    shows = {lane.task: Visibility(int(visibility_of(observation, lane.task)[run])) for lane in lanes}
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


def _jobs_between(observation: Observation, task: str, run: int, begin: int, end: int) -> Integers:
    def touches(jobs: Rows) -> Booleans:
        earliest = np.where(jobs["release"] == MISSING, jobs["start"], jobs["release"])
        return (earliest != MISSING) & (earliest <= end) & (jobs["finish"] >= begin)

    jobs = rows_where(observation.rows("jobs", task), run, touches, JOB_COLUMNS)
    releases = rows_in_run(observation.rows("unfinished", task), run)[:, 0]
    unfinished = np.full(((releases <= end).sum(), len(JOB_COLUMNS)), MISSING)
    unfinished[:, 0] = releases[releases <= end]
    return np.concatenate([jobs, unfinished])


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
