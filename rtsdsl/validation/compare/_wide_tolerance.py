"""Warns of a tolerance that is so wide beside a task's times that the verdict says little about that task."""

from __future__ import annotations

from collections.abc import Sequence

from rtsdsl.base.phrases import listed
from rtsdsl.base.units import format_time
from rtsdsl.validation.measures._hypothesis_test import HypothesisTest

# A tolerance is wide if it is more than this share of a task's mean execution time in the model.
_WIDE = 0.5


def wide_tolerance_warnings(tests: Sequence[HypothesisTest]) -> list[str]:
    """Gives one warning that names all such tasks, if there are any. A coarse clock has a warning of its own."""
    means = (test for test in tests if (test.measure.metric, test.measure.statistic) == ("execution", "mean"))
    times = [(test.medians[0], test) for test in means if test.tolerance > test.least_tolerance]
    wide = sorted(((time, test) for time, test in times if test.tolerance > _WIDE * time), key=lambda each: -each[0])
    if not wide:
        return []
    time, longest = wide[0]
    return [
        f"The tolerance is wide beside the execution time of {listed([test.measure.subject for _, test in wide])}: "
        f"'{longest.measure.subject}' takes {format_time(time)} in the model, and the tolerance allows "
        f"{format_time(time + longest.tolerance)}. Narrow the tolerance where that matters, with compare ... within."
    ]
