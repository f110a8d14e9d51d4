"""Finds figures that no real system gives, and that so show a trace to be wrongly recorded or wrongly read."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rtsdsl.base.arrays import Booleans, Integers
from rtsdsl.base.phrases import counted, listed
from rtsdsl.base.units import format_time
from rtsdsl.observation import (
    MISSING,
    Observation,
    QualityIssue,
    Rows,
    Visibility,
    apparent_clock_step,
    stated_clock_step,
    tasks_with_visibility,
    time_windows,
)

# No CPU gets through a job in less than this, and few jobs are shorter than the step of a fine clock.
_SHORTEST_JOB, _FINE_STEP, _COARSE_STEP = 100, 1000, 10_000
# Fewer jobs than these may take no time, or end at one stamp, by chance.
_FEWEST_INSTANT, _FEWEST_AT_ONCE = 3, 10
# A load or a job's share of its response is allowed this much for rounding.
_ROUNDING = 1.01
# Such shares of a task's jobs are stray ones, and nearly all.
_FEW, _NEARLY_ALL = 0.01, 0.9
# An interrupt that runs for less than this may hold most of a very short capture.
_LEAST_HELD = 1_000_000
# A jump is a silence of at least this length, so many times longer than any other, and one among so many.
_SHORTEST_JUMP, _JUMP_RATIO, _JUMP_RARITY = 10**9, 100, 20
_STAMPS = "release", "start", "finish"


def implausibilities(recording: Observation, cores: int = 1) -> list[str]:
    """Say what cannot be true of a recording, each with its likely cause and its remedy.

    `cores` is how many the target is known to have, apart from what the traces show.
    """
    jobs = {task: recording.rows("jobs", task) for task in recording.subjects("jobs")}
    runs = recording.runs
    lengths = np.where(runs["begin"] == MISSING, 0, runs["end"] - runs["begin"])
    if stopped := _stopped_clock(recording, jobs, lengths):
        return [
            f"The clock stands still: {stopped}. Start the timer that the tracer reads, such as the cycle counter, "
            "and keep it running in sleep modes and with no debugger attached."
        ]
    if recording.quality.get(QualityIssue.COUNTED_STAMPS):
        return ["The stamps count events, so no time in the traces is real. Give the tracer a timer, and record again."]
    return [
        *_jumps(recording, jobs),
        *_unseen_switches(recording, jobs),
        *_instant_tasks(recording, jobs),
        *_overload(recording, jobs, lengths, cores),
        *_overfull_jobs(recording, jobs),
        *_long_interrupts(recording, lengths),
    ]


def _in_runs(recording: Observation, is_so: np.ndarray) -> str:
    return f" in {counted(int(np.count_nonzero(is_so)), 'run')} of {len(recording):,}" * (len(recording) > 1)


def _stopped_clock(recording: Observation, jobs: dict[str, Rows], lengths: Integers) -> str:
    slices = sum(rows.counts + recording.rows("absences", task).counts for task, rows in jobs.items())
    # A table of releases and responses may well have all its few jobs released at once.
    if (is_still := (lengths == 1) & (slices > 1) & recording.runs["has_events"]).any():
        return f"all events have the same stamp{_in_runs(recording, is_still)}"
    step = 0
    for task, rows in jobs.items():
        repeats = np.flatnonzero(rows.with_columns(_repeated_finishes, margin=1)["repeats"])
        if len(repeats) + 1 < _FEWEST_AT_ONCE:
            continue
        repeats = repeats[~np.isin(repeats, rows.offsets)]
        most = int(np.unique(repeats - np.arange(len(repeats)), return_counts=True)[1].max(initial=0)) + 1
        step = step or stated_clock_step(recording) or apparent_clock_step(recording)
        if most >= max(_FEWEST_AT_ONCE, step // _SHORTEST_JOB):
            return f"{most:,} jobs of '{task}' in a row end at the same stamp"
    return ""


def _repeated_finishes(jobs: Rows) -> dict[str, Booleans]:
    finish, repeats = jobs["finish"], np.zeros(len(jobs), bool)
    repeats[1:] = (finish[1:] == finish[:-1]) & (finish[1:] != MISSING)
    return {"repeats": repeats}


def _lasts_long(jobs: Rows) -> Booleans:
    return (jobs["response"] >= _SHORTEST_JUMP) & (jobs["finish"] != MISSING)


def _jumps(recording: Observation, jobs: dict[str, Rows]) -> Iterator[str]:
    """A stall is as silent as a jump, and may be the very thing to find. So the jobs across it are kept."""
    if wraps := recording.quality.get(QualityIssue.UNKNOWN_WRAPS):
        yield (
            f"The clock falls back {counted(wraps, 'time')} by an unknown amount, so the runs' lengths are not known. "
            "State 'wrap' in rtsdsl.toml."
        )
    long = [rows.select(release="release", finish="finish").where(rows.flags(_lasts_long)) for rows in jobs.values()]
    for run in sorted({run for rows in long for run in rows.run.tolist()}):
        begins, silences, others, longest_other = _silences([rows.of_run(run) for rows in jobs.values()])
        if not 0 < _JUMP_RARITY * len(begins) <= others or silences.min() < _JUMP_RATIO * longest_other:
            continue
        for task, rows in zip(jobs, long, strict=True):
            first, end = (np.searchsorted(begins, rows[name][rows.run == run]) for name in ("release", "finish"))
            if (first < end).any():
                jump = silences[first[first < end][0]]
                yield (
                    f"The clock seems to jump: nothing happens for {format_time(jump)} inside a job of '{task}', "
                    f"and otherwise never for more than {format_time(longest_other)}. "
                    "If the timer wraps, state 'wrap' in rtsdsl.toml; if a debugger halted the target or the clock "
                    "was set, record again."
                )
                return


def _silences(jobs: list[Rows]) -> tuple[Integers, Integers, int, int]:
    """Return the beginning and the length of each long time without a stamp, and the others' count and longest."""
    begins, lengths, others, longest_other = [], [], 0, 0
    stamps = np.empty(0, np.int64)
    for window in time_windows(jobs, _STAMPS):
        columns = (rows[name] for rows in window.parts for name in _STAMPS)
        stamps = np.sort(np.concatenate([stamps[-1:], *(times[window.holds(times)] for times in columns)]))
        silences = np.diff(stamps)
        is_long = silences >= _SHORTEST_JUMP
        begins.append(stamps[:-1][is_long])
        lengths.append(silences[is_long])
        others += int(np.count_nonzero(silences[~is_long]))
        longest_other = int(silences[~is_long].max(initial=longest_other))
    return np.concatenate(begins), np.concatenate(lengths), others, longest_other


def _unseen_switches(recording: Observation, jobs: dict[str, Rows]) -> Iterator[str]:
    if (count := recording.quality.get(QualityIssue.UNSEEN_SWITCHES, 0)) > _FEW * sum(map(len, jobs.values())):
        yield (
            f"Tasks act {counted(count, 'time')} without having been switched in, so their execution times are wrong. "
            "Record without time slices and yields, whose switches the trace does not show."
        )


def _instant_tasks(recording: Observation, jobs: dict[str, Rows]) -> Iterator[str]:
    overhead = tasks_with_visibility(recording, Visibility.OVERHEAD)
    shares = {}
    for task, rows in jobs.items():
        known = instant_jobs = 0
        for piece in rows.pieces():
            times = np.where(piece["execution"] == MISSING, piece["response"], piece["execution"])
            known += int(np.count_nonzero(times != MISSING))
            instant_jobs += int(np.count_nonzero(times == 0))
        if task not in overhead and known >= _FEWEST_INSTANT:
            shares[task] = instant_jobs / known
    instant = [task for task, share in shares.items() if share >= _NEARLY_ALL]
    if not instant:
        return
    # A coarse clock misses short jobs, which is allowed for where the clock is known and some task shows on it.
    step = stated_clock_step(recording)
    if step >= _COARSE_STEP and min(shares.values()) < 1:
        return
    if (step or apparent_clock_step(recording)) > _FINE_STEP:
        instant = [task for task in instant if shares[task] == 1]
    if instant:
        yield (
            f"The jobs of {listed(instant)} run for no time. Either the clock is too coarse, or the events that begin "
            "and end them are misplaced or missing. Record with a finer clock, or state the step of a coarse one; "
            "for interrupts with no exits, state 'interrupts = false' in rtsdsl.toml."
        )


def _running(recording: Observation, task: str) -> np.ndarray:
    rows = recording.rows("running", task)
    return np.bincount(rows.run, np.maximum(rows["running"], 0), len(recording))


def _overload(recording: Observation, jobs: dict[str, Rows], lengths: Integers, cores: int) -> Iterator[str]:
    runs, busy = recording.runs, np.zeros(len(recording))
    allowed = np.zeros(len(recording))
    for task, rows in jobs.items():
        busy += _running(recording, task)
        # A table rounds each job by itself, and a run with no finishes ends before its last jobs do.
        allowed += rows.counts * runs["resolution"] * ~runs["has_events"]
        allowed += max(piece["execution"][piece["finish"] == MISSING].max(initial=0) for piece in rows.pieces())
    counts = np.maximum(runs["cores"], cores)
    capacity = np.maximum(lengths, 1).astype(float) * counts
    if (is_over := (lengths > 0) & (busy > _ROUNDING * capacity + allowed)).any():
        worst = int(np.argmax(busy / capacity * is_over))
        yield (
            f"The tasks take {busy[worst] / capacity[worst]:,.0%} of {counted(int(counts[worst]), 'CPU')}"
            f"{_in_runs(recording, is_over)}. Check the units of the times, that execution times leave out "
            "preemptions, and that each run has its own label. If the target has more cores, record the 'cpu' of "
            "each event, or give a model that has them."
        )


def _overfull_jobs(recording: Observation, jobs: dict[str, Rows]) -> Iterator[str]:
    step, counts = max(stated_clock_step(recording), _FINE_STEP), {}
    for task, rows in jobs.items():
        count = 0
        for piece in rows.pieces():
            execution, response = piece["execution"], piece["response"]
            longer = (execution > response) & (response != MISSING)
            count += int(np.count_nonzero(execution[longer] > _ROUNDING * response[longer] + step))
        if count > _FEW * len(rows):
            counts[task] = count
    if counts:
        yield (
            f"In {counted(sum(counts.values()), 'job')} of {listed(list(counts))}, the execution time is longer than "
            "the response time, which takes more than a whole CPU. Check the columns' units, and that they are not "
            "swapped."
        )


def _long_interrupts(recording: Observation, lengths: Integers) -> Iterator[str]:
    known = tasks_with_visibility(recording, Visibility.INTERRUPT)
    for task in recording.subjects("running"):
        if task in known or task.startswith(("irq:", "irq ")):
            running = _running(recording, task)
            if (holds := (2 * running > lengths) & (running >= _LEAST_HELD) & (lengths > 0)).any():
                yield (
                    f"The interrupt '{task}' holds {(running[holds] / lengths[holds]).max():.0%} of the time"
                    f"{_in_runs(recording, holds)}. Its exit is probably recorded late, so that tasks' time goes to "
                    "it. Record the exit where the handler ends, or state 'interrupts = false' in rtsdsl.toml."
                )
