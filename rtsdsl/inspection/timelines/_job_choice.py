"""Finds the job that shows something: a task's longest response, or the extreme value of a series."""

from __future__ import annotations

from dataclasses import replace
from operator import itemgetter

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.inspection.timelines._job_timelines import JobSpan
from rtsdsl.inspection.timelines._timeline import no_rows
from rtsdsl.inspection.timelines._windows import rows_in_run, rows_where
from rtsdsl.language.model import Aggregate, Type
from rtsdsl.observation import MISSING, Observation, Rows, first_row_from, with_job_times
from rtsdsl.query import operand_values

# A moment that belongs to no job is shown with this share of its run before it.
_LEAD = 0.01


def worst_job(observation: Observation, task: str) -> JobSpan | None:
    """Return the task's finished job with the longest response, if the runs say when it was."""
    jobs = observation.rows("jobs", task)
    if not len(jobs):
        return None
    row = jobs.row_of_greatest(itemgetter("response"))
    if any(jobs[column][row] == MISSING for column in ("release", "finish", "response")):
        return None
    run = jobs.run_of(row)
    return JobSpan(task, run, int(jobs["release"][row]), int(jobs["response"][row]), int(jobs["start"][row]))


def oldest_unfinished_job(observation: Observation, task: str) -> JobSpan | None:
    """Return the task's job that was oldest when its run ended, if it has any."""
    if not len(unfinished := observation.rows("unfinished", task)):
        return None
    ages = observation.runs["end"][unfinished.run] - unfinished["release"]
    row = int(ages.argmax())
    return JobSpan(task, int(unfinished.run[row]), int(unfinished["release"][row]), int(ages[row]), is_finished=False)


def extreme_moment(observation: Observation, aggregate: Aggregate, is_high: bool) -> tuple[int, int] | None:
    """Return the run and the time of the highest or the lowest value that the aggregate is taken of, if it has any.

    Of several jobs with that value, as in a condition, it is the one with the longest response.
    """
    rows, anchor = operand_values(observation, aggregate), aggregate.anchor
    if not len(rows) or "time" not in rows.columns:
        return None
    extreme = np.max if is_high else np.min
    value = extreme([extreme(piece["value"]) for piece in rows.pieces()])
    is_condition = aggregate.operand.type is Type.BOOLEAN and anchor.kind == "task"
    jobs = with_job_times(observation.rows("jobs", anchor.subject)) if is_condition else None

    def merit(piece: Rows) -> np.ndarray:
        is_extreme = piece["value"] == value
        if jobs is None:
            return is_extreme
        responses = np.full(len(piece), MISSING)
        runs, times = piece.run[is_extreme], piece["time"][is_extreme]
        responses[is_extreme] = _responses(observation, jobs, runs, times).clip(MISSING + 1)
        return responses

    row = rows.row_of_greatest(merit)
    return None if (time := int(rows["time"][row])) == MISSING else (rows.run_of(row), time)


def _responses(observation: Observation, jobs: Rows, runs: Integers, releases: Integers) -> Integers:
    rows = first_row_from(jobs.offsets, jobs["time"], runs, releases)
    responses, is_finished = observation.runs["end"][runs] - releases, rows < jobs.offsets[runs + 1]
    responses[is_finished] = jobs["response"][rows[is_finished]]
    return responses


def job_released_at(observation: Observation, task: str, run: int, time: int) -> JobSpan | None:
    """Return the task's job, finished or not, that was released at that time."""
    columns = "release", "response", "start", "finish"
    own = {task: observation.rows("jobs", task)}
    jobs = rows_where(own, run, lambda each: each["release"] == time, columns).get(task, no_rows(len(columns)))
    if len(jobs := jobs[jobs[:, 3] != MISSING]):
        return JobSpan(task, run, *jobs[jobs[:, 1].argmax(), :3].tolist())
    if time in rows_in_run(observation.rows("unfinished", task), run):
        return JobSpan(task, run, time, int(observation.runs["end"][run]) - time, is_finished=False)
    return None


def with_previous_release(observation: Observation, job: JobSpan) -> JobSpan:
    """Widen the view of a job to the release of the one before."""
    releases = (piece["release"] for piece in observation.rows("jobs", job.task).of_run(job.run).pieces())
    earlier = max(int(each[each < job.release].max(initial=MISSING)) for each in releases)
    return job if earlier == MISSING else replace(job, lead=job.release - earlier)


def job_using(observation: Observation, object: str, run: int, time: int) -> JobSpan | None:
    """Return the job whose operation on the object ended nearest to that time. The object "" stands for any block."""
    table, nearest = "operations" if object else "blocks", {}
    for (name, task, *used), rows in observation.schedule.items():
        if name == table and object in ("", *used) and len(own := rows.of_run(run)):
            at = int(own["time"][own.row_of_greatest(lambda piece: -abs(piece["time"] - time))])
            # A give or a send may share its instant with the end of the wait that it caused, which is what matters.
            blocks = observation.schedule.get(("blocks", task, *used))
            has_waited = blocks is not None and any(at in piece["until"] for piece in blocks.of_run(run).pieces())
            nearest[task, at] = abs(at - time), not has_waited
    if not nearest:
        return None
    task, at = min(nearest, key=nearest.__getitem__)
    pieces = observation.rows("jobs", task).of_run(run).pieces()
    open_jobs = [release for jobs in pieces for release in jobs["release"][jobs["finish"] >= at][:1].tolist()]
    open_jobs += observation.rows("unfinished", task).of_run(run)["release"][:1].tolist()
    if open_jobs and MISSING < open_jobs[0] <= at:
        return job_released_at(observation, task, run, int(open_jobs[0]))
    lead = max(round(_LEAD * (observation.runs["end"][run] - observation.runs["begin"][run])), 1)
    return JobSpan(task, run, at - lead, lead, is_job=False)


def stretch_from(observation: Observation, task: str, run: int, time: int) -> JobSpan | None:
    """Return the slice or the absence that begins at that time, of a task whose trace shows no jobs."""
    pieces = observation.rows("absences", task).of_run(run).pieces()
    edges = (np.r_[piece["time"], piece["time"] + piece["length"]] for piece in pieces)
    ends = [int(later.min()) for each in edges if len(later := each[each > time])]
    return JobSpan(task, run, time, min(ends) - time, is_job=False) if ends else None


def longest_slice(observation: Observation, task: str) -> JobSpan | None:
    """Return the task's longest stretch on a core, if the observation has its slices."""
    if not (slices := observation.schedule.get(("slices", task))):
        return None
    row = slices.row_of_greatest(lambda piece: piece["until"] - piece["time"])
    time, until = int(slices["time"][row]), int(slices["until"][row])
    return JobSpan(task, slices.run_of(row), time, until - time, is_job=False)
