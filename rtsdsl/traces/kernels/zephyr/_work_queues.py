"""Follows the items of Zephyr's work queues. Events show submissions, but not who runs an item, or when.

Which thread serves which queue comes from the first pass, which saw whom the submissions woke.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import Annotated

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Struct, StructArray, helper
from rtsdsl.observation import MISSING, NONE
from rtsdsl.observation.notes import Note
from rtsdsl.traces.decoding._record_buffer import RecordBuffer, is_filled, note
from rtsdsl.traces.decoding._slots import NO_SLOT, SLOTS, Slots, clear_slots, find_slot, slot_of

# A timeout can fall this much before the time that the stamp of its call suggests.
_EARLY = 10_000
# In the place of a queue, for the items that wait for the end of a delay; and of an item, for the head of a ring.
_DELAYED = _HEAD = MISSING


class WorkItem(Struct):
    """An item in one queue, or the head of that queue's ring. One that is in no ring is its own neighbour."""

    slot: int
    id: int
    queue: int  # for a delayed item, the one that it will enter
    time: int  # of its submission, if that was seen; or the end of its delay
    next: int
    previous: int
    next_head: int


class WorkQueues(Struct):
    """The items of all queues, by queue and id."""

    slots: Annotated[Slots, Slots.layout]
    items: Annotated[StructArray[WorkItem], (WorkItem.layout, SLOTS)]
    first_head: int
    # By queue and thread: how often a submission to the one woke the other.
    pairs: Annotated[Slots, Slots.layout]
    wakes: Annotated[Integers, (np.int64, SLOTS)]
    # The queue and item of each submission, until all are noted. One event submits each slot once at most.
    fresh_count: int
    noted: int
    fresh: Annotated[Integers, (np.int64, (SLOTS, 2))]


def served_queues(work: WorkQueues) -> dict[int, int]:
    """Returns the queue of each thread that serves one."""
    woken: defaultdict[int, Counter[int]] = defaultdict(Counter)
    for slot in range(1, work.pairs.count + 1):
        pair = work.pairs.entries[slot]
        woken[pair.first][pair.second] = work.wakes[slot]
    return {threads.most_common(1)[0][0]: queue for queue, threads in woken.items()}


@helper
def count_wake(work: WorkQueues, queue: int, thread: int) -> None:
    work.wakes[slot_of(work.pairs, queue, thread)] += 1


@helper
def forget_work(work: WorkQueues) -> None:
    clear_slots(work.slots)
    work.first_head = NO_SLOT


@helper
def _item(work: WorkQueues, queue: int, id: int) -> WorkItem:
    known = work.slots.count
    slot = slot_of(work.slots, queue, id)
    item = work.items[slot]
    if slot > known:
        item.slot, item.id, item.next, item.previous = slot, id, slot, slot
        if id == _HEAD:
            item.queue, item.next_head, work.first_head = queue, work.first_head, slot
    return item


@helper
def _is_linked(item: WorkItem) -> bool:
    return item.next != item.slot


@helper
def _link(work: WorkQueues, item: WorkItem, before: WorkItem) -> None:
    if not work.slots.is_full:
        item.previous, item.next = before.slot, before.next
        work.items[before.next].previous = before.next = item.slot


@helper
def _unlink(work: WorkQueues, item: WorkItem) -> None:
    work.items[item.previous].next, work.items[item.next].previous = item.next, item.previous
    item.next = item.previous = item.slot


@helper
def submit(work: WorkQueues, queue: int, id: int, time: int) -> bool:
    """Queues an item, and returns whether it is new. One that is queued already keeps its position."""
    item = _item(work, queue, id)
    if work.fresh_count < SLOTS:
        work.fresh[work.fresh_count, 0], work.fresh[work.fresh_count, 1] = queue, id
        work.fresh_count += 1
    if _is_linked(item):
        return False
    item.time = time
    _link(work, item, work.items[_item(work, queue, _HEAD).previous])
    return True


@helper
def note_submissions(work: WorkQueues, out: RecordBuffer) -> None:
    """Notes the submissions of the event at hand. Once the buffer is filled, the rest is left for the next call."""
    while work.noted < work.fresh_count:
        if is_filled(out):
            return
        note(out, Note.SUBMIT, NONE, work.fresh[work.noted, 0], work.fresh[work.noted, 1])
        work.noted += 1
    work.fresh_count = work.noted = 0


@helper
def correct_submission(work: WorkQueues, queue: int, id: int, result: int) -> None:
    """The call's result comes only after the queue may have run the item. It corrects that the item was new."""
    item = _item(work, queue, id)
    if result == 0:
        item.time = MISSING
    elif result & 0xFFFFFFFF > 2:
        _unlink(work, item)


@helper
def schedule(work: WorkQueues, queue: int, id: int, time: int, delay: int, replaces: bool) -> None:
    item = _item(work, _DELAYED, id)
    if not replaces and (_is_linked(item) or _is_linked(_item(work, queue, id))):
        return
    _unlink(work, item)
    if not delay:
        submit(work, queue, id, time)
        return
    item.queue, item.time = queue, time + delay
    before = work.items[_item(work, _DELAYED, _HEAD).previous]
    while before.id != _HEAD and not work.slots.is_full and (before.time, before.id) > (item.time, id):
        before = work.items[before.previous]
    _link(work, item, before)


@helper
def cancel(work: WorkQueues, id: int) -> None:
    head = work.first_head
    while head != NO_SLOT:
        _unlink(work, work.items[find_slot(work.slots, work.items[head].queue, id)])
        head = work.items[head].next_head


@helper
def expire(work: WorkQueues, time: int) -> int:
    """Submits the items whose delay is over, as the timer's interrupt does. Returns the first's queue, or MISSING."""
    head, first = _item(work, _DELAYED, _HEAD), MISSING
    while _is_linked(head) and work.items[head.next].time - _EARLY <= time:
        item = work.items[head.next]
        _unlink(work, item)
        if item.queue != _DELAYED:
            submit(work, item.queue, item.id, time)
        first = item.queue if first == MISSING else first
    return first


@helper
def has_items(work: WorkQueues, queue: int) -> bool:
    return _is_linked(_item(work, queue, _HEAD))


@helper
def take_item(work: WorkQueues, queue: int) -> WorkItem:
    """Removes the first item of a queue that has one."""
    item = work.items[_item(work, queue, _HEAD).next]
    _unlink(work, item)
    return item
