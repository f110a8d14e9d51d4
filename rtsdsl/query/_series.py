"""Computes the values of a series, or of an expression of series, in an observation."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rtsdsl.base.arrays import Booleans, Integers
from rtsdsl.language.model import Expression, Operation, Series, find
from rtsdsl.observation import MISSING, TABLES, Observation, Rows, first_row_from, job_times, overdue_jobs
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
    evaluator = _RowEvaluator(observation, anchor, _anchor_rows(observation, anchor, used))
    if overdue and any(series.metric == "response" for series in used):
        evaluator = _with_overdue(evaluator)
    value, keep = evaluator.values(node, given)
    if evaluator.late is not False and value.dtype == bool:
        columns = {**evaluator.rows.columns, "response": evaluator.rows["response"] + _FOR_EVER * evaluator.late}
        eventual, known = replace(evaluator, rows=Rows(evaluator.rows.offsets, columns)).values(node, given)
        keep = keep & known & (eventual == value)
    weight = {"weight": evaluator.rows["weight"]} if "weight" in evaluator.rows.columns else {}
    rows = Rows(evaluator.rows.offsets, {"value": value, "time": evaluator.rows["time"], **weight})
    return rows if keep.all() else rows.where(np.broadcast_to(keep, value.shape))


def shows_events(observation: Observation, series: Series) -> Booleans:
    """Tell for each run whether it would show events of this series if there were any."""
    if series.metric == "timeouts" and ("timeouts", series.subject) not in observation.tables:
        return np.zeros(len(observation), bool)
    return observation.runs["has_events"]


def _anchor_rows(observation: Observation, anchor: Series, used: list[Series]) -> Rows:
    """Return the rows to evaluate on, with their `time`."""
    if anchor.kind == "task":
        jobs = observation.rows("jobs", anchor.subject)
        return Rows(jobs.offsets, {**jobs.columns, "time": job_times(jobs)})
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
        rows = observation.rows(table, anchor.subject)
        return Rows(rows.offsets, {"time": rows["time"], "value": rows[column]})
    rows = observation.rows("deadlocks") if anchor.kind == "system" else observation.rows("timeouts", anchor.subject)
    return Rows(rows.offsets, {"time": rows["time"], "value": np.ones(len(rows), np.int64)})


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
        columns = {"time": rows["time"], "value": rows["length"]}
    else:
        for queue in queues[1:]:
            rows = rows.followed_by(observation.rows("levels", queue))
        columns = {"time": rows["time"][np.lexsort((rows["time"], rows.run))]}
    until = np.roll(columns["time"], -1)
    filled = rows.counts > 0
    until[rows.offsets[1:][filled] - 1] = observation.runs["end"][filled]
    return Rows(rows.offsets, {**columns, "weight": until - columns["time"]})


def _with_overdue(evaluator: _RowEvaluator) -> _RowEvaluator:
    late = overdue_jobs(evaluator.observation, evaluator.anchor.subject)
    if not len(late):
        return evaluator
    columns = dict.fromkeys(TABLES["jobs"], np.full(len(late), MISSING))
    columns |= {"release": late["release"], "time": late["release"], "response": late["age"]}
    finished = Rows(evaluator.rows.offsets, {**evaluator.rows.columns, "late": np.zeros(len(evaluator.rows), bool)})
    rows = finished.followed_by(Rows(late.offsets, {**columns, "late": np.ones(len(late), bool)}))
    return replace(evaluator, rows=rows, late=rows["late"])


@dataclass(frozen=True)
class _RowEvaluator:
    """Evaluates expressions on the rows of an anchor series. `late` marks the rows of overdue jobs."""

    observation: Observation
    anchor: Series
    rows: Rows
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
        return Column.of(rows[name]).at(latest, latest >= rows.offsets[run])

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
            return self._preceded(self.observation.rows("jobs", series.members[0]), run, start)
        hits = self.observation.rows(
            "preempted" if metric == "preempts" else "blocked", series.subject, *series.members
        )
        found = first_row_from(hits.offsets, hits["start"], run, start.values)
        hit = (found < hits.offsets[run + 1]) & (np.append(hits["start"], 0)[found] == start.values)
        # A job of no length shares its start with the next, which is the one that was hit.
        hit &= (jobs["preemptions"] > 0) if metric == "preempts" else (jobs["finish"] > start.values)
        known = self.observation.runs["has_events"][run] & (("jobs", series.members[0]) in self.observation.tables)
        return Column(hit, known & start.known)

    def _preceded(self, other: Rows, run: Integers, start: Column) -> Column:
        """Tell whether a job of the other task finished after the previous job started, and before this one did."""
        done = first_row_from(other.offsets, other["finish"], run, start.values + 1)
        before = self._previous(Column(done))
        known = start.known & bool(len(other) and other["finish"].min() != MISSING)
        return Column(done > np.where(before.known, before.values, other.offsets[run]), known)
