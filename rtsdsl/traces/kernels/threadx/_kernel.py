"""Turns the events of ThreadX into records. ThreadX records no switches, so a scheduler works them out."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Matrix, StructArray, compiled
from rtsdsl.observation import NONE, QualityIssue
from rtsdsl.traces.decoding._byte_window import c_string
from rtsdsl.traces.decoding._core_logs import CoreLogs
from rtsdsl.traces.decoding._record_buffer import drain
from rtsdsl.traces.decoding._slots import check_room, slot_of, zeroed
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.kernels._posts import check_posts
from rtsdsl.traces.kernels.threadx import _events as tx
from rtsdsl.traces.kernels.threadx._several_cores import place_switches
from rtsdsl.traces.kernels.threadx._state import ThreadXState, object_at, thread_at
from rtsdsl.traces.kernels.threadx._threads import follow

_THREAD, _QUEUE = 1, 3
_TIMER_THREAD = "System Timer Thread"
# What may be known of an address before the first event: a name, a capacity, or a group whose flags it waits for.
_THREAD_NAME, _OBJECT_NAME, _CAPACITY, _WAITS_FOR_FLAGS = range(4)


class ThreadXKernel:
    """Follows the events of all cores, which share one buffer."""

    def __init__(self, source: TraceSource, logs: CoreLogs, word: int) -> None:
        """`word` is the size of the kernel's ULONG in bytes."""
        self._source, self._log, self._pipeline, self._word = source, logs.of_core(0), logs.pipeline, word
        self._pipeline.kernel = "threadx"
        self._facts: list[tuple[int, int, int]] = []  # of two about one thing, the later holds
        self._timer_thread = NONE

    def register(self, type: int, address: int, first: int, second: int, name: bytes) -> None:
        """Notes an entry of the trace's registry of threads and objects."""
        if type:
            fact = _THREAD_NAME if type == _THREAD else _OBJECT_NAME
            self._facts.append((fact, address, self._pipeline.text(c_string(name))))
        if type == _THREAD and c_string(name) == _TIMER_THREAD[: len(name) - 1]:
            self._timer_thread = address & tx.WORD_MASK
        if type == _QUEUE and first:
            # tx_trace_enable registers an older queue as if its messages were of one word, and with no size for them.
            self._facts.append((_CAPACITY, address, first // (self._word * max(second, 1))))

    def follow(self, events: np.ndarray) -> None:
        """Logs all events of the trace, and fills in their next contexts."""
        self._survey(events)
        switches, wakes = np.empty((0, 3), np.int64), np.empty(len(events), np.bool_)
        if events[:, tx.CORE].any():
            # Which events wake a thread does not depend on the switches, so a first pass can do without them.
            for _ in self._records(events, switches, wakes):
                pass
            switches = place_switches(events, wakes, self._pipeline.quality)
        for rows in self._records(events, switches, wakes):
            self._log.extend(rows, has_cores=True)

    def _records(self, events: np.ndarray, switches: Integers, wakes: np.ndarray) -> Iterator[Integers]:
        kernels = zeroed(ThreadXState)
        kernel = kernels[0]
        kernel.word, kernel.timer_thread, kernel.running = self._word, self._timer_thread, NONE
        kernel.tick, kernel.is_tick_served, kernel.has_several_cores = NONE, True, bool(events[:, tx.CORE].any())
        kernel.interrupt_name, kernel.log.wants_notes = self._pipeline.text("interrupt"), self._log.wants_notes
        facts = [[cell if cell < 0 else cell & tx.WORD_MASK for cell in fact] for fact in self._facts]
        _learn(kernels, np.array(facts, np.int64).reshape(-1, 3))
        for batch in tx.in_batches(events):
            at = 0
            while at < len(batch):
                at = follow(kernels, batch, at, switches, wakes)
                check_room(self._source, kernel.thread_slots, kernel.last_call_slots, kernel.flag_waiters)
                check_posts(self._source, kernel.posts)
                yield drain(kernel.log)

    def _survey(self, events: np.ndarray) -> None:
        """Learns from the calls that had to wait what no event states."""
        order = np.argsort(events[:, tx.CORE], kind="stable")
        contexts, cores, ids = (events[:, column].take(order) for column in (tx.CONTEXT, tx.CORE, tx.ID))
        events[order[:-1], tx.NEXT_CONTEXT] = np.where(cores[1:] == cores[:-1], contexts[1:], 0)

        def waits_after(state: int, *calls: int) -> np.ndarray:
            (at,) = np.nonzero(np.isin(ids[:-1], calls) & (ids[1:] == tx.SUSPEND))
            suspends = events[order[at + 1]]
            return events[order[at[(suspends[:, tx.FIRST] == contexts[at]) & (suspends[:, tx.SECOND] == state)]]]

        # A full registry has no room for a queue and its capacity.
        capacities = dict(waits_after(tx.ON_QUEUE, tx.SEND, tx.FRONT_SEND)[:, [tx.FIRST, tx.FOURTH]].tolist())
        self._facts[:0] = [(_CAPACITY, queue, capacity) for queue, capacity in capacities.items()]
        # The event of a call for flags has no timeout, so a poll looks like a wait that did not block.
        waiters = np.unique(waits_after(tx.ON_FLAGS, tx.FLAGS_GET)[:, [tx.CONTEXT, tx.FIRST]], axis=0)
        self._facts += [(_WAITS_FOR_FLAGS, thread, group) for thread, group in waiters.tolist()]
        states = events[order[ids == tx.SUSPEND], tx.SECOND]
        for state, id in ((tx.ON_QUEUE, tx.RECEIVE), (tx.ON_SEMAPHORE, tx.SEMAPHORE_GET), (tx.ON_FLAGS, tx.FLAGS_GET)):
            if not (ids == id).any():
                self._pipeline.quality[QualityIssue.FILTERED_CALLS] += int(np.count_nonzero(states == state))


@compiled
def _learn(kernels: StructArray[ThreadXState], facts: Matrix[Integers]) -> None:
    kernel = kernels[0]
    for at in range(len(facts)):
        fact, address, value = facts[at, 0], facts[at, 1], facts[at, 2]
        if fact == _THREAD_NAME:
            thread = thread_at(kernel, address)
            thread.is_named, thread.name = True, value
        elif fact == _OBJECT_NAME:
            object = object_at(kernel, address)
            object.has_new_name, object.name = True, value
        elif fact == _CAPACITY:
            object = object_at(kernel, address)
            object.has_capacity, object.capacity = True, value
        else:
            slot_of(kernel.flag_waiters, address, value)
