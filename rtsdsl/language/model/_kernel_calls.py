"""Finds and classifies the calls that a task makes to its kernel."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from rtsdsl.language.model._declarations import Task
from rtsdsl.language.model._expressions import BufferCall, Constant, QueueOrSemaphoreCall, SleepUntil, Wait
from rtsdsl.language.model._statements import Action
from rtsdsl.language.model._traversal import find

KernelCall = Action | QueueOrSemaphoreCall | SleepUntil | Wait | BufferCall
# The calls by which one task can end another's wait.
SIGNALLING_VERBS = ("send", "give", "set", "notify", "resume")


def kernel_calls_in(*roots: object) -> Iterator[KernelCall]:
    """Yield the statements and conditions below the roots that may call the kernel, in the order of the text."""
    return (node for node in find(object, *roots) if isinstance(node, KernelCall))


def is_poll(call: QueueOrSemaphoreCall | Wait | BufferCall) -> bool:
    """Tell whether the call has a timeout of 0, and so never waits."""
    return isinstance(call.timeout, Constant) and call.timeout.value == 0


def is_receive(call: KernelCall, task: Task, locks: Collection[str]) -> bool:
    """Tell whether the task may wait here for something that another sends, gives, sets or resumes."""
    if isinstance(call, Action):
        return call.verb == "suspend" and call.subject == task.name
    if isinstance(call, SleepUntil) or is_poll(call) or call.action == "send":
        return False
    return not (isinstance(call, QueueOrSemaphoreCall) and call.object in locks)


def objects_of(call: KernelCall) -> tuple[str, ...]:
    """Return the names of the objects, tasks or timers that the call acts on."""
    match call:
        case Action():
            return (call.subject,)
        case QueueOrSemaphoreCall():
            return (call.object,)
        case BufferCall():
            return (call.buffer.name,)
    return call.objects if isinstance(call, Wait) else ()


def is_verb(call: KernelCall, *verbs: str) -> bool:
    """Tell whether the call is one of these, such as "send" or "sleep". A `sleep_until` is none of them."""
    return (call.verb if isinstance(call, Action) else "" if isinstance(call, SleepUntil) else call.action) in verbs
