"""All that a recording tells of a system, before any of it is written down."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.errors import RtsdslError
from rtsdsl.extraction.inference import _jobs
from rtsdsl.extraction.inference._arrivals import Arrivals, arrivals_of, with_offsets
from rtsdsl.extraction.inference._job_steps import Facts, replay
from rtsdsl.extraction.inference._locks import locks_in
from rtsdsl.extraction.inference._overheads import Stalls, stalls_in, switch_time
from rtsdsl.extraction.inference._priorities import OFTEN, Contests, Ranking, ranking
from rtsdsl.extraction.inference._triggers import Causes, causes_of
from rtsdsl.extraction.recording import Recording
from rtsdsl.language.writing import roundest_time
from rtsdsl.observation import (
    MISSING,
    Observation,
    Visibility,
    apparent_step,
    is_timeless,
    job_times,
    stated_step,
    tasks_with,
)

MOST_TASKS = 100
# A task with fewer jobs than this is left out, unless it does this share of all work.
_FEW_JOBS, _SLIGHT = 5, 0.01
# The readers' name for a handler.
INTERRUPT = "irq"


@dataclass(frozen=True)
class Cpu:
    cores: int
    interrupts: Ranking
    tasks: Ranking
    is_edf: bool
    switch: int
    stalls: Stalls | None

    @property
    def priorities(self) -> dict[str, int]:
        return {**self.interrupts.priorities, **self.tasks.priorities}


@dataclass(frozen=True)
class Findings:
    observation: Observation
    step: int
    duration: int
    # Times that differ by no more than this count as one.
    slack: int
    facts: Facts
    locks: set[str]
    cpus: Sequence[Cpu]
    arrivals: Mapping[str, Arrivals]
    causes: Causes
    executions: Mapping[str, Integers]
    # Periodic tasks whose phase changes from run to run; and tasks that no other task ever preempts.
    unaligned: Sequence[str]
    unpreempted: set[str]


def recorded(observation: Observation, task: str, column: str) -> Integers:
    values = observation.rows("jobs", task)[column]
    return np.asarray(values[values != MISSING])


def lengths_of(observation: Observation) -> Integers:
    return np.asarray(observation.runs["end"] - observation.runs["begin"])


def work_of(observation: Observation, task: str) -> int:
    return int(observation.rows("running", task)["running"].sum() or recorded(observation, task, "response").sum())


def findings_of(recording: Recording) -> Findings:
    observation = recording.observation
    tasks, step = _chosen(observation), stated_step(observation) or apparent_step(observation)
    spans = {task: _jobs.spans_of(observation, task) for task in tasks}
    # An interrupt starts at once, which says nothing of the scheduler.
    slack = 2 * switch_time([spans[task] for task in tasks if not _is_interrupt(task)]) + step - 1
    locks = locks_in(observation)
    facts = replay(recording.events, set(tasks), locks, slack)
    duration = _duration(observation, tasks)
    arrivals = {task: _arrivals(observation, task, duration, step, slack) for task in tasks}
    loads = {task: work_of(observation, task) / (duration * len(observation)) for task in tasks}
    causes = causes_of(facts, arrivals, loads, slack)
    timed, unaligned = with_offsets({task: each for task, each in arrivals.items() if task not in causes})

    cpus, executions, unpreempted = [], {}, set()
    groups = _by_cores(tasks, facts) if facts.cores else [(group, 1) for group in _jobs.sharing_cpus(spans, step)]
    for group, cores in groups:
        own = {task: spans[task] for task in sorted(group, key=lambda task: _rate_order(observation, task, timed))}
        contests = facts.contests if facts.cores else _jobs.contests_in(own, slack)
        cpu = _cpu(own, cores, contests, facts, timed, slack)
        if not observation.runs["has_events"].any():
            cpu = replace(cpu, stalls=stalls_in(list(own.values()), cpu.switch, step))
        cpus.append(cpu)
        order = list(cpu.priorities)
        for rank, task in enumerate(order):
            executions[task] = _executions(observation, task, own[task], [own[other] for other in order[:rank]])
        unpreempted |= {task for task in cpu.tasks.priorities if _holds_on(observation, task, cpu, contests, slack)}
    return Findings(
        observation, step, duration, slack, facts, locks, cpus, timed, causes, executions, unaligned, unpreempted
    )


def _is_interrupt(task: str) -> bool:
    return task.startswith((f"{INTERRUPT}:", f"{INTERRUPT} "))


def _chosen(observation: Observation) -> list[str]:
    """The tasks that the model gets."""
    overhead = tasks_with(observation, Visibility.OVERHEAD)
    jobs = {task: len(observation.rows("jobs", task)) for task in observation.subjects("jobs") if task not in overhead}
    work = {task: work_of(observation, task) for task, count in jobs.items() if count}
    if not work:
        raise RtsdslError(
            "the traces hold no job that is both released and finished, so no model follows from them\n"
            "  record releases and finishes, or the scheduler's wake-ups and switches; `rtsdsl inspect` shows the jobs"
        )
    least = _SLIGHT * sum(work.values())
    wanted = [task for task in work if jobs[task] >= min(_FEW_JOBS, len(observation) * 2) or work[task] >= least]
    return sorted(wanted or work, key=lambda task: (-work[task], task))[:MOST_TASKS]


def _duration(observation: Observation, tasks: Sequence[str]) -> int:
    """A round time, by which the longest run is over and no further job is likely."""
    most = max(int(observation.rows("jobs", task).counts.max()) for task in tasks)
    if is_timeless(observation):
        # Time enough for all jobs one after another, at their longest, ten times over.
        columns = ("response", "execution")
        longest = sum(max(recorded(observation, task, name).max(initial=1) for name in columns) for task in tasks)
        return roundest_time(10 * longest, longest) * most
    longest = int(lengths_of(observation).max())
    leeway = 0 if observation.runs["bounded"].all() else longest / max(most, 10) / 2
    return max(roundest_time(longest + leeway, leeway), 1)


def _arrivals(observation: Observation, task: str, duration: int, step: int, slack: int) -> Arrivals:
    jobs, unfinished, gaps = (observation.rows(*key) for key in (("jobs", task), ("unfinished", task), ("gaps",)))
    due, runs = job_times(jobs), []
    for run, begin in enumerate(observation.runs["begin"].tolist()):
        own, still_open, cuts = (
            column[rows.offsets[run] : rows.offsets[run + 1]]
            for rows, column in ((jobs, due), (unfinished, unfinished["release"]), (gaps, gaps["time"]))
        )
        times = np.sort(np.concatenate([own[own != MISSING], still_open]))
        runs.append([part - begin for part in np.split(times, np.searchsorted(times, cuts, "right")) if len(part)])
    if not any(runs):
        period = duration / jobs.counts.max()
        return Arrivals(max(roundest_time(period, period / 100), 1), phases=[0] * len(runs), is_guessed=True)
    found = arrivals_of(runs, lengths_of(observation), step, slack)
    if found.period and not len(recorded(observation, task, "release")):
        # Starts are late by the wait for a CPU, which the model adds by itself.
        earliest = [float((run[0] - found.period * np.arange(len(run[0]))).min()) if run else np.nan for run in runs]
        return replace(found, jitter=0, phases=earliest)
    return found


def _by_cores(tasks: Sequence[str], facts: Facts) -> list[tuple[list[str], int]]:
    """Cores between which some task moves are one CPU."""
    cores_of = {task: facts.cores.get(task) or {min(min(each) for each in facts.cores.values())} for task in tasks}
    pools: list[set[int]] = []
    for cores in cores_of.values():
        pools = [pool for pool in pools if not pool & cores] + [cores.union(*(p for p in pools if p & cores))]
    return [([task for task in tasks if cores_of[task] <= pool], len(pool)) for pool in sorted(pools, key=min)]


def _rate_order(observation: Observation, task: str, arrivals: Mapping[str, Arrivals]) -> tuple[float, ...]:
    responses = recorded(observation, task, "response")
    period = arrivals[task].period if task in arrivals else 0
    return -len(observation.rows("jobs", task)), period, float(responses.mean()) if len(responses) else 0


def _cpu(
    spans: Mapping[str, _jobs.Spans],
    cores: int,
    contests: Contests,
    facts: Facts,
    arrivals: Mapping[str, Arrivals],
    slack: int,
) -> Cpu:
    stated = {task: values.most_common(1)[0][0] for task, values in facts.priorities.items()}
    interrupts, tasks = ([task for task in spans if _is_interrupt(task) == kind] for kind in (True, False))
    periods = {task: arrivals[task].period for task in tasks if task in arrivals and arrivals[task].period}
    is_edf = len(periods) == len(tasks) and contests.follow_deadlines(periods, slack)
    return Cpu(
        cores, ranking(interrupts, contests, stated), ranking(tasks, contests, stated), is_edf,
        switch_time(list(spans.values())), None,
    )  # fmt: skip


def _executions(observation: Observation, task: str, own: _jobs.Spans, above: Sequence[_jobs.Spans]) -> Integers:
    if len(executions := recorded(observation, task, "execution")):
        return executions
    return _jobs.replayed_executions(own, above) if len(own) else recorded(observation, task, "response")


def _holds_on(observation: Observation, task: str, cpu: Cpu, contests: Contests, slack: int) -> bool:
    """Whether more urgent tasks had to wait for it, and never took its CPU."""
    priorities = cpu.tasks.priorities
    if cpu.is_edf or sum(contests.won[task, x] for x in priorities if priorities[x] < priorities[task]) < OFTEN:
        return False
    if observation.runs["has_events"].all():
        return not any(len(observation.rows("preempted", task, other)) for other in priorities)
    start, finish, execution = (observation.rows("jobs", task)[name] for name in ("start", "finish", "execution"))
    return bool(min(start.min(), execution.min()) != MISSING and (finish - start - execution).max() <= slack)
