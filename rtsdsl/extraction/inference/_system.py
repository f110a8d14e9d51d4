"""Infers all that a recording tells of a system, before any of it is written as a model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.extraction.inference._arrival_patterns import ArrivalPattern, arrival_pattern_of, with_offsets
from rtsdsl.extraction.inference._event_facts import EventFacts, facts_from_events
from rtsdsl.extraction.inference._job_intervals import (
    JobIntervals,
    contests_in,
    groups_by_cpu,
    inferred_executions,
    job_intervals_of,
)
from rtsdsl.extraction.inference._locks import locks_in
from rtsdsl.extraction.inference._overheads import Stalls, stalls_in, switch_time
from rtsdsl.extraction.inference._priorities import FEWEST_CONTESTS, CpuContests, PriorityRanking, rank_priorities
from rtsdsl.extraction.inference._triggers import Triggers, infer_triggers
from rtsdsl.extraction.inference.mechanisms._firmware import Firmware
from rtsdsl.extraction.recording import RecordingWithEvents
from rtsdsl.extraction.selection import Selection, is_interrupt, select_tasks, work_of
from rtsdsl.language.writing import roundest_time
from rtsdsl.observation import (
    MISSING,
    Observation,
    apparent_clock_step,
    job_times,
    lacks_timestamps,
    stated_clock_step,
)

# This is the priority of a Linux thread with a nice value of 0.
_FAIR_PRIORITY = 21


@dataclass(frozen=True)
class InferredCpu:
    """Represents a group of cores, with the interrupts and tasks that run on it and the time that it loses."""

    # These are the numbers that the traces give its cores.
    cores: set[int]
    interrupts: PriorityRanking
    tasks: PriorityRanking
    is_edf: bool
    switch: int
    stalls: Stalls | None
    tick_cost: int = 0
    # This is the time from a timer's expiry to the start of its task that the trace shows nothing in.
    wake_up: int = 0

    @property
    def priorities(self) -> dict[str, int]:
        return {**self.interrupts.priorities, **self.tasks.priorities}


@dataclass(frozen=True)
class InferredSystem:
    """Says what the traces show of a system. Tasks and objects still have their traced names."""

    observation: Observation
    selection: Selection
    clock_step: int
    duration: int
    # Times that differ by no more than this count as simultaneous.
    tie_margin: int
    facts: EventFacts
    locks: set[str]
    cpus: Sequence[InferredCpu]
    arrivals: Mapping[str, ArrivalPattern]
    triggers: Triggers
    executions: Mapping[str, Integers]
    # These are the periodic tasks whose phase changes from run to run; and the tasks that no other task preempts.
    unaligned: Sequence[str]
    non_preemptible: set[str]
    # This is the pattern of every task's releases, whatever causes them, with no offset.
    patterns: Mapping[str, ArrivalPattern]
    firmware: Firmware = field(default_factory=Firmware)


def recorded_values(observation: Observation, task: str, column: str) -> Integers:
    """Gives one column of the task's jobs, without the values that the trace lacks."""
    return observation.rows("jobs", task).select(value=column).having("value")["value"]


def run_lengths(observation: Observation) -> Integers:
    return np.asarray(observation.runs["end"] - observation.runs["begin"])


def infer_system(recording: RecordingWithEvents) -> InferredSystem:
    """Infers the tasks, how each is released, and the CPUs with their priorities, from what the jobs show."""
    observation, selection = recording.observation, select_tasks(recording)
    tasks, clock_step = selection.by_jobs, stated_clock_step(observation) or apparent_clock_step(observation)
    intervals = {task: job_intervals_of(observation, task) for task in tasks}
    # An interrupt starts at once, which says nothing of the scheduler.
    switch = switch_time([intervals[task] for task in tasks if not is_interrupt(task)])
    # A job's wait for a load is no switch.
    longest_switch = selection.slices.switch_time() if selection.loads or selection.folded else None
    tie_margin = 2 * _at_most(switch, longest_switch) + clock_step - 1
    locks = locks_in(observation)
    facts = facts_from_events(recording.events, set(tasks), locks, tie_margin, recording.kernel)
    duration = _duration(observation, tasks)
    arrivals = {task: _arrival_pattern(observation, task, duration, clock_step, tie_margin) for task in tasks}
    loads = {task: work_of(observation, task) / (duration * len(observation)) for task in tasks}
    triggers = infer_triggers(facts, arrivals, loads, tie_margin)
    timed, unaligned = with_offsets({task: each for task, each in arrivals.items() if task not in triggers})

    cpus, executions, non_preemptible = [], {}, set()
    groups = _by_cores(tasks, facts) if facts.cores else [(each, {0}) for each in groups_by_cpu(intervals, clock_step)]
    if spare := selection.cores_of_loads.difference(*(cores for _, cores in groups)):
        groups.append(([], spare))
    for group, cores in groups:
        own = {task: intervals[task] for task in sorted(group, key=lambda task: _rate_order(observation, task, timed))}
        contests = facts.contests if facts.cores else contests_in(own, tie_margin)
        cpu = _cpu(own, cores, contests, facts, timed, tie_margin, _stated_priorities(recording))
        cpu = replace(cpu, switch=_at_most(cpu.switch, longest_switch))
        if own and not observation.runs["has_events"].any():
            cpu = replace(cpu, stalls=stalls_in(list(own.values()), cpu.switch, clock_step))
        cpus.append(cpu)
        order = list(cpu.priorities)
        for rank, task in enumerate(order):
            executions[task] = _executions(observation, task, own[task], [own[other] for other in order[:rank]])
        non_preemptible |= {
            task for task in cpu.tasks.priorities if _is_non_preemptible(observation, task, cpu, contests, tie_margin)
        }
    return InferredSystem(
        observation,
        selection,
        clock_step,
        duration,
        tie_margin,
        facts,
        locks,
        cpus,
        timed,
        triggers,
        executions,
        unaligned,
        non_preemptible,
        arrivals,
    )


def _stated_priorities(recording: RecordingWithEvents) -> dict[str, int]:
    """On Linux, the nice value of a thread that is not real-time is no priority."""
    is_linux = recording.kernel == "linux"
    return {task: _FAIR_PRIORITY if is_linux and own > 0 else own for task, own in recording.priorities.items()}


def _at_most(time: int, limit: int | None) -> int:
    return time if limit is None or time <= limit else roundest_time(limit, limit / 20)


def _duration(observation: Observation, tasks: Sequence[str]) -> int:
    """Picks a round time by which the longest run is over and no further job is likely."""
    most = max((int(observation.rows("jobs", task).counts.max()) for task in tasks), default=1)
    if lacks_timestamps(observation):
        # This is ten times what all jobs take one after another, at their longest.
        columns = ("response", "execution")
        longest = sum(
            max(recorded_values(observation, task, name).max(initial=1) for name in columns) for task in tasks
        )
        return roundest_time(10 * longest, longest) * most
    longest = int(run_lengths(observation).max())
    allowance = 0 if observation.runs["bounded"].all() else longest / max(most, 10) / 2
    return max(roundest_time(longest + allowance, allowance), 1)


def _arrival_pattern(
    observation: Observation, task: str, duration: int, clock_step: int, tie_margin: int
) -> ArrivalPattern:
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
        return ArrivalPattern(max(roundest_time(period, period / 100), 1), phases=[0] * len(runs), is_guessed=True)
    del due, own, times  # the fit needs the room
    found = arrival_pattern_of(runs, run_lengths(observation), clock_step, tie_margin)
    if found.period and not len(recorded_values(observation, task, "release")):
        # Starts are late by the wait for a CPU, which the model adds by itself.
        earliest = [float((run[0] - found.period * np.arange(len(run[0]))).min()) if run else np.nan for run in runs]
        return replace(found, jitter=0, phases=earliest)
    return found


def _by_cores(tasks: Sequence[str], facts: EventFacts) -> list[tuple[list[str], set[int]]]:
    """Cores between which some task moves are one CPU."""
    cores_of = {task: facts.cores.get(task) or {min(min(each) for each in facts.cores.values())} for task in tasks}
    pools: list[set[int]] = []
    for cores in cores_of.values():
        pools = [pool for pool in pools if not pool & cores] + [cores.union(*(p for p in pools if p & cores))]
    return [([task for task in tasks if cores_of[task] <= pool], pool) for pool in sorted(pools, key=min)]


def _rate_order(observation: Observation, task: str, arrivals: Mapping[str, ArrivalPattern]) -> tuple[float, ...]:
    responses = recorded_values(observation, task, "response")
    period = arrivals[task].period if task in arrivals else 0
    return -len(observation.rows("jobs", task)), period, float(responses.mean()) if len(responses) else 0


def _cpu(
    intervals: Mapping[str, JobIntervals],
    cores: set[int],
    contests: CpuContests,
    facts: EventFacts,
    arrivals: Mapping[str, ArrivalPattern],
    tie_margin: int,
    noted: Mapping[str, int],
) -> InferredCpu:
    """`noted` are priorities in a model's sense. Those of events may count either way."""
    stated = noted or {task: values.most_common(1)[0][0] for task, values in facts.priorities.items()}
    interrupts, tasks = ([task for task in intervals if is_interrupt(task) == kind] for kind in (True, False))
    periods = {task: arrivals[task].period for task in tasks if task in arrivals and arrivals[task].period}
    is_edf = not noted and len(periods) == len(tasks) and contests.follow_deadlines(periods, tie_margin)
    ranked = rank_priorities(interrupts, contests, stated), rank_priorities(tasks, contests, stated, bool(noted))
    return InferredCpu(cores, *ranked, is_edf, switch_time(list(intervals.values())), None)


def _executions(observation: Observation, task: str, own: JobIntervals, above: Sequence[JobIntervals]) -> Integers:
    if len(executions := recorded_values(observation, task, "execution")):
        return executions
    return inferred_executions(own, above) if len(own) else recorded_values(observation, task, "response")


def _is_non_preemptible(
    observation: Observation, task: str, cpu: InferredCpu, contests: CpuContests, tie_margin: int
) -> bool:
    """Tells whether more urgent tasks had to wait for the task, and never took its CPU."""
    priorities = cpu.tasks.priorities
    more_urgent = (other for other in priorities if priorities[other] < priorities[task])
    if cpu.is_edf or sum(contests.won[task, other] for other in more_urgent) < FEWEST_CONTESTS:
        return False
    if observation.runs["has_events"].all():
        return not any(len(observation.rows("preempted", task, other)) for other in priorities)
    start, finish, execution = (observation.rows("jobs", task)[name] for name in ("start", "finish", "execution"))
    return bool(min(start.min(), execution.min()) != MISSING and (finish - start - execution).max() <= tie_margin)
