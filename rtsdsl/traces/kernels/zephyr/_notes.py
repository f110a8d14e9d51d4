"""Writes what a call of Zephyr states for extraction. The observer needs none of it."""

from __future__ import annotations

from rtsdsl.base.jit import helper
from rtsdsl.observation import NONE
from rtsdsl.observation.notes import Note, flags_wait
from rtsdsl.traces.decoding._record_buffer import RecordBuffer, note
from rtsdsl.traces.kernels.zephyr import _calls as calls
from rtsdsl.traces.kernels.zephyr._calls import NEGATIVE, WORD, is_one_of
from rtsdsl.traces.kernels.zephyr._interrupts import rate_if_forever


@helper
def note_call(out: RecordBuffer, kind: int, object: int, first: int, second: int) -> None:
    """Writes the notes of the entry of a call, given its three words."""
    if is_one_of(kind, calls.WITH_TIMEOUT):
        rate = rate_if_forever(first)
        note(out, Note.TIMEOUT_TIME, NONE, object, 1000 * first if 0 <= first < NEGATIVE and not rate else NONE)
        if rate:
            note(out, Note.TICK_LENGTH, NONE, NONE, round(1e9 / rate))
        if kind == calls.LOCK:
            note(out, Note.INHERITS, NONE, object, 1)
    elif kind == calls.EVENT_POST and first & second:
        note(out, Note.SET_FLAGS, NONE, object, (first & second) % WORD)
    elif kind == calls.EVENT_POST:
        note(out, Note.CLEAR_FLAGS, NONE, object, second % WORD)
    elif kind == calls.EVENT_WAIT:
        if second & calls.RESET:
            note(out, Note.CLEAR_FLAGS, NONE, object, first % WORD)
        if second & calls.NO_WAIT:
            note(out, Note.TIMEOUT_TIME, NONE, object, 0)
        wait = flags_wait(first, second & calls.WAIT_ALL != 0, second & calls.CLEAR != 0)
        note(out, Note.WAIT_FLAGS, NONE, object, wait)
    elif (kind == calls.SCHEDULE or kind == calls.RESCHEDULE) and second:
        note(out, Note.START_TIMER, NONE, first, NONE)
    elif kind == calls.TIMER_START:
        note(out, Note.START_TIMER, NONE, object, NONE)
    elif kind == calls.TIMER_STOP or kind == calls.CANCEL:
        note(out, Note.STOP_TIMER, NONE, object, NONE)
    elif kind >= calls.LOCK_SCHEDULER:
        note(out, Note.LOCK_SCHEDULER if kind == calls.LOCK_SCHEDULER else Note.UNLOCK_SCHEDULER, NONE, object, NONE)
