"""Finds the tasks that wait for each other's locks."""

from __future__ import annotations

from collections.abc import Mapping


def cycles(waits_for: Mapping[int, list[int]]) -> list[list[int]]:
    """Find the groups of tasks that wait for each other, from the holders that each blocked task waits for.

    A task is stuck only if all its holders are: any other may still give. A task may also wait for itself.
    """
    waiters: dict[int, list[int]] = {}
    for task, holders in waits_for.items():
        for holder in holders:
            waiters.setdefault(holder, []).append(task)
    stuck = {task for task, holders in waits_for.items() if holders}
    free = [task for task in waiters if task not in stuck]
    while free:
        freed = stuck.intersection(waiters.get(free.pop(), ()))
        stuck -= freed
        free += freed

    groups = []
    while stuck:
        task = min(stuck)
        group = _reached(task, waits_for, stuck) & _reached(task, waiters, stuck)
        stuck -= group
        if len(group) > 1 or task in waits_for[task]:
            groups.append(sorted(group))
    return groups


def _reached(start: int, links: Mapping[int, list[int]], among: set[int]) -> set[int]:
    reached, stack = {start}, [start]
    while stack:
        new = among.intersection(links.get(stack.pop(), ())) - reached
        reached |= new
        stack += new
    return reached
