"""Makes the switches of a snapshot tell what those of a stream do."""

from __future__ import annotations

import itertools

from rtsdsl.traces.formats.percepio._core_decoder import CREATE, MARKS, READY, SWITCHES
from rtsdsl.traces.formats.percepio._names import IDLE_TASK
from rtsdsl.traces.formats.percepio.snapshot._events import StreamEvent

_SWITCH, _TICK, _INTERRUPTS, _FIRST_CALL = SWITCHES[-1], 0x31, (0x33, 0x34), 0x50


def restore_switches(events: list[StreamEvent]) -> None:
    """Changes the switches in place. Each has its task and that task's priority."""
    _drop_start(events)
    if not any(_FIRST_CALL <= event.id < MARKS[0] for event in events):
        _add_inheritance(events)
    # A snapshot has no switch of a task to itself. One that seems so ends an interrupt, and has no priority.
    running = None
    for event in events:
        if event.id == _SWITCH:
            task = event.parameters[0]
            event.parameters, running = event.parameters[: 1 if task == running else 2], task


def _drop_start(events: list[StreamEvent]) -> None:
    """The recorder begins with a switch even if no task runs yet. The scheduler creates the idle task as it starts."""
    if events and events[0].id == _SWITCH:
        starts_later = any(event.id == CREATE and event.name == IDLE_TASK for event in events)
        if starts_later or events[0].name == "(startup)":
            events[0].id = 0


def _add_inheritance(events: list[StreamEvent]) -> None:
    """Finds inherited priorities where no call is recorded, since they make a task ready that does not wait.

    A task that is made ready while it runs gives up a priority. It inherited that if it was last made ready by a more
    urgent task, which then left to it at once.
    """
    running: tuple[int, ...] = ()  # a task and its own priority
    is_interrupted = False
    # By task: the priority that it may have inherited, and its switches since.
    heirs: dict[int, tuple[int, list[StreamEvent]]] = {}
    for before, event in itertools.pairwise([StreamEvent(0, 0), *events]):
        if event.id in _INTERRUPTS:
            is_interrupted = True
        elif event.id == READY:
            priority, switches = heirs.pop(event.parameters[0], (0, []))
            if running and event.parameters[0] == running[0] and not is_interrupted and before.id != _TICK:
                for switch in switches:
                    switch.parameters = running[0], priority
        elif event.id == _SWITCH:
            task, priority = event.parameters
            if before.id == READY and before.parameters[0] == task and running and priority < running[1]:
                heirs[task] = running[1], []
            if task in heirs:
                heirs[task][1].append(event)
            running, is_interrupted = (task, priority), False
