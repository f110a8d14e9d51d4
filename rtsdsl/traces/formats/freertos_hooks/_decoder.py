"""Turns the rows of a table of hooks into numbers, and runs the compiled decoder over them."""

from __future__ import annotations

import numpy as np

from rtsdsl.observation import EVENT_NAMES, MISSING, NONE
from rtsdsl.observation.records import DAMAGED, RecordKind
from rtsdsl.traces.decoding._open_interrupts import check_depth
from rtsdsl.traces.decoding._placeholders import PlaceholderLogs
from rtsdsl.traces.decoding._slots import zeroed
from rtsdsl.traces.formats.freertos_hooks._quality import HookIssue
from rtsdsl.traces.formats.freertos_hooks._rows import GARBLED, HookRow
from rtsdsl.traces.formats.freertos_hooks._scheduler import take_rows
from rtsdsl.traces.formats.freertos_hooks._state import Hook, Row, Run, TaskState
from rtsdsl.traces.kernels.freertos._core import FreeRtosCore

_HOOKS = {hook.name.lower(): hook for hook in Hook if Hook.NOTHING < hook < Hook.OWN_OPERATION}
_OPERATIONS = {word: RecordKind[word.upper()] for word in ("send", "recv", "take", "give", "timeout", "priority")}
_OWN_EVENTS = dict.fromkeys(_OPERATIONS, Hook.OWN_OPERATION) | {
    word: Hook[f"OWN_{word.upper()}"] for word in ("probe", "release", "run", "preempt", "finish")
}
WORDS = frozenset((*_HOOKS, *EVENT_NAMES))

_SYSTICK = 15
_CELLS_AT_A_TIME = 2**15


class HookDecoder:
    """Turns the rows of one run into records."""

    def __init__(self, logs: PlaceholderLogs) -> None:
        self._log, self._pipeline, self._runs = logs.of_core(0), logs.pipeline, zeroed(Run)
        self._source, logs.pipeline.kernel = logs.source, "freertos"
        self._run = run = self._runs[0]
        run.count, run.polled, run.released, run.to_front = MISSING, NONE, NONE, NONE
        self._freertos = FreeRtosCore(logs, self._log, self._runs, is_alone=True)
        # The grids' own advice is for other tracers.
        self._freertos.hidden_overruns = HookIssue.UNDATED_OVERRUNS
        self._ids: dict[str, int] = {"": NONE}
        self._interrupt_names: dict[int, int] = {}
        self._cells: list[int] = []
        self._time = 0

    def take(self, row: HookRow) -> None:
        _, time, word, subject, detail, value = row
        hook = _HOOKS.get(word)
        if hook and (not detail or (detail.isdecimal() and len(detail) <= 5)):
            id, flags, value = self._id(subject), int(detail or 0), (value or 0) % 2**32
            if word == "irq_name":
                self._interrupt_names[value] = id
            flags = self._interrupt_name(value) if word == "enter" else flags
            self._cells += time, hook, id, flags, value, NONE
        elif hook or word in (GARBLED, "lost"):
            self._cells += time, Hook.NOTHING, NONE, NONE, NONE, NONE
            self._lose(max(value or NONE, NONE) if word == "lost" else DAMAGED)
        else:
            task, object = self._id(subject), self._id(detail)
            self._cells += time, _OWN_EVENTS.get(word, Hook.OWN_OTHER), task, object
            self._cells += MISSING if value is None else value, _OPERATIONS.get(word, NONE)
        self._time = time
        if len(self._cells) >= _CELLS_AT_A_TIME:
            self._decode()

    def finish(self) -> None:
        self._decode()
        check_depth(self._source, self._run.interrupts.was_too_deep)
        self._freertos.finish()
        if self._log.lost is None and self._time:
            self._log.add(self._time, RecordKind.OTHER)
        self._pipeline.quality[HookIssue.OWN_EVENTS] += int(self._run.own_events)
        self._pipeline.quality[HookIssue.UNSEEN_INTERRUPTS] += int(self._run.unseen_interrupts)

    def _id(self, name: str) -> int:
        if name not in self._ids:
            # The rows so far may need a name for an unseen interrupt, and names are numbered as they first occur.
            self._decode()
            self._freertos.writer.drain_records()
            self._ids[name] = self._pipeline.text(name)
        return self._ids[name]

    def _interrupt_name(self, number: int) -> int:
        if number == _SYSTICK and number not in self._interrupt_names:
            self._interrupt_names[number] = self._id("irq:SysTick")
        return self._interrupt_names.get(number, NONE)

    def _decode(self) -> None:
        rows, self._cells, at = np.array(self._cells, np.int64).view(Row.layout), [], 0
        while (at := take_rows(self._runs, rows, at)) < len(rows):
            self._freertos.drain()

    def _lose(self, count: int) -> None:
        self._decode()
        self._freertos.forget()
        self._freertos.writer.drain_records()
        # The gap begins after the last row, though that may have given no record.
        if self._log.lost is None:
            self._log.add(self._time, RecordKind.OTHER)
        self._log.lose(count)
        run = self._run
        for field in (TaskState.is_late, TaskState.awaits_bits, TaskState.buffer, TaskState.is_triggered):
            self._freertos.of_tasks(run.tasks, field)[:] = 0
        run.interrupts.depth, run.polled, run.to_front = 0, NONE, NONE
