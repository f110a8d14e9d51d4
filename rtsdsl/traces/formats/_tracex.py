"""Decodes the TraceX buffer of ThreadX. It records no switches: they follow from who acts, and who is to run next."""

from __future__ import annotations

import re
import struct

import numpy as np

from rtsdsl.observation import _oddities
from rtsdsl.observation._events import NONE
from rtsdsl.observer import _records
from rtsdsl.observer._pieces import Emit, Summary
from rtsdsl.observer._records import FOR_EVENT, FOR_EVER, FOR_LOCK, FOR_TIME, GIVE, RECV, SEND, TAKE, TIMEOUT
from rtsdsl.traces._inference import Inference
from rtsdsl.traces._limits import LARGEST_DUMP
from rtsdsl.traces._options import ReadOptions
from rtsdsl.traces._source import Source
from rtsdsl.traces._timer import Timer
from rtsdsl.traces.formats._lanes import UNSEEN_INTERRUPT, Lanes, lanes_of
from rtsdsl.traces.formats._window import Window, c_string

# The mark of the byte order, and 32 bytes on, reserved words with fixed values.
_HEADER = re.compile(rb"\A(?:BTXT|TXTB)(?=.{0,28}\0)|(?:BTXT|TXTB).{32}\xaa{4}\xbb{4}", re.DOTALL)
_HEADER_SIZE, _EVENT_SIZE = 48, 32
_CONTEXT, _ID, _STAMP, _FIRST, _SECOND, _FOURTH = 0, 2, 3, 4, 5, 7
_IN_INTERRUPT, _IN_START_UP, _INVALID = 0xFFFFFFFF, 0xF0F0F0F0, 0xFFFFFFFF
_THREAD, _QUEUE = 1, 3

_RESUME, _SUSPEND, _ISR_ENTER, _ISR_EXIT, _TIME_SLICE = range(1, 6)
_MUTEX_GET, _MUTEX_PUT, _RECEIVE, _SEMAPHORE_GET, _CREATE, _RELINQUISH = 52, 57, 68, 83, 100, 109
_SENDS, _SEMAPHORE_PUTS = (63, 69), (80, 88)

# A thread's states. For a change of priority, the kernel suspends it and resumes it at once.
_ON_OBJECTS, _CHANGES_PRIORITY = (5, 6, 13), 14
_REASONS = {1: FOR_EVER, 2: FOR_EVER, 4: FOR_TIME, 13: FOR_LOCK}
_COUNTERPARTS = {SEND: RECV, RECV: SEND, GIVE: TAKE}


def is_tracex(head: bytes) -> bool:
    return b"\0" in head and bool(_HEADER.search(head))


def read_tracex(source: Source, options: ReadOptions, emit: Emit) -> Summary:
    stage, window = Inference(source, options, emit), Window(source.blocks())
    stage.quality[_oddities.FOREIGN_BYTES] += window.seek(_HEADER)
    header = window.take(_HEADER_SIZE).ljust(_HEADER_SIZE, b"\0")
    order = "<" if header.startswith(b"B") else ">"
    mask, base, registry, name_size, registry_end, begin, end, current = struct.unpack_from(
        f"{order}4xIII2xHIIII", header
    )
    if not (
        base + _HEADER_SIZE <= registry <= registry_end <= begin <= current <= end <= base + LARGEST_DUMP
        and (current - begin) % _EVENT_SIZE == 0
        and mask
        and mask & (mask + 1) == 0
    ):
        cause = f"the header is damaged or cut, or the buffer is larger than the limit of {LARGEST_DUMP // 2**20} MiB"
        raise source.error(cause, "halt the target, and dump the buffer that tx_trace_enable was given")
    window.skip(registry - base - _HEADER_SIZE)
    entries = window.take(registry_end - registry)
    window.skip(begin - registry_end)
    data = window.take(end - begin)
    events = np.frombuffer(data, f"{order}u4", len(data) // _EVENT_SIZE * 8).reshape(-1, 8)
    newest, oldest = np.split(events, [(current - begin) // _EVENT_SIZE])
    if len(data) < end - begin:
        stage.quality[_oddities.UNFINISHED_FILES] += 1
        events = newest if len(newest) else oldest
    elif len(oldest) and oldest[0, _CONTEXT]:
        stage.quality[_oddities.RING_OVERWRITTEN] += 1
        events = np.concatenate([oldest, newest])
    events = events[(events[:, _CONTEXT] != 0) & (events[:, _ID] != _INVALID)]
    if (events[:, _ID] >> 24).any():
        raise source.error("the trace is of several cores, or damaged", "TraceX is read for ThreadX on one core")

    # The file does not say which way the timer counts. Most events follow each other within half a turn.
    steps = np.diff(events[:, _STAMP].astype(np.int64)) & mask
    counts_down = 2 * np.count_nonzero(steps > mask // 2) > np.count_nonzero(steps)
    with lanes_of(source, stage) as lanes:
        kernel = _Kernel(lanes)
        layout = struct.Struct(f"{order}xB2xIII{name_size}s")
        for entry in layout.iter_unpack(entries[: len(entries) // layout.size * layout.size]):
            kernel.register(*entry)
        kernel.follow(events, mask)
        lanes.pass_on(lambda: Timer(source, options, None, mask + 1, bool(counts_down)))
    return stage.finish("build ThreadX with TX_ENABLE_EVENT_TRACE, and do not filter TX_TRACE_INTERNAL_EVENTS")


class _Kernel:
    """Calls are recorded as they begin. The object's state tells whether one succeeds, or else who ends its wait."""

    def __init__(self, lanes: Lanes) -> None:
        self._lane, self._stage = lanes.lane(0), lanes.stage
        self._threads: dict[int, int] = {}
        self._objects: dict[int, int] = {}  # the names that the stage does not have yet
        self._capacities: dict[int, int] = {}
        self._time = 0
        self._running: int | None = None
        self._interrupts: list[int] = []
        self._chosen = 0  # who the kernel says is to run next
        self._woken: set[int] = set()  # since the last chance to switch
        self._requests: dict[int, tuple[int, int]] = {}  # by thread: the operation that it waits in, and its object
        self._last: dict[int, tuple[int, int, int]] = {}  # by context: its operation that may end a wait, object, level

    def register(self, type: int, address: int, first: int, second: int, name: bytes) -> None:
        if type:
            (self._threads if type == _THREAD else self._objects)[address] = self._stage.text(c_string(name))
        if type == _QUEUE and second:
            self._capacities[address] = first // (4 * second)

    def follow(self, events: np.ndarray, mask: int) -> None:
        # Older kernels do not register a queue's capacity, but a sender that has to wait shows it.
        calls, after = events[:-1], events[1:]
        waits = np.isin(calls[:, _ID], _SENDS) & (after[:, _ID] == _SUSPEND) & (after[:, _SECOND] == _ON_OBJECTS[0])
        waits &= calls[:, _CONTEXT] == after[:, _FIRST]
        self._capacities = dict(calls[waits][:, [_FIRST, _FOURTH]].tolist()) | self._capacities
        following = np.append(events[1:, _CONTEXT], 0)
        for index in range(len(events)):
            context, _, id, stamp, *info = events[index].tolist()
            self._time = stamp & mask
            in_thread = context not in (_IN_INTERRUPT, _IN_START_UP)
            if in_thread:
                if self._interrupts:
                    self._stage.quality[_oddities.OPEN_INTERRUPTS] += 1
                    self._lane.lose()
                    self._interrupts, self._running = [], None
                self._switch(context)
            self._take(context, id, *info)
            self._lane.add(self._time, _records.OTHER)
            if not self._interrupts and context != _IN_START_UP:
                self._dispatch(int(following[index]), in_thread)

    def _dispatch(self, next_context: int, in_thread: bool) -> None:
        """The switch after a call or an interrupt, unless the next event shows that the kernel put it off."""
        if next_context == _IN_INTERRUPT and not in_thread and not self._chosen:
            return
        if self._chosen and next_context != self._running:
            self._switch(self._chosen)
        elif next_context in self._woken:
            self._switch(next_context)
        self._chosen = 0
        self._woken.clear()

    def _switch(self, thread: int) -> None:
        if thread != self._running:
            self._running = thread
            self._lane.add(self._time, _records.SWITCH, thread or NONE, name=self._threads.get(thread, NONE))

    def _take(self, context: int, id: int, first: int, second: int, third: int, fourth: int) -> None:
        add, time = self._lane.add, self._time
        if id in (_RESUME, _SUSPEND) and second == _CHANGES_PRIORITY:
            self._chosen = fourth
        elif id == _RESUME:
            add(time, _records.WAKE, first, name=self._threads.get(first, NONE))
            self._chosen = fourth
            self._woken.add(first)
            self._end_request(context, first, second)
        elif id == _SUSPEND:
            kind, object = self._requests.get(first, (NONE, NONE)) if second in _ON_OBJECTS else (NONE, NONE)
            # A wait for room in a queue is no end of a job.
            add(time, _records.WAIT, first, object, FOR_LOCK if kind == SEND else _REASONS.get(second, FOR_EVENT))
            self._last.pop(context, None)
            if first == self._running and not self._interrupts:
                self._switch(fourth)
        elif id == _ISR_ENTER:
            self._interrupts.append(second)
            add(time, _records.INTERRUPT_ENTRY, second)
        elif id == _ISR_EXIT:
            del self._interrupts[-1:]
            self._last.pop(context, None)
            add(time, _records.INTERRUPT_EXIT)
        elif id in (_TIME_SLICE, _RELINQUISH):
            self._chosen = first if id == _TIME_SLICE else second
        else:
            self._last.pop(context, None)
            self._requests.pop(context, None)
            self._call(context, id, first, second, third, fourth)

    def _call(self, context: int, id: int, object: int, second: int, third: int, fourth: int) -> None:
        if id == _CREATE:
            self._lane.add(self._time, _records.CREATE, object, name=self._threads.get(object, NONE))
        elif id in _SENDS:
            self._try(context, SEND, object, fourth < self._capacities.get(object, 2**32), third, fourth + 1)
        elif id == _RECEIVE:
            self._try(context, RECV, object, fourth > 0, third, fourth - 1)
        elif id == _SEMAPHORE_GET:
            self._try(context, TAKE, object, third > 0, second)
        elif id == _MUTEX_GET and not (fourth and third == context):  # else its owner takes it once more
            self._try(context, TAKE, object, fourth == 0, second)
        elif id in _SEMAPHORE_PUTS or (id == _MUTEX_PUT and third == 1 and second == context):
            self._try(context, GIVE, object, True, 0)

    def _try(self, context: int, kind: int, object: int, succeeds: bool, timeout: int, level: int = NONE) -> None:
        if object in self._objects:
            self._lane.add(self._time, _records.OBJECT_NAME, object=object, name=self._objects.pop(object))
        if not succeeds and timeout:
            self._requests[context] = kind, object
        elif context != _IN_START_UP:
            task, name = NONE, NONE
            if context == _IN_INTERRUPT and not self._interrupts:
                task, name = UNSEEN_INTERRUPT, self._stage.text("interrupt")
            self._lane.add(self._time, kind if succeeds else TIMEOUT, task, object, level if succeeds else NONE, name)
            if succeeds and kind in _COUNTERPARTS:
                self._last[context] = kind, object, level

    def _end_request(self, context: int, thread: int, state: int) -> None:
        """A wait for an object ends well if the one who resumes has just handed it over."""
        request = self._requests.pop(thread, None)
        if state not in _ON_OBJECTS:
            return
        kind, object, level = self._last.get(context, (NONE, NONE, NONE))
        if kind != NONE and request in (None, (_COUNTERPARTS[kind], object)):
            del self._last[context]
            level = NONE if kind == GIVE else level - 1 if kind == SEND else level + 1
            self._lane.add(self._time, _COUNTERPARTS[kind], thread, object, level)
        elif request:
            self._lane.add(self._time, TIMEOUT, thread, request[1])
