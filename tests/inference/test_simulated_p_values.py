import numpy as np
import pytest
from scipy import stats

import alt_jax as aj
from alt_jax.experiment.simulation import Samples
from alt_jax.inference.checks import null_ratios
from alt_jax.inference.checks.simulated import Simulated
from alt_jax.inference.estimators.maximum_likelihood import Newton
from alt_jax.inference.intervals.resampling import refit
from tests.cases import SIGMAS

MODEL, RESAMPLES = aj.Model(aj.Lognormal(), aj.LogLinear()), 9999


def near(p):
    return pytest.approx(p, abs=SIGMAS * np.sqrt(p * (1 - p) / RESAMPLES))


def test_the_link_test_of_complete_lognormal_data_is_the_f_test_of_lack_of_fit():
    levels = np.repeat([1.0, 2, 3], 3)
    logs = np.array([3.1, 2.2, 2.9, 2.8, 2.4, 3.0, 1.1, 0.4, 1.5])
    fit = aj.fit(MODEL, aj.Data(np.exp(logs), stress=levels))
    pure, line = 3 * logs.reshape(3, 3).var(axis=1).sum(), np.polyfit(levels, logs, 1, full=True)[1]
    exact = stats.f.sf((line[0] - pure) / (pure / 6), 1, 6)
    assert fit.link_test(resamples=RESAMPLES, seed=0).p_value == near(exact)
    assert fit.link_test().p_value < exact / 2


@pytest.mark.slow
def test_the_shape_test_of_two_equal_lognormal_samples_is_the_f_test_of_variances():
    logs = np.array([3.1, 2.7, 2.9, 2.6, 2.4, 1.0, 1.9, 0.4])
    fit = aj.fit(MODEL, aj.Data(np.exp(logs), stress=np.repeat([1, 2], 4)))
    exact = 2 * stats.f.sf(logs[4:].var() / logs[:4].var(), 3, 3)
    assert fit.shape_test(resamples=RESAMPLES, seed=0).p_value == near(exact)


@pytest.mark.slow
@pytest.mark.parametrize("test", ["link_test", "shape_test"])
def test_a_resamples_statistic_is_that_of_its_own_test(test, monkeypatch):
    """Here levels often have no failure, or too few for a shape of their own."""
    plan = aj.constant_stress(5, [1, 2, 3, 4], aj.TypeI(1))
    times = [[0.9], [0.5, 0.8], [0.3, 0.6, 0.7], [0.1, 0.2, 0.4, 0.45]]
    seen = []

    def p_value(_, replay, statistic, observed):
        found = refit(replay, Newton(), range(40))
        seen.extend([statistic(found), Samples(replay.plan, found.chunk.fetch(found.sample))])
        return 0.5, []

    monkeypatch.setattr(Simulated, "p_value", p_value)
    getattr(aj.fit(MODEL, plan.observe(times)), test)(resamples=40)
    degrees = set()
    for ours, data in zip(*seen, strict=True):
        try:
            single = getattr(aj.fit(MODEL, data), test)()
        except (aj.EstimationError, aj.InputError):
            assert np.isnan(ours)
            continue
        degrees.add((single.df, len(single.notes)))
        assert ours == pytest.approx(null_ratios.surprise(single.statistic, single.df), abs=1e-4)
    assert len(degrees) > 1
