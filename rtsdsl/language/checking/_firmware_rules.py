"""What must hold of loops, sections, timers and scheduling policies."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from rtsdsl.base.errors import Place
from rtsdsl.language._problems import Problems, fail
from rtsdsl.language.checking._symbols import Symbol
from rtsdsl.language.model._kernel_calls import KernelCall, is_poll, kernel_calls_in
from rtsdsl.language.model._kernel_profiles import PROFILES
from rtsdsl.language.model._system import (
    Action,
    Cpu,
    Forever,
    Queue,
    Request,
    Reservation,
    Section,
    Selected,
    SleepUntil,
    Task,
    Wait,
)
from rtsdsl.language.model._traversal import find


def _at(symbol: Symbol, attribute: str) -> Place:
    return symbol.definitions[attribute][-1].value.place


def check_loop(symbol: Symbol, values: Mapping[str, Any]) -> None:
    """A task that has a `loop` starts once, and its waits release its jobs."""
    body = values["body"]
    for number, loop in enumerate(find(Forever, body)):
        if symbol.kind == "interrupt":
            fail(loop.place, "an interrupt cannot loop for ever", "give it a period or an interarrival instead")
        if number or not any(loop is statement for statement in body):
            cause = "a task has one `loop`, which stands in no other statement"
            fail(loop.place, cause, "write `while (true)` here, or move the loop to the top level of the body")
    for way in ("period", "interarrival", "trigger", "jitter"):
        if way in symbol.definitions and not (way == "period" and "runtime" in symbol.definitions):
            remedy = f"drop '{way}': its waits release its jobs, as `sleep_until 10ms;` or `recv(queue);` does"
            fail(_at(symbol, way), f"'{symbol.name}' is a loop, so it cannot have '{way}'", remedy)


def apply_policy(symbol: Symbol, values: dict[str, Any], cpu: Cpu, has_loop: bool) -> None:
    """Turn what a task says of its scheduling into what the checked model holds."""
    profile, priority = PROFILES[cpu.kernel], values.get("priority", 0)
    runtime = values.pop("runtime", None)
    if symbol.kind == "task" and profile.cooperative_below is not None and priority < profile.cooperative_below:
        values.setdefault("preemptible", False)
    if values.get("threshold", priority) > priority:
        remedy = f"write {priority} or lower: only tasks more urgent than the threshold preempt it"
        fail(_at(symbol, "threshold"), "the threshold is less urgent than the priority", remedy)
    for name in ("threshold", "policy"):
        if name in values and cpu.scheduler != "fixed_priority":
            fail(_at(symbol, name), f"'{name}' needs fixed priorities", "drop it, or the CPU's `scheduler`")
    if "policy" in values and profile.round_robin_slice is None:
        cause = f"kernel = {cpu.kernel} has no scheduling policies"
        fail(_at(symbol, "policy"), cause, "give the CPU kernel = linux; elsewhere a task may have a `time_slice`")
    if values.get("policy") != "deadline":
        if runtime is not None:
            fail(_at(symbol, "runtime"), "'runtime' needs policy = deadline", "add that, or drop it")
        return
    if runtime is None or "period" not in values or not has_loop:
        remedy = "write (policy = deadline, runtime = 1ms, period = 5ms) { loop { execute 500us; yield; } }"
        fail(_at(symbol, "policy"), "policy = deadline needs a runtime, a period and a `loop`", remedy)
    if not runtime <= values["deadline"] <= values["period"]:
        fail(_at(symbol, "runtime"), "Linux refuses this reservation", "keep runtime <= deadline <= period")
    for name in ("priority", "threshold", "time_slice"):
        if name in values:
            fail(_at(symbol, name), f"a task with policy = deadline has no '{name}'", "drop it: its deadline decides")
    values["reservation"] = Reservation(runtime, values.pop("period"))


def check_waits(tasks: Sequence[Task], queues: Sequence[Queue], problems: Problems) -> None:
    """Nothing waits where it cannot, or for what cannot come."""
    unbounded = {queue.name for queue in queues if queue.capacity is None}
    loops = {task.name for task in tasks if task.loop}
    triggered = {task.trigger: task.name for task in tasks if task.trigger}
    for task in tasks:
        for section in find(Section, task.body):
            for step in kernel_calls_in(section):
                if _may_leave(step, task, unbounded):
                    word = "no_interrupts" if section.masks_interrupts else "no_preemption"
                    problems.add(step.place, f"a task cannot wait or yield inside `{word}`", _instead(step))
        selectable = {name for wait in find(Wait, task.body) if wait.action == "select" for name in wait.objects}
        for test in find(Selected, task.body):
            if test.object not in selectable:
                remedy = f"write select({test.object}, ...); before it"
                problems.add(test.place, f"'{task.name}' never selects '{test.object}'", remedy)
        for step in kernel_calls_in(task.body):
            if task.kind == "interrupt" and _may_leave(step, task, unbounded):
                who = "this callback runs in an interrupt, which" if task.is_service else "an interrupt"
                problems.add(step.place, f"{who} cannot block, but this may wait", _instead(step))
            elif isinstance(step, SleepUntil) and task.name not in loops:
                remedy = "put the body inside `loop { ... }` and drop its release, or use `sleep`"
                problems.add(step.place, "'sleep_until' belongs in a task that is a `loop`", remedy)
            elif isinstance(step, Action) and step.verb == "activate" and step.subject in loops:
                remedy = f"write notify({step.subject}); here, and wait_notify(); in its loop"
                problems.add(step.place, f"'{step.subject}' is a loop, which cannot be activated", remedy)
            elif isinstance(step, Wait) and step.action == "select":
                for name in sorted(triggered.keys() & set(step.objects)):
                    cause = f"'{name}' triggers '{triggered[name]}', which receives every message"
                    problems.add(step.place, cause, "leave it out of this select")


def _may_leave(step: KernelCall, task: Task, unbounded: set[str]) -> bool:
    """Whether the task may give up its CPU here."""
    if isinstance(step, Action):
        return step.verb in ("sleep", "yield") or (step.verb, step.subject) == ("suspend", task.name)
    if isinstance(step, Request) and step.action == "send" and step.object in unbounded:
        return False
    return isinstance(step, SleepUntil) or not is_poll(step)


def _instead(step: KernelCall) -> str:
    return "move it elsewhere" if isinstance(step, Action | SleepUntil) else "add timeout = 0, or move it elsewhere"
