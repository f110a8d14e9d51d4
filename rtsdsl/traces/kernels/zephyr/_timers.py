"""Works out when Zephyr's timers expired, which no event states.

The period and the phase of one whose start was not seen come from the first pass, which saw all wake-ups.
"""

from __future__ import annotations

from statistics import median_low

from rtsdsl.base.jit import helper
from rtsdsl.observation import MISSING
from rtsdsl.traces.decoding._slots import slot_of
from rtsdsl.traces.kernels.zephyr._calls import NEGATIVE
from rtsdsl.traces.kernels.zephyr._hindsight import learn, recall, values_of
from rtsdsl.traces.kernels.zephyr._state import PERIODS, Timer, ZephyrState

# An interrupt is late only if it is later than its entry's jitter, and than two clocks can differ in a period.
_JITTER, _DRIFT = 5_000, 1 / 2000


def settle_timers(state: ZephyrState) -> None:
    """Makes the timers ready for the second pass."""
    for slot in range(1, state.timer_slots.count + 1):
        timer = state.timers[slot]
        timer.period = median_low([*values_of(state.hindsight, timer.intervals)] or [0])
        timer.starts, timer.is_exact, timer.counted = 0, False, 0


@helper
def timer_of(state: ZephyrState, id: int) -> Timer:
    timer = state.timers[slot_of(state.timer_slots, id, 0)]
    if timer.era != state.era:
        timer.era, timer.next, timer.woke = state.era, MISSING, MISSING
    return timer


@helper
def start_timer(state: ZephyrState, timer: Timer, duration: int, period: int) -> None:
    timer.starts += 1
    timer.period = 1000 * period if 0 < period < NEGATIVE else 0
    timer.next = state.out.time + 1000 * duration if 0 <= duration < NEGATIVE else MISSING
    timer.is_exact, timer.woke, timer.counted = False, MISSING, 0
    is_new = timer.period > 0 and state.stated_count < PERIODS
    for index in range(state.stated_count):
        is_new &= state.stated_periods[index] != timer.period
    if is_new:
        state.stated_periods[state.stated_count] = timer.period
        state.stated_count += 1


@helper
def is_periodic(timer: Timer) -> bool:
    return timer.period != 0 or not timer.starts


@helper
def expiry_for_wake(state: ZephyrState, timer: Timer, entry: int, waits_since: int, was_idle: bool) -> int:
    """Returns the time of the expiry for which an interrupt wakes a thread. Only a busy core can hold that up."""
    if not state.is_second_pass:
        _learn_wake(state, timer, entry)
    is_late = (
        timer.next != MISSING
        and timer.is_exact
        and not was_idle
        and waits_since - _JITTER <= timer.next < entry - _JITTER - timer.period * _DRIFT
    )
    timer.next = timer.next if is_late else entry
    timer.is_exact, timer.woke, timer.counted = True, entry, 0
    return timer.next


@helper
def _learn_wake(state: ZephyrState, timer: Timer, entry: int) -> None:
    if not timer.starts and timer.woke != MISSING and timer.counted and timer.interval_count < PERIODS:
        learn(state.hindsight, timer.intervals, timer.interval_count).value = (entry - timer.woke) // timer.counted
        timer.interval_count += 1
    if timer.next == MISSING:
        first = learn(state.hindsight, timer.first_wakes, timer.starts + state.losses)
        first.value, first.is_certain = first.value if first.is_certain else entry, True


@helper
def oldest_expiry(state: ZephyrState, timer: Timer, count: int) -> int:
    """Returns the time of the oldest of `count` expiries that no thread has counted, or MISSING."""
    time, known, period = state.out.time, timer.next, timer.period
    if known == MISSING and state.is_second_pass:
        first = recall(state.hindsight, timer.first_wakes, timer.starts + state.losses)
        known = first.value if first.is_certain else MISSING
    if known == MISSING or not (period or timer.starts):
        return MISSING
    # A call of k_timer_status_get counts expiries unseen.
    if period and (timer.next == MISSING or time - known > (count + 0.5) * period):
        known = time - (time - known) % period - (count - 1) * period
    timer.next = min(known, time)
    return timer.next


@helper
def count_expiries(timer: Timer, count: int) -> None:
    """A thread has learned of so many expiries."""
    timer.counted += count
    timer.next = timer.next + count * timer.period if timer.next != MISSING and timer.period else MISSING
