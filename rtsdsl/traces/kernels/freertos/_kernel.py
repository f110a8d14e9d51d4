"""What the waits, wake-ups and messages of FreeRTOS tell of jobs, whichever tracer recorded them."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import NONE
from rtsdsl.observation.records import KIND, OBJECT, TASK, VALUE, RecordKind, WaitReason
from rtsdsl.traces.decoding._lanes import Lane
from rtsdsl.traces.decoding._placeholders import AmendedLanes, Record, among
from rtsdsl.traces.kernels._pending_messages import Pending
from rtsdsl.traces.kernels.freertos._timer_service import TimerService

# Records that wait for a proof are kept up to this number, since it may never come.
MOST_DOUBTS = 1024


@dataclass(slots=True)
class Task:
    id: int
    is_new: bool = False  # the trace has its creation
    has_run: bool = False
    is_waiting: bool = False  # in a wait that was recorded
    is_held: bool = False  # it was created or suspended, so that its next wake-up ends no call
    reason: int = NONE  # of its last recorded wait
    source: Hashable = None  # what it has waited for, until that call returns
    left: int = NONE  # the place before its last switch-out, if no wait was recorded there
    is_unnamed: bool = False  # that wait was recorded, but not what it is for
    peeked: Hashable = None  # the source of its last receive, if that left the message there
    is_notified: bool = False  # its last call ended a wait for a notification, as a buffer's reader makes
    # Of its last wake-up:
    is_unexplained: bool = False  # it ended a wait that was not recorded, and no call has returned since
    unrecorded: int = NONE  # the place for that wait, if the trace has its beginning
    by_tick: bool = False
    woken: int = NONE  # the place for a better date
    moment: int = NONE  # of the post that caused it
    last_moment: int = NONE  # of any post before it
    woken_by: Hashable = None  # the source of the last post before it


class FreeRtos:
    """Writes the records of one core.

    A *source* is what messages come from: a queue or semaphore by its address, or a tuple for any other kind.
    Cores are not read in step, so messages are followed only where the core `is_alone`.
    """

    def __init__(self, lanes: AmendedLanes, lane: Lane, is_alone: bool) -> None:
        self.lanes, self.lane, self.is_alone = lanes, lane, is_alone
        self.pending, self.timers = Pending(), TimerService(lanes, lane)
        self.running = Task(NONE)
        self.now: int | None = None  # the count of ticks
        self.internal: set[int] = set()  # queues of the kernel's own, which have no operations
        self.unpromised: dict[tuple[int, int], set[int]] = {}  # by a reason and its stand-in: tasks with unseen passes
        self.unseen_waiters: set[int] = set()  # tasks that were woken from a wait that was not recorded
        self.last_post: Hashable = None  # since the last wake-up: a source, or what was `freed`
        # Some events have no timeout, to tell a call that may wait from a poll by. They count as passes once the
        # task is seen to wait for that source. By task and source: their places and records, or None from then on.
        self._doubts: dict[tuple[int, Hashable], list[tuple[int, list[Record]]] | None] = {}
        self.needs_hindsight = not is_alone  # some wait may not have been recorded
        self._tasks: dict[int, Task] = {}
        self._preempted: set[int] = set()  # tasks that have left with no recorded wait
        self._wait: Record | None = None  # of the running task, until it leaves
        self._interrupted = NONE  # the place before the first interrupt since that

    def knows(self, id: int) -> bool:
        return id in self._tasks

    def task(self, id: int) -> Task:
        return self._tasks.get(id) or self._tasks.setdefault(id, Task(id))

    def create(self, time: int, id: int, name: int = NONE) -> None:
        self._tasks[id] = Task(id, is_new=True, is_held=True)
        self.lane.add(time, RecordKind.CREATE, id, name=name)

    def switch(self, time: int, id: int, name: int = NONE) -> None:
        leaver, task = self.running, self.task(id)
        self._write_wait(time)
        if leaver is not task and (leaver.is_unnamed or not leaver.is_waiting) and leaver.id != NONE:
            leaver.left = self.lanes.hold(self.lane, time)
            if not leaver.is_waiting:
                self._preempted.add(leaver.id)
        self._preempted.discard(id)
        if id == NONE and self._preempted:
            self.needs_hindsight = True
        self.running, task.has_run, self.last_post = task, True, None
        task.is_waiting = task.is_held = False
        self.lane.add(time, RecordKind.SWITCH, id, name=name)

    def switch_out(self, time: int) -> None:
        self._write_wait(time)
        self.needs_hindsight = True
        self.lane.add(time, RecordKind.SWITCH_OUT, self.running.id)
        self.running = Task(NONE)

    def _write_wait(self, time: int) -> None:
        if self._wait:
            self.lane.add(time, *self._wait)
            self._wait = None

    def interrupt(self, time: int) -> None:
        """To be told before the entry of an interrupt is written."""
        if self._wait and self._interrupted == NONE:
            self._interrupted = self.lanes.hold(self.lane, time)

    def tick(self, time: int, count: int) -> None:
        self.now = count
        self.lane.add(time, RecordKind.TICK, value=count)

    def wait(self, time: int, reason: int, source: Hashable = None) -> None:
        """The running task begins to wait. For a message, that shows that none is pending."""
        task = self.running
        if reason == WaitReason.FOR_MESSAGE and source is not None:
            if task.source == source and not task.by_tick:
                # Another task was quicker to the message, so this wake-up began no job.
                self.lanes.fill(task.woken, (RecordKind.DUE, task.id, NONE, NONE))
            self.pending.receive(source, None)
            self.note_waiter(source)
        task.is_waiting, task.reason, task.source, task.woken = True, reason, source, NONE
        task.is_unexplained, task.is_unnamed, task.peeked = False, False, None
        reason = WaitReason.FOR_EVENT if reason == WaitReason.FOR_MESSAGE and not self.is_alone else reason
        self._wait, self._interrupted = (RecordKind.WAIT, task.id, _object(source), reason), NONE

    def note_waiter(self, source: Hashable) -> None:
        """The running task's receives from this source are no polls."""
        for place, records in self._doubts.get((self.running.id, source)) or ():
            self.lanes.fill(place, *records)
        self._doubts[self.running.id, source] = None

    def wait_unnamed(self, time: int, reason: int) -> None:
        """The running task begins a wait that a later event may `explain`."""
        self.wait(time, reason)
        self.running.is_unnamed = True

    def explain(self, reason: int, source: Hashable) -> None:
        """If the running task's last wait is unexplained, it was for this."""
        task = self.running
        if task.is_unexplained:
            self.lanes.fill(task.unrecorded, (RecordKind.WAIT, task.id, _object(source), reason))
            task.source, task.is_unexplained = source, False

    def sleep(self, time: int, ticks: int) -> None:
        self.lane.add(time, RecordKind.SLEEP, self.running.id, value=ticks)
        self.wait(time, WaitReason.FOR_TIME)

    def suspend(self, time: int, id: int, name: int = NONE) -> None:
        task = self.task(id)
        task.is_waiting = task.is_held = True
        task.reason = WaitReason.FOR_EVENT
        self.lane.add(time, RecordKind.WAIT, id, value=WaitReason.FOR_EVENT, name=name)

    def wake(self, time: int, id: int, tick: int | None = None, name: int = NONE) -> None:
        """`tick` is the one that caused it, if one did."""
        task = self.task(id)
        if task is self.running:
            # It may have begun to wait, and not have left yet. Then that was before any interrupt that wakes it.
            is_interrupted = self._wait is not None and self._interrupted != NONE
            task.left = self._interrupted if is_interrupted else self.lanes.hold(self.lane, time)
            if self._wait:
                self.lanes.fill(task.left, self._wait)
                self._wait = None
        task.is_unexplained = not task.is_held and (task.is_unnamed or not task.is_waiting)
        task.unrecorded, task.reason = task.left, task.reason if task.is_waiting else NONE
        if task.is_unexplained and task.has_run and task is not self.running:
            self.unseen_waiters.add(id)
            self.needs_hindsight = True
        task.by_tick, task.moment, task.last_moment = tick is not None, NONE, self.pending.last_moment
        task.woken_by, self.last_post = self.last_post, None
        if id == self.timers.task:
            self.timers.wake(self.now if tick is None else tick, tick is not None)
            if self.now is None:
                self.timers.woken = self.pending.moment(self.lane, time)
        if tick is not None:
            self.lane.add(time, RecordKind.DUE_AT_TICK, id, value=tick)
        elif task.is_unexplained and not task.has_run and _is(task.woken_by, "freed"):
            # It has waited for a lock or for room, in a job that began before the trace.
            self.lane.add(time, RecordKind.DUE, id)
        elif task.is_waiting and task.reason == WaitReason.FOR_MESSAGE and not is_buffer(task.source):
            # While the scheduler is suspended, a task is made ready only some time after the post.
            task.moment = self.pending.newest(task.source)
            if task.moment != NONE:
                self.lane.add(time, RecordKind.DUE_AT_MOMENT, id, value=task.moment)
        is_doubtful = task.source is not None or (task.is_unexplained and not task.has_run)
        task.woken = self.lanes.hold(self.lane, time) if is_doubtful else NONE
        task.is_waiting = task.is_held = task.is_unnamed = False
        self.lane.add(time, RecordKind.WAKE, id, name=name)

    def note_lock(self) -> None:
        """The running task has got what may be a lock. If it waited for that unseen, its job began earlier."""
        task = self.running
        if task.is_unexplained and task.unrecorded == NONE and not task.by_tick and task.woken_by is None:
            self.lanes.fill(task.woken, (RecordKind.DUE, task.id, NONE, NONE))

    def post(self, time: int, source: Hashable, amount: int = 1, to_front: bool = False) -> None:
        if self.is_alone:
            self.last_post = source
            self.pending.post(self.lane, time, source, amount, to_front)

    def returned(self, source: Hashable) -> bool:
        """A call of the running task has returned. Gives whether it is known to have waited."""
        task = self.running
        waited = task.source == source or (task.is_unexplained and task.unrecorded == NONE)
        waited |= task.is_notified and is_buffer(source)
        task.source, task.is_unexplained, task.is_notified = None, False, waited and _is(source, "notification")
        return waited

    def received(self, time: int, source: Hashable, moment: int, may_wait: bool | None, peeks: bool = False) -> None:
        """A call of the running task has got what was posted at this moment. `may_wait` may be unknown."""
        task = self.running
        is_peeked, task.peeked = task.peeked == source, source if peeks else None
        if self.returned(source):
            if NONE != moment < task.moment:
                self.lanes.fill(task.woken, (RecordKind.DUE_AT_MOMENT, task.id, NONE, moment))
        elif may_wait is None and (doubts := self._doubts.setdefault((task.id, source), [])) is not None:
            if len(doubts) < MOST_DOUBTS:
                doubts.append((self.lanes.hold(self.lane, time), self.passing(source, moment)))
        elif may_wait is not False and (peeks or not is_peeked):
            for kind, id, object, value in self.passing(source, moment):
                self.lane.add(time, kind, id, object, value)

    def passing(self, source: Hashable, moment: int) -> list[Record]:
        """The records of a receive that did not wait."""
        id = self.running.id
        if not self.is_alone or id in (NONE, self.timers.task):
            return []
        return [
            (RecordKind.DUE_AT_MOMENT, id, NONE, moment),
            (RecordKind.PASS, id, _object(source), WaitReason.FOR_MESSAGE),
        ]

    def forget(self) -> None:
        """After a loss of events, nothing is known."""
        self._tasks.clear()
        self._preempted.clear()
        self.pending.forget()
        self.timers.forget()
        self.running, self.now, self.last_post, self._wait = Task(NONE), None, None, None

    def finish(self) -> None:
        self.timers.forget()
        self.internal |= {self.timers.queue} - {NONE}
        self.lanes.revisions.append(self._revise)

    def _revise(self, rows: Integers) -> None:
        kind = rows[:, KIND]
        if self.internal:
            is_internal = among(rows[:, OBJECT], self.internal)
            is_void = is_internal & (kind != RecordKind.WAIT) & (kind != RecordKind.PASS)
            rows[is_internal, OBJECT] = NONE
            rows[is_void, KIND], rows[is_void, TASK:] = RecordKind.OTHER, NONE
        for (reason, weaker), tasks in self.unpromised.items():
            is_meant = (kind == RecordKind.WAIT) & (rows[:, VALUE] == reason) & (rows[:, OBJECT] == NONE)
            rows[is_meant & among(rows[:, TASK], tasks), VALUE] = weaker


def buffer(address: int) -> Hashable:
    """The source for a stream buffer or a message buffer."""
    return "buffer", address


def is_buffer(source: Hashable) -> bool:
    return _is(source, "buffer")


def notification(task: int, index: int = 0) -> Hashable:
    return "notification", task, index


def event_group(address: int) -> Hashable:
    return "event group", address


def freed(address: int) -> Hashable:
    """In place of a source: a mutex was given, or room was made in a queue."""
    return "freed", address


def _is(source: Hashable, kind: str) -> bool:
    return isinstance(source, tuple) and source[0] == kind


def _object(source: Hashable) -> int:
    return source if isinstance(source, int) else NONE
