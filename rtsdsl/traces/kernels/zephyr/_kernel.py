"""Turns the calls of Zephyr's kernel into records. Times are in nanoseconds."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import MISSING, NONE, QualityIssue
from rtsdsl.observation.records import KIND, NAME, TASK, TIME, RecordKind
from rtsdsl.traces.decoding._record_buffer import drain
from rtsdsl.traces.decoding._record_pipeline import RecordPipeline
from rtsdsl.traces.decoding._slots import check_room, zeroed
from rtsdsl.traces.files._limits import MOST_CORES, MOST_FACTS
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.kernels._posts import check_posts
from rtsdsl.traces.kernels.zephyr._interrupts import NOTHING, settle_groups
from rtsdsl.traces.kernels.zephyr._quality import ZephyrIssue
from rtsdsl.traces.kernels.zephyr._records import BY_DEVICE, follow_rows
from rtsdsl.traces.kernels.zephyr._state import ZephyrState
from rtsdsl.traces.kernels.zephyr._timers import settle_timers
from rtsdsl.traces.kernels.zephyr._work_queues import served_queues


class ZephyrKernel:
    """Turns notes of calls into records.

    Much of what a call means shows only later. So a trace is followed twice: by `survey`, and then by `records`. Two
    bytes are kept for each of its `interrupts`.
    """

    def __init__(self, source: TraceSource, pipeline: RecordPipeline, interrupts: int) -> None:
        self._source, self._pipeline = source, pipeline
        self._groups = np.full(interrupts, NOTHING, np.uint16)
        self._states = zeroed(ZephyrState)
        self._state = state = self._states[0]
        state.blank.thread = state.blank.number = state.tracer = NONE
        state.blank.origin = state.blank.expired = MISSING

    def survey(self, batches: Iterable[Integers]) -> None:
        state, step = self._state, 2**62
        state.begin = MISSING
        for rows in batches:
            steps = np.diff(rows[:, TIME])
            step = int(steps[steps > 0].min(initial=step))
            for _ in self._follow(rows):
                pass
        settle_groups(state.groups, state.stated_periods[: state.stated_count].tolist(), step)
        settle_timers(state)
        queues = served_queues(state.work)
        for slot in range(1, state.thread_slots.count + 1):
            thread, id = state.threads[slot], state.thread_slots.entries[slot].first
            thread.serves_queue, thread.queue = id in queues, queues.get(id, 0)
            thread.has_slept = thread.has_waited_otherwise = False

    def records(self, batches: Iterable[Integers], tracer: int) -> Iterator[Integers]:
        """Yields batches of records alone. `tracer` is the name of the thread of asynchronous tracing."""
        state, quality = self._state, self._pipeline.quality
        state.is_second_pass, state.tracer, state.out.wants_notes = True, tracer, self._pipeline.wants_notes
        state.begin = MISSING
        for rows in batches:
            yield from map(self._with_names, self._follow(rows))
        quality[QualityIssue.DOUBLED_SWITCHES] += int(state.doubled_switches)
        quality[QualityIssue.UNDATED_PERIODS] += int(state.undated_periods)
        quality[ZephyrIssue.AMBIGUOUS_INTERRUPTS] += int(state.ambiguous_interrupts)
        quality[ZephyrIssue.JOINED_WORK] += int(state.joined_work)
        quality[ZephyrIssue.UNTRACED_CALLS] += int(state.untraced_calls)
        quality[ZephyrIssue.TOO_MANY_UNKNOWNS] += int(state.hindsight.used > MOST_FACTS)

    def _follow(self, rows: Integers) -> Iterator[Integers]:
        """Yields views of the records, which the next ones overwrite."""
        state, rows = self._state, np.ascontiguousarray(rows)
        while len(rows) or state.work.fresh_count:
            rows = rows[follow_rows(self._states, rows, self._groups) :]
            self._check_limits()
            yield drain(state.out)

    def _check_limits(self) -> None:
        source, state = self._source, self._state
        check_room(source, state.thread_slots, state.timer_slots, state.work.slots, state.work.pairs)
        check_posts(source, state.posts)
        if state.core_slots.count > MOST_CORES:
            cause = f"the trace has more than the limit of {MOST_CORES:,} cores"
            raise source.error(cause, "if it should have few, it is damaged")

    def _with_names(self, records: Integers) -> Integers:
        """Returns a copy in which the interrupts have their names."""
        records = records.copy()
        entries = np.flatnonzero(records[:, KIND] == RecordKind.INTERRUPT_ENTRY)
        ids, is_device = records[entries, TASK], records[entries, NAME] == BY_DEVICE
        for chosen, name_of in ((is_device, "irq:{:#x}".format), (~is_device, _name_of_level)):
            distinct, places = np.unique(ids[chosen], return_inverse=True)
            names = np.array([self._pipeline.text(name_of(id)) for id in distinct.tolist()], np.int64)
            records[entries[chosen], NAME] = names[places]
        return records


def _name_of_level(level: int) -> str:
    return f"irq:level {level}" if level > 1 else "irq" if level else "irq:timer"
