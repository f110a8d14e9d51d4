"""Turns the steps of tasks into events. Of the active tasks on a core, the one that became so last is running."""

from __future__ import annotations

import itertools
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.scratch import ScratchArray
from rtsdsl.observation import EventKind
from rtsdsl.traces.formats.pins._capture import AFTER, BEFORE
from rtsdsl.traces.formats.pins._quality import PinIssue
from rtsdsl.traces.formats.pins._task_steps import TaskSteps

# What can happen at one time, in the order in which it is taken.
_RELEASE, _LEAVE, _BLIP, _ENTER = range(4)
# So many releases or pulses lie between two marks, and the steps between so many marks are sorted at a time.
_MARK, _MARKS_AT_A_TIME = 2**8, 2**8
_EVENTS_IN_MEMORY = 2**19


def events_of(tasks: Sequence[TaskSteps], begin: int, quality: Counter[str]) -> Iterator[Integers]:
    """Yields the time, the kind and the task of each event, as three rows, for some events at a time."""
    events, earlier = array("q"), list[ScratchArray]()
    stacks: defaultdict[int, list[int]] = defaultdict(list)
    crossed: set[int] = set()
    for number, task in enumerate(tasks):
        if task.is_in_job:  # so that its finish is not taken for that of the first release
            events.extend((begin, EventKind.RUN, number, begin, EventKind.PREEMPT, number))
    for time, step, number, finishes in _in_order(tasks):
        if len(events) >= 3 * _EVENTS_IN_MEMORY:
            earlier.append(ScratchArray.of(np.frombuffer(events, np.int64)))
            events = array("q")
        pins = tasks[number].pins
        stack = stacks[pins.cpu]
        if step == _RELEASE:
            events.extend((time, EventKind.RELEASE, number))
            continue
        if step != _LEAVE:
            if time != BEFORE:
                if stack:
                    events.extend((time, EventKind.PREEMPT, stack[-1]))
                events.extend((time, EventKind.RUN, number))
            stack.append(number)
        if step == _ENTER:
            continue
        if stack[-1] != number:
            involved = stack[stack.index(number) :]
            if all(tasks[each].pins.running for each in involved):
                quality[PinIssue.OVERLAPS] += 1
            else:
                quality[PinIssue.CROSSED] += 1
                crossed.add(pins.cpu)
        if finishes or stack[-1] == number:
            events.extend((time, EventKind.FINISH if finishes else EventKind.PREEMPT, number))
        if stack[-1] == number and len(stack) > 1:
            events.extend((time, EventKind.RUN, stack[-2]))
        stack.remove(number)
    # One crossing shows that jobs on that core wait or take turns, and most such waits leave no sign.
    is_unknown = np.array([task.pins.cpu in crossed and not task.pins.running for task in tasks])
    quality[PinIssue.NESTED] -= int(is_unknown.sum())
    opening = 2 * sum(task.is_in_job for task in tasks)
    for cells in itertools.chain(map(ScratchArray.load, earlier), [np.frombuffer(events, np.int64)]):
        rows = cells.reshape(-1, 3).T
        is_dropped = is_unknown[rows[2]] & ((rows[1] == EventKind.RUN) | (rows[1] == EventKind.PREEMPT))
        is_dropped[:opening], opening = False, 0
        yield rows[:, ~is_dropped]


def _in_order(tasks: Sequence[TaskSteps]) -> Iterator[list[int]]:
    """Yields the time, the kind and the task of each step, and whether it ends a job.

    Pins that change in the same sample are taken in the order in which they nest.
    """
    # The steps are sorted for a stretch of time after another, so that a long capture's are never all in memory.
    marks = np.sort(np.concatenate([each[::_MARK] for task in tasks for each in (task.releases, task.active.begin)]))
    for span in itertools.pairwise([BEFORE, *marks[_MARKS_AT_A_TIME::_MARKS_AT_A_TIME].tolist(), AFTER]):
        parts = [part for number, task in enumerate(tasks) for part in _steps_of(task, number, span)]
        time, step, task_number, _, nesting = steps = np.concatenate(parts, axis=1)
        order = np.lexsort((np.where(step == _LEAVE, -task_number, task_number), nesting, step, time))
        yield from steps[:4, order].T.tolist()


def _steps_of(task: TaskSteps, number: int, span: tuple[int, int]) -> Iterator[Integers]:
    """Yields a task's steps from one time up to another, as the rows that `_in_order` gives and their nesting."""
    begin, end, finishes = task.active.begin, task.active.end, task.finishes
    released, begun, ended = (np.arange(*np.searchsorted(times, span)) for times in (task.releases, begin, end))
    ended = ended[begin[ended] < end[ended]]
    blips, begun = begun[begin[begun] >= end[begun]], begun[begin[begun] < end[begun]]
    for columns in (
        (task.releases[released], _RELEASE, number, 0, 0),
        (end[ended], _LEAVE, number, finishes[ended], -begin[ended]),
        (begin[blips], _BLIP, number, finishes[blips], 0),
        (begin[begun], _ENTER, number, 0, -end[begun]),
    ):
        yield np.stack(np.broadcast_arrays(*columns))
