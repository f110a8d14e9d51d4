"""Computes the values of a series, or of an expression of series, in an observation."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rtsdsl.base.arrays import Booleans, Integers
from rtsdsl.language.model import Expression, Operation, Series, find
from rtsdsl.observation import MISSING, TABLES, Observation, Rows, first_row_from, overdue_jobs, with_job_times
from rtsdsl.query._chains import chain_rows, spans_gap
from rtsdsl.query._columns import Column, evaluate
from rtsdsl.query._messages import message_rows
from rtsdsl.query._slices import slice_rows

# This stands for how much longer an unfinished job might take.
_FOR_EVER = 2**55
_TABLES = {"wait": ("waits", "wait"), "hold": ("holds", "hold"), "value": ("probes", "value")}


def needs_relations(*queries: object) -> bool:
    """Tell whether a query uses `preempts` or `blocks`, whose tables are built only on request."""
    return any(series.metric in ("preempts", "blocks") for series in find(Series, *queries))


def values_of(
    observation: Observation, node: Expression, anchor: Series, given: Expression | None = None, overdue: bool = False
) -> Rows:
    """Return the known values as `value` and `time`, with a `weight` for a value that holds over time.

    With `overdue`, a job that is unfinished past its deadline counts too. Its response is at least its age, so it
    counts in a condition that its age settles, and with its age in anything else.
    """
    used = list(find(Series, node, given))
    rows = _anchor_rows(observation, anchor, used)
    if overdue and any(series.metric == "response" for series in used):
        rows = _with_overdue(rows, overdue_jobs(observation, anchor.subject))
    preceding = {series.members[0] for series in used if series.metric == "precedes"}
    finishing = frozenset(task for task in preceding if _all_finish(observation.rows("jobs", task)))

    def evaluated(piece: Rows) -> dict[str, np.ndarray]:
        evaluator = _RowEvaluator(observation, anchor, piece, finishing, piece.columns.get("late", False))
        value, keep = evaluator.values(node, given)
        if evaluator.late is not False and value.dtype == bool:
            columns = {**piece.columns, "response": piece["response"] + _FOR_EVER * evaluator.late}
            eventual, known = replace(evaluator, rows=Rows(piece.offsets, columns)).values(node, given)
            keep = keep & known & (eventual == value)
        return {"value": value, "keep": np.broadcast_to(keep, value.shape) if rows.is_stored else keep}

    # An interarrival time looks one row back, and each `previous` one more.
    margin = 1 + sum(each.operator == "previous" for each in find(Operation, node, given)) if rows.is_stored else 0
    found = rows.with_columns(evaluated, margin)
    values = found.select(**{name: name for name in ("value", "time", "weight") if name in found.columns})
    return values if (keep := found["keep"]).all() else values.where(np.broadcast_to(keep, len(values)))


def _all_finish(jobs: Rows) -> bool:
    return len(jobs) > 0 and bool(jobs.flags(lambda piece: piece["finish"] != MISSING).all())


def shows_events(observation: Observation, series: Series) -> Booleans:
    """Tell for each run whether it would show events of this series if there were any."""
    if series.metric == "timeouts" and ("timeouts", series.subject) not in observation.tables:
        return np.zeros(len(observation), bool)
    return observation.runs["has_events"]


def _anchor_rows(observation: Observation, anchor: Series, used: list[Series]) -> Rows:
    """Return the rows to evaluate on, with their `time`."""
    if anchor.kind == "task":
        return with_job_times(observation.rows("jobs", anchor.subject))
    if anchor.kind == "chain":
        return chain_rows(observation, anchor)
    if anchor.kind == "message":
        return message_rows(observation, anchor.subject, anchor.metric)
    if anchor.kind == "slices":
        return slice_rows(observation, anchor.subject, anchor.metric)
    if anchor.kind == "cpu":
        return _load(observation, anchor)
    if anchor.metric == "length":
        return _queue_levels(observation, list(dict.fromkeys(series.subject for series in used)))
    if anchor.metric in _TABLES:
        table, column = _TABLES[anchor.metric]
        return observation.rows(table, anchor.subject).select(time="time", value=column)
    rows = observation.rows("deadlocks") if anchor.kind == "system" else observation.rows("timeouts", anchor.subject)
    return rows.with_columns(lambda piece: {"value": np.ones(len(piece), np.int64)})


def _load(observation: Observation, cpu: Series) -> Rows:
    runs = observation.runs
    busy, seen = np.zeros(len(runs)), np.zeros(len(runs), bool)
    for task in cpu.members:
        rows = observation.rows("running", task)
        busy[rows.run] += rows["running"]
        seen[rows.run] = True
    seen &= runs["end"] > runs["begin"]
    capacity = np.maximum(runs["end"] - runs["begin"], 1.0) * (cpu.cores or np.maximum(runs["cores"], 1))
    return Rows(np.arange(len(runs) + 1), {"time": runs["begin"], "value": busy / capacity}).where(seen)


def _queue_levels(observation: Observation, queues: list[str]) -> Rows:
    """Return a row for each stretch of time in which none of these queues changes."""
    rows = observation.rows("levels", queues[0])
    if len(queues) == 1:
        rows = rows.select(time="time", value="length")
    else:
        for queue in queues[1:]:
            rows = rows.followed_by(observation.rows("levels", queue))
        rows = Rows(rows.offsets, {"time": rows["time"][np.lexsort((rows["time"], rows.run))]})

    def weights(piece: Rows) -> dict[str, Integers]:
        until, filled = np.roll(piece["time"], -1), piece.counts > 0
        until[piece.offsets[1:][filled] - 1] = observation.runs["end"][filled]
        return {"weight": until - piece["time"]}

    return rows.with_columns(weights, margin=1)


def _with_overdue(jobs: Rows, late: Rows) -> Rows:
    """Add the overdue jobs to the finished ones, and mark them in the column `late`."""
    if not len(late):
        return jobs
    columns = dict.fromkeys(TABLES["jobs"], np.full(len(late), MISSING))
    columns |= {"release": late["release"], "time": late["release"], "response": late["age"]}
    finished = jobs.with_columns(lambda piece: {"late": np.zeros(len(piece), bool)})
    return finished.followed_by(Rows(late.offsets, {**columns, "late": np.ones(len(late), bool)}))


@dataclass(frozen=True)
class _RowEvaluator:
    """Evaluates expressions on the rows of an anchor series. `late` marks the rows of overdue jobs."""

    observation: Observation
    anchor: Series
    rows: Rows
    # Of the tasks that `precedes` asks about, these have jobs, and a finish for each.
    finishing: frozenset[str]
    late: Booleans | bool = False

    def values(self, node: Expression, given: Expression | None) -> tuple[np.ndarray, Booleans]:
        """Return the value in each row, and which of the rows count."""
        column = evaluate(node, self._leaf, self.late)
        keep = column.known
        if given is not None:
            condition = evaluate(given, self._leaf, self.late)
            keep = keep & condition.known & (condition.values != 0)
        return np.broadcast_to(column.values, len(self.rows)), np.asarray(keep)

    def _leaf(self, node: Expression) -> Column:
        if isinstance(node, Operation):
            return self._previous(evaluate(node.operands[0], self._leaf, self.late))
        assert isinstance(node, Series)
        if node.kind == "task":
            return self._of_jobs(node)
        if node.domain == self.anchor.domain and "value" in self.rows.columns:
            return Column.of(self.rows["value"])
        table, name = ("probes", "value") if node.kind == "probe" else ("levels", "length")
        rows, run = self.observation.rows(table, node.subject), self.rows.run
        latest = first_row_from(rows.offsets, rows["time"], run, self.rows["time"] + 1) - 1
        return Column.at(rows[name], latest, latest >= rows.offsets[run])

    def _previous(self, column: Column) -> Column:
        """Shift a column by one row. The result is unknown in a run's first row, and in the first after a gap."""
        time = self.rows["time"]
        valid = np.ones(len(time), bool)
        valid[self.rows.offsets[:-1][self.rows.counts > 0]] = False
        if len(self.observation.rows("gaps")):
            valid &= ~spans_gap(self.observation, self.rows.run, np.roll(time, 1), time)
        known = np.roll(column.known, 1) if column.known.ndim else column.known
        return Column(np.roll(column.values, 1), valid & known)

    def _of_jobs(self, series: Series) -> Column:
        jobs, metric = self.rows, series.metric
        if metric in jobs.columns:
            return Column.of(jobs[metric])
        release, start = Column.of(jobs["release"]), Column.of(jobs["start"])
        if metric in ("latency", "interarrival"):
            later, earlier = (start, release) if metric == "latency" else (release, self._previous(release))
            return Column(later.values - earlier.values, later.known & earlier.known)
        run = jobs.run
        if metric == "precedes":
            return self._preceded(series.members[0], run, start)
        hits = self.observation.rows(
            "preempted" if metric == "preempts" else "blocked", series.subject, *series.members
        )
        found = first_row_from(hits.offsets, hits["start"], run, start.values)
        hit_start = Column.at(hits["start"], found, found < hits.offsets[run + 1])
        hit = hit_start.known & (hit_start.values == start.values)
        # A job of no length shares its start with the next, which is the one that was hit.
        hit &= (jobs["preemptions"] > 0) if metric == "preempts" else (jobs["finish"] > start.values)
        known = self.observation.runs["has_events"][run] & (("jobs", series.members[0]) in self.observation.tables)
        return Column(hit, known & start.known)

    def _preceded(self, task: str, run: Integers, start: Column) -> Column:
        """Tell whether a job of the other task finished after the previous job started, and before this one did."""
        other = self.observation.rows("jobs", task)
        done = first_row_from(other.offsets, other["finish"], run, start.values + 1)
        before = self._previous(Column(done))
        known = start.known & (task in self.finishing)
        return Column(done > np.where(before.known, before.values, other.offsets[run]), known)
