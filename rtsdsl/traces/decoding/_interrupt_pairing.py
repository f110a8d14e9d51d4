"""Gives each interrupt's entry an exit, where the trace lacks one.

That an exit is missing shows only later: the same interrupt enters again, or a task runs. So the records from the
oldest open entry on are held back, and the exit is then put where the interrupt's own records end.
"""

from __future__ import annotations

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Matrix, Struct, StructArray, column, compiled, grown, helper
from rtsdsl.observation import NONE, QualityIssue
from rtsdsl.observation.records import COLUMNS, CPU, KIND, TASK, TIME, VALUE, RecordKind, WaitReason, records

_DEEPEST_NESTING = 24
_MOST_HELD = 2**16
# An interrupt with no exit is given the records of so many nanoseconds after its entry, at most.
_REACH = 100_000
# One that is open for longer than this when the trace ends was not cut by that end.
_LONGEST_CUT = 10_000_000

# What is noted of each held record: for an entry, how many records on its interrupt ends; and how many exits to add
# after the record, or _DROPPED.
_NOTES = _LENGTH, _EXITS = range(2)
_DROPPED = -1


class _Core(Struct):
    """The open interrupts of one core."""

    depth: int
    switches: int  # the switch-ins since the outermost entered
    task: int = NONE  # the one that the last of those brought in


class InterruptPairing:
    """Passes on the records of one run with each entry of an interrupt paired. Cores must be numbered from 0.

    `nests_switches` is False where no switch can happen inside an interrupt.
    """

    def __init__(self, nests_switches: bool) -> None:
        self.quality = {QualityIssue.OPEN_INTERRUPTS: 0, QualityIssue.DOUBLED_INTERRUPTS: 0}
        self._nests_switches = nests_switches
        self._held, self._notes = np.empty((0, len(COLUMNS)), np.int64), np.empty((0, len(_NOTES)), np.int64)
        self._cores = _Core.array(0)
        self._entries = np.empty((0, _DEEPEST_NESTING), np.int64)  # by core: where its open entries are held

    def push(self, rows: Integers, cores: int, is_last: bool) -> Integers:
        """Take the next records, in order of time, and return those that no later record can change."""
        seen = len(self._held)
        rows = np.concatenate([self._held, rows]) if seen else rows
        notes = np.zeros((len(rows), len(_NOTES)), np.int64)
        notes[:seen] = self._notes
        self._cores = grown(self._cores, cores)
        if more := len(self._cores) - len(self._entries):
            self._entries = np.concatenate([self._entries, np.zeros((more, _DEEPEST_NESTING), np.int64)])
        _pair(rows, notes, seen, self._cores, self._entries, self._nests_switches, is_last)
        done = int(self._entries[column(self._cores, _Core.depth) > 0, 0].min(initial=len(rows)))
        self._held, self._notes = rows[done:].copy(), notes[done:].copy()
        self._entries -= done
        return self._mended(rows[:done], notes[:done, _EXITS])

    def _mended(self, rows: Integers, exits: Integers) -> Integers:
        if not exits.any():
            return rows
        after = np.repeat(np.arange(len(rows)), np.maximum(exits, 0))
        added = records(rows[after, TIME], RecordKind.INTERRUPT_EXIT, rows[after, CPU])
        is_kept = np.insert(exits != _DROPPED, after + 1, True)
        self.quality[QualityIssue.OPEN_INTERRUPTS] += len(added)
        self.quality[QualityIssue.DOUBLED_INTERRUPTS] += int(np.count_nonzero(~is_kept))
        return np.insert(rows, after + 1, added, axis=0)[is_kept]


@helper
def _may_be_an_interrupts(kind: int) -> bool:
    """Tell whether a record is of what handlers do: they count ticks, wake tasks and post to objects."""
    return (
        kind == RecordKind.WAKE
        or RecordKind.DUE <= kind <= RecordKind.TICK
        or kind == RecordKind.SEND
        or kind == RecordKind.GIVE
    )


@helper
def _close(rows: Integers, notes: Integers, core: _Core, entries: Integers, depth: int, before: int) -> None:
    """End the core's interrupts down to `depth`, each after the last record that may well be its own."""
    while core.depth > depth:
        core.depth -= 1
        entry = last = entries[core.depth]
        at = entry + 1
        while at < before and rows[at, TIME] - rows[entry, TIME] <= _REACH:
            kind = rows[at, KIND]
            if rows[at, CPU] == rows[entry, CPU] and kind >= RecordKind.SWITCH_OUT and notes[at, _EXITS] != _DROPPED:
                if kind != RecordKind.INTERRUPT_ENTRY and not _may_be_an_interrupts(kind):
                    break
                at = last = at + notes[at, _LENGTH]
            at += 1
        notes[entry, _LENGTH] = last - entry
        notes[last, _EXITS] += 1


@helper
def _enter(rows: Integers, notes: Integers, core: _Core, entries: Integers, at: int) -> None:
    """An interrupt cannot interrupt itself, so one that enters again has ended."""
    for depth in range(core.depth):
        if rows[entries[depth], TASK] == rows[at, TASK]:
            if depth == core.depth - 1 and rows[entries[depth], TIME] == rows[at, TIME] and not core.switches:
                notes[at, _EXITS] = _DROPPED
                return
            _close(rows, notes, core, entries, depth, at)
            break
    if core.depth == _DEEPEST_NESTING:
        _close(rows, notes, core, entries, 0, at)
    if not core.depth:
        core.switches, core.task = 0, NONE
    entries[core.depth] = at
    core.depth += 1


@helper
def _shows_a_task(row: Integers, core: _Core, nests_switches: bool) -> bool:
    """Tell whether a record proves that a task has run, and so that the core's interrupts have ended."""
    kind = row[KIND]
    if kind == RecordKind.SLEEP:
        return True
    if not RecordKind.SWITCH_OUT <= kind <= RecordKind.WAIT:
        return False
    if kind != RecordKind.WAIT and not nests_switches:
        return True
    # A task that was switched in during the interrupt cannot begin to wait before it has run.
    if kind == RecordKind.WAIT:
        return core.task != NONE and (row[TASK] == NONE or row[TASK] == core.task)
    return core.task != NONE and kind != RecordKind.SWITCH_IN and WaitReason.READY < row[VALUE] < WaitReason.AMBIGUOUS


@helper
def _cut(rows: Integers, notes: Integers, cores: StructArray[_Core], entries: Integers, at: int) -> None:
    """Forget the interrupts that are open at a gap or at the end, but end those that cannot have lasted until then."""
    for cpu in range(len(cores)):
        core = cores[cpu]
        if core.depth and (core.switches > 0 or rows[at - 1, TIME] - rows[entries[cpu, 0], TIME] > _LONGEST_CUT):
            _close(rows, notes, core, entries[cpu], 0, at)
        core.depth = 0


@compiled
def _pair(
    rows: Matrix[Integers],
    notes: Matrix[Integers],
    first: int,
    cores: StructArray[_Core],
    entries: Matrix[Integers],
    nests_switches: bool,
    is_last: bool,
) -> None:
    """Follow the records from `first` on, and write into `notes` how to mend them."""
    for at in range(first, len(rows)):
        kind, cpu = rows[at, KIND], rows[at, CPU]
        core = cores[cpu]
        if kind == RecordKind.INTERRUPT_ENTRY:
            _enter(rows, notes, core, entries[cpu], at)
        elif kind == RecordKind.LOST:
            _cut(rows, notes, cores, entries, at)
        elif not core.depth:
            continue
        elif kind == RecordKind.INTERRUPT_EXIT:
            core.depth -= 1
            notes[entries[cpu, core.depth], _LENGTH] = at - entries[cpu, core.depth]
        elif _shows_a_task(rows[at], core, nests_switches):
            _close(rows, notes, core, entries[cpu], 0, at)
        elif kind == RecordKind.SWITCH_IN or kind == RecordKind.SWITCH:
            core.switches += 1
            core.task = rows[at, TASK]
    if is_last:
        _cut(rows, notes, cores, entries, len(rows))
    for cpu in range(len(cores)):
        if cores[cpu].depth and len(rows) - entries[cpu, 0] > _MOST_HELD:
            _close(rows, notes, cores[cpu], entries[cpu], 0, len(rows))
