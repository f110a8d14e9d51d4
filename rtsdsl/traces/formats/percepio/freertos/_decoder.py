"""Runs the compiled decoder over the events of all cores, and does what it leaves to Python."""

from __future__ import annotations

from rtsdsl.base.jit import StructArray, column, compiled
from rtsdsl.observation import NONE
from rtsdsl.traces.decoding._open_interrupts import check_depth
from rtsdsl.traces.decoding._placeholders import PlaceholderLogs
from rtsdsl.traces.decoding._slots import sliced, zeroed
from rtsdsl.traces.formats.percepio._core_decoder import LOSS
from rtsdsl.traces.formats.percepio._events import Event
from rtsdsl.traces.formats.percepio._names import HandleNames, Names
from rtsdsl.traces.formats.percepio._quality import TraceRecorderIssue
from rtsdsl.traces.formats.percepio.freertos._scheduler import lose, take
from rtsdsl.traces.formats.percepio.freertos._state import Core, Receiver
from rtsdsl.traces.kernels.freertos._core import FreeRtosCore
from rtsdsl.traces.kernels.freertos._state import must_drain

# Events within this many seconds of each other are taken for steps of one call of the kernel.
_SOON = 50e-6


class FreeRtosDecoder:
    """Decodes the events of cores that run FreeRTOS. `rate` and `wrap` are those of their timer."""

    def __init__(self, logs: PlaceholderLogs, names: HandleNames, cores: int, rate: int, wrap: int) -> None:
        self._source, logs.pipeline.kernel = logs.source, "freertos"
        self._names, self._quality, self._cores = names, logs.pipeline.quality, zeroed(Core, cores)
        self._freertos = [
            FreeRtosCore(logs, logs.of_core(cpu), sliced(self._cores, cpu, cpu + 1), cores == 1) for cpu in range(cores)
        ]
        for core, freertos in zip(self._cores, self._freertos, strict=True):
            core.soon, core.wrap = max(2, round(rate * _SOON)), wrap
            core.ticked = core.moved = core.woken = core.sent = NONE
            freertos.tables += names.names.slots, core.waits_for_all

    def take(self, events: StructArray[Event]) -> None:
        at = 0
        while (at := _take_all(self._cores, self._names.tables, events, at)) < len(events):
            self._freertos[events[at].cpu].drain()

    def finish(self) -> bool:
        ends = Event.array(len(self._cores))
        column(ends, Event.id)[:], column(ends, Event.cpu)[:] = LOSS, range(len(ends))
        self.take(ends)
        lacking = [self._finish(core, freertos) for core, freertos in zip(self._cores, self._freertos, strict=True)]
        return any(lacking)

    def _finish(self, core: Core, freertos: FreeRtosCore) -> bool:
        check_depth(self._source, core.interrupts.was_too_deep)
        awaiting, notified, selecting = (
            freertos.tasks_with(core.receivers, flag)
            for flag in (Receiver.has_awaited, Receiver.was_notified, Receiver.selects)
        )
        # With no events for buffers, a wait for one looks like a wait for a notification, and a pass is not seen.
        doubtful = set() if core.has_buffers else awaiting - notified
        self._quality[TraceRecorderIssue.MAYBE_BUFFERS] += len(doubtful)
        freertos.finish(doubtful)
        unseen, is_alone = freertos.unseen_waiters(), core.kernel.is_alone
        if is_alone and core.has_calls:
            self._quality[TraceRecorderIssue.UNRECORDED_WAITS] += len(unseen - selecting)
        elif is_alone:
            self._quality[TraceRecorderIssue.SCHEDULING_ONLY] += bool(unseen)
        return bool(unseen) or not (is_alone and core.has_calls)


@compiled
def _take_all(cores: StructArray[Core], tables: StructArray[Names], events: StructArray[Event], first: int) -> int:
    """Returns the index of the first event for which its core has no room."""
    for index in range(first, len(events)):
        event = events[index]
        core = cores[event.cpu]
        if must_drain(core.kernel):
            return index
        if event.id == LOSS:
            lose(core, tables[0], event.first)
        else:
            take(core, tables[0], event)
    return len(events)
