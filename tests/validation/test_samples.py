import numpy as np
import pytest

from rtsdsl.observation import Rows
from rtsdsl.validation.measures._samples import describe, sample_of


def test_five_numbers_and_fences():
    values = np.array([1, 2, 3, 4, 5, 6, 7, 15, 100])
    found = describe(sample_of(Rows(np.array([0, 9]), {"value": values}), 1000))
    assert (found.min, found.q1, found.median, found.q3, found.max) == (1, 3, 5, 7, 100)
    assert (found.inner_fences, found.outer_fences) == ((-3, 13), (-9, 19))
    assert (found.outside_inner, found.outside_outer) == pytest.approx((2 / 9, 1 / 9))
