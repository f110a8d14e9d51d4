"""Summarises runs, for `inspect` and `simulate`: the figures of each task and object, and any anomalies."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from rtsdsl.base.phrases import counted, listed
from rtsdsl.base.units import format_time
from rtsdsl.inspection._figures import NO_TIMES, TaskSummaries, TimeStatistics
from rtsdsl.inspection._plausibility import implausibilities
from rtsdsl.observation import (
    MESSAGES,
    Observation,
    Visibility,
    overdue_jobs,
    overhead_shares,
    tasks_with_visibility,
)
from rtsdsl.query import message_rows

# A sleep always waits, so of a task that only sleeps it is enough to know that its other waits lie inside its jobs.
_EVIDENCE = Visibility.CALLS | Visibility.INNER_RECEIVES | Visibility.INTERRUPT | Visibility.OVERHEAD


@dataclass(frozen=True)
class Anomalies:
    """The deadlocks in some runs, and for each task the jobs that were unfinished past their deadline at the end."""

    overdue: Counter[str] = field(default_factory=Counter)
    deadlocks: int = 0
    # This says when the first deadlock came, and who held and wanted what.
    first_deadlock: str = ""
    # For these overdue tasks no deadline is known, and the mean interarrival time stood for it.
    without_deadline: frozenset[str] = frozenset()

    @staticmethod
    def joined(parts: Sequence[Anomalies]) -> Anomalies:
        """Adds up those of several batches of runs."""
        first = next((part.first_deadlock for part in parts if part.deadlocks), "")
        undated = frozenset(task for part in parts for task in part.without_deadline)
        return Anomalies(sum((p.overdue for p in parts), Counter()), sum(p.deadlocks for p in parts), first, undated)

    def sentences(self, where: str = "") -> list[str]:
        """Word the anomalies as warnings. `where` is a phrase such as "in the model"."""
        where = f" {where}" if where else ""
        said = [f"{counted(self.deadlocks, 'deadlock')}{where}, the first {self.first_deadlock}."] * bool(
            self.deadlocks
        )
        for task, count in self.overdue.items():
            jobs = f"{counted(count, 'job')} of '{task}'"
            late = "missed the deadline"
            if task in self.without_deadline:
                late = "took longer than its mean interarrival time"
            said.append(f"{jobs}{where} {late} and had not finished when the run ended.")
        return said


def anomalies_in(observation: Observation) -> Anomalies:
    """Find the deadlocks and the overdue jobs in an observation."""
    open_jobs = [key[1] for key, rows in observation.tables.items() if key[0] == "unfinished" and len(rows)]
    overhead = tasks_with_visibility(observation, Visibility.OVERHEAD)
    late = {task: len(overdue_jobs(observation, task)) for task in open_jobs if task not in overhead}
    deadlocks, first = observation.rows("deadlocks"), ""
    if len(deadlocks):
        run = deadlocks.run[0]
        stuck = sorted(key for key, rows in observation.tables.items() if key[0] == "stuck" and rows.counts[run])
        links = [f"'{task}' wants '{lock}', which '{holder}' holds" for _, task, lock, holder in stuck]
        first = f"at {format_time(deadlocks['time'][0] - observation.runs['begin'][run])}: {'; '.join(links)}"
    return Anomalies(+Counter(late), len(deadlocks), first, frozenset(late.keys() - observation.deadlines.keys()))


@dataclass(frozen=True)
class ObjectSummary:
    """The figures of one queue or semaphore."""

    operations: int = 0
    timeouts: int = 0
    length: TimeStatistics = NO_TIMES

    def __add__(self, other: ObjectSummary) -> ObjectSummary:
        return ObjectSummary(
            self.operations + other.operations, self.timeouts + other.timeouts, self.length + other.length
        )


@dataclass(frozen=True)
class MessageSummary:
    """The figures of one network message."""

    sent: int = 0
    lost: int = 0
    latency: TimeStatistics = NO_TIMES

    def __add__(self, other: MessageSummary) -> MessageSummary:
        return MessageSummary(self.sent + other.sent, self.lost + other.lost, self.latency + other.latency)


@dataclass(frozen=True)
class FrameSummary:
    """The figures of one identifier in CAN logs. `size` is that of its longest frame."""

    count: int
    size: int
    interarrival: TimeStatistics


@dataclass(frozen=True)
class Summary:
    """The figures of all tasks, objects, chains and messages in some runs, with what may be wrong with the runs."""

    runs: int
    tasks: TaskSummaries
    objects: Mapping[str, ObjectSummary]
    anomalies: Anomalies
    quality: Counter[str]
    # The key is the chain's name and the metric.
    chains: Mapping[tuple[str, ...], TimeStatistics] = field(default_factory=dict)
    messages: Mapping[str, MessageSummary] = field(default_factory=dict)
    # Some of `tasks` are the kernel's or the tracer's own activity. This has the share of the CPU that each takes.
    overhead: Mapping[str, float] = field(default_factory=dict)
    # The jobs of these tasks may be merged or split, since the trace does not show their calls.
    without_calls: Sequence[str] = ()
    # Each says what cannot be true of recorded runs.
    implausible: Sequence[str] = ()
    frames: Mapping[str, FrameSummary] = field(default_factory=dict)

    @property
    def warnings(self) -> list[str]:
        unsure = f"The traces lack the evidence for the true jobs of {listed(list(self.without_calls), 10)}."
        said = [*self.implausible, *self.anomalies.sentences(), *quality_sentences(self.quality)]
        return said + [unsure] * bool(self.without_calls)


def quality_sentences(quality: Mapping[str, int]) -> list[str]:
    """Word each count of a flaw in the traces as a warning."""
    return [f"{count:,} {phrase}." for phrase, count in quality.items() if count]


def summary_of(observation: Observation, is_recorded: bool = True) -> Summary:
    """Summarise all runs of an observation. Only recorded ones are checked for plausibility."""
    rows = observation.rows
    tasks = TaskSummaries.of(observation)
    objects = {
        name: ObjectSummary(
            len(rows("waits", name)), len(rows("timeouts", name)), TimeStatistics.of(rows("levels", name), "length")
        )
        for name in observation.subjects("timeouts")
    }
    chains = {
        key[1:]: TimeStatistics.of(table, "span") for key, table in observation.tables.items() if key[0] == "chains"
    }
    messages = {
        name: MessageSummary(
            len(rows(MESSAGES, name)),
            int(message_rows(observation, name, "lost")["value"].sum()),
            TimeStatistics.of(message_rows(observation, name, "latency"), "value"),
        )
        for name in observation.subjects(MESSAGES)
    }
    frames = {
        name: FrameSummary(
            len(rows("frames", name)),
            TimeStatistics.of(rows("frames", name), "size").max or 0,
            TimeStatistics.of(message_rows(observation, name, "interarrival"), "value"),
        )
        for name in sorted(set(observation.subjects("frames")))
    }
    quality = Counter(observation.quality)
    sure = tasks_with_visibility(observation, _EVIDENCE)
    unsure = [task for task in observation.subjects("visibility") if task not in sure and tasks[task].jobs > 1]
    anomalies, overhead = anomalies_in(observation), overhead_shares(observation)
    doubts = implausibilities(observation) if is_recorded else []
    return Summary(
        len(observation), tasks, objects, anomalies, quality, chains, messages, overhead, unsure, doubts, frames
    )


def joined_summaries(parts: Iterable[Summary]) -> Summary:
    """Join the summaries of the batches of one simulation, which all have the same tasks and objects."""
    batches = iter(parts)
    whole = next(batches)
    for part in batches:
        whole = Summary(
            whole.runs + part.runs,
            whole.tasks + part.tasks,
            {name: item + part.objects[name] for name, item in whole.objects.items()},
            Anomalies.joined([whole.anomalies, part.anomalies]),
            whole.quality + part.quality,
            {name: figures + part.chains[name] for name, figures in whole.chains.items()},
            {name: item + part.messages[name] for name, item in whole.messages.items()},
        )
    return whole
