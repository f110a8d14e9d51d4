"""Makes new runs out of parts of runs: after a warm-up, in blocks, or in given windows of time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation._observation import CARRIED, MESSAGES, TABLES, Observation, TableKey
from rtsdsl.observation._rows import MISSING, Rows, offsets_of
from rtsdsl.observation.operations._time_lookup import first_row_from


def lacks_timestamps(observation: Observation) -> bool:
    """Tell whether some run is only a list of jobs, with no points in time."""
    return bool((observation.runs["begin"] == MISSING).any())


def job_times(jobs: Rows) -> Integers:
    """Return each job's release, or failing that its earliest known time. Within a run, these never decrease."""
    if jobs.is_stored:
        return with_job_times(jobs)["time"]
    time = jobs["release"]
    for column in ("start", "finish"):
        if len(time) and time.min() == MISSING:
            time = np.where(time == MISSING, jobs[column], time)
    return time


def with_job_times(jobs: Rows) -> Rows:
    """Add `job_times` as the column `time`."""
    if jobs.is_stored and jobs.flags(lambda piece: piece["release"] != MISSING).all():
        return jobs.select(**{name: name for name in jobs.columns}, time="release")
    return jobs.with_columns(lambda piece: {"time": job_times(piece)})


def list_names(observation: Observation) -> list[str]:
    """Name what a table without points in time can list: each task, and each chain's values, as 'chain.latency'."""
    return [".".join(key[1:]) for key in observation.tables if key[0] in ("jobs", "chains")]


def listed_rows(observation: Observation, name: str) -> Rows:
    """Return the jobs or the chain's values that have this name in `list_names`."""
    return observation.rows(*_key_of(observation, name))


def _key_of(observation: Observation, name: str) -> TableKey:
    chain = ("chains", *name.rsplit(".", 1))
    return chain if chain in observation.tables else ("jobs", name)


def after_warmup(observation: Observation, warmup: int) -> Observation:
    """Leave out the first `warmup` nanoseconds of each run. Runs without points in time stay whole."""
    if not warmup or lacks_timestamps(observation):
        return observation
    begin, end = observation.runs["begin"], observation.runs["end"]
    return cut_to_windows(observation, np.arange(len(observation)), np.minimum(begin + warmup, end), end)


def split_into_blocks(observation: Observation, counts: Integers) -> Observation:
    """Cut each run into its count of equal blocks, which become runs: by time, or else by the number of jobs."""
    source = np.repeat(np.arange(len(observation)), counts)
    position, parts = np.arange(len(source)) - offsets_of(counts)[source], counts[source]
    if lacks_timestamps(observation):
        tables: dict[TableKey, Rows] = {}
        for name in list_names(observation):
            jobs = listed_rows(observation, name)
            first, last = (jobs.offsets[source] + jobs.counts[source] * (position + k) // parts for k in (0, 1))
            tables[_key_of(observation, name)] = jobs.slices(first.astype(np.int64), last.astype(np.int64))
        return replace(observation, runs=observation.runs[source], tables=tables, schedule={})
    begin, end = observation.runs["begin"][source], observation.runs["end"][source]
    length = (end - begin) // parts
    ends = np.where(position + 1 == parts, end, begin + length * (position + 1))
    return cut_to_windows(observation, source, begin + length * position, ends)


def keep_first_jobs(observation: Observation, counts: dict[str, Integers]) -> Observation:
    """Keep the first so many jobs of each task in each run, as a table without points in time would list them."""
    runs = observation.runs.copy()
    runs["begin"] = runs["end"] = MISSING
    tables: dict[TableKey, Rows] = {}
    for name, count in counts.items():
        jobs = listed_rows(observation, name)
        tables[_key_of(observation, name)] = jobs.slices(
            jobs.offsets[:-1], jobs.offsets[:-1] + np.minimum(count, jobs.counts)
        )
    return replace(observation, runs=runs, tables=tables)


def cut_to_windows(observation: Observation, source: Integers, begin: Integers, end: Integers) -> Observation:
    """Make a run of each window [begin, end) of a source run. A job goes by its release, so that none is lost."""
    runs = observation.runs[source]
    runs["begin"], runs["end"] = begin, end
    tables: dict[TableKey, Rows] = {}
    carried: dict[TableKey, Rows] = {}
    for key, rows in observation.tables.items():
        if key[0] == "running":
            continue
        if key[0] == "visibility":
            tables[key] = rows.of_runs(source)
            continue
        time = _times(observation, key, rows)
        first, last = (first_row_from(rows.offsets, time, source, edge) for edge in (begin, end))
        if key[0] in ("levels", "gaps"):  # what held at the beginning
            earlier = first > rows.offsets[source]
            if key[0] == "gaps":
                earlier[earlier] = rows["until"][first[earlier] - 1] > begin[earlier]
            first = first - earlier
        tables[key] = cut = rows.slices(first, last)
        if key[0] == "levels":
            tables[key] = cut.with_columns(lambda piece: {"time": np.maximum(piece["time"], begin[piece.run])})
        elif key[0] == "jobs":
            work = sum(offsets_of(np.maximum(piece["execution"], 0))[piece.offsets] for piece in cut.pieces())
            tables["running", key[1]] = Rows(np.arange(len(runs) + 1), {"running": np.diff(work)})
            start = (
                np.where(first > rows.offsets[source], rows["start"][first - 1], MISSING) if len(rows) else begin - 1
            )
            if (is_late := start >= begin).any():
                carried[CARRIED, key[1]] = Rows(offsets_of(is_late), {"time": start[is_late]})
    tables |= {key: tables[key].followed_by(rows) if key in tables else rows for key, rows in carried.items()}
    has_same_runs = np.array_equal(source, np.arange(len(observation)))
    return replace(observation, runs=runs, tables=tables, schedule=observation.schedule if has_same_runs else {})


def _times(observation: Observation, key: TableKey, rows: Rows) -> Integers:
    if key[0] == "jobs":
        return job_times(rows)
    if key[0] not in ("preempted", "blocked"):
        return rows["time" if key[0] in (MESSAGES, CARRIED) else TABLES[key[0]][0]]
    jobs = observation.rows("jobs", key[1])

    def releases(piece: Rows) -> dict[str, Integers]:
        run, time = piece.run, piece["start"].copy()
        job = first_row_from(jobs.offsets, jobs["start"], run, time)
        finished = job < jobs.offsets[run + 1]
        time[finished] = jobs["release"][job[finished]]
        return {"time": time}

    return rows.with_columns(releases)["time"]
