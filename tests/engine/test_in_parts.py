"""Searches that run from Python share one compiled likelihood, and give what whole ones do."""

import collections

import jax.numpy as jnp
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import alt_jax as aj
from alt_jax.engine import chunks, in_parts
from alt_jax.life.likelihood.general import LifeLikelihood

PLAN, TRUTH = aj.constant_stress(8, [0.5, 1], aj.TypeI(4)), {"shape": 2, "a": 1.5, "b": -1}
B10 = {"B10": aj.Quantile(0.1, 0)}


class Unseen(aj.Distribution):
    """A Weibull for which no other test has compiled anything."""

    parameters = ("shape", "scale")

    def log_survival(self, time, shape, scale):
        return -1.000321 * jnp.power(time / scale, shape)


@pytest.fixture
def traces(monkeypatch):
    """The number of times that a likelihood's derivatives are traced, by the lanes of a tile."""
    counts, expansion = collections.Counter(), LifeLikelihood.expansion

    def counted(self, numbers, sample):
        counts[sample.kinds()[0].time.shape[-1]] += 1
        return expansion(self, numbers, sample)

    monkeypatch.setattr(LifeLikelihood, "expansion", counted)
    return counts


def test_the_searches_of_one_data_set_share_the_likelihood(traces):
    model = aj.Model(Unseen(), aj.LogLinear())
    data = aj.simulate(aj.Model(aj.Weibull(), aj.LogLinear()), PLAN, TRUTH, 1, seed=0)[0]
    fit = aj.fit(model, data)
    traces.clear()
    fit.intervals("profile", targets=B10)
    fit.intervals("calibrated", targets=B10, side="lower", resamples=39)
    aj.posterior(model, data, {"shape": stats.gamma(2), "a": stats.norm(), "b": stats.norm()}, 500)
    assert traces == {1: 1, 64: 1}  # for the data, and for their resamples


def test_competing_causes_share_the_code_of_each_cause_alone(traces):
    model = aj.CompetingRisks(
        dict.fromkeys(["wear", "flaw"], aj.Model(Unseen(), aj.Arrhenius("C")))
    )
    plan, law = aj.constant_stress(25, [80, 120], aj.TypeI(9)), {"a": -7, "activation_energy": 0.3}
    truth = {f"{cause}_{k}": x for cause in model.causes for k, x in (law | {"shape": 2}).items()}
    fit = aj.fit(model, aj.simulate(model, plan, truth, 1, seed=0)[0])
    fit.intervals("profile", targets={"B10": aj.Quantile(0.1, 50)})
    assert traces == {1: 1}


@pytest.mark.slow
def test_a_study_in_parts_equals_one_with_whole_searches(monkeypatch):
    def ends():
        options = {"methods": ["profile", "calibrated"], "targets": B10, "seed": 0}
        model = aj.Model(aj.Weibull(), aj.LogLinear())
        return aj.study(model, PLAN, TRUTH, replications=12, resamples=99, **options).intervals()

    searches, search = [], in_parts.search_in_parts
    monkeypatch.setattr(chunks, "search_in_parts", lambda *x: searches.append(x) or search(*x))
    found, count = ends(), len(searches)
    monkeypatch.setattr(chunks, "_MOST_IN_PARTS", 0)
    whole = ends()
    assert 0 < count == len(searches)
    assert_allclose(found[["lower", "upper"]], whole[["lower", "upper"]], rtol=1e-6)
