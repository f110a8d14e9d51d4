"""Converts the timestamps of a target's timer to nanoseconds."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.units import LONGEST_TIME
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.options import PROJECT_FILE, ReadOptions


class TargetTimer:
    """Follows one stream of timestamps, which may wrap or count down. The project's options win over the file."""

    def __init__(
        self,
        source: TraceSource,
        options: ReadOptions,
        rate: int | None,
        wrap: int | None = None,
        counts_down: bool = False,
        is_ordered: bool = True,
    ) -> None:
        self._source = source
        rate = options.clock_rate or rate
        if not rate or rate < 0:
            remedy = (
                f"state it in {PROJECT_FILE}, beside the model or above the traces, as in: [traces] clock_rate = 32768"
            )
            raise source.error("the trace does not state the rate of its clock", remedy)
        self._tick = Fraction(10**9, rate)
        self.rate = rate
        # Where the timer wraps: by the file, by the project, and as it is read.
        self.own_wrap, self.stated_wrap, self.wrap = wrap, options.wrap, options.wrap or wrap
        self.counts_down = counts_down if options.counts_down is None else options.counts_down
        self._is_ordered = is_ordered
        self._last: tuple[int, int] | None = None  # a stamp and its ticks
        self.resolution = round(self._tick) if self._tick > 1 else 0

    @property
    def slip(self) -> int:
        """The most ticks by which a step back is a swap of two records, and no wrap."""
        wrap = self.wrap or 0
        return min(wrap // 64, max(1, self.rate // 1000)) if self._is_ordered else wrap // 2

    def ticks(self, stamps: Integers) -> Integers:
        """Returns the next timestamps, unwrapped and counting up."""
        if not len(stamps) or not (self.wrap or self.counts_down):
            return stamps
        if self.wrap and (stamps.min() < 0 or stamps.max() >= self.wrap):
            cause = f"a stamp is outside the range of a timer that wraps at {self.wrap:,}"
            raise self._source.error(cause, f"correct 'wrap' in {PROJECT_FILE}; if it is right, the file is damaged")
        stamp, ticks = self._last or (int(stamps[0]), 0 if self.counts_down else int(stamps[0]))
        steps = np.diff(stamps, prepend=stamp) * (-1 if self.counts_down else 1)
        if self.wrap:
            (beyond,) = np.nonzero((steps < -self.slip) | (steps >= self.wrap - self.slip))
            steps[beyond] = (steps[beyond] + self.slip) % self.wrap - self.slip
        self._check(ticks + float(steps.sum(dtype=np.float64)))
        unwrapped: Integers = ticks + np.cumsum(steps)
        self._last = int(stamps[-1]), int(unwrapped[-1])
        return unwrapped

    def nanoseconds(self, stamps: Integers) -> Integers:
        """Returns the times of the next timestamps, rounded down."""
        return self.lengths(self.ticks(stamps))

    def lengths(self, ticks: Integers) -> Integers:
        """Converts numbers of ticks to nanoseconds, rounded down."""
        self._check(largest := max(int(ticks.max(initial=0)), -int(ticks.min(initial=0))))
        times, per = self._tick.numerator, self._tick.denominator
        if per == 1:
            return ticks * times
        if max(largest * times, per) < 2**63:
            return ticks * times // per
        if times * per >= 2**63:
            return np.array([count * times // per for count in ticks.tolist()], np.int64)
        return ticks // per * times + ticks % per * times // per

    def _check(self, ticks: float) -> None:
        if abs(ticks) * self._tick > LONGEST_TIME or abs(ticks) >= 2**63:
            remedy = f"check the clock's rate, which {PROJECT_FILE} may state; if it is right, the file is damaged"
            raise self._source.error("a stamp is past the longest time that can be held", remedy)
