"""Follows the instances of BTF's tasks, so that each job gets its own activation whatever the trace lacks."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import (
    NO_NODE,
    LinkedList,
    ListNode,
    Matrix,
    NodePool,
    StructArray,
    append_node,
    column,
    compiled,
    grown,
    helper,
    is_exhausted,
    nodes_from,
    remove_node,
)
from rtsdsl.observation import NONE, EventKind
from rtsdsl.traces.files._limits import MOST_CORES
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.formats.btf import _rows as btf
from rtsdsl.traces.formats.btf._quality import BtfIssue
from rtsdsl.traces.formats.btf._scanner import EVENT, INSTANCE, NOTE, SOURCE, TARGET, TIME, TYPE, VALUE
from rtsdsl.traces.formats.btf._scanner import SEMAPHORE as _SEMAPHORE
from rtsdsl.traces.formats.btf._scanner import TASK as _TASK

# Rows of this type hold an event as it is to be passed on: its kind, task, object and value's bits.
DIRECT = 9

NO_VALUE = 0x7FF8 << 48  # the bits of NaN
_MOST_WAITING = 2**22


class _FileState(NodePool):
    """The state of the file as a whole."""

    events: int  # in the output buffer
    epoch: int  # counts the gaps
    cores: int
    is_own: int  # rtsdsl wrote the file, so that whatever is odd in it was so in the events
    activations: int
    switches: int

    # How often each flaw of the data was met.
    refused: int
    unstarted: int
    breaks: int


class _Entity(LinkedList):
    """A task, a core or an object. A task's list has the activations that have not started, tagged by instance."""

    epoch: int
    is_task: int
    is_open: int  # an instance has started and not terminated
    instance: int
    has_terminated: int  # since the last gap
    waits_for: int = NONE  # a semaphore
    waits_since: int
    core: int = NONE  # its number, if it is a core


class InstanceTracker:
    """Turns BTF's rows into events. A release is given only when its job starts, with the time of its activation.

    `sink` gets an array with a column for each event: its time, kind, task, object, the bits of its value, and core.
    In the place of those bits, a take that was polled for has the nanoseconds of that.
    """

    def __init__(self, source: TraceSource, is_own: bool, sink: Callable[[Integers], None]) -> None:
        self._source, self._sink = source, sink
        self._states, self._entities, self._nodes = _FileState.array(), _Entity.array(), ListNode.array(256)
        self._state = self._states[0]
        self._state.is_own = is_own
        self._out = np.empty((6, 2**15), np.int64)

    @property
    def has_switches(self) -> bool:
        return bool(self._state.switches)

    @property
    def has_activations(self) -> bool:
        return bool(self._state.activations)

    def follow(self, rows: Integers, entities: int) -> None:
        """Take the next rows, in order of time. Their sources and targets are numbers below `entities`."""
        self._entities = grown(self._entities, entities)
        state, at = self._state, 0
        while at < len(rows):
            if is_exhausted(state, self._nodes):
                if len(self._nodes) >= _MOST_WAITING:
                    cause = f"more than the limit of {_MOST_WAITING:,} activations wait for their start"
                    raise self._source.error(cause, "export the event 'start' too")
                self._nodes = grown(self._nodes, 2 * len(self._nodes))
            at = _follow(at, rows, self._states, self._nodes, self._entities, self._out)
            if state.cores > MOST_CORES:
                raise self._source.error(f"the trace has more than the limit of {MOST_CORES:,} cores", "it is damaged")
            self._sink(self._out[:, : state.events])
            state.events = 0

    def finish(self) -> dict[str, int]:
        """Release the jobs that never started, which are then unfinished, and return the flaws that were met."""
        state = self._state
        for number in np.flatnonzero(column(self._entities, _Entity.oldest) != NO_NODE).tolist():
            task = self._entities[number]
            times = [activation.time for activation in nodes_from(self._nodes, task.oldest)]
            if task.epoch == state.epoch:
                self._sink(np.stack(np.broadcast_arrays(times, EventKind.RELEASE, number, NONE, NO_VALUE, NONE)))
            else:
                state.unstarted += len(times)
        return {
            BtfIssue.REFUSED: int(state.refused),
            BtfIssue.UNSTARTED: int(state.unstarted),
            BtfIssue.BROKEN_INSTANCES: int(state.breaks),
        }


@helper
def _emit(
    state: _FileState, out: Integers, time: int, kind: EventKind, task: int, object: int, bits: int, cpu: int
) -> None:
    at = state.events
    state.events = at + 1
    out[0, at], out[1, at], out[2, at], out[3, at], out[4, at], out[5, at] = time, kind, task, object, bits, cpu


@helper
def _refresh(state: _FileState, nodes: StructArray[ListNode], task: _Entity) -> None:
    """Forget what a gap may have changed."""
    if task.epoch != state.epoch:
        while task.oldest != NO_NODE:
            state.unstarted += 1
            remove_node(state, nodes, task, NO_NODE)
        task.epoch, task.is_open, task.has_terminated, task.waits_for = state.epoch, 0, 0, NONE


@helper
def _task_row(
    state: _FileState,
    out: Integers,
    nodes: StructArray[ListNode],
    entities: StructArray[_Entity],
    rows: Integers,
    at: int,
) -> None:
    time, event, number, instance = rows[at, TIME], rows[at, EVENT], rows[at, TARGET], rows[at, INSTANCE]
    task, source = entities[number], rows[at, SOURCE]
    task.is_task = 1
    _refresh(state, nodes, task)
    if event == btf.ACTIVATE:
        state.activations += 1
        if state.is_own and task.is_open and task.instance == instance:
            _emit(state, out, time, EventKind.RELEASE, number, NONE, NO_VALUE, NONE)
        else:
            append_node(state, nodes, task, time, instance)
        return
    if event == btf.REFUSED:
        state.refused += 1
        newest = task.newest
        if newest != NO_NODE and nodes[newest].tag == instance and nodes[newest].time == time:
            before, index = NO_NODE, task.oldest
            while index != newest:
                before, index = index, nodes[index].next
            remove_node(state, nodes, task, before)
        return
    if not btf.START <= event <= btf.TERMINATE:
        return
    state.switches += 1
    if task.is_open:
        broken = event == btf.START or (instance != task.instance and min(instance, task.instance) >= 0)
    else:
        broken = event != btf.START and task.has_terminated != 0
    if broken and not state.is_own:
        state.breaks += 1
        state.epoch += 1
        _emit(state, out, time, EventKind.LOST, NONE, NONE, NO_VALUE, NONE)
        _refresh(state, nodes, task)
    if not task.is_open and (event == btf.START or state.is_own):
        while task.oldest != NO_NODE and 0 <= nodes[task.oldest].tag < instance:
            state.unstarted += 1
            remove_node(state, nodes, task, NO_NODE)
        if task.oldest != NO_NODE and (nodes[task.oldest].tag <= instance or instance < 0):
            _emit(state, out, nodes[task.oldest].time, EventKind.RELEASE, number, NONE, NO_VALUE, NONE)
            remove_node(state, nodes, task, NO_NODE)
            task.is_open = 1
    task.is_open |= event <= btf.RESUME or not state.is_own
    task.instance = instance

    kind, object, cpu = EventKind.RUN, NONE, NONE
    if event <= btf.RESUME:
        # Some tools name the task that ran before, and no core.
        cpu = 0
        if source != NONE and not entities[source].is_task:
            if entities[source].core == NONE:
                entities[source].core = state.cores
                state.cores += 1
            cpu = entities[source].core
    elif event == btf.PREEMPT:
        kind = EventKind.PREEMPT
    elif event == btf.WAIT:
        kind, object, task.waits_for = EventKind.BLOCK, task.waits_for, NONE
    elif event == btf.RELEASE:
        kind = EventKind.WAKE
    else:
        kind, task.is_open, task.has_terminated = EventKind.FINISH, 0, 1
    _emit(state, out, time, kind, number, object, NO_VALUE, cpu)


@compiled
def _follow(
    at: int,
    rows: Matrix[Integers],
    states: StructArray[_FileState],
    nodes: StructArray[ListNode],
    entities: StructArray[_Entity],
    out: Matrix[Integers],
) -> int:
    """Handle rows from `at` on while there is room for events and nodes, and return the first that is left."""
    state = states[0]
    while at < len(rows) and state.events + 3 <= out.shape[1]:
        if state.free == NO_NODE and state.nodes == len(nodes):
            break
        time, type, event = rows[at, TIME], rows[at, TYPE], rows[at, EVENT]
        source, target = rows[at, SOURCE], rows[at, TARGET]
        if type == _TASK:
            _task_row(state, out, nodes, entities, rows, at)
        elif type == DIRECT:
            state.epoch += rows[at, NOTE] == EventKind.LOST
            _emit(state, out, time, rows[at, NOTE], source, target, rows[at, VALUE], NONE)
        elif type == _SEMAPHORE and source != NONE and (source != target or state.is_own):
            _refresh(state, nodes, entities[source])
            if event == btf.WAITING:
                entities[source].waits_for, entities[source].waits_since = target, time
            elif event == btf.ASSIGNED or event == btf.RELEASED:
                # A task that had left its CPU to wait would no longer be waiting here.
                has_polled = event == btf.ASSIGNED and entities[source].waits_for == target
                polled = time - entities[source].waits_since if has_polled else NO_VALUE
                entities[source].waits_for = NONE
                kind = EventKind.TAKE if event == btf.ASSIGNED else EventKind.GIVE
                _emit(state, out, time, kind, source, target, polled, NONE)
        at += 1
    return at
