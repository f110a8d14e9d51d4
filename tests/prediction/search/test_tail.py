"""Samples and true values come from scipy.stats, whose shape has the other sign."""

import numpy as np
import pytest
from scipy import stats

from rtsdsl.prediction.search._tail import estimate_tail


@pytest.mark.parametrize("shape", [-0.3, 0, 0.2])
def test_the_interval_covers_the_true_value(shape):
    truth = stats.genextreme(-shape, 5000, 300)
    tails = [estimate_tail(truth.rvs(200, random_state=seed), 1e-4, seed) for seed in range(25)]
    given = [tail for tail in tails if tail.refusal is None]
    assert len(given) >= 20
    assert sum(tail.interval[0] <= truth.isf(1e-4) <= tail.interval[1] for tail in given) >= 0.8 * len(given)
    assert np.median([tail.shape for tail in given]) == pytest.approx(shape, abs=0.05)


@pytest.mark.parametrize(
    ("time", "widest"),
    [(stats.norm(5, 0.5), 0.6), (stats.uniform(1, 2), 0.05), (stats.expon(), 2), (stats.lognorm(0.4), 2)],
)
def test_the_interval_covers_a_far_tail_that_is_not_yet_of_the_limiting_shape(time, widest):
    """Each run has 20 jobs. With a true coverage of 95%, five misses in twenty have a chance of 0.3%."""
    truth, random = time.isf(1e-9 / 20), np.random.default_rng(0)
    tails = [estimate_tail(time.rvs((1000, 20), random_state=random).max(axis=1), 1e-9, 0) for _ in range(20)]
    low, high = np.array([tail.interval for tail in tails if tail.interval]).T
    assert len(low) >= 16
    assert ((low > truth) | (high < truth)).sum() < 5
    assert np.median(high - low) < widest * truth
    assert np.median([tail.value for tail in tails if tail.interval]) == pytest.approx(truth, rel=widest / 10)


def test_a_level_within_the_sample_needs_no_extrapolation():
    tail = estimate_tail(stats.expon.ppf(np.arange(1, 1000) / 1000), 0.1, 0)
    assert tail.interval[0] < np.log(10) < tail.interval[1] < tail.interval[0] + 0.5


@pytest.mark.parametrize(
    ("sample", "cause"),
    [
        (lambda random: random.gumbel(size=99), "it takes 100 runs"),
        (lambda random: random.integers(0, 10, 500), "too discrete"),
        (lambda random: np.minimum(random.gumbel(size=500), 2), "too discrete"),
        (lambda random: np.append(random.gumbel(size=500), [60, 70]), "take more --runs"),
        (lambda random: random.pareto(1, 500), "too far apart"),
    ],
)
def test_a_bad_fit_gives_no_number(sample, cause):
    tail = estimate_tail(sample(np.random.default_rng(1)).astype(float), 1e-6, 1)
    assert (tail.value, tail.interval) == (None, None)
    assert cause in tail.refusal
