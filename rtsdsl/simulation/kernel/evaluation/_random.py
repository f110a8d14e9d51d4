"""Makes random draws. Each draw in the model has a SplitMix64 stream of its own (Steele, Lea and Flood, 2014)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rtsdsl.base.jit import helper, inlined
from rtsdsl.simulation.kernel._instructions import EXPONENTIAL, NORMAL, WEIBULL
from rtsdsl.simulation.kernel._state import State

_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)
# Limits that cut away nearly all of a distribution must not stall the run.
_MOST_TRIES = 1000


@inlined
def _mix(z: Any) -> Any:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def seed_streams(s: State) -> None:
    """A stream depends on the seed, the run's number and the draw's place in its task, and on nothing else."""
    run_key = _mix(s.seed + np.uint64(s.first_run + s.run) * _GOLDEN_GAMMA)
    for stream in range(s.stream_count):
        s.streams[stream].counter = _mix(run_key ^ s.stream_keys[stream])
        fraction(s, stream)


@inlined
def fraction(s: State, stream: int) -> float:
    """Draw uniformly from [0, 1). Each is worked out one draw ahead, so that the processor need not wait for it."""
    own = s.streams[stream]
    drawn = own.fraction
    own.counter += _GOLDEN_GAMMA  # type: ignore[assignment]
    own.fraction = float(np.int64(_mix(own.counter) >> np.uint64(11))) * 2.0**-53
    return drawn


@inlined
def between(s: State, stream: int, least: int, most: int) -> int:
    return min(least + int(fraction(s, stream) * (float(most - least) + 1.0)), most)


@helper
def table_at(s: State, target: float, first: int, count: int) -> int:
    """Return the table's value at this cumulative probability."""
    last = first + count - 1
    while first < last:
        middle = (first + last) >> 1
        if s.entries[middle].up_to <= target:
            first = middle + 1
        else:
            last = middle
    return s.entries[first].value


@inlined
def from_variates(op: int, a: float, b: float, exponential: float, normal: float) -> float:
    """Turn a standard exponential or a standard normal value, whichever the distribution is made from, into its own."""
    if op == EXPONENTIAL:
        return a * exponential
    if op == WEIBULL:
        return a * exponential ** (1.0 / b)
    if op == NORMAL:
        return a + b * normal
    variance = math.log1p((b / a) * (b / a))
    return a * math.exp(math.sqrt(variance) * normal - variance / 2.0)


@helper
def unbounded(s: State, stream: int, op: int, a: float, b: float, least: float, most: float) -> float:
    """A draw that falls outside its limits is drawn again, so that no weight piles up on a limit."""
    value = 0.0
    for _ in range(_MOST_TRIES):
        exponential = -math.log(1.0 - fraction(s, stream))
        normal = 0.0
        if op != EXPONENTIAL and op != WEIBULL:
            normal = math.sqrt(2.0 * exponential) * math.cos(2.0 * math.pi * fraction(s, stream))
        value = from_variates(op, a, b, exponential, normal)
        if least <= value <= most:
            break
    return min(max(value, least), most)
