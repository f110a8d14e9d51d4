"""Tells a wait from a preemption by what follows, for tracers that record wake-ups but not every wait."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import NONE
from rtsdsl.observation.records import (
    CPU,
    KIND,
    TASK,
    VALUE,
    RecordKind,
    WaitReason,
)

_TELLING = (
    RecordKind.LOST,
    RecordKind.SWITCH_OUT,
    RecordKind.SWITCH_IN,
    RecordKind.SWITCH,
    RecordKind.WAIT,
    RecordKind.WAKE,
)


def with_hindsight(stretches: Callable[[], Iterator[Integers]]) -> Iterator[Integers]:
    """A task was waiting if it is woken, or the core that it left goes idle, before it runs again. Reads twice."""
    waits = np.frombuffer(_waits(stretches()), np.bool_)
    done = 0
    for rows in stretches():
        telling = np.flatnonzero(np.isin(rows[:, KIND], _TELLING))
        rows[telling[waits[done : done + len(telling)]], VALUE] = WaitReason.FOR_EVENT
        done += len(telling)
        yield rows


def _waits(stretches: Iterator[Integers]) -> bytearray:
    """For each telling record, whether it is a switch whose leaver began a wait that was not recorded."""
    waits = bytearray()
    running: dict[int, int] = {}
    stated: set[int] = set()  # tasks whose wait was recorded
    left: defaultdict[int, dict[int, int]] = defaultdict(dict)  # by core: tasks in doubt, and their switches
    core_left: dict[int, int] = {}

    def settle(task: int, waited: bool) -> None:
        if task in core_left and (switch := left[core_left.pop(task)].pop(task, None)) is not None:
            waits[switch] = waited

    for rows in stretches:
        for kind, cpu, task in rows[np.isin(rows[:, KIND], _TELLING)][:, [KIND, CPU, TASK]].tolist():
            waits.append(False)
            current = running.get(cpu, NONE)
            if kind == RecordKind.LOST:
                for known in (running, stated, left, core_left):
                    known.clear()
            elif kind == RecordKind.WAKE:
                stated.discard(task)
                settle(task, True)
            elif kind == RecordKind.WAIT:
                stated |= {current if task == NONE else task} - {NONE}
                settle(task, False)
            else:
                leaver = (
                    task
                    if kind == RecordKind.SWITCH_OUT
                    else current
                    if kind == RecordKind.SWITCH and task != current
                    else NONE
                )
                if leaver in stated:
                    # The stage takes a recorded wait only from a task that it knows to be running.
                    waits[-1] = leaver != current
                elif leaver != NONE:
                    left[cpu][leaver], core_left[leaver] = len(waits) - 1, cpu
                running[cpu] = NONE if kind == RecordKind.SWITCH_OUT else task
                if kind != RecordKind.SWITCH_OUT:
                    stated.discard(task)
                    settle(task, False)
                    for waiter in list(left[cpu]) if task == NONE else ():
                        settle(waiter, True)
    return waits
