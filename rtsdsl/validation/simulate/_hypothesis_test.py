"""One measure on two sides, ready to be tested at any tolerance."""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rtsdsl.base.arrays import Reals
from rtsdsl.language.model import Tolerance
from rtsdsl.statistics import two_sample as statistics
from rtsdsl.validation.measures._count_tolerance import STEPS, CountTolerance
from rtsdsl.validation.measures._measures import Measure
from rtsdsl.validation.options import FULL, ValidationOptions
from rtsdsl.validation.results._results import Comparison

DEFAULT_TOLERANCE = Tolerance(0.02, relative=True)
_MOST_SHOWN = 1000


@dataclass(frozen=True)
class HypothesisTest:
    measure: Measure
    # Sorted, and without the runs that have no value.
    model: Reals
    target: Reals
    options: ValidationOptions
    # A difference up to this much comes from how the runs were recorded.
    least_tolerance: float = 0
    # What a value is worth of an independent one.
    worth: float = 1
    # Look for the model's tail beyond the target's too.
    symmetric: bool = False
    # Of a count or a level: that of each of the model's values, and of the target's.
    leeways: tuple[CountTolerance, CountTolerance] | None = None
    # The time that a relative tolerance is a share of, for that leeway.
    typical_time: float = 0
    # The same trial of the model with its jobs padded. It counts at a tolerance of `padding` or more.
    padded: HypothesisTest | None = None
    padding: int = 0

    @property
    def is_tail(self) -> bool:
        return self.measure.statistic == "tail"

    @property
    def is_ks(self) -> bool:
        return self.options.method in (FULL, "statival", "ttval") and not self.is_tail

    @property
    def sizes(self) -> tuple[int, int]:
        return max(round(len(self.target) * self.worth), 1), max(round(len(self.model) * self.worth), 1)

    @property
    def tolerance(self) -> float:
        """Counts and levels take a time as their leeway, and the default percentage too unless that time is 0."""
        if self.options.method != FULL:
            return 0
        tolerance = self.measure.within or self.options.tolerance or DEFAULT_TOLERANCE
        if not (self.measure.within or self.measure.is_time or tolerance.relative or tolerance.amount == 0):
            tolerance = DEFAULT_TOLERANCE
        scale = abs(float(np.median(self.model))) if tolerance.relative else 1
        return max(tolerance.amount * scale, self.least_tolerance)

    def under(self, tolerance: Tolerance) -> HypothesisTest:
        padded = self.padded and self.padded.under(tolerance)
        return replace(self, options=replace(self.options, tolerance=tolerance), padded=padded)

    def distance(self, tolerance: float) -> float:
        if self.is_tail:
            return max(statistics.beyond(x, y[-1] + tolerance) / len(x) for x, y in self._directions(tolerance))
        model, target = self._without_leeway
        if padded := self._padded_at(tolerance):
            model = _bound(np.minimum, model, padded._without_leeway[0])
        below, above = (self.target, model), (self._highest(tolerance), target)
        return max(statistics.lead(*below, tolerance), statistics.lead(*above, tolerance), 0.0)

    @property
    def _time(self) -> float:
        """The tolerance as a time, for a count or a level."""
        stated = self.options.tolerance or DEFAULT_TOLERANCE
        return stated.amount * (self.typical_time if stated.relative else 1)

    @cached_property
    def _without_leeway(self) -> list[Reals]:
        if self.leeways is None or self.options.method != FULL:
            return [self.model, self.target]
        sides = zip((self.model, self.target), self.leeways, strict=True)
        return [np.sort(values - leeway.at(self._time)) for values, leeway in sides]

    def _padded_at(self, tolerance: float) -> HypothesisTest | None:
        return (
            self.padded if self.padded and (tolerance if self.measure.is_time else self._time) >= self.padding else None
        )

    def _highest(self, tolerance: float) -> Reals:
        padded = self._padded_at(tolerance)
        return _bound(np.maximum, self.model, padded.model) if padded else self.model

    def passing_time(self, level: float) -> float | None:
        """Of a count or a level: the smallest tolerance in time at which the test finds no difference, if any."""
        times = [0, 1, *(STEPS.tolist() if self.leeways else ())]

        def passes(time: int) -> bool:
            trial = self.under(Tolerance(time))
            return not trial.rejects(trial.tolerance, level)

        if passes(0):
            return 0
        return times[first] if (first := bisect_left(times, True, key=passes)) < len(times) else None

    def _directions(self, tolerance: float) -> list[tuple[Reals, Reals]]:
        return [(self.target, self._highest(tolerance)), (self.model, self.target)][: 1 + self.symmetric]

    def p(self, tolerance: float) -> float:
        if self.is_ks:
            return statistics.ks_p(self.distance(tolerance), *self.sizes)
        if not self.is_tail:
            from rtsdsl.statistics.location_tests import alternative_p

            centre = self.measure.statistic.split()[0]
            return alternative_p(self.options.method, centre, self.target, self.model, self.options.seed)
        chances = [statistics.tail_p(x, y, tolerance, self.worth) for x, y in self._directions(tolerance)]
        return min(min(chances) * len(chances), 1.0)

    def detectable(self, level: float) -> float | None:
        return statistics.critical_distance(*self.sizes, level)

    def rejects(self, tolerance: float, level: float) -> bool:
        """Whether `p <= level`, without working out p where the distance settles it."""
        if self.is_ks:
            critical, distance = self.detectable(level), self.distance(tolerance)
            if critical is None or abs(distance - critical) > 1e-4:
                return critical is not None and distance > critical
            return statistics.ks_p(distance, *self.sizes) <= level
        return self.p(tolerance) <= level

    def passing_tolerance(self, level: float) -> float:
        """The smallest at which the test finds no difference, rounded up to three digits."""
        if not (self.is_ks or self.is_tail) or not self.rejects(self.least_tolerance, level):
            return 0
        low = self.least_tolerance
        high = float(max(self.model[-1], self.target[-1]) - min(self.model[0], self.target[0]))
        for _ in range(60):
            if high - low < 1e-5 * high:
                break
            middle = (low + high) / 2
            low, high = (middle, high) if self.rejects(middle, level) else (low, middle)
        digit = max(10.0 ** (math.floor(math.log10(high)) - 2), 1 if self.measure.is_time else 0)
        steps = math.ceil(low / digit)
        return digit * (steps + self.rejects(steps * digit, level))

    def comparison(self, p: float, differs: bool, level: float, alpha: float) -> Comparison:
        measure, tolerance = self.measure, self.tolerance
        distance = self.distance(tolerance)
        model, target = (float(x[-1] if self.is_tail else np.median(x)) for x in (self.model, self.target))
        return Comparison(
            measure.subject, measure.metric, measure.statistic, differs, p, distance, measure.is_time, tolerance,
            self.passing_tolerance(level), self.detectable(level),
            statistics.distance_bound(distance, *self.sizes, alpha), model, target,
            _thinned(self.model), _thinned(self.target), len(self.model), len(self.target),
        )  # fmt: skip


def _bound(pick: np.ufunc, values: Reals, others: Reals) -> Reals:
    """The lower or the higher of two sorted samples, quantile by quantile."""
    return pick(values, others[np.linspace(0, len(others) - 1, len(values)).round().astype(int)])


def _thinned(values: Reals) -> Reals:
    return values[np.linspace(0, len(values) - 1, min(len(values), _MOST_SHOWN)).round().astype(int)]
