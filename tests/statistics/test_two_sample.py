from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from rtsdsl.statistics.two_sample import critical_distance, exceedance_p, holm, ks_distance, ks_p, tail_p


@pytest.mark.parametrize(("n", "m"), [(1, 1), (2, 2000), (7, 11), (30, 30), (30, 2000), (900, 1000), (20_000, 20_000)])
@pytest.mark.parametrize("decimals", [9, 0], ids=["continuous", "ties"])
@pytest.mark.filterwarnings("ignore:ks_2samp")
def test_distance_and_p_are_scipys_at_tolerance_0(n, m, decimals):
    random = np.random.default_rng(n + m)
    for shift in (0, 0.03, 0.3, 1):
        x, y = (np.sort(random.normal(mean, 1, size).round(decimals)) for mean, size in ((0, n), (shift, m)))
        expected, distance = stats.ks_2samp(x, y), ks_distance(x, y)
        assert distance == pytest.approx(expected.statistic, abs=1e-12)
        assert ks_p(distance, n, m) == pytest.approx(expected.pvalue, rel=1e-6, abs=1e-300)


@pytest.mark.parametrize(("tolerance", "distance"), [(0, 0.75), (0.9, 0.75), (1, 0.5), (2, 0.25), (3, 0)])
def test_a_tolerance_lets_either_side_move(tolerance, distance):
    x = np.array([1.0, 2, 3, 4])
    assert ks_distance(x, x + 3, tolerance) == ks_distance(x + 3, x, tolerance) == distance


def test_the_critical_distance_is_the_least_that_rejects():
    # Of the 252 orders of five and five values, 2 have the distance 1, and 20 have 0.8 or more.
    assert critical_distance(5, 5, 0.05) == pytest.approx(0.8, abs=2e-4)
    assert (ks_p(1, 5, 5), ks_p(0.8, 5, 5)) == pytest.approx((2 / 252, 20 / 252))
    assert critical_distance(2, 2, 0.05) is None


def test_the_tails_p_is_the_share_of_orders_that_are_as_extreme():
    x, y = np.array([0.0, 8, 9]), np.arange(1.0, 7)
    as_extreme = [{7, 8} <= set(places) for places in combinations(range(9), 3)]
    assert tail_p(x, y, 0) == pytest.approx(np.mean(as_extreme))
    assert tail_p(x, y, 3) == 1


def test_holm_stops_at_the_first_test_that_does_not_reject():
    assert holm([0.04, 0.01, 0.03, 0.005], 0.05) == [False, True, False, True]
    assert holm([0.04, 0.01, 0.02, 0.005], 0.05) == [True] * 4


def test_the_chance_of_values_above_all_others_is_that_of_drawing_them_first():
    assert exceedance_p(0, 30, 2000) == 1
    assert exceedance_p(3, 30, 2000) == pytest.approx(30 * 29 * 28 / (2030 * 2029 * 2028))
    assert exceedance_p(9, 30, 30) == pytest.approx(stats.fisher_exact([[9, 21], [0, 30]], "greater").pvalue)
