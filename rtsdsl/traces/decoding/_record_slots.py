"""Makes a reader's records fit for compiled code, which checks no index: it puts slots for their ids."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Matrix, Struct, StructArray, as_integers, compiled
from rtsdsl.observation import MISSING, NONE
from rtsdsl.observation.observer import Extent
from rtsdsl.observation.records import COLUMNS, CPU, KIND, NAME, OBJECT, TASK, VALUE, RecordKind
from rtsdsl.traces.decoding._slots import Slots, slot_of, zeroed
from rtsdsl.traces.files._limits import MOST_CORES, MOST_NAMES

# Ids are numbered within a space. That of an interrupt is its core, since one handler may run on two at once.
PLAIN, _PROBES = -1, -2
_WIDTH = len(COLUMNS)


class _Seen(Struct):
    """What the records of a run have had so far."""

    keeps_interrupts: int
    has_interrupts: int
    uncounted_losses: int
    lowest_kind: int
    lowest_core: int
    highest_core: int
    highest_name: int  # plus 1
    tasks: Annotated[Slots, Slots.layout]
    objects: Annotated[Slots, Slots.layout]


class RecordSlots:
    """Numbers the tasks and the objects of one run from 0, and drops the records that tell nothing."""

    def __init__(self, keeps_interrupts: bool) -> None:
        self._states = zeroed(_Seen)
        self._seen = self._states[0]
        self._seen.keeps_interrupts = keeps_interrupts
        self.extent = Extent()

    @property
    def has_interrupts(self) -> bool:
        return bool(self._seen.has_interrupts)

    @property
    def uncounted_losses(self) -> int:
        """The number of LOST records that do not say how much was lost."""
        return int(self._seen.uncounted_losses)

    @property
    def tasks(self) -> list[tuple[int, int]]:
        """The id and the space of each slot of a task."""
        return _keys(self._seen.tasks)

    @property
    def objects(self) -> list[tuple[int, int]]:
        """The id and the space of each slot of an object."""
        return _keys(self._seen.objects)

    def applied(self, rows: Integers, names: int, too_many: Callable[[int, str], Exception]) -> Integers:
        """Change the next records in place, and return those that are left. `names` is the number of known texts."""
        seen, rows = self._seen, np.ascontiguousarray(rows)
        rows = rows[: _put_slots(self._states, rows)]
        if seen.lowest_core < 0 or seen.highest_core >= MOST_CORES:
            raise too_many(MOST_CORES, "cores")
        if seen.tasks.is_full or seen.objects.is_full:
            raise too_many(MOST_NAMES, "tasks or objects")
        assert seen.highest_name <= names and seen.lowest_kind >= 0
        self.extent = Extent(int(seen.highest_core) + 1, int(seen.tasks.count), int(seen.objects.count))
        return rows


def _keys(slots: Slots) -> list[tuple[int, int]]:
    ids, spaces, _ = as_integers(slots.entries)[1 : slots.count + 1].T.tolist()
    return list(zip(ids, spaces, strict=True))


@compiled
def _put_slots(states: StructArray[_Seen], rows: Matrix[Integers]) -> int:
    """Move the records that are kept to the front, and return their number."""
    seen, kept = states[0], 0
    for row in rows:
        kind, cpu, task, object, name = row[KIND], row[CPU], row[TASK], row[OBJECT], row[NAME]
        enters, exits, is_probe = (
            kind == RecordKind.INTERRUPT_ENTRY,
            kind == RecordKind.INTERRUPT_EXIT,
            kind == RecordKind.PROBE,
        )
        if (
            (kind == RecordKind.OTHER and name == NONE)
            or (RecordKind.SEND <= kind <= RecordKind.TIMEOUT and object == NONE)
            or (is_probe and (name == NONE or row[VALUE] == MISSING))
            or ((enters or exits) and not seen.keeps_interrupts)
        ):
            continue
        seen.lowest_core, seen.highest_core = min(seen.lowest_core, cpu), max(seen.highest_core, cpu)
        seen.highest_name, seen.lowest_kind = max(seen.highest_name, name + 1), min(seen.lowest_kind, kind)
        seen.has_interrupts |= enters
        seen.uncounted_losses += kind == RecordKind.LOST and row[VALUE] == NONE
        if exits or is_probe or kind == RecordKind.OBJECT_NAME:
            row[TASK] = NONE
        elif enters or task != NONE:
            row[TASK] = slot_of(seen.tasks, task, cpu if enters else PLAIN) - 1
        if is_probe or object != NONE:
            row[OBJECT] = slot_of(seen.objects, name if is_probe else object, _PROBES if is_probe else PLAIN) - 1
        for column in range(_WIDTH):
            rows[kept, column] = row[column]
        kept += 1
    return kept
