"""What the events of Zephyr's CTF tracing mean."""

from __future__ import annotations

import re
from collections import Counter
from functools import lru_cache

from rtsdsl.observation._events import NONE
from rtsdsl.observer import _records
from rtsdsl.observer._records import CAUSE, FOR_EVENT, FOR_EVER, FOR_LOCK, FOR_TIME, READY, WAIT, WAKE
from rtsdsl.traces.formats._ctf_types import Fields
from rtsdsl.traces.formats._lanes import Lane, Lanes
from rtsdsl.traces.formats._window import c_string

# Of the thread that the event names: its record, and the reason.
_OF_THREADS = {
    "thread_switched_out": (_records.SWITCH_OUT, NONE),
    "thread_switched_in": (_records.SWITCH_IN, NONE),
    "thread_create": (_records.CREATE, NONE),
    **dict.fromkeys(("thread_ready", "thread_sched_ready"), (WAKE, NONE)),
    **dict.fromkeys(("thread_pending", "thread_sched_pend", "thread_sched_suspend"), (WAIT, FOR_EVENT)),
    **dict.fromkeys(("thread_abort", "thread_sched_abort"), (WAIT, FOR_EVER)),
}
# A wait for room in a queue is no end of a job, and so counts as one for a lock.
_WAITS = {
    "mutex_lock_blocking": FOR_LOCK,
    "msgq_put_blocking": FOR_LOCK,
    "semaphore_take_blocking": FOR_EVENT,
    "msgq_get_blocking": FOR_EVENT,
}
# A give is taken from the call's entry, since its exit comes only after the thread that it woke has run.
_OPERATIONS = {
    **dict.fromkeys(("mutex_lock_exit", "semaphore_take_exit"), _records.TAKE),
    **dict.fromkeys(("mutex_unlock_enter", "semaphore_give_enter"), _records.GIVE),
    "msgq_put_exit": _records.SEND,
    "msgq_get_exit": _records.RECV,
}
_SLEEP = re.compile(r"(?:k|thread)_[mu]?sleep_(enter|exit)|timer_status_sync_(blocking|exit)")


class Zephyr:
    def __init__(self, lanes: Lanes) -> None:
        self._stage = lanes.stage
        self._name = lru_cache(2**12)(
            lambda thread, name: NONE if (text := c_string(name)) == "unknown" else lanes.task_name(thread, text)
        )
        self._depths: Counter[Lane] = Counter()

    def take(self, lane: Lane, time: int, event: str, fields: Fields) -> None:
        if lane.lost is not None:
            self._depths[lane] = 0
        if event in _WAITS:
            lane.add(time, CAUSE, object=int(fields["id"]), value=_WAITS[event])
            lane.add(time, WAIT)
        elif event in _OPERATIONS:
            lane.add(time, _records.TIMEOUT if fields.get("ret") else _OPERATIONS[event], object=int(fields["id"]))
        elif event == "isr_enter":
            # The event does not say which, so each level of nesting stands for all of its interrupts.
            self._depths[lane] = depth = self._depths[lane] + 1
            name = self._stage.text("irq" if depth == 1 else f"irq:level {depth}")
            lane.add(time, _records.INTERRUPT_ENTRY, depth, name=name)
        elif event in ("isr_exit", "isr_exit_to_scheduler"):
            self._depths[lane] = max(0, self._depths[lane] - 1)
            lane.add(time, _records.INTERRUPT_EXIT)
        elif event == "named_event":
            lane.add(time, _records.PROBE, value=int(fields["arg0"]), name=self._stage.text(c_string(fields["name"])))
        elif sleep := _SLEEP.fullmatch(event):
            lane.add(time, CAUSE, value=READY if "exit" in sleep.groups() else FOR_TIME)
        elif "thread_id" in fields:
            kind, reason = _OF_THREADS.get(event, (_records.OTHER, NONE))
            thread = int(fields["thread_id"])
            lane.add(time, kind, thread, value=reason, name=self._name(thread, fields.get("name", b"")))
        else:
            lane.add(time, _records.OTHER)
