"""Finds and classifies the calls that a task makes to its kernel."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from rtsdsl.language.model._system import (
    Action,
    Constant,
    Request,
    SleepUntil,
    Task,
    Transfer,
    Wait,
)
from rtsdsl.language.model._traversal import find

KernelCall = Action | Request | SleepUntil | Wait | Transfer


def kernel_calls_in(*roots: object) -> Iterator[KernelCall]:
    """The statements and conditions that concern the kernel, in the order of the text."""
    return (node for node in find(object, *roots) if isinstance(node, KernelCall))


def is_poll(step: Request | Wait | Transfer) -> bool:
    return isinstance(step.timeout, Constant) and step.timeout.value == 0


def is_receive(step: KernelCall, task: Task, locks: Collection[str]) -> bool:
    """Whether the task may wait here for something that another sends, gives, sets or resumes."""
    if isinstance(step, Action):
        return step.verb == "suspend" and step.subject == task.name
    if isinstance(step, SleepUntil) or is_poll(step) or step.action == "send":
        return False
    return not (isinstance(step, Request) and step.object in locks)


def objects_of(step: KernelCall) -> tuple[str, ...]:
    match step:
        case Action():
            return (step.subject,)
        case Request():
            return (step.object,)
        case Transfer():
            return (step.buffer.name,)
    return step.objects if isinstance(step, Wait) else ()


def is_verb(step: KernelCall, *verbs: str) -> bool:
    return (step.verb if isinstance(step, Action) else "" if isinstance(step, SleepUntil) else step.action) in verbs
