import numpy as np
import pytest

from rtsdsl.statistics.fitting import Empirical, PointMass, Uniform, fit_counts, fit_values


@pytest.mark.parametrize(
    ("values", "mixture"),
    [
        ([1000] * 20, [(PointMass(1000), 20)]),
        (np.linspace(1000, 2000, 200), [(Uniform(1000, 2000), 200)]),
        ([1000] * 30 + [9000] * 10, [(PointMass(1000), 30), (PointMass(9000), 10)]),
        ([100, 110, 900], [(Empirical((100, 110, 900)), 3)]),
    ],
)
def test_values_get_the_simplest_distribution_that_fits(values, mixture):
    assert fit_values(values, step=1) == mixture


def test_counts_are_uniform_unless_they_are_plainly_not():
    assert fit_counts([1, 2, 3] * 10) == [(Uniform(1, 3), 30)]
    assert fit_counts([1] * 27 + [3] * 3) == [(PointMass(1), 27), (PointMass(3), 3)]
