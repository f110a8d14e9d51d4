"""Tells which releases cannot all come at the start of a busy window, and the ways in which they can come instead."""

from __future__ import annotations

import enum
import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import NamedTuple

from rtsdsl.language.model import Task
from rtsdsl.prediction.bounds._arrival_curves import Origin, Pattern, Source

# The cases of a group have at most so many patterns in all: over a whole hyperperiod, and over pairs of periods.
_MOST_EXACT, _MOST_PAIRWISE = 1_000, 4_000
_CLOCK, _FROM_BELOW = "(clock)", "(from below)"


class Ties(enum.Enum):
    """Says which ties between releases an analysis makes use of. A source can be in one group only."""

    NONE = enum.auto()
    PHASES = enum.auto()
    # As before, but sources whose senders take turns on one CPU are grouped by that.
    TURNS = enum.auto()


@dataclass(eq=False, slots=True)
class Stream:
    """Represents the jobs that one source gives a task, each with the `time` and the `waits` for locks that it adds."""

    task: Task
    source: Source
    time: int
    waits: int
    # The task may not have started when it is released.
    may_be_late: bool = False
    # The jobs of this stream release it. They belong to the window too, so it has no jitter of its own to bring in.
    parent: Stream | None = None


class Group(NamedTuple):
    """Holds streams that bear on each other. In any window, one of the cases has a pattern that limits each."""

    streams: Sequence[Stream]
    cases: Sequence[Sequence[Pattern]]

    def at_any_phase(self) -> Sequence[Pattern]:
        return _with_descendants(self.streams, [each.source.pattern for each in self.streams if not each.parent])


@dataclass(frozen=True)
class Senders:
    """Says what is known of the tasks outside a window's level that release tasks in it."""

    # These are less urgent, and lose the CPU as soon as the level has a job. So each window has one of their releases
    # at most: the one that opens it.
    below: Set[str] = frozenset()
    # For those that nothing else on their own CPU can preempt, this is that CPU.
    taking_turns: Mapping[str, str] = field(default_factory=dict)


def groups_of(streams: Sequence[Stream], senders: Senders, ties: Ties) -> list[Group]:
    """Divides the streams of a window into groups that are independent of each other.

    Those that bear on no other are put together, in a group with one case.
    """
    if ties is Ties.NONE:
        return [_untied(streams)]
    by_source = {each.source: each for each in streams}
    for each in streams:
        each.parent = None if each.may_be_late or not each.source.parent else by_source.get(each.source.parent)
    has_other_senders = {each.task.name for each in streams if each.source.sender not in senders.below}
    members: dict[Hashable, list[Stream]] = defaultdict(list)
    keys: dict[Stream, Hashable] = {}
    for each in sorted(streams, key=lambda stream: stream.source.depth if stream.parent else 0):
        if each.parent:
            key = keys[each.parent]
        elif each.task.name not in has_other_senders and not each.task.loop:
            key = _FROM_BELOW
        else:
            key = _key(each, senders, ties)
        keys[each] = key
        members[key].append(each)
    groups, alone = [], []
    for key, group in members.items():
        if len(group) == 1 and key != _FROM_BELOW:
            alone += group
        else:
            heads = [each.source for each in group if not each.parent]
            groups.append(Group(group, [_with_descendants(group, case) for case in _cases(key, heads)]))
    return [*groups, _untied(alone)]


def _untied(streams: Sequence[Stream]) -> Group:
    return Group(streams, [[each.source.pattern for each in streams]])


def _key(head: Stream, senders: Senders, ties: Ties) -> Hashable:
    source = head.source
    if ties is Ties.TURNS and source.parent and source.sender in senders.taking_turns and not head.may_be_late:
        return senders.taking_turns[source.sender or ""]
    if source.origin is None:
        return head
    return source.origin if source.origin.phase is None else _CLOCK


def _cases(key: Hashable, heads: Sequence[Source]) -> Sequence[Sequence[Pattern]]:
    any_phase = [[each.pattern for each in heads]]
    if len(heads) ** 2 > _MOST_PAIRWISE and key != _CLOCK:
        return any_phase
    if key == _FROM_BELOW:
        return [[each.pattern._replace(most=int(each is only)) for each in heads] for only in heads]
    if len(heads) == 1:
        return any_phase
    if key == _CLOCK or isinstance(key, Origin):
        firsts = _periodic(heads) if not isinstance(key, Origin) or key.is_periodic else _sporadic(heads)
        return [list(map(Pattern.no_sooner, any_phase[0], case)) for case in dict.fromkeys(firsts)] or any_phase
    return [[_after_turn_of(first, each) for each in heads] for first in dict.fromkeys(each.sender for each in heads)]


def _periodic(heads: Sequence[Source]) -> list[tuple[int, ...]]:
    """Gives each source's first release, for each way in which the window can begin with one at its latest.

    No other beginning holds more work (Tindell, 1994; Palencia and González Harbour, 1998). It gives none if there are
    too many, or if all can come together.
    """
    latest = [((each.origin and each.origin.phase) or 0) + each.latest for each in heads]
    periods = [each.interarrival for each in heads]
    # Each of these is a time at which the window begins, and the period with which that comes again.
    beginnings = {(time % period, period) for time, period in zip(latest, periods, strict=True)}
    if len(set(latest)) == 1 or len(beginnings) * len(heads) > _MOST_PAIRWISE:
        return []
    whole = math.lcm(*periods)
    if sum(whole // period for _, period in beginnings) * len(heads) <= _MOST_EXACT:
        beginnings = {(each, whole) for time, period in beginnings for each in range(time, whole, period)}
    phases = [
        [(time - begin) % math.gcd(period, again) for time, period in zip(latest, periods, strict=True)]
        for begin, again in sorted(beginnings)
    ]
    if not all(map(any, phases)):
        return []
    return [tuple(phase + each.pattern.first for phase, each in zip(case, heads, strict=True)) for case in phases]


def _sporadic(heads: Sequence[Source]) -> list[tuple[int, ...]]:
    """Later events can come at any time after their least distance, and earlier ones at any time before it."""

    def first(each: Source, opening: Source) -> int:
        if each.latest - each.interarrival >= opening.latest:  # an earlier event may still release it
            return each.pattern.first
        return each.earliest - opening.latest + each.interarrival * (each.latest < opening.latest)

    return [tuple(first(each, opening) for each in heads) for opening in heads]


def _after_turn_of(sender: str | None, source: Source) -> Pattern:
    """Once one sender has made the first release, any other has all its work before it (Rox and Ernst, 2010)."""
    assert source.parent
    lead = 0 if source.sender == sender else source.earliest - source.parent.earliest
    return source.pattern.no_sooner(source.pattern.first + lead, lead)


def _with_descendants(streams: Sequence[Stream], heads: Sequence[Pattern]) -> list[Pattern]:
    """Gives a pattern for each stream, from those of the streams with no parent, which stand first."""
    if len(heads) == len(streams):
        return list(heads)
    patterns = dict(zip(streams, heads, strict=False))
    for each in streams[len(heads) :]:
        assert each.parent
        before, lead = patterns[each.parent], each.source.earliest - each.parent.source.earliest
        most = before.most * each.source.jobs // before.jobs
        patterns[each] = each.source.pattern.no_sooner(before.first + lead, before.start + lead)._replace(most=most)
    return list(patterns.values())
