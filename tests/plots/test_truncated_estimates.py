"""The points of truncated data are a maximum of the likelihood with no model."""

import numpy as np
import pytest

from alt_jax.life.checks.kaplan_meier import staircase


@pytest.mark.parametrize("intervals", [False, True])
@pytest.mark.parametrize("late, cut", [(True, False), (False, True), (True, True)])
def test_moving_mass_to_no_time_raises_the_likelihood(late, cut, intervals):
    rng = np.random.default_rng(0)
    time, count = rng.integers(1, 20, 200).astype(float), rng.integers(1, 4, 200)
    cutoff = np.where(cut & (rng.random(200) < 0.6), time + rng.integers(4, 15, 200), np.inf)
    entry = late * (time - rng.integers(1, 15, 200)).clip(0)
    event = np.isfinite(cutoff) | (rng.random(200) < 0.7)
    between = intervals & event & (rng.random(200) < 0.5)
    upper = np.where(between, time + rng.integers(1, 5, 200), np.nan)
    found = staircase(time, event, upper, count, entry, cutoff)

    def holds(t):
        return np.where(event & ~between, t == time, (t > time) & ~(t > upper))

    def recorded(t):
        return (t > entry) & (t <= cutoff)

    masses = list(zip([*found.upper, 99], np.diff([0, *found.after, 1]), strict=True))
    chance, window = (sum(mass * f(t) for t, mass in masses) for f in (holds, recorded))
    slopes = [count @ (holds(t) / chance - recorded(t) / window) for t in np.arange(0.5, 40, 0.5)]
    assert max(slopes) / count.sum() == pytest.approx(0, abs=1e-5)
