"""Takes the records of a format without jobs through the observer and the job builder."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import MISSING, NONE, RUN_DTYPE, Events, QualityIssue, is_overhead
from rtsdsl.observation.assembly import RecordSink, RowSink, TraceMetadata
from rtsdsl.observation.builder import JobBuilder
from rtsdsl.observation.notes import RunRecords, is_note
from rtsdsl.observation.observer import FormatTraits, JobSeparation, Lifetime, NameRule, Observer, RunReport
from rtsdsl.observation.records import COLUMNS, TIME, RecordKind
from rtsdsl.traces.decoding._identities import Numbering, clean_name, distinct_names
from rtsdsl.traces.decoding._interrupt_pairing import InterruptPairing
from rtsdsl.traces.decoding._ordering import ReorderBuffer
from rtsdsl.traces.decoding._record_slots import PLAIN, RecordSlots
from rtsdsl.traces.decoding._timer import TargetTimer
from rtsdsl.traces.files._limits import MOST_NAMES, MOST_NAMES_IN_RUNS, MOST_TEXTS
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.options import ReadOptions

_RECORDS_AT_A_TIME = 2**15
_RULES = {
    "auto": JobSeparation.BY_EVIDENCE,
    "receives first": JobSeparation.RECEIVES_FIRST,
    "sleeps first": JobSeparation.SLEEPS_FIRST,
    "wait": JobSeparation.BY_WAIT,
    "sleep": JobSeparation.BY_SLEEP,
    "run": JobSeparation.BY_RUN,
}


class RecordPipeline:
    """Infers the jobs of one trace from its records. Memory grows with tasks and names, but not with records.

    A reader passes records to `add` or `feed`, and returns what `finish` gives. With a `timer`, their times are its
    stamps; without one, nanoseconds. The reader may set it before its first record, and count flaws in `quality`.
    `FormatTraits` explains `tells_waits` and `wakes_once`, and `InterruptPairing` explains `nests_switches`.

    If it `wants_notes`, the reader may add those, and name the `kernel`.
    """

    def __init__(
        self,
        source: TraceSource,
        options: ReadOptions,
        emit: RowSink,
        timer: TargetTimer | None = None,
        *,
        tells_waits: bool = True,
        nests_switches: bool = True,
        wakes_once: bool = False,
    ) -> None:
        self.timer = timer
        self.resolution = 0  # the step of the clock in nanoseconds, where there is no timer to tell it
        self.quality: Counter[str] = Counter()
        self.kernel = ""
        self._record_sink = emit if isinstance(emit, RecordSink) and emit.room_for_records > 0 else None
        self._source, self._options = source, options
        self._traits, self._nests_switches = FormatTraits(tells_waits, wakes_once), nests_switches
        self._builder = JobBuilder(emit)
        self._texts: Numbering[str] = Numbering()
        self._added: list[tuple[int, ...]] = []
        self._runs: list[tuple[int, int, int]] = []
        # The builder's names: of all runs' tasks and objects, one run after another.
        self._task_names: list[str] = []
        self._object_names: list[str] = []
        self._ids: dict[str, int] = {}
        self._switches = self._runs_without_waits = self._uncounted_losses = 0
        self._markers = {rule.marker: self._texts(rule.marker) for rule in options.jobs or () if rule.marker}
        # The rule of each text, and last that of a task without a name.
        self._rules = [self._rule_for("")]
        self._begin_run()

    @property
    def wants_notes(self) -> bool:
        return self._record_sink is not None

    def text(self, text: str) -> int:
        """Return the number that stands for a name in records. An empty name has NONE."""
        if len(self._texts.known) >= MOST_TEXTS:
            raise self._too_many(MOST_TEXTS, "names")
        return self._texts(text) if (text := clean_name(text)) else NONE

    def marker(self, text: str) -> int:
        """Return the number of a marker. One number serves for all that no rule asks for, since they may be endless."""
        return self._markers.get(text, MOST_TEXTS)

    def add(
        self,
        time: int,
        kind: RecordKind | int,
        cpu: int = 0,
        task: int = NONE,
        object: int = NONE,
        value: int = NONE,
        name: int = NONE,
    ) -> None:
        """Take the next record, from a reader that works on one at a time."""
        self._added.append((time, kind, cpu, task, object, value, name))
        if len(self._added) >= _RECORDS_AT_A_TIME:
            self._flush()

    def feed(self, rows: Integers) -> None:
        """Take the next records, in order of time or nearly so. The array is changed."""
        self._flush()
        if len(rows):
            if self.timer:
                rows[:, TIME] = self.timer.nanoseconds(rows[:, TIME])
            self._follow(self._ordering.push(rows))

    def end_run(self) -> None:
        """Begin another run, as when the target has restarted. The caller sets a new `timer` for it."""
        self._end_run()
        self._begin_run()

    def finish(self, remedy: str) -> TraceMetadata:
        """End the trace. If it has no switches, raise an error whose `remedy` says how to record them."""
        self._end_run()
        if not self._switches:
            raise self._source.error("the trace has no scheduling events", remedy)
        runs = np.zeros(len(self._runs), RUN_DTYPE)
        runs["begin"], runs["end"], runs["resolution"] = zip(*self._runs, strict=True)
        metadata = self._builder.finish(runs)
        quality = self.quality + Counter(metadata.quality)
        # The builder takes work outside a job for a job without a release; the observer has counted the real ones.
        del quality[QualityIssue.JOBS_UNRELEASED]
        if quality[QualityIssue.FOREIGN_BYTES] or quality[QualityIssue.FOREIGN_LINES]:
            # Where a reader has skipped something, a loss with no count is its own and not the recorder's.
            skipped = min(self._uncounted_losses, quality[QualityIssue.GAPS])
            quality += Counter({QualityIssue.GAPS: -skipped, QualityIssue.DAMAGED_GAPS: skipped})
        without_waits = self._runs_without_waits if self._traits.tells_waits else len(runs)
        if without_waits and not quality[QualityIssue.BY_MARKER]:
            quality[QualityIssue.NO_REASONS] = without_waits
        shown = {key[1] for key in metadata.keys if key[0] == "jobs"}
        return replace(metadata, quality=quality, ids={name: id for name, id in self._ids.items() if name in shown})

    @property
    def _resolution(self) -> int:
        return self.timer.resolution if self.timer else self.resolution

    def _begin_run(self) -> None:
        self._ordering = ReorderBuffer(self._source, len(COLUMNS))
        self._pairing = InterruptPairing(self._nests_switches)
        self._observer = Observer(self._traits, self._pass_on, self._check_counts)
        self._slots = RecordSlots(keeps_interrupts=self._options.interrupts is not False)
        self._first = self._last = MISSING
        self._kept: list[Integers] = []
        self._room = self._record_sink.room_for_records if self._record_sink else 0
        self._first_task, self._first_object = len(self._task_names), len(self._object_names)

    def _end_run(self) -> None:
        self._flush()
        self._follow(self._ordering.drain(), is_last=True)
        report = self._observer.finish()
        self.quality[QualityIssue.REORDERED] += self._ordering.steps_back
        self._uncounted_losses += self._slots.uncounted_losses
        self.quality.update(self._pairing.quality)
        self.quality.update(report.quality)
        if not report.is_empty:
            self._switches += report.switches
            self._runs_without_waits += not report.shows_waits
            visibility = {self._first_task + number: shows for number, shows in report.visibility.items()}
            self._builder.set_visibility(len(self._runs), visibility)
            self._runs.append((self._first, self._last + 1, self._resolution))
            self._reserve_names()
            self._name_tasks(report.tasks[1:])
            self._name_objects(report.objects)
            if self._record_sink and self._kept:
                self._record_sink.take_records(len(self._runs) - 1, self._run_records(report))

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
            rows = self._slots.applied(rows, len(self._texts.known), self._too_many)
        extent = self._slots.extent
        if self._slots.has_interrupts:
            rows = self._pairing.push(rows, extent.cores, is_last)
        if self._record_sink:
            if self._room > 0:
                self._kept.append(rows[: self._room].copy())
                self._room -= len(rows)
            rows = rows[~is_note(rows)]
        self._rules[-1:-1] = map(self._rule_for, self._texts.known[len(self._rules) - 1 :])
        self._observer.follow(rows, extent, self._rules, self._resolution)

    def _run_records(self, report: RunReport) -> RunRecords:
        used = [(task.slot, number) for number, task in enumerate(report.tasks) if number]
        lives = Counter(task.slot for task in report.tasks[1:] if task.is_used)
        used.sort(key=lambda each: report.tasks[each[1]].is_used)
        tasks = {slot: self._task_names[self._first_task + number] for slot, number in used if lives[slot] <= 1}
        objects = {slot: f"{id % 2**64:#x}" for slot, (id, _) in enumerate(self._slots.objects)}
        objects |= {each.slot: self._object_names[self._first_object + n] for n, each in enumerate(report.objects)}
        return RunRecords(np.concatenate(self._kept), tasks, objects, self.kernel)

    def _check_counts(self, tasks: int, objects: int) -> None:
        if max(tasks - 1, objects) > MOST_NAMES:  # task 0 is none of the trace's
            raise self._too_many(MOST_NAMES, "tasks or objects")

    def _rule_for(self, name: str) -> NameRule:
        rules = self._options.jobs or ()
        # A model may name one of several namesakes. They are told apart only at the end, so they share its rule.
        exact = (rule for rule in rules if name in (rule.tasks, rule.tasks.rpartition("#")[0] or None))
        found = next(exact, None) or next((rule for rule in rules if fnmatchcase(name, rule.tasks)), None)
        if found and found.marker:
            return NameRule(JobSeparation.BY_MARKER, self._markers[found.marker], is_overhead(name))
        return NameRule(_RULES[found.rule if found else "auto"], NONE, is_overhead(name))

    def _pass_on(self, events: Events) -> None:
        """The observer numbers the tasks and objects of one run, and the builder those of all runs together."""
        self._reserve_names()
        task, object = _shifted(events.task, self._first_task), _shifted(events.object, self._first_object)
        events = replace(events, task=task, object=object, tasks=self._task_names, objects=self._object_names)
        self._builder.feed(len(self._runs), events)

    def _reserve_names(self) -> None:
        tasks, objects = self._observer.counts
        self._task_names += [""] * (self._first_task + tasks - len(self._task_names))
        self._object_names += [""] * (self._first_object + objects - len(self._object_names))
        if (len(self._runs) + 1) * (len(self._task_names) + len(self._object_names)) > MOST_NAMES_IN_RUNS:
            raise self._too_many(MOST_NAMES_IN_RUNS, "runs times tasks and objects")

    def _name_tasks(self, tasks: Sequence[Lifetime]) -> None:
        known = self._slots.tasks
        ids = [known[task.slot] for task in tasks]
        cores_of = Counter(id for id, space in ids if space != PLAIN)
        names = []
        for (id, space), (_, text, _) in zip(ids, tasks, strict=True):
            name = self._texts.known[text] if text != NONE else f"task {_format_id(id)}" if space < 0 else f"irq {id}"
            names.append(f"{name}@{space}" if space >= 0 and cores_of[id] > 1 else name)
        # A task that never ran must not take the plain name from a namesake that did.
        ran = {name for name, task in zip(names, tasks, strict=True) if task.is_used}
        for index, task in enumerate(tasks):
            if not task.is_used and names[index] in ran:
                names[index] += " (never ran)"
        names, namesakes = distinct_names(["(unknown)", *names], [(0, 0), *ids])
        self._task_names[self._first_task :] = names
        self._ids |= {name: id % 2**64 for name, (id, space) in zip(names[1:], ids, strict=True) if space == PLAIN}
        self.quality[QualityIssue.NAMESAKES] += namesakes
        self.quality[QualityIssue.UNNAMED] += sum(
            space == PLAIN and task.name == NONE and task.is_used for (_, space), task in zip(ids, tasks, strict=True)
        )

    def _name_objects(self, objects: Sequence[Lifetime]) -> None:
        known = self._slots.objects
        ids = [known[each.slot] for each in objects]
        names = [
            self._texts.known[each.name] if each.name != NONE else f"{id % 2**64:#x}"
            for (id, _), each in zip(ids, objects, strict=True)
        ]
        used = [index for index, each in enumerate(objects) if each.is_used and ids[index][1] == PLAIN]
        apart, _ = distinct_names([names[index] for index in used], [ids[index] for index in used])
        for index, name in zip(used, apart, strict=True):
            names[index] = name
        self._object_names[self._first_object :] = names

    def _too_many(self, limit: int, what: str) -> Exception:
        cause = f"the trace has more than the limit of {limit:,} {what}"
        return self._source.error(cause, "split it into several files; if it should have few, it is damaged")


def _format_id(id: int) -> str:
    """Write a pid in decimal, and an address in hexadecimal."""
    return str(id) if 0 <= id <= 2**22 else f"{id % 2**64:#x}"


def _shifted(numbers: Integers, first: int) -> Integers:
    return np.where(numbers == NONE, NONE, numbers + first) if first else numbers
