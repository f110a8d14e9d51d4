"""Observes one recorded run: it surveys the first records, follows them all, and reports what it found."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar, cast

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Struct, StructArray, as_integers, column, grown
from rtsdsl.observation._data_quality import QualityIssue
from rtsdsl.observation._events import NONE, RUN_ENDS, Events
from rtsdsl.observation._rows import MISSING
from rtsdsl.observation.observer import _survey
from rtsdsl.observation.observer._event_buffer import EventBuffer, drain, is_filled, new_buffer
from rtsdsl.observation.observer._state import (
    MOST_MOMENTS,
    JobSeparation,
    Moment,
    TrackedCore,
    TrackedName,
    TrackedObject,
    TrackedRun,
    TrackedTask,
)
from rtsdsl.observation.observer._tracker import follow
from rtsdsl.observation.records import TIME, records

_Struct = TypeVar("_Struct", bound=Struct)

# The survey goes by the first so many records of a run.
_SURVEYED = 2**18
_END = records(np.zeros(1, np.int64), RUN_ENDS)


@dataclass(frozen=True)
class FormatTraits:
    """What a trace format can show at all."""

    # False where the trace never shows why a task leaves its CPU. It then has no jobs but by markers.
    tells_waits: bool = True
    # True where a task that is ready is never woken again before it has run.
    wakes_once: bool = False


class NameRule(NamedTuple):
    """How to observe a task that bears a given name."""

    rule: JobSeparation
    marker: int  # for BY_MARKER, the value of its MARK_BEGIN and MARK_END records; else NONE
    is_overhead: bool


class Extent(NamedTuple):
    """How many cores, slots of tasks and slots of objects a run's records have had so far."""

    cores: int = 1
    tasks: int = 0
    objects: int = 0


class Lifetime(NamedTuple):
    """One task or object. A slot has several lifetimes if the target gave a deleted one's id to a new one."""

    slot: int
    name: int  # its number in the records, or NONE
    is_used: bool  # a task has been on a core; an object has been more than named


@dataclass(frozen=True)
class RunReport:
    """What the observer found in a run, besides its events."""

    # By their numbers in the events. Task 0 has no slot: it stands for whoever acted on a core whose task is not known.
    tasks: Sequence[Lifetime]
    objects: Sequence[Lifetime]
    visibility: Mapping[int, int]  # the `Visibility` of each task that is used
    switches: int
    is_empty: bool  # it has no switch and no event
    shows_waits: bool  # it has waits, wake-ups or marked jobs, without which there are no jobs
    # To be added to the job builder's counts. A negative one takes back what that counts wrongly.
    quality: Mapping[QualityIssue, int]


class Observer:
    """Finds the jobs in the records of one run. Memory does not grow with the number of records.

    Call `follow` as records arise, and `finish` once. `sink` gets the events in order, with no names, in arrays that
    are used again. `check_counts` gets the numbers of tasks and objects as they grow, and may raise to refuse more.
    """

    def __init__(
        self, traits: FormatTraits, sink: Callable[[Events], None], check_counts: Callable[[int, int], None]
    ) -> None:
        self._traits, self._sink, self._check_counts = traits, sink, check_counts
        self._out = new_buffer()
        self._pass = _Pass(traits, self._out)
        self._unsurveyed: list[Integers] | None = []
        self._names, self._extent = TrackedName.array(), Extent()
        self._resolution = self._record_count = self._known_names = 0
        self._has_events = False

    @property
    def counts(self) -> tuple[int, int]:
        """The numbers of tasks and of objects so far."""
        return int(self._pass.run.tasks), int(self._pass.run.objects)

    def follow(self, rows: Integers, extent: Extent, rules: Sequence[NameRule], resolution: int) -> None:
        """Take the next records, in order of time. Their cores and slots must lie within `extent`; a slot may be NONE.

        Each entry of an interrupt must have its exit, unless a gap or the end comes first.

        `rules` has one for each name in the records so far, and last that of a task without a name. `resolution` is
        the step of the clock. The first records are held back until there are enough to choose each task's rule from.
        """
        if len(rules) > self._known_names:
            first, self._known_names = max(self._known_names - 1, 0), len(rules)
            self._names = grown(self._names, len(rules))
            as_integers(self._names)[first:] = rules[first:]
        self._extent, self._resolution = extent, resolution
        if self._unsurveyed is None:
            self._follow(rows)
        elif len(rows):
            self._unsurveyed.append(rows)
            self._record_count += len(rows)
            if self._record_count >= _SURVEYED:
                self._catch_up()

    def finish(self) -> RunReport:
        """End the run. The jobs that never started are emitted as unfinished, unless a gap followed their release."""
        self._catch_up()
        out = self._out[0]
        for _ in self._pass.steps(_END, self._extent, self._names):
            out.count -= out.kind[out.count - 1] == RUN_ENDS  # the job builder ends all runs together
            self._pass_on()
        run, (task_count, object_count) = self._pass.run, self.counts
        tasks = _survey.Columns(self._pass.tasks, task_count)
        used = tasks.used.nonzero()[0]
        quality, is_empty = run.quality(), not (run.switches or self._has_events)
        if not is_empty:
            quality[QualityIssue.JOBS_CUT] = -run.not_cut
            is_unmarked = (tasks.rule == JobSeparation.BY_MARKER.value) & (tasks.wrote_marker == 0)
            quality[QualityIssue.UNMARKED] = is_unmarked[used].sum()
        return RunReport(
            tasks=_lifetimes(tasks),
            objects=_lifetimes(_survey.Columns(self._pass.objects, object_count)),
            visibility=dict(zip(used.tolist(), _survey.visibility(run, tasks)[used].tolist(), strict=True)),
            switches=int(run.switches),
            is_empty=is_empty,
            shows_waits=bool(run.waits or run.wakes or run.by_marker),
            quality={issue: int(count) for issue, count in quality.items()},
        )

    def _follow(self, rows: Integers) -> None:
        for _ in self._pass.steps(rows, self._extent, self._names):
            self._check_counts(*self.counts)
            if is_filled(self._out[0]):
                self._pass_on()

    def _pass_on(self) -> None:
        if self._out[0].count:
            self._has_events = True
            self._sink(drain(self._out, (), ()))

    def _catch_up(self) -> None:
        """Survey the records that were held back, and then follow them."""
        held, self._unsurveyed = self._unsurveyed, None
        if held:
            # Only the last part can reach beyond the records that the survey goes by.
            self._survey([*held[:-1], held[-1][: len(held[-1]) + _SURVEYED - self._record_count]])
            for rows in held:
                self._follow(rows)

    def _survey(self, parts: Sequence[Integers]) -> None:
        main = self._pass
        main.run.tick_period = period = _survey.tick_period(parts)
        main.run.tick_slack = self._resolution + period // 10_000
        first = self._dry_pass(parts)
        objects = _survey.Columns(first.objects, len(first.objects))
        locks = _survey.are_locks(objects)
        main.objects = grown(main.objects, len(first.objects))
        column(main.objects, TrackedObject.is_lock)[:] = locks
        if (locks & (objects.waited_for_as_signal > 0)).any():
            first = self._dry_pass(parts)  # waits for those locks were taken for the ends of jobs
        main.tasks = grown(main.tasks, len(first.tasks))
        _survey.choose_rules(first.run, *(_survey.Columns(each.tasks, first.run.tasks) for each in (first, main)))

    def _dry_pass(self, parts: Sequence[Integers]) -> _Pass:
        dry, out = _Pass(self._traits, self._out), self._out[0]
        dry.objects = grown(dry.objects, len(self._pass.objects))
        as_integers(dry.objects)[:] = as_integers(self._pass.objects)
        for rows in parts:
            for _ in dry.steps(rows, self._extent, self._names):
                out.count = 0
        return dry


class _Pass:
    """Holds the arrays for one pass of the compiled loop over a run's records, and grows them as that needs."""

    def __init__(self, traits: FormatTraits, out: StructArray[EventBuffer]) -> None:
        self._runs, self._out = TrackedRun.array(), out
        self.run, self.tasks, self.objects = self._runs[0], TrackedTask.array(), TrackedObject.array()
        self.run.tells_waits, self.run.wakes_once = traits.tells_waits, traits.wakes_once
        self._cores, self._moments = (
            TrackedCore.array(),
            cast("StructArray[Moment]", np.zeros(MOST_MOMENTS, Moment.layout)),
        )
        self._task_of = self._object_of = np.empty(0, np.int64)

    def steps(self, rows: Integers, extent: Extent, names: StructArray[TrackedName]) -> Iterator[None]:
        """Follow the records, and yield after each stretch, so that a filled buffer can be emptied."""
        run, at = self.run, 0
        if run.since == MISSING and len(rows):
            run.since = rows[0, TIME]
        self._cores = grown(self._cores, extent.cores)
        self._task_of = _with_slots(self._task_of, extent.tasks)
        self._object_of = _with_slots(self._object_of, extent.objects)
        while at < len(rows):
            self.tasks = _with_room(self.tasks, max(run.tasks, extent.tasks + 1))
            self.objects = _with_room(self.objects, max(run.objects, extent.objects))
            at = follow(
                at, rows, names, self._task_of, self._object_of,
                self._runs, self.tasks, self.objects, self._cores, self._moments, self.tasks, self._out,
            )  # fmt: skip
            yield


def _with_room(structs: StructArray[_Struct], count: int) -> StructArray[_Struct]:
    """The array, or a longer copy of it, with room for more than `count` structs."""
    return structs if count < len(structs) else grown(structs, count + count // 2 + 1)


def _lifetimes(tracked: _survey.Columns) -> list[Lifetime]:
    return list(map(Lifetime, tracked.slot.tolist(), tracked.name.tolist(), (tracked.used != 0).tolist()))


def _with_slots(present: Integers, count: int) -> Integers:
    return present if count <= len(present) else np.concatenate([present, np.full(count - len(present), NONE)])
