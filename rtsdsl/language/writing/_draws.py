"""The simplest draw that fits some recorded values: a constant, a known family, a few modes, or a table."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr, bdtrc, ndtr

from rtsdsl.base.arrays import Reals
from rtsdsl.language.editing._editor import time_text
from rtsdsl.language.writing._spelling import INDENT, WIDTH, indented, rough_time, roundest_time, share_text

# Values are not told apart within this share of their median: a quarter of the default tolerance.
_BLUR = 0.005
# A family fits up to this KS distance times the root of the number of values, and always up to the second.
_KS, _CLOSE = 1.4, 0.01
# KS hardly sees the tail, which decides a run's maximum. So the greatest values must not be this unlikely.
_RARE = 0.01
_TAIL_RANKS = np.array([1, 3, 10, 30, 100])
# Few skewed values fit families whose mean lies far beyond them all. Draws past this many times the greatest are rare.
_FAR = 4
_FEWEST_FOR_A_FAMILY, _MOST_MODES, _MOST_ROWS = 8, 4, 12


@dataclass(frozen=True)
class _Family:
    text: str
    cdf: Callable[[Reals], Reals]
    # The log-likelihood, less a penalty for each parameter beyond two.
    score: float


def drawn_time(times: ArrayLike, step: int) -> str:
    """`step` is that of the recorder's clock."""
    values = np.sort(np.asarray(times, np.float64)).clip(0)
    modes = _modes(values, step, _MOST_MODES)
    return weighted([(text, count / len(values)) for text, count in modes])


def draw_like(times: ArrayLike) -> str:
    """On one line, for an edit."""
    return re.sub(r",?\n\)", ")", drawn_time(times, 1)).replace(f"(\n{INDENT}", "(").replace(f"\n{INDENT}", " ")


def drawn_count(counts: Sequence[int]) -> str:
    often, least, most = Counter(counts), min(counts), max(counts)
    if least == most:
        return str(least)
    kinds = most - least + 1
    chi_square = sum(seen**2 for seen in often.values()) * kinds / len(counts) - len(counts)
    if chi_square <= kinds - 1 + 3 * math.sqrt(2 * (kinds - 1)):
        return f"uniform({least}, {most})"
    if len(often) <= _MOST_ROWS:
        return weighted([(str(count), seen / len(counts)) for count, seen in sorted(often.items())])
    parts = np.array_split(np.sort(counts), _MOST_ROWS)
    return weighted([(f"uniform({part[0]}, {part[-1]})", len(part) / len(counts)) for part in parts])


def weighted(options: Sequence[tuple[str, float]]) -> str:
    if len(options) == 1:
        return options[0][0]
    rows = [f"{text}: {share_text(share)}" for text, share in options]
    line = f"weighted({', '.join(rows)})"
    return line if len(line) < WIDTH - 20 else "\n".join(["weighted(", *indented(f"{row}," for row in rows), ")"])


def _blur(values: Reals, step: int) -> float:
    return max(_BLUR * float(values[len(values) // 2]), step)


def _time(value: float, slack: float) -> str:
    return time_text(roundest_time(max(value, 0), slack))


def _modes(values: Reals, step: int, most: int) -> list[tuple[str, int]]:
    """Draws, each with its number of values, for at most so many modes."""
    if text := _simple(values, step, is_part=most < _MOST_MODES):
        return [(text, len(values))]
    cut = int(np.diff(values).argmax()) + 1
    low, high = values[:cut], values[cut:]
    gap = high[0] - low[-1]
    # A gap in a thin tail is no border between modes.
    is_wide = gap > 3 * min(_spacing(low[-6:]), _spacing(high[:6])) + step
    if most > 1 and is_wide and (gap > low[-1] - low[0] or min(len(low), len(high)) >= _FEWEST_FOR_A_FAMILY):
        first = _modes(low, step, most - 1)
        both = first + _modes(high, step, max(most - len(first), 1))
        # Only modes that lie far apart are worth a table each.
        if len(both) <= most or (gap > low[-1] - low[0] and len(both) <= 2 * _MOST_ROWS):
            return both
    return _table(values, step)


def _spacing(values: Reals) -> float:
    return float(values[-1] - values[0]) / (len(values) - 1) if len(values) > 1 else math.inf


def _simple(values: Reals, step: int, is_part: bool) -> str:
    blur, count = _blur(values, step), len(values)
    if values[-1] - values[0] <= max(blur, 8 * _BLUR * values[0]) and values.std() <= blur / 2:
        return _time(values.mean(), _BLUR * values.mean() / 2)
    if count < _FEWEST_FOR_A_FAMILY:
        is_even = abs(values.mean() - (values[0] + values[-1]) / 2) <= (values[-1] - values[0]) / 10
        # A rare mode decides the maxima, and its few values fall short of its bounds.
        if is_part and values[0] > _spacing(values):
            return _uniform(values, reach=1).text
        return _uniform(values, reach=0).text if is_even else f"choice({', '.join(map(rough_time, values))})"
    below, ranks = np.arange(count) / count, _TAIL_RANKS[: np.searchsorted(_TAIL_RANKS, count / 5, "right")]
    for family in sorted(_families(values), key=lambda family: -family.score):
        upper, lower = family.cdf(values + blur), family.cdf(values - blur)
        distance = max((below + 1 / count - upper).max(), (lower - below).max())
        tail = min(bdtr(ranks - 1, count, 1 - upper[-ranks]).min(), bdtrc(ranks - 1, count, 1 - lower[-ranks]).min())
        is_tame = (1 - family.cdf(_FAR * values[-1:])[0]) * count < 0.05
        if distance <= max(_KS / math.sqrt(count), _CLOSE) and tail > _RARE and is_tame:
            return family.text
    return ""


def _families(values: Reals) -> Iterator[_Family]:
    yield _uniform(values, reach=1)
    yield _normal(values)
    yield _exponential(values)
    for part in (0, 0.5, 0.75, 0.9, 0.97):
        if (shift := roundest_time(values[0] * part, values[0] * (1 - part) / 4)) < values[0]:
            yield _lognormal(values, shift)
            yield _weibull(values, shift)


def _uniform(values: Reals, reach: int) -> _Family:
    """The bounds lie about one spacing beyond the least and the greatest value."""
    spacing = _spacing(values)
    slack = max(_BLUR * values[0] / 2, min(2 * spacing, (values[-1] - values[0]) / 20))
    edges = max(values[0] - reach * spacing, 0), values[-1] + reach * spacing
    low, high = (roundest_time(edge, slack if reach else min(slack, edge / 20)) for edge in edges)
    width = max(high - low, 1)
    text = f"uniform({time_text(low)}, {time_text(high)})"
    return _Family(text, lambda x: ((x - low) / width).clip(0, 1), -len(values) * math.log(width))


def _normal(values: Reals) -> _Family:
    mean, sd = float(values.mean()), float(values.std(ddof=1))
    error = sd / math.sqrt(len(values)) / 2
    score = -len(values) * (math.log(sd) + 0.5 * math.log(2 * math.pi * math.e))
    return _Family(f"normal({_time(mean, error)}, {_time(sd, error)})", lambda x: ndtr((x - mean) / sd), score)


def _exponential(values: Reals) -> _Family:
    error = float(values.mean() - values[0]) / len(values)
    shift = roundest_time(max(values[0] - error, 0), 2 * error)
    mean = max(float(values.mean()) - shift, 1)
    text = _shifted(shift, f"exponential({_time(mean, mean / math.sqrt(len(values)) / 4)})")
    return _Family(text, lambda x: -np.expm1(-(x - shift).clip(0) / mean), -len(values) * (math.log(mean) + 1))


def _lognormal(values: Reals, shift: int) -> _Family:
    logs = np.log(values - shift)
    mu, sigma = float(logs.mean()), max(float(logs.std(ddof=1)), 1e-9)
    mean = math.exp(mu + sigma**2 / 2)
    sd = mean * math.sqrt(math.expm1(sigma**2))
    error = min(sd, mean) / math.sqrt(len(values)) / 2
    text = _shifted(shift, f"lognormal({_time(mean, error)}, {_time(sd, error)})")
    score = -len(values) * (mu + math.log(sigma) + 0.5 * math.log(2 * math.pi * math.e)) - 1 - 2 * bool(shift)
    return _Family(text, lambda x: ndtr((np.log((x - shift).clip(1e-9)) - mu) / sigma), score)


def _weibull(values: Reals, shift: int) -> _Family:
    logs = np.log(values - shift)
    shape = math.pi / math.sqrt(6) / max(float(logs.std()), 1e-9)
    for _ in range(8):  # the likelihood's fixed point, damped
        weights = np.exp(shape * (logs - logs[-1]))
        shape = (shape + 1 / max(float(weights @ logs / weights.sum() - logs.mean()), 1e-9)) / 2
    scale = math.exp(logs[-1] + math.log(np.exp(shape * (logs - logs[-1])).mean()) / shape)
    text = _shifted(shift, f"weibull({_time(scale, scale / shape / math.sqrt(len(values)) / 2)}, {shape:.3g})")
    score = len(values) * (math.log(shape / scale) + (shape - 1) * (logs.mean() - math.log(scale)) - 1) - 3

    def cdf(x: Reals) -> Reals:
        return np.asarray(-np.expm1(-np.exp((shape * np.log((x - shift).clip(1e-9) / scale)).clip(max=50))))

    return _Family(text, cdf, score - bool(shift))


def _shifted(shift: int, draw: str) -> str:
    return f"{time_text(shift)} + {draw}" if shift else draw


def _table(values: Reals, step: int) -> list[tuple[str, int]]:
    """Even stretches between quantiles, then an exponential tail: the greatest value seen is not the greatest."""
    tail = max(min(len(values) // 10, round(math.sqrt(len(values)))), 2)
    knots = [0, len(values) - tail - 1]
    while len(knots) < _MOST_ROWS:
        error, at = max(_worst(values, first, last, step) for first, last in pairwise(knots))
        if error < 1:
            break
        knots = sorted([*knots, at])
    edges = [roundest_time(values[knot], _BLUR * values[knot] / 2) for knot in knots]
    rows: Counter[str] = Counter()
    for (low, high), (first, last) in zip(pairwise(np.maximum.accumulate(edges)), pairwise(knots), strict=True):
        text = time_text(int(low)) if low == high else f"uniform({time_text(int(low))}, {time_text(int(high))})"
        rows[text] += last - first + (first == 0)
    excess = max(float(values[-tail:].mean()) - max(edges), 0)
    last_row = _shifted(max(edges), f"exponential({_time(excess, excess / 10)})")
    rows[last_row if excess > _blur(values, step) else time_text(max(edges))] += tail
    return list(rows.items())


def _worst(values: Reals, first: int, last: int, step: int) -> tuple[float, int]:
    """Where an even stretch is furthest off, in units of what chance explains. Rare high values count for more."""
    if last - first < 2 or values[last] - values[first] <= _blur(values[first:last], step):
        return 0, first
    ranks = np.arange(first + 1, last)
    density = (last - first) / (values[last] - values[first])
    even = first + (values[ranks] - values[first]) * density
    errors = (np.abs(ranks - even) - step * density) / np.sqrt(len(values) - np.minimum(ranks, even)) * 2
    return float(errors.max()), int(ranks[errors.argmax()])
