"""Follows the instances of BTF's tasks, so that each job gets its own activation whatever the trace lacks."""

from __future__ import annotations

from typing import Any

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import compiled, helper
from rtsdsl.observation import NONE, EventKind
from rtsdsl.observation.builder import append_node, record, remove_node
from rtsdsl.traces.formats.btf import _rows as btf
from rtsdsl.traces.formats.btf._scanner import EVENT, INSTANCE, NOTE, SOURCE, TARGET, TIME, TYPE, VALUE
from rtsdsl.traces.formats.btf._scanner import SEMAPHORE as _SEMAPHORE
from rtsdsl.traces.formats.btf._scanner import TASK as _TASK

# Rows of this type hold an event as it is to be passed on: its kind, task, object and value's bits.
DIRECT = 9

SHARED = record(
    events=0, free=NONE, nodes=0, epoch=0, cores=0,
    is_own=0,  # rtsdsl wrote the file, so that whatever is odd in it was so in the events
    activations=0, switches=0, refused=0, unstarted=0, breaks=0,
)  # fmt: skip
# A node is an activation whose job has not started, with its instance for a task.
ENTITY = record(oldest=NONE, newest=NONE, epoch=0, is_task=0, is_open=0, instance=0, settled=0, wants=NONE, core=NONE)
NO_VALUE = 0x7FF8 << 48  # the bits of NaN


@helper
def _emit(shared: Any, out: Integers, time: int, kind: int, task: int, object: int, bits: int, cpu: int) -> None:
    at = shared["events"]
    shared["events"] = at + 1
    out[0, at], out[1, at], out[2, at], out[3, at], out[4, at], out[5, at] = time, kind, task, object, bits, cpu


@helper
def _refresh(shared: Any, nodes: Any, task: Any) -> None:
    """Forgets what a gap may have changed."""
    if task["epoch"] != shared["epoch"]:
        while task["oldest"] != NONE:
            shared["unstarted"] += 1
            remove_node(shared, nodes, task, NONE)
        task["epoch"], task["is_open"], task["settled"], task["wants"] = shared["epoch"], 0, 0, NONE


@helper
def _task_row(shared: Any, out: Integers, nodes: Any, entities: Any, rows: Integers, at: int) -> None:
    time, event, number, instance = rows[at, TIME], rows[at, EVENT], rows[at, TARGET], rows[at, INSTANCE]
    task, source = entities[number], rows[at, SOURCE]
    task["is_task"] = 1
    _refresh(shared, nodes, task)
    if event == btf.ACTIVATE:
        shared["activations"] += 1
        if shared["is_own"] and task["is_open"] and task["instance"] == instance:
            _emit(shared, out, time, EventKind.RELEASE, number, NONE, NO_VALUE, NONE)
        else:
            append_node(shared, nodes, task, time, instance)
        return
    if event == btf.REFUSED:
        shared["refused"] += 1
        newest = task["newest"]
        if newest != NONE and nodes[newest]["task"] == instance and nodes[newest]["time"] == time:
            before, index = NONE, task["oldest"]
            while index != newest:
                before, index = index, nodes[index]["next"]
            remove_node(shared, nodes, task, before)
        return
    if not btf.START <= event <= btf.TERMINATE:
        return
    shared["switches"] += 1
    if task["is_open"]:
        broken = event == btf.START or (instance != task["instance"] and min(instance, task["instance"]) >= 0)
    else:
        broken = event != btf.START and task["settled"] != 0
    if broken and not shared["is_own"]:
        shared["breaks"] += 1
        shared["epoch"] += 1
        _emit(shared, out, time, EventKind.LOST, NONE, NONE, NO_VALUE, NONE)
        _refresh(shared, nodes, task)
    if not task["is_open"] and (event == btf.START or shared["is_own"]):
        while task["oldest"] != NONE and 0 <= nodes[task["oldest"]]["task"] < instance:
            shared["unstarted"] += 1
            remove_node(shared, nodes, task, NONE)
        if task["oldest"] != NONE and (nodes[task["oldest"]]["task"] <= instance or instance < 0):
            _emit(shared, out, nodes[task["oldest"]]["time"], EventKind.RELEASE, number, NONE, NO_VALUE, NONE)
            remove_node(shared, nodes, task, NONE)
            task["is_open"] = 1
    task["is_open"] |= event <= btf.RESUME or not shared["is_own"]
    task["instance"] = instance

    kind, object, cpu = EventKind.RUN, NONE, NONE
    if event <= btf.RESUME:
        # Some tools name the task that ran before, and no core.
        cpu = 0
        if source != NONE and not entities[source]["is_task"]:
            if entities[source]["core"] == NONE:
                entities[source]["core"] = shared["cores"]
                shared["cores"] += 1
            cpu = entities[source]["core"]
    elif event == btf.PREEMPT:
        kind = EventKind.PREEMPT
    elif event == btf.WAIT:
        kind, object, task["wants"] = EventKind.BLOCK, task["wants"], NONE
    elif event == btf.RELEASE:
        kind = EventKind.WAKE
    else:
        kind, task["is_open"], task["settled"] = EventKind.FINISH, 0, 1
    _emit(shared, out, time, kind, number, object, NO_VALUE, cpu)


@compiled
def follow(at: int, rows: Integers, shareds: Any, nodes: Any, entities: Any, out: Integers) -> int:
    """Takes rows from `at` while there is room for events and nodes. Returns where it is.

    A release is given only when its job starts, with the time of the activation.
    """
    shared = shareds[0]
    while at < len(rows) and shared["events"] + 3 <= out.shape[1]:
        if shared["free"] == NONE and shared["nodes"] == len(nodes):
            break
        time, type, event, source, target = (
            rows[at, TIME],
            rows[at, TYPE],
            rows[at, EVENT],
            rows[at, SOURCE],
            rows[at, TARGET],
        )
        if type == _TASK:
            _task_row(shared, out, nodes, entities, rows, at)
        elif type == DIRECT:
            shared["epoch"] += rows[at, NOTE] == EventKind.LOST
            _emit(shared, out, time, rows[at, NOTE], source, target, rows[at, VALUE], NONE)
        elif type == _SEMAPHORE and source != NONE and (source != target or shared["is_own"]):
            _refresh(shared, nodes, entities[source])
            if event == btf.WAITING:
                entities[source]["wants"] = target
            elif event == btf.ASSIGNED or event == btf.RELEASED:
                entities[source]["wants"] = NONE
                _emit(
                    shared,
                    out,
                    time,
                    EventKind.TAKE if event == btf.ASSIGNED else EventKind.GIVE,
                    source,
                    target,
                    NO_VALUE,
                    NONE,
                )
        at += 1
    return at
