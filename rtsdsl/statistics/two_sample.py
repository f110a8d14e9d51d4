"""Tests whether two samples have one distribution. The samples must be sorted, and their values independent."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from rtsdsl.base.arrays import Reals
from rtsdsl.base.jit import compiled

# Beyond this many runs the exact distribution costs too much, and differs too little, as in scipy.
_EXACT_UP_TO = 10_000
# A sample's greatest value varies much, so the tail is also tested with these shares of its top left out.
_TAIL_SHARES = (0.0, 0.005, 0.025)


def ks_distance(x: Reals, y: Reals, tolerance: float = 0) -> float:
    """Return the KS distance that is left when either sample may shift by the tolerance d.

    That is sup max(F(v) - G(v + d), G(v) - F(v + d), 0), for the cumulative distributions F of x and G of y.
    """
    return max(one_sided_distance(x, y, tolerance), one_sided_distance(y, x, tolerance), 0.0)


def one_sided_distance(x: Reals, y: Reals, tolerance: float) -> float:
    """Return sup F(v) - G(v + d), which says how far x lies below y."""
    # The supremum lies at a step of F, and also just before a step of G. The smaller sample has fewer.
    if len(x) <= len(y):
        gaps = _shares(len(x))[1:] - y.searchsorted(x + tolerance, "right") / len(y)
    else:
        gaps = (x + tolerance).searchsorted(y) / len(x) - _shares(len(y))[:-1]
    return float(gaps[gaps.argmax()])


@functools.lru_cache(maxsize=16)
def _shares(size: int) -> Reals:
    return np.arange(size + 1) / size


@compiled
def _share_of_paths_outside(n: int, m: int, bound: int, outside: Reals) -> float:
    """Return the share of the lattice paths to (n, m) on which |i m - j n| reaches the bound somewhere.

    It sums the paths outside and not those inside (Viehmann, 2021), which keeps small p-values exact.
    """
    for j in range(m + 1):
        outside[j] = 1.0 if j * n >= bound else 0.0
    cleared = 0
    for i in range(1, n + 1):
        first, last = max((i * m - bound) // n + 1, 0), min((i * m + bound - 1) // n, m)
        while cleared < first:
            outside[cleared] = 1.0
            cleared += 1
        for j in range(max(first, 1), last + 1):
            outside[j] = (outside[j] * i + outside[j - 1] * j) / (i + j)
    return outside[m]


@functools.lru_cache(maxsize=4096)
def _exact_ks_p(n: int, m: int, bound: int) -> float:
    return min(_share_of_paths_outside(n, m, bound, np.empty(m + 1)), 1.0)


def ks_p(distance: float, n: int, m: int) -> float:
    """Return the chance of this KS distance or more between samples of one distribution. Ties make it too large."""
    bound = math.ceil(distance * n * m - 1e-6)
    if bound <= 0:
        return 1.0
    if max(n, m) <= _EXACT_UP_TO:
        return _exact_ks_p(min(n, m), max(n, m), bound)
    from scipy.stats import kstwo

    return float(kstwo.sf(distance, max(round(n * m / (n + m)), 1)))


@functools.lru_cache(maxsize=4096)
def critical_distance(n: int, m: int, level: float) -> float | None:
    """Return the smallest KS distance that is significant at this level, to within 0.0001, or None if none is."""
    if ks_p(1, n, m) > level:
        return None
    low, high = 0.0, min(1.0, 1.5 * math.sqrt(math.log(2 / level) / 2 * (n + m) / (n * m)))
    high = high if ks_p(high, n, m) <= level else 1.0
    while high - low > 1e-4:
        middle = (low + high) / 2
        low, high = (low, middle) if ks_p(middle, n, m) <= level else (middle, high)
    return high


def distance_bound(distance: float, n: int, m: int, alpha: float) -> float:
    """Return an upper confidence bound on the true KS distance, by the Dvoretzky-Kiefer-Wolfowitz inequality."""
    return min(distance + math.sqrt(math.log(2 / alpha) / 2) * (n**-0.5 + m**-0.5), 1.0)


def count_above(x: Reals, limit: float) -> int:
    """Count the values that are greater than the limit."""
    return len(x) - int(x.searchsorted(limit, "right"))


def tail_p(x: Reals, y: Reals, tolerance: float, worth: float = 1) -> float:
    """Return the chance that so many of x lie above the top of y, if both have one distribution.

    Each value is `worth` that much of an independent one.
    """
    n, m = max(round(len(x) * worth), 1), max(round(len(y) * worth), 1)
    skips = sorted({int(share * len(y)) for share in _TAIL_SHARES})
    chances = []
    for skip in skips:
        above = min(math.ceil(count_above(x, y[-1 - skip] + tolerance) * worth), n)
        chances.append(_hypergeometric_tail(above, min(math.ceil(skip * worth), m - 1), n, m))
    return min(min(chances) * len(skips), 1.0)


def exceedance_p(k: int, n: int, m: int) -> float:
    """Return the chance that at least k of n values lie above all of m others, if all have one distribution."""
    return _hypergeometric_tail(min(k, n), 0, n, m)


@functools.lru_cache(maxsize=4096)
def _hypergeometric_tail(k: int, j: int, n: int, m: int) -> float:
    """Return the chance that the top k + j of n + m shuffled values hold at most j of the m."""
    if k == 0:
        return 1.0
    others = range(max(k + j - n, 0), j + 1)
    return sum(math.exp(_log_choose(m, i) + _log_choose(n, k + j - i) - _log_choose(n + m, k + j)) for i in others)


def _log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


def holm(p: Sequence[float], alpha: float) -> list[bool]:
    """Tell which tests reject under Holm's correction, with a chance of at most alpha that any does so wrongly."""
    rejected = [False] * len(p)
    for rank, index in enumerate(sorted(range(len(p)), key=p.__getitem__)):
        if p[index] > alpha / (len(p) - rank):
            break
        rejected[index] = True
    return rejected
