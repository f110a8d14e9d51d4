"""The job builder's state machine. All its state is in arrays, so that it can stop and go on at any event."""

from __future__ import annotations

from typing import Any

import numpy as np

from rtsdsl.base.arrays import Integers, Reals
from rtsdsl.base.jit import compiled, helper
from rtsdsl.observation._events import NONE, EventKind
from rtsdsl.observation._observation import TABLES
from rtsdsl.observation._rows import MISSING


def record(**fields: int) -> np.ndarray:
    """One record of integers, with their first values."""
    return np.array([tuple(fields.values())], [(name, np.int64) for name in fields])


# Rows of all tables leave through one buffer: table, run, subject, position, then the table's own columns.
WIDTH = 11
# Not plain integers, for each of which numba would compile a helper anew.
_JOBS, _PREEMPTED, _BLOCKED, _LEVELS, _WAITS, _TIMEOUTS, _HOLDS, _PROBES, _GAPS, _ABSENCES = (
    np.int64(list(TABLES).index(name))
    for name in ("jobs", "preempted", "blocked", "levels", "waits", "timeouts", "holds", "probes", "gaps", "absences")
)
_NOTHING, _UNKNOWN = np.int64(0), np.int64(MISSING)

# The subject (task, other) is task * PAIR + other.
PAIR = 2**24

# A semaphore whose gives are not traced would gather takes without end. The oldest are forgotten.
MOST_TAKES = 1024

# What the runs of one trace share.
SHARED = record(
    rows=0, free=NONE, nodes=0,  # rows in the buffer; the first free node; nodes ever used
    run=0, position=0,  # of the event at hand
    sees_all=0,  # the events are from a scheduler's trace, which shows whoever runs
    cut=0, at_gaps=0, unreleased=0, no_switch_in=0, no_switch_out=0, overlaps=0, no_wake=0,  # oddities
)  # fmt: skip

RUN = record(position=0, last=MISSING, gaps=0, gap_from=MISSING, has_jobs=0)

TASK = record(
    is_task=0, has_run=0, running=0,
    oldest=NONE, newest=NONE,  # its open jobs, as nodes
    started=0, start=MISSING, execution=0, blocking=0, preemptions=0, unmeasured=0,  # of the oldest
    core=NONE, since=0,  # its slice
    is_overhead=0,
    # Its latest absence, kept until it is known not to go on: its ends, and the job's execution before it; whether
    # another task ran, whether the kernel did, and the core's overhead when it began.
    away_since=MISSING, away_until=MISSING, away_after=0, displaced=0, interrupted=0, overhead_before=0,
    moved=MISSING,  # when it last left a CPU or woke
    ousted=MISSING, ousted_by=NONE,  # another task ran on its core, with no switch-out so far
    blocked_since=MISSING, blocked_on=NONE,
    wait_on=NONE, wait=0,  # of the operation under way; MISSING if its block was not seen
    # Since the trace's start or the last gap: it has run; it has finished a job; it acted before it ran.
    located=0, settled=0, stray=0,
    dropped=0,  # jobs counted at the last gap, whose finish may still come
    mark=MISSING,
    # Its first job after a doubtful start. The finish may prove to be that of an older job, never seen released.
    held=0, held_release=0, held_start=0, held_finish=0, held_execution=0, held_blocking=0, held_preemptions=0,
)  # fmt: skip

OBJECT = record(
    known=0,
    oldest=NONE, newest=NONE, takes=0, is_signal=0,  # its open takes, as nodes
    used=0, has_levels=0, first_length=MISSING, length=MISSING,
)  # fmt: skip

CORE = record(named=0, task=NONE, victim=NONE, victim_start=0, overhead=0)
# A task that is back within this time, besides the kernel's own, has not waited on an idle core.
_SWITCHING = 100_000

# An open take has its task. An open job has NONE if released at `time`, and UNRELEASED if only first seen then.
NODE = record(next=NONE, time=0, task=NONE)
UNRELEASED = -2
_OLDEST, _RELEASED, _UNRELEASED = np.int64(NONE), np.int64(NONE), np.int64(UNRELEASED)


@helper
def _emit(shared: Any, out: Integers, table: Any, subject: Any, first: Any, second: Any) -> Any:
    row = shared["rows"]
    shared["rows"] = row + 1
    out[row, 0], out[row, 1], out[row, 2], out[row, 3] = table, shared["run"], subject, shared["position"]
    out[row, 4], out[row, 5] = first, second
    return row


@helper
def append_node(shared: Any, nodes: Any, owner: Any, time: int, task: Any) -> None:
    index = shared["free"]
    if index == NONE:
        index = shared["nodes"]
        shared["nodes"] += 1
    else:
        shared["free"] = nodes[index]["next"]
    node = nodes[index]
    node["next"], node["time"], node["task"] = NONE, time, task
    if owner["oldest"] == NONE:
        owner["oldest"] = index
    else:
        nodes[owner["newest"]]["next"] = index
    owner["newest"] = index


@helper
def remove_node(shared: Any, nodes: Any, owner: Any, before: Any) -> None:
    """Frees the node after `before`, or the oldest."""
    if before == NONE:
        index = owner["oldest"]
        owner["oldest"] = nodes[index]["next"]
    else:
        index = nodes[before]["next"]
        nodes[before]["next"] = nodes[index]["next"]
    if owner["newest"] == index:
        owner["newest"] = before
    nodes[index]["next"] = shared["free"]
    shared["free"] = index


@helper
def _in_released_job(task: Any, nodes: Any) -> bool:
    return task["oldest"] != NONE and nodes[task["oldest"]]["task"] != UNRELEASED


@helper
def _clear_job(task: Any) -> None:
    task["started"] = task["execution"] = task["blocking"] = task["preemptions"] = task["unmeasured"] = 0
    task["start"] = MISSING


@helper
def _emit_held(shared: Any, out: Integers, task: Any, number: int) -> None:
    if task["held"]:
        task["held"] = 0
        row = _emit(shared, out, _JOBS, number, task["held_release"], task["held_start"])
        out[row, 6], out[row, 7] = task["held_finish"], task["held_execution"]
        out[row, 8] = task["held_finish"] - task["held_release"]
        out[row, 9], out[row, 10] = task["held_blocking"], task["held_preemptions"]


@helper
def _end_slice(task: Any, number: int, cores: Any, time: int) -> None:
    task["execution"] += time - task["since"]
    task["running"] += time - task["since"]
    cores[task["core"]]["overhead"] += (time - task["since"]) * task["is_overhead"]
    if cores[task["core"]]["task"] == number:
        cores[task["core"]]["task"] = NONE
    task["core"], task["ousted"] = NONE, MISSING


@helper
def _end_wait(task: Any, time: int) -> None:
    if task["blocked_on"] != NONE:
        task["blocking"] += time - task["blocked_since"]
        if task["wait_on"] != task["blocked_on"]:
            task["wait_on"], task["wait"] = task["blocked_on"], 0
        if task["wait"] != MISSING:
            task["wait"] += time - task["blocked_since"]
    task["blocked_since"], task["moved"] = MISSING, time


@helper
def _emit_absence(shared: Any, out: Integers, task: Any, number: int) -> None:
    if task["away_until"] != MISSING:
        row = _emit(shared, out, _ABSENCES, number, task["away_since"], task["away_until"] - task["away_since"])
        out[row, 6] = task["away_after"]
    task["away_since"] = task["away_until"] = MISSING


@helper
def _come_back(shared: Any, task: Any, nodes: Any, core: Any, number: int, time: int) -> None:
    """The kernel's own activity is no preemption, nor is a yield that comes straight back."""
    overhead = core["overhead"] - task["overhead_before"]
    is_undisturbed = not task["displaced"] and core["victim"] == number
    is_overhead = shared["sees_all"] or task["interrupted"] or not _in_released_job(task, nodes)
    if is_undisturbed and is_overhead and time - task["away_since"] - overhead <= _SWITCHING:
        task["preemptions"] -= 1
        task["away_since"] = MISSING
    else:
        task["away_until"], task["displaced"] = time, 1


@helper
def _run(shared: Any, out: Integers, nodes: Any, tasks: Any, cores: Any, number: int, on: int, time: int) -> None:
    task, core = tasks[number], cores[on]
    if task["core"] != NONE:
        if task["ousted"] != MISSING:
            shared["no_switch_out"] += 1
            task["preemptions"] += 1
            if task["start"] != MISSING:
                _emit(shared, out, _PREEMPTED, number * PAIR + task["ousted_by"], task["start"], _NOTHING)
        _end_slice(task, number, cores, time if task["ousted"] == MISSING else task["ousted"])
    if core["task"] != NONE:
        tasks[core["task"]]["ousted"], tasks[core["task"]]["ousted_by"] = time, number
    if task["away_since"] != MISSING and task["away_until"] == MISSING:
        _come_back(shared, task, nodes, core, number, time)
    if core["victim"] != NONE and core["victim"] != number and task["is_overhead"]:
        tasks[core["victim"]]["interrupted"] = 1
    elif core["victim"] != NONE:
        tasks[core["victim"]]["displaced"] |= core["victim"] != number
        if core["victim"] != number and core["victim_start"] != MISSING:
            _emit(shared, out, _PREEMPTED, core["victim"] * PAIR + number, core["victim_start"], _NOTHING)
        core["victim"] = NONE
    core["task"] = number
    if task["oldest"] == NONE:
        append_node(shared, nodes, task, time, _UNRELEASED)
    if not task["started"] and _in_released_job(task, nodes):
        task["start"] = time
    task["core"], task["since"] = on, time
    task["started"] = task["located"] = task["has_run"] = 1


@helper
def _preempt(shared: Any, out: Integers, task: Any, number: int, core: Any, time: int, goes_on: bool) -> None:
    """`goes_on`: the task was back only for the kernel to switch, after an interrupt."""
    if goes_on and task["away_until"] != MISSING:
        task["away_until"] = MISSING
    else:
        _emit_absence(shared, out, task, number)
        task["preemptions"] += 1
        task["away_since"], task["away_after"] = time, task["execution"] + time - task["since"]
        task["displaced"], task["interrupted"], task["overhead_before"] = task["ousted"] != MISSING, 0, core["overhead"]
    if task["ousted"] != MISSING:
        if task["start"] != MISSING:
            _emit(shared, out, _PREEMPTED, number * PAIR + task["ousted_by"], task["start"], _NOTHING)
    elif not task["is_overhead"]:
        core["victim"], core["victim_start"] = number, task["start"]


@helper
def _leave(
    shared: Any, out: Integers, nodes: Any, task: Any, number: int, cores: Any, kind: int, time: int, goes_on: bool
) -> None:
    """A preempt, block or finish."""
    if kind != EventKind.PREEMPT:
        _emit_absence(shared, out, task, number)
    if task["core"] != NONE:
        if task["ousted"] != MISSING and task["ousted"] < time:
            shared["overlaps"] += 1
        if kind == EventKind.PREEMPT:
            _preempt(shared, out, task, number, cores[task["core"]], time, goes_on)
        _end_slice(task, number, cores, time)
    else:
        if not task["located"]:
            task["stray"] = 1
            if kind == EventKind.PREEMPT and task["oldest"] == NONE and not task["settled"]:
                append_node(shared, nodes, task, time, _UNRELEASED)
        # A second switch-out at the same instant hides no time on a CPU.
        if task["oldest"] != NONE and (time != task["moved"] or (kind == EventKind.FINISH and not task["started"])):
            task["started"] = task["unmeasured"] = 1
            if _in_released_job(task, nodes):
                shared["no_switch_in"] += 1
    task["moved"] = time


@helper
def _finish(shared: Any, out: Integers, nodes: Any, run: Any, task: Any, number: int, time: int) -> None:
    if _in_released_job(task, nodes):
        _emit_held(shared, out, task, number)
        task["held"], task["dropped"] = 1, 0
        task["held_release"], task["held_start"] = nodes[task["oldest"]]["time"], task["start"]
        task["held_finish"], task["held_blocking"] = time, task["blocking"]
        task["held_execution"] = MISSING if task["unmeasured"] else task["execution"]
        task["held_preemptions"] = MISSING if task["unmeasured"] else task["preemptions"]
        if task["settled"] or not (run["gaps"] or task["stray"]):
            _emit_held(shared, out, task, number)
    else:
        # One finish too many shows that the held job took the finish of an older one. Both are left out.
        count = 1 + task["held"]
        counted = min(count, task["dropped"])
        task["dropped"] -= counted
        if task["settled"] and not task["held"]:
            shared["unreleased"] += count - counted
        elif run["gaps"]:
            shared["at_gaps"] += count - counted
        else:
            shared["cut"] += count
        task["held"] = 0
    if task["oldest"] != NONE:
        remove_node(shared, nodes, task, _OLDEST)
    task["settled"] = 1
    _clear_job(task)


@helper
def _release(shared: Any, out: Integers, nodes: Any, task: Any, number: int, time: int) -> None:
    if task["oldest"] == NONE:
        _emit_held(shared, out, task, number)
        _clear_job(task)
    elif task["core"] != NONE and nodes[task["newest"]]["task"] == UNRELEASED and nodes[task["newest"]]["time"] == time:
        # The run was written before the release of the same instant.
        nodes[task["newest"]]["task"], task["start"] = NONE, time
        return
    append_node(shared, nodes, task, time, _RELEASED)


@helper
def _give(shared: Any, out: Integers, nodes: Any, semaphore: Any, object: int, number: int, time: int) -> None:
    before, taken = _OLDEST, MISSING
    previous, index = _OLDEST, semaphore["oldest"]
    while index != NONE:
        if nodes[index]["task"] == number:
            before, taken = previous, nodes[index]["time"]
        previous, index = index, nodes[index]["next"]
    if taken == MISSING:
        semaphore["is_signal"] = 1
    else:
        _emit(shared, out, _HOLDS, object, time, time - taken)
    if semaphore["takes"]:
        remove_node(shared, nodes, semaphore, before)
        semaphore["takes"] -= 1


@helper
def _level(shared: Any, out: Integers, run: Any, queue: Any, object: int, kind: int, value: float, time: int) -> None:
    length = MISSING if value != value else int(value)
    if length != MISSING and not queue["has_levels"]:
        queue["has_levels"] = 1
        if not (run["gaps"] or queue["used"]):
            queue["first_length"] = max(0, length - 1 if kind == EventKind.SEND else length + 1)
    queue["used"], queue["length"] = 1, length
    if queue["has_levels"]:
        _emit(shared, out, _LEVELS, object, time, length)


@helper
def _gap(shared: Any, out: Integers, nodes: Any, tasks: Any, objects: Any, cores: Any, time: int) -> None:
    """Forgets all that the lost events may have changed."""
    for number in range(len(tasks)):
        task = tasks[number]
        _emit_held(shared, out, task, number)
        _emit_absence(shared, out, task, number)
        while task["oldest"] != NONE:
            if _in_released_job(task, nodes):
                shared["at_gaps"] += 1
                task["dropped"] += 1
            remove_node(shared, nodes, task, _OLDEST)
        _clear_job(task)
        if task["blocked_since"] != MISSING and task["blocked_on"] != NONE:
            task["wait_on"] = task["blocked_on"]
        task["wait"] = 0 if task["wait_on"] == NONE else MISSING
        task["moved"] = task["ousted"] = task["blocked_since"] = MISSING
        task["core"] = NONE
        task["located"] = task["settled"] = task["stray"] = 0
    for number in range(len(objects)):
        object = objects[number]
        for _ in range(object["takes"]):
            remove_node(shared, nodes, object, _OLDEST)
        if object["length"] != MISSING:
            _emit(shared, out, _LEVELS, number, time, _UNKNOWN)
        object["takes"], object["length"] = 0, MISSING
    for number in range(len(cores)):
        cores[number]["task"] = cores[number]["victim"] = NONE


@compiled
def advance(
    at: int,
    times: Integers,
    kinds: Integers,
    task_of: Integers,
    object_of: Integers,
    values: Reals,
    value_bits: Integers,
    cpus: Integers,
    are_kernels: Integers,
    shareds: Any,
    nodes: Any,
    runs: Any,
    tasks: Any,
    objects: Any,
    cores: Any,
    out: Integers,
    room: int,
) -> int:
    """Takes events from `at`, until `out` has more than `room` rows or the nodes are used up. Returns where it is."""
    shared, run = shareds[0], runs[0]
    while at < len(times) and shared["rows"] <= room and (shared["free"] != NONE or shared["nodes"] < len(nodes)):
        time, kind, number, object, value = times[at], kinds[at], task_of[at], object_of[at], values[at]
        cpu, bits, is_kernels = cpus[at], value_bits[at], are_kernels[at]
        at += 1
        shared["position"] = run["position"]
        run["position"] += 1
        if kind == EventKind.LOST:
            if value != 0 and run["gap_from"] == MISSING:
                run["gap_from"] = time if run["last"] == MISSING else run["last"]
                run["gaps"] += 1
                _gap(shared, out, nodes, tasks, objects, cores, run["gap_from"])
            continue
        if run["gap_from"] != MISSING and time >= run["gap_from"]:
            _emit(shared, out, _GAPS, _NOTHING, run["gap_from"], time)
            run["gap_from"] = MISSING
        run["last"] = max(time, run["last"])
        if cpu != NONE:
            cores[cpu]["named"] = 1
        if kind == EventKind.PROBE:
            _emit(shared, out, _PROBES, object, time, bits)
        if kind == EventKind.PROBE or kind == EventKind.PRIORITY:
            continue

        task = tasks[number]
        run["has_jobs"] |= kind in (EventKind.RELEASE, EventKind.BLOCK, EventKind.FINISH)
        if kind == EventKind.RELEASE:
            task["is_task"] = 1
            _release(shared, out, nodes, task, number, time)
            continue
        if task["blocked_since"] != MISSING:
            # A tracer may write the operation that ends a wait before the wake, or a switch-out after the block.
            if kind != EventKind.PREEMPT and kind != EventKind.GIVE:
                if kind == EventKind.RUN or kind == EventKind.FINISH:
                    shared["no_wake"] += 1
                _end_wait(task, time)
        elif kind == EventKind.WAKE and not task["located"] and task["moved"] == MISSING:
            task["stray"], task["wait"] = 1, MISSING
            if object != NONE:
                task["wait_on"] = object
        if kind == EventKind.WAKE:
            continue
        if object != NONE and (kind == EventKind.BLOCK or kind >= EventKind.SEND):
            objects[object]["known"] = 1

        if kind == EventKind.RUN:
            task["is_task"], task["is_overhead"] = 1, is_kernels
            _run(shared, out, nodes, tasks, cores, number, max(cpu, 0), time)
        elif kind == EventKind.PREEMPT or kind == EventKind.BLOCK or kind == EventKind.FINISH:
            _leave(shared, out, nodes, task, number, cores, kind, time, is_kernels != 0)
            if kind == EventKind.BLOCK:
                task["blocked_since"], task["blocked_on"] = time, object
                index = objects[object]["oldest"] if object != NONE and task["start"] != MISSING else NONE
                while index != NONE:
                    holder = nodes[index]["task"]
                    if holder != number and tasks[holder]["mark"] != run["position"]:
                        tasks[holder]["mark"] = run["position"]
                        _emit(shared, out, _BLOCKED, number * PAIR + holder, task["start"], _NOTHING)
                    index = nodes[index]["next"]
            else:
                task["is_task"] = 1
            if kind == EventKind.FINISH:
                _finish(shared, out, nodes, run, task, number, time)
                if task["wait"] == MISSING:
                    task["wait_on"], task["wait"] = NONE, 0
        elif kind == EventKind.GIVE:
            _give(shared, out, nodes, objects[object], object, number, time)
        else:
            if task["wait_on"] == object:
                wait = task["wait"]
            else:
                # A wake that names no object, and whose block was not seen, may have been for this operation.
                wait = MISSING if task["wait"] == MISSING and task["wait_on"] == NONE else 0
            if wait != MISSING:
                _emit(shared, out, _WAITS, object, time, wait)
            task["wait_on"], task["wait"] = NONE, 0
            if kind == EventKind.TIMEOUT:
                _emit(shared, out, _TIMEOUTS, object, time, _NOTHING)
            elif kind == EventKind.TAKE:
                semaphore = objects[object]
                if semaphore["takes"] == MOST_TAKES:
                    remove_node(shared, nodes, semaphore, _OLDEST)
                else:
                    semaphore["takes"] += 1
                append_node(shared, nodes, semaphore, time, number)
            else:
                _level(shared, out, run, objects[object], object, kind, value, time)
    return at
