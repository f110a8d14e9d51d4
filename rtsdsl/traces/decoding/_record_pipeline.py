"""The stage between the decoders of formats without jobs and the job builder."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import MISSING, NONE, RUN, QualityIssue, is_overhead
from rtsdsl.observation.builder import JobBuilder, RowSink, TraceMetadata
from rtsdsl.observation.observer import (
    BY_EVIDENCE,
    BY_MARKER,
    BY_RUN,
    BY_SLEEP,
    BY_WAIT,
    RECEIVES_FIRST,
    SLEEPS_FIRST,
    SURVEYED,
    FormatTraits,
    Name,
    Observer,
    events_of,
    fresh,
    task_visibility,
)
from rtsdsl.observation.records import COLUMNS, CPU, KIND, NAME, OBJECT, TASK, TIME, VALUE, RecordKind
from rtsdsl.traces.decoding._identities import Numbering, slots, tidy, told_apart
from rtsdsl.traces.decoding._ordering import Ordering
from rtsdsl.traces.decoding._timer import Timer
from rtsdsl.traces.files._limits import MOST_CORES, MOST_NAMES, MOST_NAMES_IN_RUNS, MOST_TEXTS
from rtsdsl.traces.files._source import Source
from rtsdsl.traces.options import ReadOptions

_STRETCH = 2**15
_RULES = {
    "auto": BY_EVIDENCE,
    "receives first": RECEIVES_FIRST,
    "sleeps first": SLEEPS_FIRST,
    "wait": BY_WAIT,
    "sleep": BY_SLEEP,
    "run": BY_RUN,
}
# The spaces of ids. That of an interrupt is its core, since one handler may run on two at once.
_PLAIN, _PROBES = -1, -2
_PHRASES = {
    "by_wait": QualityIssue.BY_WAIT,
    "by_sleep": QualityIssue.BY_SLEEP,
    "by_run": QualityIssue.BY_RUN,
    "by_marker": QualityIssue.BY_MARKER,
    "unwoken": QualityIssue.UNWOKEN,
    "early": QualityIssue.EARLY_WAKES,
    "breaks": QualityIssue.BROKEN_SWITCHES,
    "doubled": QualityIssue.DOUBLED_SWITCHES,
    "overruns": QualityIssue.OVERRUNS,
    "batches": QualityIssue.BATCHES,
    "at_devices": QualityIssue.AT_DEVICES,
    "suspended": QualityIssue.SUSPENDED,
    "stray_exits": QualityIssue.STRAY_EXITS,
    "open_interrupts": QualityIssue.OPEN_INTERRUPTS,
    "unwoken_marks": QualityIssue.UNWOKEN_MARKERS,
    "at_gaps": QualityIssue.JOBS_AT_GAPS,
    "rewoken": QualityIssue.REWOKEN,
    "unpaired": QualityIssue.UNPAIRED_MARKERS,
}


class RecordPipeline:
    """Infers the jobs of one trace from its records. Memory grows with tasks and names, but not with records.

    With a `timer`, the records' times are its stamps; without, nanoseconds. A decoder may set it before its first
    record, and count its own oddities in `quality`.
    `Traits` has the meaning of `tells_waits`, `nests_switches` and `wakes_once`.
    """

    def __init__(
        self,
        source: Source,
        options: ReadOptions,
        emit: RowSink,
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
        self._traits = FormatTraits(tells_waits, nests_switches, wakes_once)
        self._builder = JobBuilder(emit)
        self._texts: Numbering[str] = Numbering()
        self._names: list[tuple[int, bool]] = []
        self._added: list[tuple[int, ...]] = []
        self._runs: list[tuple[int, int, int]] = []
        # The builder's names: of all runs' tasks and objects, one run after another.
        self._task_names: list[str] = []
        self._object_names: list[str] = []
        self._ids: dict[str, int] = {}
        self._switches = self._untold_runs = 0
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
        self._follow(self._ordering.rest(), is_last=True)
        self._observer.end()
        run, tasks = self._observer.run[0], self._observer.tasks
        self.quality[QualityIssue.REORDERED] += self._ordering.steps_back
        self.quality.update({phrase: int(run[name]) for name, phrase in _PHRASES.items()})
        if run.switches or self._has_events:
            self._switches += int(run.switches)
            used = np.flatnonzero(tasks["used"]).tolist()
            shows = {self._bases[0] + number: task_visibility(run, tasks[number]) for number in used}
            self._builder.state_visibility(len(self._runs), shows)
            self._runs.append((self._first, self._last + 1, self._resolution))
            self._untold_runs += not (run.waits or run.wakes or run.by_marker)
            self.quality[QualityIssue.JOBS_CUT] -= int(run.uncut)
            unmarked = (tasks["rule"] >= BY_MARKER) & (tasks["used"] > tasks["marked"])
            self.quality[QualityIssue.UNMARKED] += int(unmarked.sum())
            self._name_tasks()
            self._name_objects()
        self._begin_run()

    def finish(self, remedy: str) -> TraceMetadata:
        """`remedy` says how to record switches, for a trace that has none."""
        self.end_run()
        if not self._switches:
            raise self._source.error("the trace has no scheduling events", remedy)
        runs = np.zeros(len(self._runs), RUN)
        runs["begin"], runs["end"], runs["resolution"] = zip(*self._runs, strict=True)
        summary = self._builder.finish(runs)
        quality = self.quality + Counter(summary.quality)
        # The builder takes work outside a job for a job without a release; the scheduler has counted the real ones.
        del quality[QualityIssue.JOBS_UNRELEASED]
        if not quality[QualityIssue.BY_MARKER] and (
            untold := self._untold_runs if self._traits.tells_waits else len(runs)
        ):
            quality[QualityIssue.NO_REASONS] = untold
        shown = {key[1] for key in summary.keys if key[0] == "jobs"}
        return replace(summary, quality=quality, ids={name: id for name, id in self._ids.items() if name in shown})

    @property
    def _resolution(self) -> int:
        return self.timer.resolution if self.timer else self.resolution

    def _begin_run(self) -> None:
        self._ordering = Ordering(self._source, len(COLUMNS))
        self._observer = Observer(self._traits, self._pass_on)
        # The run's first records, until the observer has surveyed them.
        self._unsurveyed: list[Integers] | None = []
        self._task_slots: Numbering[tuple[int, int]] = Numbering()
        self._object_slots: Numbering[tuple[int, int]] = Numbering()
        self._first = self._last = MISSING
        self._has_events = False
        self._bases = len(self._task_names), len(self._object_names)

    def _flush(self) -> None:
        if self._added:
            added, self._added = self._added, []
            try:
                rows = np.array(added, np.int64)
            except OverflowError:
                raise self._source.error("the trace holds a number of more than 63 bits", "it is damaged") from None
            self.feed(rows)

    def _follow(self, rows: Integers, is_last: bool = False) -> None:
        if len(rows):
            self._first = int(rows[0, TIME]) if self._first == MISSING else self._first
            self._last = int(rows[-1, TIME])
            rows = self._with_slots(rows)
        if self._unsurveyed is not None:
            self._unsurveyed.append(rows)
            if not is_last and sum(map(len, self._unsurveyed)) < SURVEYED:
                return
        self._names += map(self._meaning, self._texts.known[len(self._names) :])
        # That of a task without a name stands last, where NONE finds it.
        names = np.array([*self._names, self._meaning("")], fresh(Name).dtype)
        if self._unsurveyed is not None:
            rows, self._unsurveyed = np.concatenate(self._unsurveyed), None
            self._observer.survey(rows[:SURVEYED], names, self._resolution)
        self._observer.follow(rows, names, self._check_counts)

    def _check_counts(self) -> None:
        if max(self._observer.run[["tasks", "objects"]][0].item()) > MOST_NAMES:
            raise self._too_many(MOST_NAMES, "tasks or objects")

    def _with_slots(self, rows: Integers) -> Integers:
        """The records that tell something, with slots for ids. Compiled code checks no index, so this does."""
        kind, task = rows[:, KIND], rows[:, TASK]
        is_idle = ((kind == RecordKind.OTHER) & (rows[:, NAME] == NONE)) | (
            (kind >= RecordKind.SEND) & (kind <= RecordKind.TIMEOUT) & (rows[:, OBJECT] == NONE)
        )
        is_idle |= (kind == RecordKind.PROBE) & ((rows[:, NAME] == NONE) | (rows[:, VALUE] == MISSING))
        if self._options.interrupts is False:
            is_idle |= (kind == RecordKind.INTERRUPT_ENTRY) | (kind == RecordKind.INTERRUPT_EXIT)
        rows = rows[~is_idle] if is_idle.any() else np.ascontiguousarray(rows)
        kind, task, object, cpu = rows[:, KIND], rows[:, TASK], rows[:, OBJECT], rows[:, CPU]
        if len(rows) and not 0 <= cpu.min() <= cpu.max() < MOST_CORES:
            raise self._too_many(MOST_CORES, "cores")
        assert rows[:, NAME].max(initial=NONE) < len(self._texts.known)

        enters, is_probe = kind == RecordKind.INTERRUPT_ENTRY, kind == RecordKind.PROBE
        task[(kind == RecordKind.INTERRUPT_EXIT) | (kind == RecordKind.OBJECT_NAME) | is_probe] = NONE
        for ids, numbering, own in ((task, self._task_slots, enters), (object, self._object_slots, is_probe)):
            plain = np.flatnonzero((ids != NONE) & ~own)
            ids[plain] = slots(numbering, ids[plain], _PLAIN)
        for core in np.unique(cpu[enters]).tolist():
            here = np.flatnonzero(enters & (cpu == core))
            task[here] = slots(self._task_slots, task[here], core)
        object[is_probe] = slots(self._object_slots, rows[is_probe, NAME], _PROBES)
        return rows

    def _meaning(self, name: str) -> tuple[int, bool]:
        return self._rule(name), is_overhead(name)

    def _rule(self, name: str) -> int:
        rules = self._options.jobs or ()
        # A model may name one of several namesakes. They are told apart only at the end, so they share its rule.
        exact = (rule for rule in rules if name in (rule.tasks, rule.tasks.rpartition("#")[0] or None))
        found = next(exact, None) or next((rule for rule in rules if fnmatchcase(name, rule.tasks)), None)
        if found is None:
            return BY_EVIDENCE
        return BY_MARKER + self._markers[found.marker] if found.marker else _RULES[found.rule]

    def _pass_on(self, columns: Integers) -> None:
        if columns.shape[1]:
            self._has_events = True
            self._reserve_names()
            self._builder.feed(len(self._runs), events_of(columns, self._task_names, self._object_names, self._bases))

    def _reserve_names(self) -> None:
        for names, base, count in zip(
            (self._task_names, self._object_names),
            self._bases,
            self._observer.run[["tasks", "objects"]][0].item(),
            strict=True,
        ):
            names += [""] * (base + count - len(names))
        if (len(self._runs) + 1) * (len(self._task_names) + len(self._object_names)) > MOST_NAMES_IN_RUNS:
            raise self._too_many(MOST_NAMES_IN_RUNS, "runs times tasks and objects")

    def _name_tasks(self) -> None:
        self._reserve_names()
        tasks = self._observer.tasks[1 : self._observer.run["tasks"][0]]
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
        self.quality[QualityIssue.NAMESAKES] += namesakes
        self.quality[QualityIssue.UNNAMED] += sum(
            space == _PLAIN and text == NONE and used
            for (_, space), (text, used) in zip(ids, tasks[["name", "used"]].tolist(), strict=True)
        )

    def _name_objects(self) -> None:
        objects = self._observer.objects[: self._observer.run["objects"][0]]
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
