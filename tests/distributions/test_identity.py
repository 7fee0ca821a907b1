"""No answer is for another function than the one that was given."""

import copy
import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import alt_jax as aj
from alt_jax.distributions.identity import snapshot

DATA = aj.Data([1, 2, 3, 6])
PACE = 1.0


class Paced(aj.Distribution):
    """An exponential, whose mean is the scale over the product of some settings."""

    parameters = ("scale",)
    shared = 1.0

    def __init__(self):
        self.own, self.table = 1.0, np.ones(1000)

    def helper(self):
        return 1.0

    def log_survival(self, time, scale):
        return (
            -PACE * self.shared * self.own * self.helper() * (self.table * 1).mean() * time / scale
        )


DOUBLINGS = {
    "global": lambda patch, _: patch.setitem(globals(), "PACE", 2.0),
    "class attribute": lambda patch, _: patch.setattr(Paced, "shared", 2.0),
    "attribute": lambda patch, family: patch.setattr(family, "own", 2.0),
    "array": lambda _, family: family.table.fill(2),
    "helper": lambda patch, _: patch.setattr(Paced, "helper", lambda self: 2.0),
    "method": lambda patch, _: patch.setattr(
        Paced, "log_survival", lambda self, time, scale: -2 * time / scale
    ),
}


@pytest.mark.parametrize("change", DOUBLINGS)
def test_a_change_reaches_new_fits_and_not_old_ones(change, monkeypatch):
    model = aj.Model(Paced())
    before = aj.fit(model, DATA)
    DOUBLINGS[change](monkeypatch, model.distribution)
    for fit, scale in (aj.fit(model, DATA), 6), (before, 3), (copy.deepcopy(before), 3):
        assert_allclose(fit.params["scale"], scale, rtol=1e-6)
        # The first of these is compiled after the change.
        assert_allclose(fit.residuals().residual, DATA.time / 3, rtol=1e-6)


class Shaped(aj.Distribution):
    parameters = ("shape", "scale")

    def log_survival(self, time, shape, scale):
        return -((time / scale) ** shape)


@pytest.mark.slow
def test_resamples_and_tests_use_the_function_that_was_fitted(monkeypatch):
    model, plan = aj.Model(Shaped(), aj.LogLinear()), aj.constant_stress(8, [1, 2, 3])
    fit = aj.fit(model, aj.simulate(model, plan, {"shape": 2, "a": 1, "b": 1}, 1, seed=0)[0])

    def answers():
        evidence = fit.link_test(), fit.shape_test(), fit.goodness_of_fit(20, seed=0)
        return [*fit.bootstrap(20, seed=0).params["shape"], *(x.p_value for x in evidence)]

    before = answers()
    monkeypatch.setattr(Shaped, "log_survival", aj.LogLogistic.log_survival)
    assert_allclose(answers(), before)


def test_a_fit_pickles_with_the_attributes_that_it_was_made_with():
    family = Paced()
    fit = aj.fit(aj.Model(family), DATA)
    family.own = 2.0
    assert_allclose(pickle.loads(pickle.dumps(fit)).residuals().residual, DATA.time / 3, rtol=1e-6)


def test_the_same_code_is_the_same_family_but_not_with_other_traits():
    class Signed(Paced):
        real = ("scale",)

    assert len({snapshot(Paced()), snapshot(Paced())}) == 1
    assert snapshot(Paced()) != snapshot(Signed())
    weibull = aj.Weibull()
    assert snapshot(weibull) is weibull


def test_unusual_families_keep_their_values():
    @dataclasses.dataclass(frozen=True)
    class Mapped(aj.Distribution):
        power: float
        parameters = ("scale",)

        def log_survival(self, time, scale):
            return jax.vmap(lambda t: -((t / scale) ** self.power))(time)

        def mean(self, scale):
            return stats.weibull_min.mean(self.power, scale=scale)

    class Heir(aj.Weibull):
        pass

    time = np.array([[0.5, 1.0], [2.0, 3.0]])
    assert_allclose(snapshot(Mapped(2.0)).log_survival(time, scale=2.0), -((time / 2) ** 2))
    assert_allclose(snapshot(Heir()).log_survival(time, 2.0, 2.0), -((time / 2) ** 2))
    assert repr(snapshot(Mapped(2.0))).endswith("Mapped(power=2.0)")


def test_a_target_that_reads_a_large_array():
    fit = aj.fit(aj.Model(aj.Exponential()), DATA)
    for end in 1, 9:
        w = np.linspace(0, end, 1000)
        targets = {"x": lambda p, w=w: jnp.mean(jnp.exp(-w / p["scale"]))}
        found = fit.intervals("wald", targets=targets).estimate
        assert_allclose(found, np.exp(-w / 3).mean(), rtol=1e-6)


STRESS = 0.0


def log_life(p):
    return p["a"] - p["b"] * STRESS


def test_an_optimum_keeps_its_criterion(monkeypatch):
    model, plan = aj.Model(aj.Exponential(), aj.LogLinear()), aj.step_stress(100, [5], [1, 2])
    best = aj.optimal_plan(model, plan, {"a": 3, "b": 1}, criterion=log_life, vary="change_times")
    unpickled = pickle.loads(pickle.dumps(best))
    monkeypatch.setitem(globals(), "STRESS", 1.5)
    for optimum in best, unpickled:
        assert_allclose(optimum.sensitivity([1.0]).criterion, best.criterion)
