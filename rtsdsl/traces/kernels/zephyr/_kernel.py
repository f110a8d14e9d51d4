"""Turns the calls of Zephyr's kernel into records. Times are in nanoseconds."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import NONE, QualityIssue, records
from rtsdsl.observation.notes import Note
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces.decoding._core_logs import CoreLog, ProvisionalKind
from rtsdsl.traces.kernels._event_flags import EventFlags
from rtsdsl.traces.kernels._pending_messages import PendingMessages
from rtsdsl.traces.kernels.zephyr import _calls as calls
from rtsdsl.traces.kernels.zephyr._calls import ZephyrCall
from rtsdsl.traces.kernels.zephyr._contexts import ExecutionContext, ZephyrCore
from rtsdsl.traces.kernels.zephyr._interrupts import FOREVER, InterruptClassifier
from rtsdsl.traces.kernels.zephyr._notes import note_call
from rtsdsl.traces.kernels.zephyr._objects import ObjectLevels
from rtsdsl.traces.kernels.zephyr._quality import ZephyrIssue
from rtsdsl.traces.kernels.zephyr._timers import NEGATIVE, TimerExpiries
from rtsdsl.traces.kernels.zephyr._work_queues import WorkQueues

_PUTS, _GETS = (calls.PUT, calls.PUT_FRONT), (calls.GET, calls.FIFO_GET)
_RECEIVES, _SUBMISSIONS = (calls.TAKE, *_GETS), (calls.SUBMIT, calls.SCHEDULE, calls.RESCHEDULE)
_ONLY_THREADS_ENTER = frozenset(verb + calls.ENTRY for verb in (calls.SLEEP, calls.LOCK, calls.SYNC))
_REASONS = {
    # A wait for room or for memory is no end of a job.
    **dict.fromkeys((calls.LOCK, calls.ALLOCATE, *_PUTS), WaitReason.FOR_LOCK),
    **dict.fromkeys((*_RECEIVES, calls.EVENT_WAIT, calls.POLL), WaitReason.FOR_MESSAGE),
}
# A call that wakes a thread in one of these, on the same object, does that thread's operation too.
_HAND_OVERS = {
    (calls.GIVE, calls.TAKE), (calls.UNLOCK, calls.LOCK), (calls.INSERT, calls.FIFO_GET),
    *((put, calls.GET) for put in _PUTS), *((calls.GET, put) for put in _PUTS),
}  # fmt: skip
# Within this time a call leads to its wait, and the thread of a work queue looks for its next item.
_AT_ONCE = 20_000


class ZephyrKernel:
    """Turns notes of calls into records.

    Much of what a call means shows only later. So a trace is followed twice, and the second kernel is given the first
    as `first_pass`.
    """

    def __init__(
        self,
        text: Callable[[str], int],
        quality: Counter[str],
        first_pass: ZephyrKernel | None = None,
        wants_notes: bool = False,
    ) -> None:
        self._text, self._quality, self._is_first_pass = text, quality, first_pass is None
        self._out: list[Integers] = []
        self._log, self._time = CoreLog(0, self._keep, wants_notes), 0
        self._begin: int | None = None
        self._cores: defaultdict[int, ZephyrCore] = defaultdict(ZephyrCore)
        self._threads: dict[int, ExecutionContext] = {}
        self._pending = PendingMessages()
        self._flags = EventFlags(self._pending)
        self._objects: ObjectLevels = ObjectLevels(self._pending, first_pass._objects if first_pass else None)
        self._timers: TimerExpiries = TimerExpiries(first_pass._timers if first_pass else None)
        self._work: WorkQueues = WorkQueues(first_pass._work if first_pass else None)
        self._interrupts: InterruptClassifier = first_pass._interrupts if first_pass else InterruptClassifier()
        self._entries = 0
        self._has_wakes: bool = first_pass._has_wakes if first_pass else False
        # A poll's events have no timeout. These threads were seen to block in one, and to receive after one.
        self._pollers: set[int] = first_pass._pollers if first_pass else set()
        self._receivers: set[int] = first_pass._receivers if first_pass else set()
        self._only_sleeps: dict[int, bool] = {}  # by thread: whether all its waits so far were for a time
        self.tracer = NONE  # the name of the thread of asynchronous tracing, whose own calls are not recorded
        self._raised: int | None = None  # when a signal for polls was last raised
        if first_pass:
            self._interrupts.settle(first_pass._timers.stated_periods)

    def follow(self, rows: Integers) -> list[Integers]:
        """Takes the next batch of records and notes, and returns batches of records alone."""
        if self._is_first_pass:
            steps = np.diff(rows[:, records.TIME])
            self._interrupts.step = int(steps[steps > 0].min(initial=self._interrupts.step))
        log = self._log
        for time, kind, cpu, task, object, value, name in rows.tolist():
            if len(self._cores) > 1:
                self._take_items_elsewhere(cpu, time)
            core, log.cpu = self._cores[cpu], cpu
            self._begin = time if self._begin is None else self._begin
            if core.thread.item_follows is not None and RecordKind.SWITCH_OUT not in (kind, core.last_kind):
                self._take_item(core, kind == RecordKind.INTERRUPT_ENTRY and time - core.last_time < _AT_ONCE)
            self._time = time
            if log.wants_notes and kind >= calls.TAKE:
                note_call(log, time, kind, object, value, name)
            if kind >= calls.TIMER_START:
                self._take_event(core.interrupts[-1] if core.interrupts else core.thread, kind, object, value, name)
                log.add(time, RecordKind.OTHER, task, name=NONE if task == NONE else name)
            elif kind >= calls.TAKE:
                if kind in _ONLY_THREADS_ENTER:
                    core.interrupts.clear()  # their exits are missing
                self._take_call(core.interrupts[-1] if core.interrupts else core.thread, kind, object, value, name)
                log.add(time, RecordKind.OTHER)
            else:
                self._take_record(core, kind, task, object, value, name)
            while self._work.fresh:
                log.note(time, Note.SUBMIT, NONE, *self._work.fresh.pop(0))
            core.last_kind, core.last_time = kind, time
        log.flush()
        out, self._out = self._out, []
        return out

    def _keep(self, rows: Integers) -> Integers:
        self._out.append(rows)
        return rows

    def _take_record(self, core: ZephyrCore, kind: RecordKind, task: int, object: int, value: int, name: int) -> None:
        if kind == RecordKind.SWITCH_IN:
            if core.is_known and core.last_kind == kind and core.thread.thread == task:
                self._quality[QualityIssue.DOUBLED_SWITCHES] += 1
                return
            core.thread, core.is_known = self._thread(task), True
            core.thread.was_switched_in = True
        elif kind == RecordKind.SWITCH_OUT:
            thread = self._claim(core, task)
            thread.is_explained |= name == self.tracer != NONE
            # A sleep has no event for the wait itself.
            sleeps = core.last_kind == calls.SLEEP + calls.ENTRY and thread.call is not None and thread.call.first != 0
            if task != NONE and (value != NONE or (sleeps and self._has_wakes)):
                value, object = self._wait(thread)
            core.interrupts.clear()
        elif kind == RecordKind.WAIT and value != WaitReason.FOR_EVER:
            if task in (NONE, core.thread.thread) or not core.is_known:
                value, object = self._wait(core.thread if task == NONE else self._claim(core, task))
        elif kind == RecordKind.WAKE:
            self._wake(core, self._thread(task), name)
            return
        elif kind == RecordKind.INTERRUPT_ENTRY:
            task, name = self._enter_interrupt(core)
        elif kind == RecordKind.INTERRUPT_EXIT and core.interrupts:
            ended = core.interrupts.pop()
            if self._is_first_pass:
                self._interrupts.exit(ended.number, ended.entry, ended.effect, ended.is_timer)
        elif kind == RecordKind.CREATE:
            self._threads.pop(task, None)
        elif kind == RecordKind.LOST:
            self._forget()
        self._log.add(self._time, kind, task, object, value, name)

    def _thread(self, task: int) -> ExecutionContext:
        if task not in self._threads:
            self._threads[task] = ExecutionContext(task)
        return self._threads[task]

    def _claim(self, core: ZephyrCore, task: int) -> ExecutionContext:
        """An event names the thread that runs. If that is another than was thought, events are lost."""
        if core.is_known and core.thread.thread != task:
            call = core.thread.call
            self._forget()
            core.thread.call = call if call and self._time - call.since < _AT_ONCE else None
        if not core.is_known:
            core.thread.thread, core.is_known, self._threads[task] = task, True, core.thread
        return core.thread

    def _forget(self) -> None:
        for part in (self._pending, self._objects, self._timers, self._work):
            part.forget()
        self._threads.clear()
        self._raised = None
        for core in self._cores.values():
            core.thread, core.is_known, core.interrupts = ExecutionContext(), False, []

    def _enter_interrupt(self, core: ZephyrCore) -> tuple[int, int]:
        """Returns an interrupt's id and name. For devices, each level of nesting stands for all of its interrupts."""
        interrupt = ExecutionContext(number=self._entries, entry=self._time)
        self._entries += 1
        if self._is_first_pass:
            self._interrupts.enter()
        elif not any(outer.is_timer for outer in core.interrupts):
            interrupt.is_timer = self._interrupts.is_timer(interrupt.number, self._time, self._time - core.last_time)
            if not interrupt.is_timer:
                self._quality[ZephyrIssue.AMBIGUOUS_INTERRUPTS] += self._interrupts.may_be_timer(interrupt.number)
        if interrupt.is_timer or self._is_first_pass:
            interrupt.expired = self._work.expire(self._time)
        core.interrupts.append(interrupt)
        if not (self._is_first_pass or interrupt.is_timer) and (device := self._interrupts.device(interrupt.number)):
            return device, self._text(f"irq:{device:#x}")
        level = 0 if interrupt.is_timer else sum(not outer.is_timer for outer in core.interrupts)
        return level, self._text(f"irq:level {level}" if level > 1 else "irq" if level else "irq:timer")

    def _wait(self, thread: ExecutionContext) -> tuple[WaitReason, int]:
        """Returns the reason and the object of the wait that a thread begins, or has begun."""
        call, queue = thread.call, self._work.queue_of.get(thread.thread)
        begins, thread.waits = not thread.waits, True
        if call or thread.was_switched_in:
            sleeps = call is not None and call.verb in (calls.SYNC, calls.SLEEP)
            self._only_sleeps[thread.thread] = sleeps and self._only_sleeps.get(thread.thread, True)
        if call is None:
            if queue is not None and not thread.is_explained:
                self._quality[ZephyrIssue.JOINED_WORK] += self._work.drain(queue)
                return WaitReason.FOR_MESSAGE, queue
            self._quality[ZephyrIssue.UNTRACED_CALLS] += begins and thread.was_switched_in and not thread.is_explained
            return WaitReason.FOR_EVENT if queue is None else WaitReason.FOR_LOCK, NONE
        call.blocked = True
        if begins and call.verb in _RECEIVES:
            self._objects.found_empty(call.object)
        if call.verb == calls.POLL:
            self._pollers.add(thread.thread)
        object = call.object if call.verb in (calls.LOCK, calls.EVENT_WAIT, *_RECEIVES, *_PUTS) else NONE
        if queue is not None:
            return WaitReason.FOR_LOCK, object  # inside a work item
        if call.verb == calls.SYNC:
            return WaitReason.FOR_PERIOD if self._timers.is_periodic(call.object) else WaitReason.FOR_MESSAGE, NONE
        if call.verb == calls.SLEEP and call.first not in (*FOREVER, 2**32 - 1):
            if call.first >= NEGATIVE:
                return WaitReason.FOR_PERIOD, NONE  # An absolute timeout always waits, if only for the next tick.
            if begins and call.first > 0:
                self._log.add(self._time, RecordKind.SLEEP, thread.thread, value=call.first)
            return WaitReason.FOR_TIME, NONE
        return _REASONS.get(call.verb, WaitReason.FOR_EVENT), object

    def _wake(self, core: ZephyrCore, woken: ExecutionContext, name: int) -> None:
        waker = core.interrupts[-1] if core.interrupts else core.thread
        post, call, self._has_wakes = waker.call, woken.call, True
        if post and post.verb in _SUBMISSIONS:
            self._work.note_wake(post.object, woken.thread)
        elif post and not post.blocked and post.verb in (*_PUTS, calls.GET):
            # The call's exit may come only after the woken thread has run.
            self._operate(waker, post)
        elif core.interrupts and not post and not waker.is_explained:
            self._date_timeout(core, waker, woken)
        self._log.add(self._time, RecordKind.WAKE, woken.thread, name=name)
        if post and call and post.object == call.object and (post.verb, call.verb) in _HAND_OVERS:
            self._operate(woken, call)
        if call is None and woken.thread in self._work.queue_of and not woken.is_explained:
            woken.item_follows = RecordKind.WAKE
        woken.waits = woken.is_explained = waker.is_explained = False

    def _date_timeout(self, core: ZephyrCore, interrupt: ExecutionContext, woken: ExecutionContext) -> None:
        """An interrupt wakes a thread outside any call."""
        call, due = woken.call, interrupt.entry
        if call and call.verb == calls.SYNC:
            due = self._timers.wake(call.object, due, call.since, core.is_known and core.thread.thread == NONE)
        elif call and call.verb == calls.SLEEP and call.first >= NEGATIVE and call.second:
            target = (2**32 - call.first) * call.second
            if woken.origin is not None and call.since - NEGATIVE * call.second < woken.origin + target < call.since:
                due = woken.origin + target
            woken.origin = due - target
        elif call is None and interrupt.expired is not None:
            self._work.note_wake(interrupt.expired, woken.thread)
        if call or woken.waits:
            sleeps = call is not None and call.verb in (calls.SYNC, calls.SLEEP)
        else:
            sleeps = self._only_sleeps.get(woken.thread, False)  # Its call lies in a gap.
        if sleeps:
            interrupt.is_timer = True
        else:
            interrupt.effect = interrupt.effect or ("wakes", woken.thread)
        if interrupt.is_timer:
            self._log.add(self._time, RecordKind.DUE, woken.thread, value=self._time - due)

    def _take_items_elsewhere(self, cpu: int, time: int) -> None:
        """Records stay in order of time, so an item cannot wait for the next event of its own core to be dated."""
        for number, core in self._cores.items():
            looks = core.thread.item_follows is not None and core.last_kind != RecordKind.SWITCH_OUT
            if looks and number != cpu and time - core.last_time >= _AT_ONCE:
                self._log.cpu = number
                self._take_item(core, may_look_later=False)

    def _take_item(self, core: ZephyrCore, may_look_later: bool) -> None:
        """The thread of a work queue has run since the core's last event, after its wait or after its yield."""
        thread = core.thread
        queue = self._work.queue_of[thread.thread]
        if core.interrupts or (may_look_later and not self._work.waiting(queue)):
            return
        if self._work.waiting(queue):
            item, submitted = self._work.first(queue), self._work.take(queue)
            if thread.item_follows == RecordKind.PASS:
                self._log.add(self._time, RecordKind.DUE, thread.thread, value=self._age(submitted))
                self._log.add(self._time, RecordKind.PASS, thread.thread, queue, WaitReason.FOR_MESSAGE)
            self._log.note(self._time, Note.TAKE_ITEM, thread.thread, queue, item)
        thread.item_follows = None

    def _take_event(
        self, context: ExecutionContext, kind: ProvisionalKind, object: int, first: int, second: int
    ) -> None:
        if kind == calls.TIMER_START:
            self._timers.start(object, self._time, first, second)
        elif kind == calls.YIELD and context.number != NONE:
            context.is_timer = True  # the end of a time slice
        elif kind == calls.YIELD:
            if context.call is None and context.thread in self._work.queue_of:
                context.item_follows = RecordKind.PASS
        elif kind == calls.EMPTY:
            self._objects.empty(object)
        elif kind == calls.PREPEND:
            context.to_front = True
        elif kind == calls.CANCEL:
            self._work.cancel(object)
        elif kind == calls.RAISE:
            self._raised = self._time
        elif kind not in (calls.LOCK_SCHEDULER, calls.UNLOCK_SCHEDULER):
            context.is_explained = True

    def _take_call(
        self, context: ExecutionContext, kind: ProvisionalKind, object: int, first: int, second: int
    ) -> None:
        phase = (kind - calls.TAKE) % 3
        verb, call = kind - phase, context.call
        is_seen = call is not None and call.verb == verb and call.object == object
        if phase == calls.ENTRY or (phase == calls.BLOCKING and not is_seen):
            context.call = ZephyrCall(verb, object, first, second, self._time)
            context.effect = context.effect or (verb, object)
            context.waits = False
            self._enter(context, context.call)
        elif phase == calls.EXIT:
            # Without its entry, it is not known to have gone through at once.
            self._exit(
                context, call if call and is_seen else ZephyrCall(verb, object, first, 0, 0, blocked=True), second
            )
            context.call, context.waits = None, False

    def _enter(self, context: ExecutionContext, call: ZephyrCall) -> None:
        verb, object, time = call.verb, call.object, self._time
        if verb in (calls.GIVE, calls.UNLOCK, calls.INSERT):
            self._operate(context, call)
        elif verb in (calls.SLEEP, calls.LOCK, *_RECEIVES) and call.first in FOREVER:
            self._interrupts.rate = FOREVER[call.first]
        elif verb == calls.EVENT_POST:
            self._pending.clear_bits(object, call.second & ~call.first & (2**32 - 1))
            self._pending.set_bits(self._log, time, object, call.first & call.second & (2**32 - 1))
        elif verb == calls.EVENT_WAIT and call.second & calls.RESET:
            self._pending.clear_bits(object, 2**32 - 1)
        elif verb == calls.SUBMIT:
            call.done = self._work.submit(object, call.first, time)
        elif verb in _SUBMISSIONS and call.second < NEGATIVE:
            self._work.schedule(object, call.first, time, 1000 * call.second, verb == calls.RESCHEDULE)
        elif verb == calls.CONDITION:
            context.is_explained = True
        elif verb == calls.POLL:
            context.owes_pass = False

    def _exit(self, context: ExecutionContext, call: ZephyrCall, result: int) -> None:
        verb, object = call.verb, call.object
        if verb in (calls.LOCK, *_RECEIVES, *_PUTS):
            # A FIFO gives its item, and the others a code that is 0 for success.
            if bool(result) == (verb == calls.FIFO_GET):
                self._operate(context, call)
            else:
                self._log.add(self._time, RecordKind.TIMEOUT, object=object)
                if verb in _RECEIVES and not call.blocked:
                    self._objects.found_empty(object)
        elif verb == calls.SYNC and result > 0:
            if not call.blocked:
                due = self._timers.oldest_expiry(object, self._time, result)
                self._quality[QualityIssue.UNDATED_PERIODS] += due is None
                reason = WaitReason.FOR_PERIOD if self._timers.is_periodic(object) else WaitReason.FOR_MESSAGE
                self._pass(context, reason, NONE, RecordKind.DUE, 0 if due is None else self._age(due))
            self._timers.count(object, result)
        elif verb == calls.EVENT_WAIT and result:
            needs_all, clears = bool(call.second & calls.WAIT_ALL), bool(call.second & calls.CLEAR)
            moment = self._flags.take(context.thread, object, result % 2**32, needs_all, clears)
            if moment is not None and not call.blocked and not call.second & calls.NO_WAIT:
                self._pass(context, WaitReason.FOR_MESSAGE, object, RecordKind.DUE_AT_MOMENT, moment)
        elif verb == calls.POLL and not result and not call.blocked:
            if self._is_first_pass or context.thread in self._receivers:
                context.owes_pass = context.thread in self._pollers or self._is_first_pass
            elif context.thread in self._pollers:
                age = 0 if self._raised is None else self._age(self._raised)
                self._pass(context, WaitReason.FOR_MESSAGE, NONE, RecordKind.DUE, age)
        elif verb == calls.SUBMIT:
            self._work.submitted(object, call.first, result, call.done)

    def _operate(self, context: ExecutionContext, call: ZephyrCall) -> None:
        """Records the operation of a call that succeeds, once."""
        if call.done:
            return
        call.done = True
        verb, object, log, time = call.verb, call.object, self._log, self._time
        if verb in _RECEIVES:
            moment, level = self._objects.receive(object)
            if context.owes_pass and not call.first:
                self._receivers.add(context.thread)
            if not call.blocked and (call.first or context.owes_pass):
                self._pass(context, WaitReason.FOR_MESSAGE, object, RecordKind.DUE_AT_MOMENT, moment)
            kind, level = (RecordKind.TAKE, NONE) if verb == calls.TAKE else (RecordKind.RECV, level)
            log.add(time, kind, context.thread, object, level)
        elif verb == calls.GIVE:
            self._objects.give(log, time, object)
            log.add(time, RecordKind.GIVE, context.thread, object)
        elif verb in (calls.LOCK, calls.UNLOCK):
            if (self._objects.lock if verb == calls.LOCK else self._objects.unlock)(object, context.thread):
                log.add(time, RecordKind.TAKE if verb == calls.LOCK else RecordKind.GIVE, context.thread, object)
        else:
            level = self._objects.send(log, time, object, verb == calls.PUT_FRONT or context.to_front)
            log.add(time, RecordKind.SEND, context.thread, object, level)
            context.to_front = False

    def _pass(self, context: ExecutionContext, reason: WaitReason, object: int, dating: RecordKind, date: int) -> None:
        context.owes_pass = False
        if context.thread != NONE and context.thread not in self._work.queue_of:
            self._log.add(self._time, dating, context.thread, value=date)
            self._log.add(self._time, RecordKind.PASS, context.thread, object, reason)

    def _age(self, time: int | None) -> int:
        """Returns how long ago a time was, as the value of a DUE record."""
        return NONE if time is None or time < (self._begin or 0) else self._time - time
