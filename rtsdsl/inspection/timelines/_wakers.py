"""Tells who made each task ready. Events do not name the waker, so it is found from what else happened just then."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.inspection.timelines._timeline import TimelineLane
from rtsdsl.observation import NONE, EventKind, Visibility

# A tracer writes a send or give, and the wake that it causes, at most so many nanoseconds apart.
_LONGEST_CALL = 50_000
# A periodic release may coincide with anything. So a cause counts only if it fits this share of a task's releases.
_USUAL = 0.8
_FEWEST_RELEASES = 3
# These are the operations that let one of each kind go on.
_ENABLED_BY = {EventKind.RECV: EventKind.SEND, EventKind.TAKE: EventKind.GIVE, EventKind.SEND: EventKind.RECV}


@dataclass(frozen=True)
class _Acts:
    """What tasks did, as stretches in order of time, with the number of the task of each."""

    begins: Integers
    ends: Integers
    actors: Integers

    @staticmethod
    def of(parts: Sequence[tuple[int, Integers, Integers]]) -> _Acts:
        actors = np.repeat([part[0] for part in parts], [len(part[1]) for part in parts])
        begins, ends = (np.concatenate([part[column] for part in parts]) for column in (1, 2))
        order = np.argsort(begins, kind="stable")
        return _Acts(begins[order], ends[order], actors[order])

    def nearest(self, times: Integers) -> Integers:
        """Return who acted nearest to each time, or NONE if nobody did within the length of a call."""
        after = np.searchsorted(self.begins, times).clip(max=len(self.begins) - 1)
        before = (after - 1).clip(0)
        nearest = np.where(abs(self.begins[before] - times) <= abs(self.begins[after] - times), before, after)
        return np.where(abs(self.begins[nearest] - times) <= _LONGEST_CALL, self.actors[nearest], NONE)

    def during(self, times: Integers) -> Integers:
        """Return who was acting at each time, or NONE if nobody or more than one was."""
        last = np.searchsorted(self.begins, times, "right") - 1
        begun_and_open = last + 1 - np.searchsorted(np.sort(self.ends), times)
        return np.where((begun_and_open == 1) & (times <= self.ends[last]), self.actors[last], NONE)


def with_wakes(
    lanes: Sequence[TimelineLane], operations: Mapping[str, Mapping[str, Integers]], shows: Mapping[str, Visibility]
) -> Iterator[TimelineLane]:
    """Give each lane its wakes. `operations` has rows of a time and a kind, by task and then by object.

    `shows` is what the trace could see of each task.
    """
    names = list(dict.fromkeys([*(lane.task for lane in lanes), *operations]))
    parts = defaultdict(list)
    for number, task in enumerate(names):
        for object, rows in operations.get(task, {}).items():
            for kind in np.unique(rows[:, 1]).tolist():
                times = rows[rows[:, 1] == kind, 0]
                parts[object, kind].append((number, times, times))
    acts = {key: _Acts.of(each) for key, each in parts.items()}
    slices = [(n, lane.slices[:, 0], lane.slices[:, 1]) for n, lane in enumerate(lanes) if len(lane.slices)]
    handlers = [each for each in slices if lanes[each[0]].is_interrupt]
    interrupts = _Acts.of(handlers) if handlers else None
    # Where the tick is not traced, what it releases would seem to be woken by whichever thread it interrupted.
    has_tick = any((Visibility.INTERRUPT | Visibility.OVERHEAD) in each for each in shows.values())
    threads = _Acts.of(slices) if slices and has_tick else None
    for number, lane in enumerate(lanes):
        own, wakes = operations.get(lane.task, {}), defaultdict(list)
        found = list(_after_blocks(lane, own, acts))
        if len(releases := lane.releases) >= _FEWEST_RELEASES and not lane.is_interrupt:
            runners = _runners(releases, shows[lane.task], interrupts, threads)
            is_told = np.zeros(len(releases), bool)
            for object, by in [*_signallers(releases, own, acts), *(("", by) for by in runners if _is_usual(by))]:
                found.append((object, releases[~is_told], by[~is_told]))
                is_told |= by != NONE
        for object, times, by in found:
            for waker in set(by.tolist()) - {NONE, number}:
                wakes[names[waker], object].append(times[by == waker])
        yield (
            replace(lane, wakes={key: np.sort(np.concatenate(each)) for key, each in wakes.items()}) if wakes else lane
        )


def _is_usual(by: Integers, operations: int | None = None) -> bool:
    """Tell whether a cause fits most of a task's releases, or else most of its operations on the object."""
    return bool((by != NONE).sum() >= max(_USUAL * min(len(by), operations or len(by)), _FEWEST_RELEASES))


def _after_blocks(
    lane: TimelineLane, own: Mapping[str, Integers], acts: Mapping[tuple[str, int], _Acts]
) -> Iterator[tuple[str, Integers, Integers]]:
    """A wait was ended by the operation that let the task's next one succeed. A timeout has no waker."""
    for object in lane.blocks.keys() & own.keys():
        blocks, rows = lane.blocks[object], own[object]
        following = np.searchsorted(rows[:, 0], np.maximum(blocks[:, 1] - _LONGEST_CALL, blocks[:, 0] + 1))
        kinds = np.append(rows[:, 1], NONE)[following]
        for kind, cause in _ENABLED_BY.items():
            if (object, cause) in acts:
                times = blocks[kinds == kind, 1]
                yield object, times, acts[object, cause].nearest(times)


def _signallers(
    releases: Integers, own: Mapping[str, Integers], acts: Mapping[tuple[str, int], _Acts]
) -> Iterator[tuple[str, Integers]]:
    """Yield each object that the task receives from or takes, and who sent to it or gave it at each release."""
    for object, rows in own.items():
        for kind in (EventKind.RECV, EventKind.TAKE):
            # What a task gives back is a lock, which releases no job.
            if (object, _ENABLED_BY[kind]) in acts and kind in rows[:, 1] and _ENABLED_BY[kind] not in rows[:, 1]:
                by = acts[object, _ENABLED_BY[kind]].nearest(releases)
                if _is_usual(by, int((rows[:, 1] == kind).sum())):
                    yield object, by


def _runners(
    releases: Integers, shows: Visibility, interrupts: _Acts | None, threads: _Acts | None
) -> Iterator[Integers]:
    """Yield the interrupt that ran at each release; and then the one thread that ran at most of them.

    That tells something only where a release is a scheduler's own record of a wake.
    """
    if Visibility.SCHEDULED not in shows or Visibility.NO_WAKES in shows:
        return
    if interrupts:
        yield interrupts.during(releases)
    if threads and not shows & (Visibility.DATED_WAKES | Visibility.CALLS):
        by = threads.during(releases)
        yield np.where(by == np.bincount(by - NONE).argmax() + NONE, by, NONE)
