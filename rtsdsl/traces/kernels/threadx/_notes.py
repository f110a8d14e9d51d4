"""Writes the notes that an event of ThreadX gives."""

from __future__ import annotations

from rtsdsl.base.jit import helper
from rtsdsl.observation import NONE
from rtsdsl.observation.notes import KEEPS_FLAGS, NEEDS_ALL, Note
from rtsdsl.traces.decoding._record_buffer import RecordBuffer, note
from rtsdsl.traces.kernels.threadx import _events as tx

# The top bit of a thread's event says that the threshold and the priority follow.
_IS_STATED, _FOR_EVER = 2**31, 2**32 - 1


@helper
def note_event(log: RecordBuffer, event: tx.ThreadXEvent) -> bool:
    """Writes the event's notes, and returns whether one is of the object in its first word."""
    id, object = event.id, event.first
    if id == tx.SUSPEND and event.context == object and event.urgency & _IS_STATED:
        note(log, Note.PRIORITY, object, NONE, event.urgency % 2**16)
        note(log, Note.THRESHOLD, object, NONE, event.urgency % _IS_STATED >> 16)
    elif id == tx.CREATE:
        note(log, Note.PRIORITY, object, NONE, event.second)
    elif id == tx.PRIORITY_CHANGE:
        note(log, Note.SET_PRIORITY, object, NONE, event.second)
    elif id in (tx.SEND, tx.FRONT_SEND, tx.RECEIVE, tx.SEMAPHORE_GET, tx.MUTEX_GET):
        ticks = event.second if id == tx.SEMAPHORE_GET or id == tx.MUTEX_GET else event.third
        note(log, Note.TIMEOUT_TICKS, NONE, object, ticks if ticks < _FOR_EVER else NONE)
    else:
        return _note_call(log, event)
    return False


@helper
def _note_call(log: RecordBuffer, event: tx.ThreadXEvent) -> bool:
    id, object = event.id, event.first
    if id == tx.FLAGS_GET:
        options = NEEDS_ALL * (event.fourth & tx.NEEDS_ALL != 0) + KEEPS_FLAGS * (event.fourth & tx.CLEARS == 0)
        note(log, Note.WAIT_FLAGS, NONE, object, event.second % 2**32 + options)
    elif id == tx.FLAGS_SET and event.third & tx.NEEDS_ALL:
        note(log, Note.CLEAR_FLAGS, NONE, object, ~event.second % 2**32)
    elif id == tx.FLAGS_SET:
        note(log, Note.SET_FLAGS, NONE, object, event.second)
    elif id == tx.MUTEX_CREATE:
        note(log, Note.INHERITS, NONE, object, min(event.second, 1))
    elif id == tx.TIMER_CREATE:
        note(log, Note.TIMER_PERIOD, NONE, object, event.third or event.second)
        if event.fourth:
            note(log, Note.START_TIMER, NONE, object, NONE)
    elif id == tx.TIMER_ACTIVATE:
        note(log, Note.START_TIMER, NONE, object, NONE)
    elif id == tx.TIMER_DEACTIVATE:
        note(log, Note.STOP_TIMER, NONE, object, NONE)
    else:
        return False
    return True
