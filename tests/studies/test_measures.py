import math

import numpy as np
import pytest

from alt_jax.studies.reporting import measures


@pytest.mark.parametrize("size", [2, 3, 4, 5, 16, 101, 1000])
def test_the_median_and_its_error_agree_with_numpy(size):
    values, shift = np.random.default_rng(size).exponential(size=size), min(size**-0.5, 0.5)
    low, high = np.quantile(values, [0.5 - shift, 0.5 + shift], method="nearest")
    assert measures.median(values) == (np.median(values), (high - low) / 4)


def test_the_median_of_mostly_open_intervals_is_infinite():
    assert measures.median(np.array([1.0, *[math.inf] * 3]))[0] == math.inf
