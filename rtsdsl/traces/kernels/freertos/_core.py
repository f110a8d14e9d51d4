"""Does for one core that runs FreeRTOS what its compiled reader leaves to Python: the pauses, losses and the end."""

from __future__ import annotations

from collections.abc import Collection
from functools import partial

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Struct, StructArray, column
from rtsdsl.observation import MISSING, NONE
from rtsdsl.observation.records import KIND, NAME, OBJECT, TASK, VALUE, RecordKind, WaitReason
from rtsdsl.traces.decoding._core_logs import UNSEEN_INTERRUPT, CoreLog, is_among
from rtsdsl.traces.decoding._placeholders import LogWriter, PlaceholderLogs
from rtsdsl.traces.decoding._slots import Slots, check_room, in_use, keys_of
from rtsdsl.traces.kernels._posts import forget_posts
from rtsdsl.traces.kernels.freertos._memos import Step, read_memos
from rtsdsl.traces.kernels.freertos._periodic_releases import GridsFromCalls, GridsFromYields
from rtsdsl.traces.kernels.freertos._quality import FreeRtosIssue
from rtsdsl.traces.kernels.freertos._state import (
    DETACHED,
    NO_CHANNEL,
    PROVEN,
    Kernel,
    Task,
    TaskHistory,
    TimerTask,
    task_slot,
)
from rtsdsl.traces.kernels.freertos._timer_dates import TimerDates


class FreeRtosCore:
    """Sets up a `Kernel` that is all zeros, and turns what is written into it into a core's log."""

    def __init__(self, logs: PlaceholderLogs, log: CoreLog, kernel: Kernel, is_alone: bool) -> None:
        self.kernel, self.writer = kernel, LogWriter(logs, log, kernel.log, kernel.fillings)
        # The reader adds its own.
        self.tables: list[Slots] = [kernel.task_slots, kernel.proofs, kernel.posts.channels_by_key, kernel.posts.takers]
        self.moves: list[Integers] = []  # the time and task of each memo of a MOVE
        self.hidden_overruns: str = FreeRtosIssue.HIDDEN_OVERRUNS  # the flaw as which they are counted
        self.quality, self._logs = logs.pipeline.quality, logs
        self._timers = TimerDates(self.writer, logs.scratch, self.quality)
        self._called, self._yielded = GridsFromCalls(self.writer), GridsFromYields(self.writer, logs.scratch)
        self.writer.completions.append(partial(_name_unseen_interrupts, logs))
        kernel.is_alone, kernel.has_unrecorded_waits = is_alone, not is_alone
        kernel.nobody, kernel.timer_task = Task.array()[0], TimerTask.array()[0]
        kernel.nobody.slot = task_slot(kernel, NONE)
        self._forget_tasks()

    def drain(self) -> None:
        """Empties the kernel's buffers."""
        check_room(self._logs.source, *self.tables)
        self.writer.drain()
        if (memos := self.kernel.memos).count:
            for dates in (self._timers, self._called, self._yielded):
                dates.follow(memos)
            if moves := [(time, task) for _, task, time in read_memos(memos, Step.MOVE, Step.MOVE)]:
                self.moves.append(np.array(moves, np.int64))
            memos.count = 0

    def drop_yields(self) -> None:
        """Forgets the yields so far, when the trace proves to show all calls."""
        self.drain()
        self._yielded = GridsFromYields(self.writer, self._logs.scratch)

    def forget(self) -> None:
        """Forgets all state, after a loss of events."""
        self.drain()
        timer_task = self.kernel.timer_task
        self._timers.forget(int(timer_task.id))
        self._called.forget()
        self._yielded.forget()
        timer_task.earliest, timer_task.drained, timer_task.woken = MISSING, NONE, NONE
        timer_task.in_callback = timer_task.is_first = False
        forget_posts(self.kernel.posts)
        self._forget_tasks()

    def of_tasks(self, states: StructArray[Struct], field: int) -> Integers:
        """Returns a view of a field, for all slots of tasks."""
        return in_use(self.kernel.task_slots, column(states, field))

    def tasks_with(self, states: StructArray[Struct], flag: int) -> set[int]:
        """Returns the ids of the tasks whose state has this flag."""
        return set(keys_of(self.kernel.task_slots, self.of_tasks(states, flag)))

    def unseen_waiters(self) -> set[int]:
        """Returns the tasks that were woken from a wait that was not recorded."""
        return self.tasks_with(self.kernel.histories, TaskHistory.is_unseen_waiter)

    def finish(self, hidden_receivers: Collection[int] = ()) -> None:
        """Ends the run. The `hidden_receivers` are tasks whose receives the trace does not show unless they wait."""
        self.forget()
        kernel, channels = self.kernel, self.kernel.posts.channels_by_key
        overrunning = self._yielded.finish()
        self.quality[self.hidden_overruns] += len(overrunning)
        self.writer.finish(np.flatnonzero(in_use(kernel.proofs, kernel.unproven) == PROVEN))
        internal = set(keys_of(channels, in_use(channels, kernel.is_internal)))
        if internal := (internal | {int(kernel.timer_task.queue)}) - {NONE}:
            self._logs.revisions.append(partial(_leave_out, internal))
        for reason, weaker, tasks in (
            (WaitReason.FOR_PERIOD, WaitReason.FOR_TIME, set(overrunning)),
            (WaitReason.FOR_MESSAGE, WaitReason.FOR_EVENT, set(hidden_receivers) - {NONE}),
        ):
            if tasks:
                self._logs.revisions.append(partial(_weaken, reason, weaker, tasks))

    def _forget_tasks(self) -> None:
        kernel = self.kernel
        self.of_tasks(kernel.tasks, Task.is_known)[:] = False
        for flag in (TaskHistory.is_preempted, TaskHistory.has_yielded):
            self.of_tasks(kernel.histories, flag)[:] = False
        kernel.tasks[DETACHED], kernel.running, kernel.preempted = kernel.nobody, DETACHED, 0
        kernel.now, kernel.last_post, kernel.wait_reason = MISSING, NO_CHANNEL, NONE


def _name_unseen_interrupts(logs: PlaceholderLogs, rows: Integers) -> None:
    if (is_unseen := rows[:, TASK] == UNSEEN_INTERRUPT).any():
        rows[is_unseen, NAME] = logs.pipeline.text("interrupt")


def _leave_out(queues: Collection[int], rows: Integers) -> None:
    """Leaves out the operations on queues of the kernel's own."""
    (internal,) = np.nonzero(is_among(rows[:, OBJECT], queues))
    kind = rows[internal, KIND]
    void = internal[(kind != RecordKind.WAIT) & (kind != RecordKind.PASS)]
    rows[internal, OBJECT] = NONE
    rows[void, KIND], rows[void, TASK:] = RecordKind.OTHER, NONE


def _weaken(reason: WaitReason, weaker: WaitReason, tasks: Collection[int], rows: Integers) -> None:
    """Replaces a reason that promises PASS records, for the tasks whose passes the trace hides."""
    is_meant = (rows[:, KIND] == RecordKind.WAIT) & (rows[:, VALUE] == reason) & (rows[:, OBJECT] == NONE)
    rows[is_meant & is_among(rows[:, TASK], tasks), VALUE] = weaker
