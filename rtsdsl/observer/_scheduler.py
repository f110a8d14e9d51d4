"""The state machine that follows a scheduler's records and tells where jobs begin and end."""

from __future__ import annotations

from typing import Any

from rtsdsl._jit import compiled, helper
from rtsdsl.observation import _events
from rtsdsl.observation._events import NONE
from rtsdsl.observation._rows import MISSING, Integers
from rtsdsl.observer import _records
from rtsdsl.observer._machine import record
from rtsdsl.observer._records import FOR_DEVICE, FOR_EVENT, FOR_EVER, FOR_LOCK, FOR_TIME, READY

# A task's rule. From BY_MARKER up, the rest is the number of the marker's name.
BY_WAIT, BY_SLEEP, BY_RUN, BY_MARKER = range(4)

# The most events that one record gives.
MOST_EVENTS = 64
_DEEPEST = 24
# A wake this shortly before a task leaves its CPU may be meant for the wait that it is about to begin.
_EARLY = 100_000

# Where a task stands. In LOOSE it works outside a job, or in one whose release was not seen.
_UNSEEN, _ASLEEP, _LOOSE, IN_JOB = range(4)
# What a core holds in place of a task.
_UNKNOWN, _IDLE = -3, -2

SHARED = record(
    events=0, tasks=0, objects=0,  # how many are in use
    tells_waits=1, nests_switches=1, wakes_once=0,  # of the format
    time=0, cpu=0, epoch=0,  # of the record at hand; `epoch` counts the gaps
    switches=0, by_wait=0, by_sleep=0, by_run=0, by_marker=0,
    unwoken=0, early=0, breaks=0, doubled=0, overruns=0, batches=0, at_devices=0, suspended=0,
    stray_exits=0, open_interrupts=0, unpaired=0, unwoken_marks=0, rewoken=0, at_gaps=0, uncut=0,
)  # fmt: skip

# Each lifetime of a task, and each interrupt on each core. The fields from `state` on hold within one epoch.
TASK = record(
    slot=NONE, name=NONE, rule=BY_WAIT, used=0, dead=0, marked=0, settled=0, epoch=0,
    state=_UNSEEN, core=NONE, runs=0, blocked=0,  # on a core, it does not run while an interrupt does
    waits=NONE, waits_on=NONE, cause=NONE, cause_on=NONE, gone=0,  # `gone`: left early, at an interrupt
    woken=MISSING, early=MISSING,
    release=MISSING, interval=0, period=0, trigger=NONE, received=0, depth=0,
    dropped=0,  # a job was counted at the last gap, and the builder would count its finish again
    started=0, unwoken=0,  # of its job: it has run; its marker followed no wake
    below=NONE,  # the interrupt that this one interrupted
)  # fmt: skip
OBJECT = record(slot=NONE, name=NONE, used=0)
CORE = record(task=_UNKNOWN, interrupt=NONE, depth=0, left=NONE, left_at=MISSING)


@helper
def _emit(shared: Any, out: Integers, kind: int, task: int, object: int) -> None:
    at = shared["events"]
    shared["events"] = at + 1
    out[0, at], out[1, at], out[2, at], out[3, at] = shared["time"], kind, task, object
    out[4, at], out[5, at] = MISSING, shared["cpu"]


@helper
def _refresh(shared: Any, task: Any) -> None:
    """Forgets what a gap may have changed."""
    if task["epoch"] != shared["epoch"]:
        task["dropped"] = task["state"] == IN_JOB and not task["started"]
        shared["at_gaps"] += task["dropped"]
        task["epoch"], task["state"] = shared["epoch"], _UNSEEN
        task["core"] = task["waits"] = task["cause"] = NONE
        task["runs"] = task["blocked"] = task["gone"] = task["interval"] = task["period"] = task["depth"] = 0
        task["woken"] = task["early"] = task["release"] = MISSING


@helper
def _gap(shared: Any, out: Integers, cores: Any, count: int) -> None:
    _emit(shared, out, _events.LOST, NONE, NONE)
    out[4, shared["events"] - 1], out[5, shared["events"] - 1] = count if count > 0 else MISSING, NONE
    shared["epoch"] += 1
    for index in range(len(cores)):
        core = cores[index]
        core["task"], core["interrupt"], core["left"], core["depth"] = _UNKNOWN, NONE, NONE, 0


@helper
def _start(shared: Any, out: Integers, task: Any, number: int) -> None:
    """A release is passed on only when its job shows itself, since until then it may prove void."""
    if task["state"] == IN_JOB and not task["started"]:
        _emit(shared, out, _events.RELEASE, number, NONE)
        out[0, shared["events"] - 1], out[5, shared["events"] - 1] = task["release"], NONE
    task["started"] = 1


@helper
def _release(task: Any, time: int) -> None:
    if task["release"] != MISSING:
        interval = time - task["release"]
        task["period"] = interval if abs(interval - task["interval"]) * 20 < interval else 0
        task["interval"] = interval
    task["state"], task["release"], task["received"], task["started"] = IN_JOB, time, 0, 0


@helper
def _finish(shared: Any, out: Integers, task: Any, number: int) -> None:
    _emit(shared, out, _events.FINISH, number, NONE)
    # Work before a task's first marker is no job that the trace's start has cut.
    shared["uncut"] += task["rule"] >= BY_MARKER and not task["settled"] and not shared["epoch"]
    shared["at_gaps"] -= task["dropped"] and task["state"] != IN_JOB
    task["settled"], task["dropped"] = 1, 0
    if task["state"] == IN_JOB and task["rule"] >= BY_MARKER:
        shared["by_marker"] += 1
        shared["unwoken_marks"] += task["unwoken"]
    elif task["state"] == IN_JOB:
        shared["by_wait"] += task["rule"] == BY_WAIT
        shared["by_sleep"] += task["rule"] == BY_SLEEP
        shared["by_run"] += task["rule"] == BY_RUN
        shared["overruns"] += 0 < task["period"] < shared["time"] - task["release"]
        shared["batches"] += task["received"] > 1
    task["state"], task["runs"] = _ASLEEP, 0


@helper
def _run(shared: Any, out: Integers, task: Any, number: int) -> None:
    if task["state"] == _ASLEEP and task["rule"] < BY_MARKER and shared["tells_waits"]:
        if task["rule"] == BY_RUN:
            _release(task, shared["time"])
        elif task["early"] != MISSING:
            shared["early"] += 1
            _release(task, task["early"])
        else:
            shared["unwoken"] += 1
    if task["state"] != IN_JOB:
        task["state"] = _LOOSE
    _start(shared, out, task, number)
    _emit(shared, out, _events.RUN, number, NONE)
    task["runs"], task["blocked"], task["early"] = 1, 0, MISSING


@helper
def _stop(shared: Any, out: Integers, task: Any, number: int, reason: int, object: int) -> None:
    """Takes a task off its CPU."""
    _start(shared, out, task, number)
    if reason == READY or not shared["tells_waits"]:
        _emit(shared, out, _events.PREEMPT, number, NONE)
        task["runs"], task["early"] = 0, MISSING
        return
    if task["rule"] >= BY_MARKER:
        ends = reason != FOR_LOCK and task["state"] != IN_JOB
    else:
        ends = reason == FOR_TIME or (reason != FOR_LOCK and task["rule"] != BY_SLEEP)
    if ends or reason == FOR_EVER:
        shared["at_devices"] += reason == FOR_DEVICE and task["state"] == IN_JOB
        _finish(shared, out, task, number)
        task["trigger"], task["woken"] = object if reason == FOR_EVENT else NONE, MISSING
    else:
        _emit(shared, out, _events.BLOCK, number, object)
        task["runs"], task["blocked"] = 0, 1
        if task["state"] == _UNSEEN:
            task["state"] = _LOOSE
    recent = task["early"] != MISSING and shared["time"] - task["early"] <= _EARLY
    task["early"] = shared["time"] if recent else MISSING
    task["waits"] = task["cause"] = NONE


@helper
def _leave(shared: Any, out: Integers, tasks: Any, core: Any, number: int, reason: int, object: int) -> None:
    """A switch-out, for the reason that it gives or that earlier records gave."""
    task = tasks[number]
    if reason == NONE:
        reason, object = (READY, object) if task["waits"] == NONE else (task["waits"], task["waits_on"])
    if reason != READY and reason != FOR_EVER and task["cause"] != NONE:
        reason, object = task["cause"], task["cause_on"]
    if task["runs"] or task["core"] == NONE:
        _stop(shared, out, task, number, reason, object)
    elif reason != READY and not task["gone"] and core["interrupt"] != NONE:
        # Only a task on a CPU can end its job, so it takes the interrupt's place for an instant.
        _emit(shared, out, _events.PREEMPT, core["interrupt"], NONE)
        _run(shared, out, task, number)
        _stop(shared, out, task, number, reason, object)
        _emit(shared, out, _events.RUN, core["interrupt"], NONE)
    task["core"], task["gone"] = NONE, 0
    task["dead"] |= reason == FOR_EVER
    core["task"], core["left"], core["left_at"] = NONE, number, shared["time"]


@helper
def _exit_interrupt(shared: Any, out: Integers, tasks: Any, core: Any) -> None:
    _emit(shared, out, _events.FINISH, core["interrupt"], NONE)
    tasks[core["interrupt"]]["core"] = NONE
    core["interrupt"] = tasks[core["interrupt"]]["below"]
    core["depth"] -= 1
    if core["interrupt"] != NONE:
        _emit(shared, out, _events.RUN, core["interrupt"], NONE)
    elif core["task"] >= 0 and not tasks[core["task"]]["gone"]:
        _run(shared, out, tasks[core["task"]], core["task"])


@helper
def _enter_interrupt(shared: Any, out: Integers, tasks: Any, cores: Any, number: int) -> None:
    core, interrupt = cores[shared["cpu"]], tasks[number]
    if interrupt["core"] != NONE or core["depth"] == _DEEPEST:
        shared["open_interrupts"] += 1
        _gap(shared, out, cores, 0)
        _refresh(shared, interrupt)
    _emit(shared, out, _events.RELEASE, number, NONE)
    if core["interrupt"] != NONE:
        _emit(shared, out, _events.PREEMPT, core["interrupt"], NONE)
    elif core["task"] >= 0 and tasks[core["task"]]["runs"]:
        # Many kernels switch in an interrupt: a task that has begun to wait is done by then.
        current, task = core["task"], tasks[core["task"]]
        gone = task["waits"] != NONE
        _leave(shared, out, tasks, core, current, NONE, NONE)
        core["task"], task["core"], task["gone"] = current, shared["cpu"], gone
    _emit(shared, out, _events.RUN, number, NONE)
    interrupt["below"], interrupt["core"], core["interrupt"] = core["interrupt"], shared["cpu"], number
    core["depth"] += 1


@helper
def _switch(shared: Any, out: Integers, tasks: Any, cores: Any, kind: int, number: int, why: int, object: int) -> None:
    core = cores[shared["cpu"]]
    current = core["task"]
    shared["switches"] += 1
    if kind == _records.SWITCH_OUT:
        if current == NONE and core["left"] == number and core["left_at"] == shared["time"]:
            shared["doubled"] += 1
            return
        broken = current != _UNKNOWN and current != (_IDLE if number == NONE else number)
    elif number != NONE and number == current and tasks[number]["waits"] == NONE and kind == _records.SWITCH:
        tasks[number]["gone"] = 0
        if core["interrupt"] == NONE and not tasks[number]["runs"]:
            _run(shared, out, tasks[number], number)
        return
    else:
        broken = kind == _records.SWITCH_IN and current >= 0
    elsewhere = number != NONE and tasks[number]["core"] != NONE and tasks[number]["core"] != shared["cpu"]
    unended = core["interrupt"] != NONE and not shared["nests_switches"]
    if broken or elsewhere or unended:
        shared["breaks"] += broken or elsewhere
        shared["open_interrupts"] += unended
        _gap(shared, out, cores, 0)
        if number != NONE:
            _refresh(shared, tasks[number])
    if kind == _records.SWITCH_OUT:
        if number != NONE:
            _leave(shared, out, tasks, core, number, why, object)
        core["task"], core["left"], core["left_at"] = NONE, number, shared["time"]
        return
    if core["task"] >= 0:
        _leave(shared, out, tasks, core, core["task"], why, object)
    core["task"] = _IDLE if number == NONE else number
    if number != NONE:
        tasks[number]["core"] = shared["cpu"]
        if core["interrupt"] == NONE:
            _run(shared, out, tasks[number], number)


@helper
def _wake(shared: Any, out: Integers, tasks: Any, cores: Any, number: int) -> None:
    task = tasks[number]
    if shared["wakes_once"] and task["state"] == IN_JOB and not task["started"] and task["release"] < shared["time"]:
        # It must have run and slept unseen.
        shared["rewoken"] += 1
        task["state"] = _ASLEEP
    on, resumes = task["core"], task["runs"] and task["waits"] != NONE
    if resumes:
        # The wait ended before the task had left its CPU.
        _leave(shared, out, tasks, cores[on], number, NONE, NONE)
        cores[on]["task"], task["core"] = number, on
    if task["runs"]:
        task["early"] = shared["time"]
    elif task["blocked"]:
        _emit(shared, out, _events.WAKE, number, NONE)
        task["blocked"] = 0
    elif task["state"] == _ASLEEP or (task["state"] == _UNSEEN and on == NONE):
        if task["rule"] >= BY_MARKER:
            task["woken"] = shared["time"] if task["woken"] == MISSING else task["woken"]
        elif task["rule"] != BY_RUN and shared["tells_waits"]:
            _release(task, shared["time"])
    task["waits"] = NONE
    if resumes or task["gone"]:
        task["gone"], shared["cpu"] = 0, on
        if cores[on]["interrupt"] == NONE:
            _run(shared, out, task, number)


@helper
def _mark(shared: Any, out: Integers, task: Any, number: int, kind: int, marker: int) -> None:
    """A boundary that the running task itself states."""
    shared["cpu"] = task["core"]
    if kind == _records.NEXT_JOB:
        begins = ends = task["rule"] < BY_MARKER
    else:
        is_own = task["rule"] >= BY_MARKER and task["rule"] - BY_MARKER == marker
        begins = is_own and kind == _records.MARK_BEGIN
        ends = False
        if task["depth"] and not begins:
            task["depth"] += 1 if kind == _records.MARK_BEGIN else -1
            ends = is_own or (marker == NONE and not task["depth"])
            task["depth"] = 0 if ends else max(task["depth"], 1)
        shared["unpaired"] += begins and task["depth"] > 0
    if begins or ends:
        _finish(shared, out, task, number)
        if begins:
            _release(task, shared["time"] if task["woken"] == MISSING else task["woken"])
            task["unwoken"], task["marked"] = task["woken"] == MISSING, 1
            task["woken"], task["depth"] = MISSING, kind == _records.MARK_BEGIN
        _run(shared, out, task, number)


@compiled
def follow(
    at: int,
    rows: Integers,
    rules: Integers,
    task_of: Integers,
    object_of: Integers,
    shareds: Any,
    tasks: Any,
    objects: Any,
    cores: Any,
    out: Integers,
) -> int:
    """Takes records from `at` while there is room for events, tasks and objects. Returns where it is.

    A record's task and object are slots: `task_of` and `object_of` have the present lifetime of each. `rules` has
    the rule for each name. Task 0 stands for whoever acts on a core whose task is not known.
    """
    shared = shareds[0]
    while (
        at < len(rows)
        and shared["events"] + MOST_EVENTS <= out.shape[1]
        and shared["tasks"] < len(tasks)
        and shared["objects"] < len(objects)
    ):
        kind, slot, value = rows[at, _records.KIND], rows[at, _records.TASK], rows[at, _records.VALUE]
        place, name = rows[at, _records.OBJECT], rows[at, _records.NAME]
        shared["time"], shared["cpu"] = rows[at, _records.TIME], rows[at, _records.CPU]
        core = cores[shared["cpu"]]
        at += 1

        object = number = NONE
        if place != NONE:
            object = object_of[place]
            if object == NONE or (kind == _records.OBJECT_NAME and value == 1 and objects[object]["used"]):
                object = object_of[place] = shared["objects"]
                shared["objects"] += 1
                objects[object]["slot"] = place
            objects[object]["used"] |= kind != _records.OBJECT_NAME
            if (kind == _records.OBJECT_NAME or kind == _records.PROBE) and name != NONE:
                objects[object]["name"] = name
        if slot != NONE:
            number = task_of[slot]
            acts = kind == _records.SWITCH_IN or kind == _records.SWITCH or kind == _records.WAKE
            if (
                number == NONE
                or (tasks[number]["dead"] and (acts or kind == _records.CREATE))
                or (kind == _records.CREATE and tasks[number]["used"])
            ):
                number = task_of[slot] = shared["tasks"]
                shared["tasks"] += 1
                tasks[number]["slot"], tasks[number]["rule"] = slot, rules[NONE]
            tasks[number]["used"] |= _records.SWITCH_OUT <= kind <= _records.SWITCH or kind == _records.INTERRUPT_ENTRY
            if name != NONE and name != tasks[number]["name"]:
                tasks[number]["name"], tasks[number]["rule"] = name, rules[name]
            _refresh(shared, tasks[number])

        if kind == _records.LOST:
            _gap(shared, out, cores, value)
        elif _records.SWITCH_OUT <= kind <= _records.SWITCH:
            _switch(shared, out, tasks, cores, kind, number, value, object)
        elif kind == _records.INTERRUPT_ENTRY:
            _enter_interrupt(shared, out, tasks, cores, number)
        elif kind == _records.INTERRUPT_EXIT:
            if core["interrupt"] != NONE:
                _exit_interrupt(shared, out, tasks, core)
            elif core["task"] != _UNKNOWN:
                shared["stray_exits"] += 1
        elif kind == _records.PROBE:
            _emit(shared, out, _events.PROBE, NONE, object)
            out[4, shared["events"] - 1] = value
        elif kind >= _records.SEND:
            if number == NONE:
                number = core["interrupt"] if core["interrupt"] != NONE else max(core["task"], 0)
            _emit(shared, out, kind - _records.SEND + _events.SEND, number, object)
            has_value = kind == _records.PRIORITY or (kind <= _records.RECV and value >= 0)
            out[4, shared["events"] - 1] = value if has_value else MISSING
            tasks[number]["received"] += (
                kind != _records.SEND and kind <= _records.TAKE and object == tasks[number]["trigger"]
            )
        elif kind >= _records.WAIT:
            number = core["task"] if number == NONE else number
            if number < 0:
                continue
            task = tasks[number]
            if kind == _records.WAKE:
                _wake(shared, out, tasks, cores, number)
            elif kind == _records.CAUSE:
                task["cause"], task["cause_on"] = NONE if value == READY else value, object
            elif kind != _records.WAIT:
                if task["runs"] and (slot != NONE or core["interrupt"] == NONE):
                    _mark(shared, out, task, number, kind, value)
            elif task["core"] != NONE:
                if not task["gone"]:
                    task["waits"], task["waits_on"] = FOR_EVENT if value == NONE else value, object
            elif value == FOR_EVER:
                task["dead"] = 1
            elif task["state"] == _UNSEEN:
                task["state"] = _LOOSE if value == FOR_LOCK else _ASLEEP
            else:
                shared["suspended"] += task["state"] == IN_JOB and not task["blocked"]
    return at
