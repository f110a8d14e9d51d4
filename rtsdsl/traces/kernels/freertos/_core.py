"""Does for one core that runs FreeRTOS what its compiled reader leaves to Python: the pauses, losses and the end."""

from __future__ import annotations

from collections.abc import Collection
from functools import partial
from typing import Any, cast

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Struct, StructArray, column, compiled
from rtsdsl.observation import MISSING, NONE
from rtsdsl.observation.records import KIND, NAME, OBJECT, TASK, VALUE, RecordKind, WaitReason
from rtsdsl.traces.decoding._core_logs import UNSEEN_INTERRUPT, CoreLog, is_among
from rtsdsl.traces.decoding._placeholders import LogWriter, PlaceholderLogs
from rtsdsl.traces.decoding._slots import Slots, check_room, in_use, keys_of
from rtsdsl.traces.kernels._posts import check_posts
from rtsdsl.traces.kernels.freertos._memos import Step, leave_memo, read_memos
from rtsdsl.traces.kernels.freertos._periodic_releases import GridsFromCalls, GridsFromYields
from rtsdsl.traces.kernels.freertos._quality import FreeRtosIssue
from rtsdsl.traces.kernels.freertos._scheduling import forget
from rtsdsl.traces.kernels.freertos._state import (
    PROVEN,
    Kernel,
    Task,
    TaskHistory,
    TimerTask,
    must_drain,
    task_slot,
)
from rtsdsl.traces.kernels.freertos._timer_dates import TimerDates


class FreeRtosCore:
    """Sets up a `Kernel`, and turns what is written into it into a core's log.

    `state` holds one struct of a reader's, which is all zeros and has the field `kernel`.
    """

    def __init__(self, logs: PlaceholderLogs, log: CoreLog, state: StructArray[Struct], is_alone: bool) -> None:
        self._kernels: StructArray[Kernel] = cast(Any, state)["kernel"]
        kernel = self._kernels[0]
        self.kernel, self.writer = kernel, LogWriter(logs, log, kernel.log, kernel.fillings)
        # The reader adds its own.
        self.tables: list[Slots] = [kernel.task_slots, kernel.proofs]
        self.moves: list[Integers] = []  # the time and task of each memo of a MOVE
        self.hidden_overruns: str = FreeRtosIssue.HIDDEN_OVERRUNS  # the flaw as which they are counted
        self.quality, self._logs = logs.pipeline.quality, logs
        self._timers = TimerDates(self.writer, logs.scratch, self.quality)
        self._called, self._yielded = GridsFromCalls(self.writer), GridsFromYields(self.writer, logs.scratch)
        self.writer.completions.append(partial(_name_unseen_interrupts, logs))
        kernel.is_alone, kernel.has_unrecorded_waits = is_alone, not is_alone
        kernel.nobody, kernel.timer_task = Task.array()[0], TimerTask.array()[0]
        kernel.nobody.slot = task_slot(kernel, NONE)
        forget(kernel)

    def drain(self) -> None:
        """Empties the kernel's buffers."""
        check_room(self._logs.source, *self.tables)
        check_posts(self._logs.source, self.kernel.posts)
        self.writer.drain()
        if (memos := self.kernel.memos).count:
            for dates in (self._timers, self._called, self._yielded):
                dates.follow(memos)
            told = read_memos(memos, Step.MOVE, Step.MOVE) if not self.kernel.is_alone else ()
            if moves := [(time, task) for step, task, time in told if step == Step.MOVE]:
                self.moves.append(np.array(moves, np.int64))
            memos.count = 0

    def drop_yields(self) -> None:
        """Forgets the yields so far, when the trace proves to show all calls."""
        self.drain()
        self._yielded = GridsFromYields(self.writer, self._logs.scratch)

    def forget(self) -> None:
        """Forgets all state, after a loss of events that Python has found."""
        _forget(self._kernels)
        if must_drain(self.kernel):
            self.drain()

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
        leave_memo(self.kernel.memos, Step.FORGET, self.kernel.timer_task.id, MISSING)
        self.drain()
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


@compiled
def _forget(kernels: StructArray[Kernel]) -> None:
    forget(kernels[0])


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
