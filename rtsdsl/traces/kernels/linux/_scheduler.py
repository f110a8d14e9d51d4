"""What the events of the Linux scheduler mean, for the formats that give their fields as numbers."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

from rtsdsl.observation import MISSING, NONE
from rtsdsl.observation.builder import RowSink
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces.decoding._byte_window import c_string
from rtsdsl.traces.decoding._lanes import Lane, Lanes
from rtsdsl.traces.decoding._record_pipeline import RecordPipeline
from rtsdsl.traces.decoding._timer import Timer
from rtsdsl.traces.files._source import Source
from rtsdsl.traces.kernels.linux._record_window import DEADLINE, MAY_YIELD
from rtsdsl.traces.kernels.linux._releases import Releases
from rtsdsl.traces.kernels.linux._waits import BLOCKS_WITHIN, FUTEX_LOCKS, FUTEX_WAITS, KERNEL_LOCK, reason_of
from rtsdsl.traces.options import ReadOptions

# Records whose meaning depends on what else the trace has.
_WAKING, _FUTEX, _FUTEX_END = range(-4, -1)
_LOCAL_TIMER = -2

# A pid, a name, and the kernel's priority, which is -1 under SCHED_DEADLINE.
Thread = tuple[int, bytes, int]


class Linux:
    """Times are in nanoseconds. The task 0 is idle on every core."""

    def __init__(self, lanes: Lanes) -> None:
        self._lanes = lanes
        self._releases = Releases(lanes.stage)
        self._name = lru_cache(2**16)(lambda name: self._releases.text(c_string(name)))
        self._reason = lru_cache(2**8)(lambda state: reason_of(str(state)))
        self._boosted: dict[Lane, int] = {}
        self._runs_deadline: dict[Lane, bool] = {}
        self._has_wakeups = False

    def switch(self, lane: Lane, time: int, leaver: Thread | None, state: int, arriver: Thread) -> None:
        pid, name, priority = arriver
        was_deadline = leaver[2] < 0 if leaver else lane.lost is None and self._runs_deadline.get(lane, False)
        self._runs_deadline[lane] = priority < 0
        # A thread that is preempted in the kernel has a bit of its state set.
        reason, object = self._reason(state), NONE - MAY_YIELD * (was_deadline and not state)
        arrival = DEADLINE * (priority < 0)
        if WaitReason.READY < reason < WaitReason.FOR_EVER and time - BLOCKS_WITHIN <= self._boosted.get(lane, MISSING):
            reason, object = WaitReason.FOR_LOCK, KERNEL_LOCK
            lane.add(time, RecordKind.OBJECT_NAME, object=object, name=self._name(b"kernel lock"))
        self._boosted.pop(lane, None)
        if leaver:
            lane.add(time, RecordKind.SWITCH_OUT, leaver[0] or NONE, object, reason, self._name(leaver[1]))
            lane.add(time, RecordKind.SWITCH_IN, pid or NONE, NONE - arrival, name=self._name(name))
        else:
            object -= arrival if object != KERNEL_LOCK else 0
            lane.add(time, RecordKind.SWITCH, pid or NONE, object, reason, self._name(name))

    def wake(self, lane: Lane, time: int, event: str, pid: int, name: bytes) -> None:
        """`event` is sched_waking, sched_wakeup or sched_wakeup_new."""
        self._has_wakeups |= event == "sched_wakeup"
        if pid and event == "sched_wakeup_new":
            lane.add(time, RecordKind.CREATE, pid, name=self._name(name))
        if pid:
            lane.add(time, _WAKING if event == "sched_waking" else RecordKind.WAKE, pid, name=self._name(name))

    def set_priority(self, lane: Lane, time: int, old: int, new: int) -> None:
        """A task that lends its priority is about to wait for a lock."""
        if new < old:
            self._boosted[lane] = time

    def enter_interrupt(self, lane: Lane, time: int, irq: int, name: bytes) -> None:
        lane.add(time, RecordKind.INTERRUPT_ENTRY, max(irq, 0), name=self._name(b"irq:" + name))

    def enter_timer(self, lane: Lane, time: int) -> None:
        """The interrupt of x86's local timer, which has no number."""
        lane.add(time, RecordKind.INTERRUPT_ENTRY, _LOCAL_TIMER, name=self._name(b"irq:local_timer"))

    def enter_futex(self, lane: Lane, time: int, address: int, operation: int) -> None:
        if operation & 127 in FUTEX_LOCKS:
            lane.add(time, _FUTEX, object=address, value=WaitReason.FOR_LOCK)
        elif operation & 127 in FUTEX_WAITS:
            lane.add(time, _FUTEX, value=WaitReason.FOR_EVENT)

    def exit_futex(self, lane: Lane, time: int) -> None:
        self._boosted.pop(lane, None)
        lane.add(time, _FUTEX_END, value=WaitReason.READY)

    def pass_on(self, timer: Callable[[], Timer]) -> None:
        kinds = self._lanes.kinds()
        read_as = {
            _WAKING: RecordKind.OTHER if self._has_wakeups else RecordKind.WAKE,
            _FUTEX: RecordKind.CAUSE if _FUTEX_END in kinds else RecordKind.OTHER,
            _FUTEX_END: RecordKind.CAUSE,
        }
        interrupts = {RecordKind.INTERRUPT_ENTRY, RecordKind.INTERRUPT_EXIT}
        if not interrupts <= kinds:
            read_as |= dict.fromkeys(interrupts, RecordKind.OTHER)
        self._lanes.pass_on(timer, read_as=read_as, through=lambda _, stretches: self._releases.dated(stretches))


def stage_for(source: Source, options: ReadOptions, emit: RowSink) -> RecordPipeline:
    return RecordPipeline(source, options, emit, nests_switches=False, wakes_once=True)
