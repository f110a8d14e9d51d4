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
    ("sample", "cause"),
    [
        (lambda random: random.gumbel(size=99), "it takes 100 runs"),
        (lambda random: random.integers(0, 10, 500), "too discrete"),
        (lambda random: np.minimum(random.gumbel(size=500), 2), "too discrete"),
        (lambda random: random.gumbel(size=500) + 8 * (random.random(500) < 0.2), "does not fit"),
        (lambda random: random.random(500), "does not fit"),
    ],
)
def test_a_bad_fit_gives_no_number(sample, cause):
    tail = estimate_tail(sample(np.random.default_rng(1)).astype(float), 1e-6, 1)
    assert (tail.value, tail.interval) == (None, None)
    assert cause in tail.refusal
