"""Follows the threads of ROS 2 through their callbacks. Times are in nanoseconds."""

from __future__ import annotations

from array import array
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import MISSING, NONE, QualityIssue
from rtsdsl.observation.records import DAMAGED, RecordKind
from rtsdsl.traces.decoding._core_logs import ProvisionalKind
from rtsdsl.traces.kernels.ros2._cpu_time import CpuTimes, ThreadClock
from rtsdsl.traces.kernels.ros2._graph import Definition, Entity, RosGraph, Trigger
from rtsdsl.traces.kernels.ros2._publications import Publication, Publications
from rtsdsl.traces.kernels.ros2._quality import RosIssue

# The kinds of notes. Their task is `thread_id`, and their name is the program's. Their object and value are:
(
    START,  # the callback; 1 if its message comes from the same process
    END,  # the callback
    PUBLISH,  # the publisher
    STAMP,  # none; the stamp of the message that is being published, or NONE
    TAKE,  # the middleware's handle of the subscription; the message's stamp
    ENQUEUE,  # a buffer within the process; the place in it
    DEQUEUE,  # the same
    PROGRESS,  # none: the thread does something else than publishing
    SWITCH,  # of the kernel: the thread that leaves; the one that enters
) = map(ProvisionalKind, range(100, 109))
# Its value is an index into the definitions. It is negative, since it holds even where another core has a gap.
DEFINE = ProvisionalKind(-10)

# What is kept of each callback. `free` is when its process last ended one, and `gaps` how many came before it.
JOB_COLUMNS = RELEASE, BEGIN, FINISH, DURATION, CPU_TIME, FREE, GAPS = range(7)
_ID_BITS = 31
_DEEPEST = 64


def thread_ids(processes: Integers, threads: Integers) -> Integers:
    """Returns one number for each thread and its process."""
    return processes % 2**_ID_BITS << _ID_BITS | threads % 2**_ID_BITS


@dataclass(slots=True)
class _Call:
    entity: Entity
    callback: int
    job: list[int]
    clock: ThreadClock | None
    reading: int
    # Of the callbacks that ran inside it, because it spins a node itself.
    inner_duration: int = 0
    inner_cpu_time: int = 0


@dataclass(slots=True)
class _RosThread:
    calls: list[_Call] = field(default_factory=list)
    publication: Publication | None = None
    taken: tuple[int, int] | None = None  # the handle and the stamp of a message for its next callback
    dequeued: int = MISSING  # when such a message from its own process was queued


class Executors:
    """Gathers the callbacks of a run from its notes.

    `kernel_span` is the time that a trace of the kernel covers. Without `knows_cores`, only that states cores.
    """

    def __init__(
        self,
        definitions: Sequence[Definition],
        programs: Sequence[str],
        origin: int,
        kernel_span: range,
        knows_cores: bool,
    ) -> None:
        self.graph = RosGraph()
        self.quality: Counter[str] = Counter()
        self.jobs: defaultdict[Entity, array[int]] = defaultdict(partial(array, "q"))  # row after row
        self.gaps: list[tuple[int, int]] = []
        self.cores: set[int] = set()
        self.first = self.last = MISSING
        self._definitions, self._programs = definitions, programs
        self._kernel_span, self._knows_cores = kernel_span, knows_cores
        self._publications, self._cpu_times = Publications(origin), CpuTimes()
        self._threads: defaultdict[int, _RosThread] = defaultdict(_RosThread)
        self._queued: dict[tuple[int, int, int], int] = {}  # by process, buffer and place
        self._free: dict[int, int] = {}
        self._at_gap: set[tuple[int, int]] = set()  # the threads and callbacks that the last gap broke off
        self._latest = MISSING  # the time of the last record, the kernel's included

    def follow(self, rows: Integers) -> None:
        for time, kind, core, id, object, value, name in rows.tolist():
            if kind == RecordKind.LOST:
                self._lose(time, value)
            elif kind == SWITCH:
                self._cpu_times.switch(time, core, object, value)
            elif kind != RecordKind.OTHER:
                self.first = time if self.first == MISSING else min(self.first, time)
                self.last = max(self.last, time)
                self._take(time, kind, core, id, object, value, self._programs[name])
            if kind not in (DEFINE, RecordKind.OTHER):
                self._latest = time

    def unfinished(self) -> list[tuple[Entity, list[int]]]:
        """Returns the callbacks that are under way."""
        return [(call.entity, call.job) for thread in self._threads.values() for call in thread.calls]

    def _take(
        self, time: int, kind: ProvisionalKind, core: int, id: int, object: int, value: int, program: str
    ) -> None:
        thread, process = self._threads[id], id >> _ID_BITS
        if kind == STAMP:
            if value != NONE:
                self._publications.stamp(thread.publication or Publication(time), value)
                thread.publication = None
            return
        if thread.publication:
            thread.publication.end, thread.publication = time, None
        if kind == START:
            self._start(time, core, id, object, self.graph.entity_of(process, program, object), value > 0)
        elif kind == END:
            self._end(time, core, id, object)
        elif kind == PUBLISH:
            thread.publication = self._publications.begin(time, self.graph.topics.get((process, object)))
        elif kind == TAKE:
            thread.taken = object, value
        elif kind == ENQUEUE:
            self._queued[process, object, value] = time
        elif kind == DEQUEUE:
            thread.dequeued = self._queued.pop((process, object, value), MISSING)
        elif kind == DEFINE:
            definition = self._definitions[value]
            if definition.time < time and not self.gaps:
                # It was moved to the time from which all cores were recorded, so the calls since are missing.
                self.gaps.append((time, time))
            self.graph.define(process, program, definition)
        else:
            thread.taken = None

    def _start(self, time: int, core: int, id: int, callback: int, entity: Entity, is_intra_process: bool) -> None:
        thread, release = self._threads[id], MISSING
        if is_intra_process:
            release = thread.dequeued
        elif thread.taken and (entity.trigger is Trigger.UNKNOWN or thread.taken[0] == entity.middleware_handle):
            release = self._publications.time_of(thread.taken[1], entity.topic)
        if release != MISSING:
            # A publisher may keep a message for a subscription that is made later.
            release = min(max(release, entity.created), time)
        thread.taken, thread.dequeued = None, MISSING
        self._drop_calls(
            thread, next((at for at, call in enumerate(thread.calls) if call.callback == callback), _DEEPEST)
        )
        job = [release, time, MISSING, MISSING, MISSING, self._free.get(id >> _ID_BITS, 0), len(self.gaps)]
        clock = self._clock(time, core, id)
        thread.calls.append(_Call(entity, callback, job, clock, clock.at(time) if clock else 0))
        self.cores.add(core)

    def _end(self, time: int, core: int, id: int, callback: int) -> None:
        thread = self._threads[id]
        self._free[id >> _ID_BITS] = time
        depth = next((at for at, call in enumerate(thread.calls) if call.callback == callback), None)
        if depth is None:
            is_new = (id, callback) not in self._at_gap
            self.quality[QualityIssue.JOBS_AT_GAPS if self.gaps else QualityIssue.JOBS_CUT] += is_new
            return
        self._drop_calls(thread, depth + 1)
        call = thread.calls.pop()
        job, duration = call.job, max(time - call.job[BEGIN], call.inner_duration)
        job[FINISH], job[DURATION] = job[BEGIN] + duration, duration - call.inner_duration
        if call.clock and call.clock is self._clock(time, core, id):
            job[CPU_TIME] = max(call.clock.at(time) - call.reading - call.inner_cpu_time, 0)
        self.jobs[call.entity].extend(job)
        if thread.calls:
            outer = thread.calls[-1]
            outer.inner_duration += duration
            outer.inner_cpu_time += job[CPU_TIME] + call.inner_cpu_time if job[CPU_TIME] != MISSING else 0
            outer.clock = outer.clock if job[CPU_TIME] != MISSING else None

    def _drop_calls(self, thread: _RosThread, depth: int) -> None:
        """Leaves out the calls from a depth on. Their starts are kept, since each has used up a point of a timer."""
        for call in thread.calls[depth:]:
            self.quality[RosIssue.UNENDED] += 1
            self.jobs[call.entity].extend(call.job)
        del thread.calls[depth:]

    def _clock(self, time: int, core: int, id: int) -> ThreadClock | None:
        if time not in self._kernel_span:
            return None
        return self._cpu_times.running(core if self._knows_cores else NONE, id % 2**_ID_BITS)

    def _lose(self, time: int, count: int) -> None:
        if not self.gaps or self.gaps[-1][1] != time:
            self.gaps.append((time if self._latest == MISSING else min(self._latest, time), time))
            self.quality[QualityIssue.DAMAGED_GAPS if count == DAMAGED else QualityIssue.GAPS] += 1
            self._at_gap = {(id, call.callback) for id, thread in self._threads.items() for call in thread.calls}
            self.quality[QualityIssue.JOBS_AT_GAPS] += len(self._at_gap)
        for known in (self._threads, self._queued):
            known.clear()
        self._publications.forget()
        self._cpu_times.forget()
