"""Turns the events of the Linux kernel, as LTTng and perf write them, into records."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import MISSING
from rtsdsl.traces.decoding._core_logs import CoreLog, CoreLogs
from rtsdsl.traces.decoding._timer import TargetTimer
from rtsdsl.traces.formats.ctf._program import Columns, Number, Text
from rtsdsl.traces.kernels.linux._events import (
    EVENT,
    ID,
    NAME,
    NO_PRIORITY,
    OLD_ID,
    OLD_NAME,
    OLD_PRIORITY,
    PRIORITY,
    VALUE,
    LinuxEvent,
)
from rtsdsl.traces.kernels.linux._scheduler import LinuxKernel

_EVENTS = {
    "sched_switch": LinuxEvent.SWITCH,
    "sched_waking": LinuxEvent.WAKING,
    "sched_wakeup": LinuxEvent.WAKEUP,
    "sched_wakeup_new": LinuxEvent.WAKEUP_NEW,
    "sched_pi_setprio": LinuxEvent.SET_PRIORITY,
    "irq_handler_entry": LinuxEvent.IRQ_ENTRY,
    "irq_handler_exit": LinuxEvent.IRQ_EXIT,
    "x86_irq_vectors_local_timer_entry": LinuxEvent.TIMER_ENTRY,
    "x86_irq_vectors_local_timer_exit": LinuxEvent.IRQ_EXIT,
    "syscall_entry_futex": LinuxEvent.FUTEX_ENTRY,
    "syscall_exit_futex": LinuxEvent.FUTEX_EXIT,
}
# perf names an event as the kernel does, after its subsystem. These are LTTng's names for the same.
_OF_PERF = {
    **{f"sched:sched_{name}": f"sched_{name}" for name in ("switch", "waking", "wakeup", "wakeup_new", "pi_setprio")},
    **{f"irq:irq_handler_{end}": f"irq_handler_{end}" for end in ("entry", "exit")},
    **{f"irq_vectors:local_timer_{end}": f"x86_irq_vectors_local_timer_{end}" for end in ("entry", "exit")},
    "syscalls:sys_enter_futex": "syscall_entry_futex",
    "syscalls:sys_exit_futex": "syscall_exit_futex",
}
# The column with the core that an event states, or MISSING.
_CORE = OLD_PRIORITY + 1


class LinuxCtfDecoder:
    """Logs the events of a trace of the Linux kernel."""

    def __init__(self, logs: CoreLogs) -> None:
        self._logs, self._linux = logs, LinuxKernel(logs)
        self._states_cores = False

    def columns(self, name: str, fields: Sequence[str]) -> Columns:
        event = _EVENTS.get(_OF_PERF.get(name, name), LinuxEvent.OTHER)
        self._states_cores |= "perf_cpu" in fields
        core = Number("perf_cpu") if "perf_cpu" in fields else MISSING
        return {EVENT: event, _CORE: core, **self._details(event, fields, name in _OF_PERF)}

    def take(self, stream: CoreLog, rows: Integers) -> None:
        if not self._states_cores:
            self._linux.take(stream, rows)
            return
        # Early versions of perf write all cores into one stream, and a loss in it is a loss for each.
        cores, firsts = np.unique(rows[:, _CORE], return_index=True)
        for core in cores[np.argsort(firsts)].tolist():
            log = stream if core == MISSING else self._logs.of_core(core)
            if stream.lost is not None and log is not stream:
                log.lost, stream.lost = stream.lost, None
            self._linux.take(log, rows[rows[:, _CORE] == core])

    def pass_on(self, timer: Callable[[], TargetTimer]) -> None:
        self._linux.pass_on(timer)

    def _details(self, event: LinuxEvent, fields: Sequence[str], is_perf: bool) -> Columns:
        # LTTng takes 100 from the kernel's priority.
        id, offset = ("pid", 0) if is_perf else ("tid", 100)

        def thread(side: str, *columns: int) -> Columns:
            priority = Number(f"{side}_prio", offset) if f"{side}_prio" in fields else NO_PRIORITY
            cells = Number(f"{side}_{id}"), Text(f"{side}_comm", self._linux.name), priority
            return dict(zip(columns, cells, strict=True))

        match event:
            case LinuxEvent.SWITCH:
                old, new = thread("prev", OLD_ID, OLD_NAME, OLD_PRIORITY), thread("next", ID, NAME, PRIORITY)
                return {**old, **new, VALUE: Number("prev_state")}
            case LinuxEvent.WAKING | LinuxEvent.WAKEUP | LinuxEvent.WAKEUP_NEW:
                return {ID: Number(id), NAME: Text("comm", self._linux.name)}
            case LinuxEvent.SET_PRIORITY:
                return {OLD_PRIORITY: Number("oldprio"), PRIORITY: Number("newprio")}
            case LinuxEvent.IRQ_ENTRY:
                return {ID: Number("irq"), NAME: Text("name", self._linux.interrupt_name)}
            case LinuxEvent.FUTEX_ENTRY:
                return {ID: Number("uaddr"), VALUE: Number("op")}
        return {}
