"""Draws from tilted distributions, for importance sampling, and notes the bin of each draw.

A draw's distribution is cut into bins. A tilt gives each bin another probability, and within a bin the model's own
distribution holds. So no tilt can make a value that the model cannot, and the bins alone give a run's likelihood ratio.
A point of a distribution is kept as the probabilities `below` and `above` it, so that both tails have full precision.
"""

from __future__ import annotations

import math

from rtsdsl.base.jit import helper, inlined
from rtsdsl.simulation.kernel import _instructions as ops
from rtsdsl.simulation.kernel._constants import NOBODY, TILT_BINS, KernelStatus
from rtsdsl.simulation.kernel._output import fault
from rtsdsl.simulation.kernel._state import State
from rtsdsl.simulation.kernel.evaluation._random import fraction, from_variates

_TINY = 1e-300


@helper
def tilted_point(s: State, stream: int) -> tuple[float, float]:
    """Draw a point of the stream's distribution under the tilt of the present era."""
    own = s.tilted_streams[stream]
    time = s.now
    if own.task != NOBODY and not s.tasks[own.task].between_jobs:
        time = s.tasks[own.task].release
    era = 0
    while not own.is_initial and s.era_ends[era] <= time - s.origins[s.run]:
        era += 1
    cell = (era * s.tilted_stream_count + int(own.number)) * TILT_BINS
    target = fraction(s, stream)
    first, last = 0, int(own.bins) - 1
    while first < last:
        middle = (first + last) >> 1
        if s.tilt[cell + middle] <= target:
            first = middle + 1
        else:
            last = middle
    if s.drawn_count - s.drawn_offsets[s.run] < s.most_drawn:
        s.drawn_bins[s.drawn_count] = cell + first
        s.drawn_count += 1
    else:
        fault(s, KernelStatus.OUT_OF_TAPE, NOBODY, NOBODY)
    chosen, share = s.bins[int(own.number) * TILT_BINS + first], fraction(s, stream)
    return chosen.below + share * chosen.width, chosen.above + (1.0 - share) * chosen.width


@inlined
def whole_at(below: float, above: float, last: int) -> int:
    """Return the whole number from 0 to `last` at this point."""
    count = float(last) + 1.0
    return min(max(int(below * count) if below < above else last - int(above * count), 0), last)


@inlined
def _normal_below(z: float) -> float:
    return 0.5 * math.erfc(-z / math.sqrt(2.0))


@helper
def _normal_at(below: float) -> float:
    """Invert the lower half of the normal distribution: Abramowitz and Stegun's 26.2.23, and one step of Halley's."""
    below = max(below, _TINY)
    t = math.sqrt(-2.0 * math.log(below))
    z = (2.515517 + t * (0.802853 + t * 0.010328)) / (1.0 + t * (1.432788 + t * (0.189269 + t * 0.001308))) - t
    step = (_normal_below(z) - below) * math.sqrt(2.0 * math.pi) * math.exp(z * z / 2.0)
    return z - step / (1.0 + z * step / 2.0)


@helper
def unbounded_at(op: int, a: float, b: float, least: float, most: float, below: float, above: float) -> float:
    """Return the value at this point of a distribution that is cut off at its limits."""
    exponential = normal = 0.0
    if op == ops.EXPONENTIAL or op == ops.WEIBULL:
        if a > 0.0:
            shape = b if op == ops.WEIBULL else 1.0
            low, high = _power(least / a, shape), _power(most / a, shape)
            kept = -math.expm1(low - high)
            beyond = max(above * kept + math.exp(low - high), _TINY)
            exponential = low - (math.log1p(-below * kept) if below < above else math.log(beyond))
    elif b > 0.0:
        low, high = (least - a) / b, (most - a) / b
        if op == ops.LOGNORMAL:
            spread = max(math.sqrt(math.log1p((b / a) * (b / a))), _TINY)
            low = math.log(max(least / a, _TINY)) / spread + spread / 2.0
            high = math.log(max(most / a, _TINY)) / spread + spread / 2.0
        before, beyond = _normal_below(low), _normal_below(-high)
        kept = _normal_below(-low) - beyond if low > 0.0 else _normal_below(high) - before
        before, beyond = before + below * kept, beyond + above * kept
        normal = _normal_at(before) if before < beyond else -_normal_at(beyond)
    return min(max(from_variates(op, a, b, exponential, normal), least), most)


@inlined
def _power(base: float, exponent: float) -> float:
    if base <= 0.0:
        return 0.0
    return base if exponent == 1.0 else math.exp(min(exponent * math.log(base), 690.0))
