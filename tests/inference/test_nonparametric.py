import numpy as np
import pytest
from scipy import optimize, stats

from alt_jax.life.checks.kaplan_meier import staircase


def test_kaplan_meier_against_scipy_with_ties_and_counts():
    rng = np.random.default_rng(0)
    time, event, count = rng.integers(1, 15, 60), rng.integers(2, size=60), rng.integers(4, size=60)
    found = staircase(time.astype(float), event, np.full(60, np.nan), count)
    units = stats.CensoredData.right_censored(time.repeat(count), event.repeat(count) == 0)
    np.testing.assert_array_equal(found.upper, np.unique(time[event * count > 0]))
    np.testing.assert_allclose(found.after, stats.ecdf(units).cdf.evaluate(found.upper))


def test_turnbull_on_current_status_data_is_isotonic_regression():
    rng = np.random.default_rng(0)
    seen = np.sort(rng.uniform(0, 3, 2000))
    failed = rng.exponential(size=2000) < seen
    found = staircase(seen * ~failed, failed, np.where(failed, seen, np.nan), np.ones(2000))
    fraction = np.append(0, found.after)[np.searchsorted(found.upper, seen, side="right")]
    np.testing.assert_allclose(fraction, optimize.isotonic_regression(1.0 * failed).x, atol=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_turnbull_on_mixed_rows_is_a_maximum(seed):
    rng = np.random.default_rng(seed)
    time, kind = rng.integers(1, 20, 50).astype(float), rng.integers(4, size=50)
    upper = np.where(kind > 1, time + rng.integers(1, 6, 50), np.nan)
    time[kind == 3], count = 0, rng.integers(1, 4, 50)
    found = staircase(time, kind > 0, upper, count)

    def holds(t):
        return np.where(kind == 1, t == time, (t > time) & ~(t > upper))

    masses = zip([*found.upper, 99], np.diff([0, *found.after, 1]), strict=True)
    chance = sum(mass * holds(t) for t, mass in masses)
    # The likelihood is concave, so it is highest where moving mass to no time can raise it.
    slopes = [count @ (holds(t) / chance) / count.sum() for t in np.arange(0.5, 30, 0.5)]
    assert max(slopes) == pytest.approx(1, abs=1e-5)


def test_one_interval_and_no_failure():
    one = np.ones(1)
    np.testing.assert_array_equal(staircase(one, one, 2 * one, one), [[1], [2], [0], [1]])
    assert not len(staircase(one, 0 * one, np.nan * one, one).after)
