"""The stage between the decoders of formats without jobs and the job builder."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from rtsdsl.observation import _oddities
from rtsdsl.observation._events import NONE, RELEASE, Events
from rtsdsl.observation._observation import RUN
from rtsdsl.observation._rows import MISSING, Integers
from rtsdsl.observer import _records, _scheduler
from rtsdsl.observer._builder import JobBuilder, grown
from rtsdsl.observer._pieces import Emit, Summary
from rtsdsl.observer._records import COLUMNS, CPU, KIND, NAME, OBJECT, TASK, TIME, VALUE
from rtsdsl.traces._identities import Numbering, slots, tidy, told_apart
from rtsdsl.traces._limits import MOST_CORES, MOST_NAMES, MOST_NAMES_IN_RUNS, MOST_TEXTS
from rtsdsl.traces._options import ReadOptions
from rtsdsl.traces._ordering import Ordering
from rtsdsl.traces._source import Source
from rtsdsl.traces._timer import Timer

_STRETCH = 2**15
_RULES = {"wait": _scheduler.BY_WAIT, "sleep": _scheduler.BY_SLEEP, "run": _scheduler.BY_RUN}
# The spaces of ids. That of an interrupt is its core, since one handler may run on two at once.
_PLAIN, _PROBES = -1, -2
_PHRASES = {
    "by_wait": _oddities.BY_WAIT,
    "by_sleep": _oddities.BY_SLEEP,
    "by_run": _oddities.BY_RUN,
    "by_marker": _oddities.BY_MARKER,
    "unwoken": _oddities.UNWOKEN,
    "early": _oddities.EARLY_WAKES,
    "breaks": _oddities.BROKEN_SWITCHES,
    "doubled": _oddities.DOUBLED_SWITCHES,
    "overruns": _oddities.OVERRUNS,
    "batches": _oddities.BATCHES,
    "at_devices": _oddities.AT_DEVICES,
    "suspended": _oddities.SUSPENDED,
    "stray_exits": _oddities.STRAY_EXITS,
    "open_interrupts": _oddities.OPEN_INTERRUPTS,
    "unwoken_marks": _oddities.UNWOKEN_MARKERS,
    "at_gaps": _oddities.JOBS_AT_GAPS,
    "rewoken": _oddities.REWOKEN,
    "unpaired": _oddities.UNPAIRED_MARKERS,
}


class Inference:
    """Infers the jobs of one trace from its records. Memory grows with tasks and names, but not with records.

    With a `timer`, the records' times are its stamps; without, nanoseconds. A decoder may set it before its first
    record, and count its own oddities in `quality`.
    `tells_waits` is false where the trace never shows why a task leaves its CPU: it then has no jobs but by markers.
    `nests_switches` is false where no switch can happen inside an interrupt.
    `wakes_once` is true where a task that is ready is never woken again before it has run.
    """

    def __init__(
        self,
        source: Source,
        options: ReadOptions,
        emit: Emit,
        timer: Timer | None = None,
        *,
        tells_waits: bool = True,
        nests_switches: bool = True,
        wakes_once: bool = False,
    ) -> None:
        self.timer = timer
        self.resolution = 0  # the step of the clock in nanoseconds, where there is no timer to tell it
        self.quality: Counter[str] = Counter()
        self._source, self._options = source, options
        self._traits = tells_waits, nests_switches, wakes_once
        self._builder = JobBuilder(emit)
        self._texts: Numbering[str] = Numbering()
        self._rules: list[int] = []
        self._added: list[tuple[int, ...]] = []
        self._out = np.empty((6, _STRETCH), np.int64)
        self._runs: list[tuple[int, int, int]] = []
        # The builder's names: of all runs' tasks and objects, one run after another.
        self._task_names: list[str] = []
        self._object_names: list[str] = []
        self._ids: dict[str, int] = {}
        self._switches = 0
        self._markers = {rule.marker: self._texts(rule.marker) for rule in options.jobs or () if rule.marker}
        self._begin_run()

    def text(self, text: str) -> int:
        """The number that stands for a name or a marker in records. NONE for an empty one."""
        if len(self._texts.known) >= MOST_TEXTS:
            raise self._too_many(MOST_TEXTS, "names")
        return self._texts(text) if (text := tidy(text)) else NONE

    def marker(self, text: str) -> int:
        """Like `text`, but one number serves for all markers that no rule asks for, of which there may be no end."""
        return self._markers.get(text, MOST_TEXTS)

    def add(
        self,
        time: int,
        kind: int,
        cpu: int = 0,
        task: int = NONE,
        object: int = NONE,
        value: int = NONE,
        name: int = NONE,
    ) -> None:
        """The next record, for a decoder that works on one at a time."""
        self._added.append((time, kind, cpu, task, object, value, name))
        if len(self._added) >= _STRETCH:
            self._flush()

    def feed(self, rows: Integers) -> None:
        """The next records, in order of time or nearly so. The array is changed."""
        self._flush()
        if len(rows):
            if self.timer:
                rows[:, TIME] = self.timer.nanoseconds(rows[:, TIME])
            self._follow(self._ordering.passed(rows))

    def end_run(self) -> None:
        """The target restarted: further records are another run. Set a new `timer` for it."""
        self._flush()
        self._follow(self._ordering.rest())
        self._release_waiting()
        self.quality[_oddities.REORDERED] += self._ordering.steps_back
        self.quality.update({phrase: int(self._shared[name][0]) for name, phrase in _PHRASES.items()})
        if self._shared["switches"][0] or self._has_events:
            self._switches += int(self._shared["switches"][0])
            self._runs.append((self._first, self._last + 1, self.timer.resolution if self.timer else self.resolution))
            self.quality[_oddities.JOBS_CUT] -= int(self._shared["uncut"][0])
            unmarked = (self._tasks["rule"] >= _scheduler.BY_MARKER) & (self._tasks["used"] > self._tasks["marked"])
            self.quality[_oddities.UNMARKED] += int(unmarked.sum())
            self._name_tasks()
            self._name_objects()
        self._begin_run()

    def finish(self, remedy: str) -> Summary:
        """`remedy` says how to record switches, for a trace that has none."""
        self.end_run()
        if not self._switches:
            raise self._source.error("the trace has no scheduling events", remedy)
        runs = np.zeros(len(self._runs), RUN)
        runs["begin"], runs["end"], runs["resolution"] = zip(*self._runs, strict=True)
        summary = self._builder.finish(runs)
        quality = self.quality + Counter(summary.quality)
        # The builder takes work outside a job for a job without a release; the scheduler has counted the real ones.
        del quality[_oddities.JOBS_UNRELEASED]
        if not self._traits[0] and not quality[_oddities.BY_MARKER]:
            quality[_oddities.NO_REASONS] = len(self._runs)
        shown = {key[1] for key in summary.keys if key[0] == "jobs"}
        return replace(summary, quality=quality, ids={name: id for name, id in self._ids.items() if name in shown})

    def _begin_run(self) -> None:
        self._ordering = Ordering(self._source, len(COLUMNS))
        self._shared = _scheduler.SHARED.copy()
        self._shared["tells_waits"], self._shared["nests_switches"], self._shared["wakes_once"] = self._traits
        self._shared["tasks"] = 1
        self._tasks, self._objects = np.tile(_scheduler.TASK, 64), np.tile(_scheduler.OBJECT, 64)
        self._cores = _scheduler.CORE.copy()
        self._task_slots: Numbering[tuple[int, int]] = Numbering()
        self._object_slots: Numbering[tuple[int, int]] = Numbering()
        self._task_of = self._object_of = np.empty(0, np.int64)
        self._first = self._last = MISSING
        self._has_events = False
        self._bases = len(self._task_names), len(self._object_names)

    def _release_waiting(self) -> None:
        """The jobs that never started are unfinished, unless a gap followed."""
        tasks = self._tasks
        waiting = np.flatnonzero((tasks["state"] == _scheduler.IN_JOB) & (tasks["started"] == 0))
        open = waiting[tasks["epoch"][waiting] == self._shared["epoch"][0]]
        self._shared["at_gaps"] += len(waiting) - len(open)
        self._pass_on(np.stack(np.broadcast_arrays(tasks["release"][open], RELEASE, open, NONE, MISSING, NONE)))

    def _flush(self) -> None:
        if self._added:
            added, self._added = self._added, []
            try:
                rows = np.array(added, np.int64)
            except OverflowError:
                raise self._source.error("the trace holds a number of more than 63 bits", "it is damaged") from None
            self.feed(rows)

    def _follow(self, rows: Integers) -> None:
        if not len(rows):
            return
        self._first = int(rows[0, TIME]) if self._first == MISSING else self._first
        self._last = int(rows[-1, TIME])
        rows = self._with_slots(rows)
        self._cores = grown(self._cores, _scheduler.CORE, int(rows[:, CPU].max(initial=0)) + 1)
        self._rules += map(self._rule, self._texts.known[len(self._rules) :])
        # The rule of a task without a name stands last, where NONE finds it.
        rules = np.array([*self._rules, self._rule("")], np.int64)
        shared, at = self._shared[0], 0
        while at < len(rows):
            if max(shared["tasks"], shared["objects"]) > MOST_NAMES:
                raise self._too_many(MOST_NAMES, "tasks or objects")
            if shared["tasks"] == len(self._tasks):
                self._tasks = grown(self._tasks, _scheduler.TASK, 2 * len(self._tasks))
            if shared["objects"] == len(self._objects):
                self._objects = grown(self._objects, _scheduler.OBJECT, 2 * len(self._objects))
            at = _scheduler.follow(
                at, rows, rules, self._task_of, self._object_of,
                self._shared, self._tasks, self._objects, self._cores, self._out,
            )  # fmt: skip
            self._pass_on(self._out[:, : shared["events"]])
            shared["events"] = 0

    def _with_slots(self, rows: Integers) -> Integers:
        """The records that tell something, with slots for ids. Compiled code checks no index, so this does."""
        kind, task = rows[:, KIND], rows[:, TASK]
        is_idle = ((kind == _records.OTHER) & (rows[:, NAME] == NONE)) | (
            (kind >= _records.SEND) & (kind <= _records.TIMEOUT) & (rows[:, OBJECT] == NONE)
        )
        is_idle |= (kind == _records.PROBE) & ((rows[:, NAME] == NONE) | (rows[:, VALUE] == MISSING))
        if self._options.interrupts is False:
            is_idle |= (kind == _records.INTERRUPT_ENTRY) | (kind == _records.INTERRUPT_EXIT)
        rows = rows[~is_idle] if is_idle.any() else np.ascontiguousarray(rows)
        kind, task, object, cpu = rows[:, KIND], rows[:, TASK], rows[:, OBJECT], rows[:, CPU]
        if len(rows) and not 0 <= cpu.min() <= cpu.max() < MOST_CORES:
            raise self._too_many(MOST_CORES, "cores")
        assert rows[:, NAME].max(initial=NONE) < len(self._texts.known)

        enters, is_probe = kind == _records.INTERRUPT_ENTRY, kind == _records.PROBE
        task[(kind == _records.INTERRUPT_EXIT) | (kind == _records.OBJECT_NAME) | is_probe] = NONE
        for ids, numbering, own in ((task, self._task_slots, enters), (object, self._object_slots, is_probe)):
            plain = np.flatnonzero((ids != NONE) & ~own)
            ids[plain] = slots(numbering, ids[plain], _PLAIN)
        for core in np.unique(cpu[enters]).tolist():
            here = np.flatnonzero(enters & (cpu == core))
            task[here] = slots(self._task_slots, task[here], core)
        object[is_probe] = slots(self._object_slots, rows[is_probe, NAME], _PROBES)
        self._task_of, self._object_of = (
            np.concatenate([present, np.full(len(numbering.known) - len(present), NONE)])
            for present, numbering in ((self._task_of, self._task_slots), (self._object_of, self._object_slots))
        )
        return rows

    def _rule(self, name: str) -> int:
        rules = self._options.jobs or ()
        # A model may name one of several namesakes. They are told apart only at the end, so they share its rule.
        exact = (rule for rule in rules if name in (rule.tasks, rule.tasks.rpartition("#")[0] or None))
        found = next(exact, None) or next((rule for rule in rules if fnmatchcase(name, rule.tasks)), None)
        if found is None:
            return _scheduler.BY_WAIT
        return _scheduler.BY_MARKER + self._markers[found.marker] if found.marker else _RULES[found.rule]

    def _pass_on(self, columns: Integers) -> None:
        time, kind, task, object, value, cpu = columns
        if not len(time):
            return
        self._has_events = True
        self._reserve_names()
        task, object = (
            np.where(numbers == NONE, NONE, numbers + base) if base else numbers
            for numbers, base in zip((task, object), self._bases, strict=True)
        )
        reals = np.where(value == MISSING, np.nan, value)
        self._builder.feed(
            len(self._runs), Events(time, kind, task, object, reals, cpu, self._task_names, self._object_names)
        )

    def _reserve_names(self) -> None:
        for names, base, count in zip(
            (self._task_names, self._object_names),
            self._bases,
            self._shared[["tasks", "objects"]][0].item(),
            strict=True,
        ):
            names += [""] * (base + count - len(names))
        if (len(self._runs) + 1) * (len(self._task_names) + len(self._object_names)) > MOST_NAMES_IN_RUNS:
            raise self._too_many(MOST_NAMES_IN_RUNS, "runs times tasks and objects")

    def _name_tasks(self) -> None:
        self._reserve_names()
        tasks = self._tasks[1 : self._shared["tasks"][0]]
        ids = [self._task_slots.known[slot] for slot in tasks["slot"].tolist()]
        cores_of = Counter(id for id, space in ids if space != _PLAIN)
        names = []
        for (id, space), text in zip(ids, tasks["name"].tolist(), strict=True):
            name = self._texts.known[text] if text != NONE else f"task {_spelt(id)}" if space < 0 else f"irq {id}"
            names.append(f"{name}@{space}" if space >= 0 and cores_of[id] > 1 else name)
        # A task that never ran must not take the plain name from a namesake that did.
        ran = {name for name, used in zip(names, tasks["used"].tolist(), strict=True) if used}
        for index in np.flatnonzero(tasks["used"] == 0).tolist():
            names[index] += " (never ran)" * (names[index] in ran)
        names, namesakes = told_apart(["(unknown)", *names], [(0, 0), *ids])
        self._task_names[self._bases[0] :] = names
        self._ids |= {name: id % 2**64 for name, (id, space) in zip(names[1:], ids, strict=True) if space == _PLAIN}
        self.quality[_oddities.NAMESAKES] += namesakes
        self.quality[_oddities.UNNAMED] += sum(
            space == _PLAIN and text == NONE and used
            for (_, space), (text, used) in zip(ids, tasks[["name", "used"]].tolist(), strict=True)
        )

    def _name_objects(self) -> None:
        objects = self._objects[: self._shared["objects"][0]]
        ids = [self._object_slots.known[slot] for slot in objects["slot"].tolist()]
        names = [
            self._texts.known[text] if text != NONE else f"{id % 2**64:#x}"
            for (id, _), text in zip(ids, objects["name"].tolist(), strict=True)
        ]
        used = [index for index in np.flatnonzero(objects["used"]).tolist() if ids[index][1] == _PLAIN]
        apart, _ = told_apart([names[index] for index in used], [ids[index] for index in used])
        for index, name in zip(used, apart, strict=True):
            names[index] = name
        self._object_names[self._bases[1] :] = names

    def _too_many(self, limit: int, what: str) -> Exception:
        cause = f"the trace has more than the limit of {limit:,} {what}"
        return self._source.error(cause, "split it into several files; if it should have few, it is damaged")


def _spelt(id: int) -> str:
    """A pid in decimal, an address in hexadecimal."""
    return str(id) if 0 <= id <= 2**22 else f"{id % 2**64:#x}"
