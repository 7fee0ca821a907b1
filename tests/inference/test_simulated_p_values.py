import itertools

import numpy as np
import pytest
from scipy import optimize, stats

import alt_jax as aj
from alt_jax.inference.hypotheses.simulated import SimulatedPValue
from alt_jax.inference.intervals.resampling import refit
from alt_jax.inference.solvers.maximum_likelihood import Newton
from alt_jax.life.checks import null_ratios
from alt_jax.life.sampling.samples import Samples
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

    monkeypatch.setattr(SimulatedPValue, "p_value", p_value)
    getattr(aj.fit(MODEL, plan.observe(times)), test)(resamples=40)
    degrees = set()
    for ours, data in zip(*seen, strict=True):
        try:
            single = getattr(aj.fit(MODEL, data), test)()
        except (aj.EstimationError, aj.InputError):
            assert ours >= 0  # it has no test of its own, but it is ranked
            continue
        degrees.add((single.df, len(single.notes)))
        assert ours == pytest.approx(null_ratios.surprise(single.statistic, single.df), abs=1e-4)
    assert len(degrees) > 1


@pytest.mark.slow
def test_the_link_test_ranks_resamples_with_no_maximum_as_an_enumeration_does():
    """One inspection gives binomial counts. Many have failures at one end only, or none."""
    levels, n, failed = np.array([0.0, 1, 2]), 6, np.array([1, 0, 2])
    rows = {"upper": [1] * 3 + [np.nan] * 3, "count": [*failed, *(n - failed)]}
    data = aj.Data([0] * 3 + [1] * 3, [1] * 3 + [0] * 3, stress=np.tile(levels, 2), **rows)
    fit = aj.fit(aj.Model(aj.Exponential(), aj.LogLinear()), data)

    def chances(line):
        return -np.expm1(-np.exp(np.clip(line[1] * levels - line[0], -40, 3)))

    def deviance(counts):
        def cost(line):
            return -stats.binom.logpmf(counts, n, chances(line)).sum()

        best = optimize.minimize(cost, [1, 0], method="Nelder-Mead", options={"fatol": 1e-9})
        return best.fun + stats.binom.logpmf(counts, n, counts / n).sum()

    outcomes = np.array(list(itertools.product(range(n + 1), repeat=3)))
    weights = stats.binom.pmf(outcomes, n, chances([fit.params["a"], fit.params["b"]])).prod(axis=1)
    outcomes, weights, own = outcomes[weights > 1e-4], weights[weights > 1e-4], deviance(failed)
    exact = weights @ [deviance(counts) > own - 1e-6 for counts in outcomes]
    found = fit.link_test(resamples=RESAMPLES, seed=0)
    assert found.p_value == near(exact)
    assert f"From {RESAMPLES} resamples" in repr(found)
