import numpy as np
import pytest

from rtsdsl.observation import Rows
from rtsdsl.validation.measures._samples import sample_of, sample_parts


def test_five_numbers_and_fences():
    values = np.array([1, 2, 3, 4, 5, 6, 7, 15, 100])
    found = sample_of(sample_parts(Rows(np.array([0, 9]), {"value": values}), 1, 1000)).described
    assert (found.min, found.q1, found.median, found.q3, found.max) == (1, 3, 5, 7, 100)
    assert (found.inner_fences, found.outer_fences) == ((-3, 13), (-9, 19))
    assert (found.outside_inner, found.outside_outer) == pytest.approx((2 / 9, 1 / 9))


def test_a_thinned_batch_counts_as_much_as_all_its_values():
    # Two subjects. The first has 900 ones, of which ten are kept, and then 100 values that need more than 32 bits.
    ones, _ = sample_parts(Rows(np.array([0, 900, 901]), {"value": np.array([1] * 900 + [7])}), 2, 10)
    large, none = sample_parts(Rows(np.array([0, 100, 100]), {"value": np.full(100, 2**40)}), 2, 100)
    found = sample_of([ones, large]).described
    assert none is None
    assert (found.count, found.max, found.mean) == (1000, 2**40, pytest.approx(0.9 + 2**40 / 10))
    assert found.quantiles[[899, 901]].tolist() == [1, 2**40]
    assert found.outside_outer == pytest.approx(0.1)
