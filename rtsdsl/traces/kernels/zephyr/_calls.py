"""Encodes the calls of Zephyr's kernel as *notes*: provisional records that stand in a log until they are interpreted.

A note has three words, in the columns of the object, the value and the name.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeVar

from rtsdsl.base.jit import helper
from rtsdsl.observation import NONE
from rtsdsl.traces.decoding._core_logs import ProvisionalKind

# Calls with an entry and an exit. The kind of a note is the call plus its phase.
(
    TAKE, GIVE, LOCK, UNLOCK, PUT, PUT_FRONT, GET, INSERT, FIFO_GET,
    SYNC, SLEEP, POLL, EVENT_WAIT, EVENT_POST, ALLOCATE, SUBMIT, SCHEDULE, RESCHEDULE, CONDITION, MAIL,
) = range(100, 160, 3)  # fmt: skip
ENTRY, BLOCKING, EXIT = range(3)
# Calls with one event.
TIMER_START, TIMER_STOP, YIELD, EMPTY, PREPEND, CANCEL, RAISE, RESUME, SUSPEND = map(ProvisionalKind, range(200, 209))
LOCK_SCHEDULER, UNLOCK_SCHEDULER = map(ProvisionalKind, range(209, 211))

# Events state a timeout in microseconds, in 32 bits. One that is absolute or endless is negative.
NEGATIVE, WORD = 2**31, 2**32
# The options of a wait for events. The last is no option of the kernel, but stands for a timeout of zero.
WAIT_ALL, RESET, CLEAR, NO_WAIT = 1, 2, 4, 8

_CALLS = {
    "semaphore_take": TAKE,
    "semaphore_give": GIVE,
    "mutex_lock": LOCK,
    "mutex_unlock": UNLOCK,
    "msgq_put": PUT,
    "msgq_put_front": PUT_FRONT,
    "msgq_get": GET,
    # FIFOs and LIFOs are made of these two.
    "queue_queue_insert": INSERT,
    "queue_get": FIFO_GET,
    "timer_status_sync": SYNC,
    **dict.fromkeys((f"{owner}_{unit}sleep" for owner in ("k", "thread") for unit in ("", "m", "u")), SLEEP),
    **dict.fromkeys(("k_sleep_ticks", "thread_sleep_ticks"), SLEEP),
    "poll": POLL,
    "event_wait": EVENT_WAIT,
    "event_post": EVENT_POST,
    **dict.fromkeys(("mem_slab_alloc", "heap_alloc", "heap_aligned_alloc", "mbox_message_put"), ALLOCATE),
    "work_submit_to_queue": SUBMIT,
    "work_schedule_for_queue": SCHEDULE,
    "work_reschedule_for_queue": RESCHEDULE,
    "condvar_wait": CONDITION,
    "mbox_get": MAIL,
}
NOTES = {
    **{
        f"{name}_{word}": ProvisionalKind(call + phase)
        for name, call in _CALLS.items()
        for phase, word in enumerate(("enter", "blocking", "exit"))
    },
    "timer_start": TIMER_START,
    "timer_stop": TIMER_STOP,
    "thread_yield": YIELD,
    "thread_sched_lock": LOCK_SCHEDULER,
    "thread_sched_unlock": UNLOCK_SCHEDULER,
    **dict.fromkeys(("msgq_init", "msgq_purge", "queue_init", "semaphore_reset"), EMPTY),
    **dict.fromkeys(("queue_prepend_enter", "queue_alloc_prepend_enter"), PREPEND),
    **dict.fromkeys((f"work_cancel{kind}_enter" for kind in ("", "_sync", "_delayable", "_delayable_sync")), CANCEL),
    "poll_signal_raise": RAISE,
}
# Others, such as msgq_get_blocking, are also recorded by a call that goes on.
CERTAIN_WAITS = frozenset(
    f"{name}_blocking" for name in ("semaphore_take", "mutex_lock", "msgq_put", "timer_status_sync", "event_wait")
)
# Up to 2.5, these mark the phases of calls. The id of the first two says which: here the lock of a mutex, and a sleep.
# They state no result, so they tell only why a thread waits.
EARLY_EVENTS = {"start_call": ENTRY, "end_call": EXIT, "mutex_lock": ENTRY}
EARLY_LOCK = 35
EARLY_CALLS = {EARLY_LOCK: ALLOCATE, 39: SLEEP}

_Field = TypeVar("_Field")


def _verbs(*verbs: int) -> int:
    return sum(1 << verb - TAKE for verb in verbs)


# Sets of verbs, for `is_one_of`.
PUTS, RECEIVES = _verbs(PUT, PUT_FRONT), _verbs(TAKE, GET, FIFO_GET)
SUBMISSIONS, SLEEPS = _verbs(SUBMIT, SCHEDULE, RESCHEDULE), _verbs(SYNC, SLEEP)
WITH_TIMEOUT = RECEIVES | PUTS | _verbs(LOCK)


@helper
def is_one_of(verb: int, verbs: int) -> bool:
    return TAKE <= verb <= MAIL and verbs >> verb - TAKE & 1 != 0


def words(event: str, fields: Sequence[_Field]) -> Sequence[_Field | int]:
    """Returns the three words of a note, and a fourth that completes them. Each is one of the fields, or a constant.

    Fields go by their position, since their names differ between versions. The fourth word is the factor for the
    length of a sleep, and the timeout of a wait for events.
    """
    padded: list[_Field | int] = [*fields, NONE, NONE, NONE, NONE]
    call, phase = divmod(NOTES[event] - TAKE, 3)
    verb = TAKE + 3 * call
    if verb == SLEEP:
        # The length, and the nanoseconds of its unit where that is known.
        return NONE, padded[0], 0 if "ticks" in event else 1000, 1000 if "msleep" in event else 1
    if verb <= MAIL and phase == EXIT:
        # The object, the word after it, and the result.
        return padded[0], padded[1], fields[-1] if len(fields) > 1 else 0, NONE
    return padded[:4]
