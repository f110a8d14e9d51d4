"""States the rules in which kernels differ, as data. docs/kernels.md names the source of each."""

from __future__ import annotations

import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rtsdsl.language.model._declarations import Cpu, Task


class Inheritance(enum.IntEnum):
    """Says how long the holder of a lock keeps a waiter's priority. Only the first passes it on to further holders."""

    WHILE_WAITED_FOR = 0
    UNTIL_LAST_GIVE = 1
    UNTIL_THAT_GIVE = 2
    # A give puts back the priority that the holder had when it took that lock.
    AS_AT_THE_TAKE = 3


class SliceRenewal(enum.IntEnum):
    """Says when a task gets a whole time slice again, besides when it has used one up."""

    AT_A_WAIT = 0
    AT_A_DISPATCH = 1
    NEVER = 2


@dataclass(frozen=True)
class KernelProfile:
    """The rules of one kernel. The defaults are the ideal kernel's, and rules about the tick need a CPU with one."""

    # What a sentence calls it.
    title: str = "an ideal one"

    # Sleeps, timeouts and timers end on a tick. Otherwise they are exact.
    waits_for_tick: bool = True
    # A relative sleep or timeout lasts this many ticks more than it asks for.
    extra_ticks: int = 0
    # The tick has been going since long before the application began.
    has_random_phase: bool = False
    # Waits and timers that end together do so in the order in which they began, and not in that of the declarations.
    wakes_in_order_of_arming: bool = False

    # A waiter gets the object as it is woken. Otherwise it looks again when it next runs.
    hands_over: bool = True
    # Waiters are served in order of arrival, except at a lock that has a protocol.
    serves_by_arrival: bool = False
    inheritance: Inheritance = Inheritance.WHILE_WAITED_FOR
    # A waiter that has timed out takes its priority back from the holder only when it next runs.
    disinherits_late: bool = False
    # A suspended task stops waiting, and so is ready when it is resumed.
    suspension_ends_waits: bool = False

    # Tasks of equal priority stand in a ring, and every choice among them moves on to the next.
    rotates_equals: bool = False
    # A task whose priority changes, as by inheritance, goes behind the tasks of its new priority.
    requeues_at_new_priority: bool = False
    # Unless the CPU says otherwise, a time slice is one tick.
    slices_every_tick: bool = False
    # A slice is a count of the ticks that find the task running.
    counts_slices_in_ticks: bool = False
    renewal: SliceRenewal = SliceRenewal.AT_A_WAIT
    # A slice that ends just as a more urgent task is woken has not ended: the task keeps its place.
    preemption_hides_slice_end: bool = False
    # Tasks have a `policy`, and only those with `rr` are sliced. This is their slice, unless the model gives one.
    round_robin_slice: int | None = None

    # The tick's work waits for the end of a `no_preemption` section.
    sections_hold_the_tick: bool = False
    # Tasks with a priority below this are not preemptible.
    cooperative_below: int | None = None

    # Callbacks of timers run in an interrupt, and otherwise in a task.
    has_timer_interrupt: bool = True
    # This is its name in traces. None means that they do not show it, and "" that they use the model's own name.
    timer_trace: str | None = ""


# Each key is a value that a CPU's `kernel` attribute can take.
KERNEL_PROFILES: Mapping[str, KernelProfile] = {
    "ideal": KernelProfile(),
    "freertos": KernelProfile(
        title="FreeRTOS",
        wakes_in_order_of_arming=True,
        hands_over=False,
        inheritance=Inheritance.UNTIL_LAST_GIVE,
        disinherits_late=True,
        suspension_ends_waits=True,
        rotates_equals=True,
        slices_every_tick=True,
        counts_slices_in_ticks=True,
        renewal=SliceRenewal.AT_A_DISPATCH,
        sections_hold_the_tick=True,
        has_timer_interrupt=False,
        timer_trace="Tmr Svc",
    ),
    "threadx": KernelProfile(
        title="ThreadX",
        wakes_in_order_of_arming=True,
        serves_by_arrival=True,
        inheritance=Inheritance.UNTIL_THAT_GIVE,
        counts_slices_in_ticks=True,
        has_timer_interrupt=False,
        timer_trace="System Timer Thread",
    ),
    "zephyr": KernelProfile(
        title="Zephyr",
        extra_ticks=1,
        wakes_in_order_of_arming=True,
        inheritance=Inheritance.AS_AT_THE_TAKE,
        disinherits_late=True,
        counts_slices_in_ticks=True,
        renewal=SliceRenewal.AT_A_DISPATCH,
        requeues_at_new_priority=True,
        preemption_hides_slice_end=True,
        cooperative_below=0,
        timer_trace=None,
    ),
    "linux": KernelProfile(
        title="Linux",
        waits_for_tick=False,
        has_random_phase=True,
        wakes_in_order_of_arming=True,
        counts_slices_in_ticks=True,
        renewal=SliceRenewal.NEVER,
        round_robin_slice=100_000_000,
        has_timer_interrupt=False,
        timer_trace=None,
    ),
}


def in_whole_ticks(length: int, cpu: Cpu | None) -> int:
    """Round a period up to whole ticks, if the CPU's kernel waits for ticks."""
    if cpu is None or not cpu.tick or not KERNEL_PROFILES[cpu.kernel].waits_for_tick:
        return length
    return -(-length // cpu.tick) * cpu.tick


def time_slices(cpu: Cpu, tasks: Sequence[Task]) -> dict[str, int]:
    """Return the time slice of each of these tasks that is on the CPU, or 0 for one that is not sliced."""
    profile = KERNEL_PROFILES[cpu.kernel]
    own = [task for task in tasks if task.cpu == cpu.name and task.kind == "task"]
    common = cpu.time_slice or profile.round_robin_slice or 0
    # If no task is a loop and all priorities differ, only a lock's holder and its waiter ever have equal priority.
    # Such a model is taken to have no slices unless it asks for them.
    may_need_slices = len({task.priority for task in own}) < len(own) or any(task.loop for task in own)
    if not common and profile.slices_every_tick and not cpu.disables_time_slicing and may_need_slices:
        common = cpu.tick
    slices = {}
    for task in own:
        length = common if profile.round_robin_slice is None or task.policy == "rr" else 0
        length = length if task.time_slice is None else task.time_slice
        has_threshold = task.threshold is not None and task.threshold < task.priority
        slices[task.name] = length if task.preemptible and not has_threshold else 0
    return slices
