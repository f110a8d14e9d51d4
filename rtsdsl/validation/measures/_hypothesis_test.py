"""Tests whether one measure has the same distribution on both sides, at any tolerance."""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from rtsdsl.base.arrays import Integers, Reals
from rtsdsl.language.model import Tolerance
from rtsdsl.statistics import two_sample
from rtsdsl.validation.measures._alpha import OUTLIERS_SHARE
from rtsdsl.validation.measures._count_tolerance import STEPS, CountTolerance
from rtsdsl.validation.measures._measures import Measure
from rtsdsl.validation.options import FULL, ValidationOptions
from rtsdsl.validation.results._results import DETECTABLE, Comparison, Outliers

DEFAULT_TOLERANCE = Tolerance(0.02, relative=True)
_MOST_SHOWN = 1000
# A gross outlier is beyond the model's extreme by more than this share of it, and by more than that extreme is from
# the model's median. Even an exponential tail gives that in under one of a thousand outliers among 2,000 runs.
_GROSS = 0.25


@dataclass(frozen=True)
class HypothesisTest:
    """The values of one measure on both sides.

    The test is Kolmogorov-Smirnov's, which hardly sees a minority of runs. So it comes with a test of how many lie
    beyond all of the model's, in either direction. The statistic `tail` has a finer test of that kind for the longest
    times alone, and the other `--method`s bring their own.
    """

    measure: Measure
    # Sorted, and without the runs that have no value.
    model: Reals
    target: Reals
    options: ValidationOptions
    # A difference up to this much comes from how the runs were recorded.
    least_tolerance: float = 0
    # The effective sample size as a share of the actual one. It is less than 1 for blocks that resemble each other.
    effective_share: float = 1
    # Whether to look for the model's tail beyond the target's too.
    symmetric: bool = False
    # For a count or a level: the part of each value that a tolerance accounts for, in the model and on the target.
    count_tolerances: tuple[CountTolerance, CountTolerance] | None = None
    # The time that a relative tolerance is a share of, for a count or a level.
    typical_time: float = 0
    # The same test of the model with its jobs padded. It counts at a tolerance of `padding` or more.
    padded: HypothesisTest | None = None
    padding: int = 0
    unit: str = "run"
    # The names of the target's runs with the lowest and the highest value, where they are known.
    end_runs: tuple[str, str] = ("", "")
    # What no value of the model can exceed, where that is proven.
    bound: int | None = None

    @property
    def is_tail(self) -> bool:
        return self.measure.statistic == "tail"

    @property
    def is_ks(self) -> bool:
        return self.options.method in (FULL, "statival", "ttval") and not self.is_tail

    @cached_property
    def sizes(self) -> tuple[int, int]:
        """The effective numbers of independent values on the target and in the model."""
        return max(round(len(self.target) * self.effective_share), 1), max(
            round(len(self.model) * self.effective_share), 1
        )

    @cached_property
    def medians(self) -> tuple[float, float]:
        """Those of the model's values and of the target's."""
        return _median(self.model), _median(self.target)

    @cached_property
    def tolerance(self) -> float:
        """The tolerance in the unit of the values. For a count or a level, a time other than 0 gives the default
        percentage.
        """
        if self.options.method != FULL:
            return 0
        tolerance = self.measure.within or self.options.tolerance or DEFAULT_TOLERANCE
        if not (self.measure.within or self.measure.is_time or tolerance.relative or tolerance.amount == 0):
            tolerance = DEFAULT_TOLERANCE
        scale = abs(self.medians[0]) if tolerance.relative else 1
        return max(tolerance.amount * scale, self.least_tolerance)

    def under(self, tolerance: Tolerance) -> HypothesisTest:
        """Gives the same test with another general tolerance."""
        padded = self.padded and self.padded.under(tolerance)
        return replace(self, options=replace(self.options, tolerance=tolerance), padded=padded)

    def distance(self, tolerance: float) -> float:
        """Gives the KS distance that is left at this tolerance; for a tail, the share of runs beyond the other side's
        greatest.
        """
        if self.is_tail:
            return max(two_sample.count_above(x, y[-1] + tolerance) / len(x) for x, y in self._directions(tolerance))
        below, above = self._leads(tolerance)
        return max(
            two_sample.one_sided_distance(*below, tolerance), two_sample.one_sided_distance(*above, tolerance), 0.0
        )

    def _leads(self, tolerance: float) -> tuple[tuple[Reals, Reals], tuple[Reals, Reals]]:
        """Gives the samples that show whether the target is lower, and whether it is higher: the lower one first."""
        model, target = self._without_count_tolerance
        lowest, highest = self._with_padded if self._padded_at(tolerance) else (model, self.model)
        return (self.target, lowest), (highest, target)

    def outliers(self, tolerance: float) -> Outliers | None:
        """Gives the target's outliers, if it has any, in the direction in which they are grosser or more."""
        if not self.is_ks or self.options.method != FULL:
            return None
        (low_target, low_model), (high_model, high_target) = self._leads(tolerance)
        found = []
        for sign, end, values, extreme in ((-1, 0, low_target, low_model[0]), (1, -1, high_target, high_model[-1])):
            if (excess := float(sign * (values[end] - extreme))) > tolerance:
                count = int(np.count_nonzero(sign * (values - extreme) > tolerance))
                limit = float(self.model[end])
                spread = abs(limit - self.medians[0])
                gross_by = max(excess - tolerance - max(spread, _GROSS * abs(limit)), 0)
                # Where times have two modes, a run's median leaps from one to the other by a single job.
                gross_by *= self.measure.statistic != "median"
                p = 2 * two_sample.exceedance_p(math.ceil(count * self.effective_share), *self.sizes)
                found.append(
                    Outliers(count, sign > 0, float(self.target[end]), limit, gross_by, min(p, 1.0), self.end_runs[end])
                )
        if not found:
            return None
        most = max(found, key=lambda each: (each.is_gross, each.count))
        return replace(most, p=min(each.p for each in found))

    def _outliers_p(self, tolerance: float) -> float:
        """Gives the outliers' p-value, scaled so that it can be compared with the level of the KS test."""
        outliers = self.outliers(tolerance)
        return outliers.p / OUTLIERS_SHARE if outliers else 1.0

    def passed_bound(self, tolerance: float) -> int | None:
        """Gives the model's proven bound, if a value of the target is impossible in the model by being above it."""
        bound = (self._padded_at(tolerance) or self).bound
        if bound is None or self.target[-1] <= bound + tolerance:
            return None
        # A recorded execution time also holds whatever the tracer did not see, so a slight excess proves nothing.
        outliers = self.outliers(tolerance)
        is_gross = outliers is not None and outliers.is_above and outliers.is_gross
        return bound if is_gross or self.measure.metric == "response" else None

    @property
    def _time(self) -> float:
        """The tolerance as a time, for a count or a level."""
        stated = self.options.tolerance or DEFAULT_TOLERANCE
        return stated.amount * (self.typical_time if stated.relative else 1)

    @cached_property
    def _without_count_tolerance(self) -> list[Reals]:
        if self.count_tolerances is None or self.options.method != FULL:
            return [self.model, self.target]
        sides = zip((self.model, self.target), self.count_tolerances, strict=True)
        return [np.sort(values - count_tolerance.at(self._time)) for values, count_tolerance in sides]

    def _padded_at(self, tolerance: float) -> HypothesisTest | None:
        return (
            self.padded if self.padded and (tolerance if self.measure.is_time else self._time) >= self.padding else None
        )

    @cached_property
    def _with_padded(self) -> tuple[Reals, Reals]:
        """The lower and the higher of the model's values with padding and without."""
        assert self.padded
        lowest = _bound(np.minimum, self._without_count_tolerance[0], self.padded._without_count_tolerance[0])
        return lowest, _bound(np.maximum, self.model, self.padded.model)

    def passing_time(self, level: float) -> float | None:
        """For a count or a level, gives the smallest tolerance in time that finds nothing, if any does."""
        times = [0, 1, *(STEPS.tolist() if self.count_tolerances else ())]

        def passes(time: int) -> bool:
            test = self.under(Tolerance(time))
            outliers = None if self.symmetric else test.outliers(test.tolerance)
            return not test.differs(level) and not (outliers and outliers.is_gross)

        if passes(0):
            return 0
        return times[first] if (first := bisect_left(times, True, key=passes)) < len(times) else None

    def _directions(self, tolerance: float) -> list[tuple[Reals, Reals]]:
        highest = self._with_padded[1] if self._padded_at(tolerance) else self.model
        return [(self.target, highest), (self.model, self.target)][: 1 + self.symmetric]

    def p(self, tolerance: float) -> float:
        """Gives the p-value of the difference that is left at this tolerance."""
        if self.passed_bound(tolerance) is not None:
            return 0.0
        if self.is_ks:
            return min(two_sample.ks_p(self.distance(tolerance), *self.sizes), self._outliers_p(tolerance))
        if not self.is_tail:
            from rtsdsl.statistics.location_tests import location_test_p

            centre = self.measure.statistic.split()[0]
            return location_test_p(self.options.method, centre, self.target, self.model, self.options.seed)
        chances = [two_sample.tail_p(x, y, tolerance, self.effective_share) for x, y in self._directions(tolerance)]
        return min(min(chances) * len(chances), 1.0)

    def detectable(self, level: float) -> float | None:
        """Gives the smallest KS distance that would be found at this level, or None if none would."""
        return two_sample.critical_distance(*self.sizes, level)

    def is_weak(self, level: float) -> bool:
        """Tells whether it has too few values to find a KS distance of DETECTABLE."""
        return not self.is_tail and (self.detectable(level) or 1) > DETECTABLE

    def rejects(self, tolerance: float, level: float) -> bool:
        """Tells whether `p <= level`, without working out p where the distance settles it."""
        if self.is_ks:
            if self._outliers_p(tolerance) <= level or self.passed_bound(tolerance) is not None:
                return True
            critical, distance = self.detectable(level), self.distance(tolerance)
            if critical is None or abs(distance - critical) > 1e-4:
                return critical is not None and distance > critical
            return two_sample.ks_p(distance, *self.sizes) <= level
        return self.p(tolerance) <= level

    def differs(self, level: float) -> bool:
        """Tells whether it rejects at its own tolerance."""
        return self.rejects(self.tolerance, level)

    def passing_tolerance(self, level: float) -> float:
        """Gives the smallest tolerance at which the test finds no difference, rounded up to three digits."""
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
        """Gives the result to report. `p` and `differs` come from the caller, who corrects for the other tests."""
        measure, tolerance = self.measure, self.tolerance
        distance = self.distance(tolerance)
        model, target = (float(self.model[-1]), float(self.target[-1])) if self.is_tail else self.medians
        by_distance = distance >= (self.detectable(level) or math.inf)
        outliers, bound = self.outliers(tolerance), self.passed_bound(tolerance)
        by_outliers = outliers is not None and (p == self._outliers_p(tolerance) or bound is not None)
        return Comparison(
            measure.subject, measure.metric, measure.statistic, differs, p, distance, measure.is_time, tolerance,
            self.passing_tolerance(level), self.detectable(level),
            two_sample.distance_bound(distance, *self.sizes, alpha), model, target,
            _thinned(self.model), _thinned(self.target), len(self.model), len(self.target),
            self.unit, outliers, differs and by_outliers and not by_distance, bound,
        )  # fmt: skip


def _bound(pick: np.ufunc, values: Reals, others: Reals) -> Reals:
    """The lower or the higher of two sorted samples, quantile by quantile."""
    return pick(values, others[_evenly(len(others), len(values))])


def _thinned(values: Reals) -> Reals:
    return values[_evenly(len(values), min(len(values), _MOST_SHOWN))]


@lru_cache(maxsize=16)
def _evenly(size: int, count: int) -> Integers:
    """So many indexes, spread evenly from the first to the last."""
    return np.linspace(0, size - 1, count).round().astype(np.int64)


def _median(ordered: Reals) -> float:
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
