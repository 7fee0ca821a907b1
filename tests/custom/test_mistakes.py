"""A user's mistakes get errors that say what to write, and what has no meaning is refused."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import alt_jax as aj
from tests.custom.models import Waits


def waits(**members):
    return type("Mine", (Waits,), members)()


def study(model):
    return aj.study(model, 5, {"mean": 2}, replications=3, seed=0)


def lives(key, params, n):
    return Waits().simulate(key, params, n)


@pytest.mark.parametrize(
    ("members", "advice"),
    [
        ({"log_likelihood": lambda self, p, x: -x / p["mean"]}, r"shape \(5,\).*jnp\.sum"),
        ({"log_likelihood": lambda self, p, x: None}, "one number, but returns a NoneType"),
        (
            {"log_likelihood": lambda self, p, x: jnp.log(p["mean"] - x).sum()},
            "is nan at the truth",
        ),
        ({"log_likelihood": lambda self, p, x: jnp.sqrt(p["mean"] * 0)}, "derivatives are not"),
        ({"log_likelihood": lambda self, p, x: 0 if p["mean"] > 1 else 1}, r"`if`.*jnp\.where"),
        ({"log_likelihood": lambda self, p, x: math.log(p["mean"])}, "Use jax.numpy"),
        ({"log_likelihood": lambda self, p, x: np.log(x).sum()}, "Use jax.numpy"),
        ({"log_likelihood": lambda self, p, x: p["scale"]}, "'scale'. The parameters are mean"),
        ({"simulate": lambda self, *x: (t := lives(*x))[t < 1]}, "Mine.simulate makes an array"),
        ({"simulate": lambda self, *x: (t := lives(*x))[: (t < 1).sum()]}, "shape depends"),
        ({"simulate": lambda self, *x: jnp.ones(jax.random.poisson(x[0], 3))}, "shape depends"),
        ({"simulate": lambda self, *x: (lives(*x), "hours")}, "holds 'hours'"),
        ({"simulate": aj.CustomModel.simulate}, r"a method simulate\(self, key, params, plan\)"),
        ({"guess": lambda self, x: {"scale": 1}}, "must return a dict of some of mean"),
        ({"parameters": "mean"}, "tuple of distinct `parameters`"),
        ({"real": "mean"}, r"Write \('mean',\)"),
        ({"bounds": {"mean": (3, 1)}}, "lowest must be below"),
        ({"bounds": {"mean": (3, None)}}, "must lie above 3"),
    ],
)
def test_a_mistake_is_named(members, advice):
    with pytest.raises(aj.InputError, match=advice):
        study(waits(**members))


def test_a_study_warns_if_the_sampler_and_the_likelihood_disagree():
    slightly_long = waits(simulate=lambda self, *x: 1.1 * lives(*x))
    with pytest.warns(UserWarning, match="mean score of 'mean' is .* standard errors from 0"):
        study(slightly_long)


def test_a_sample_that_no_start_fits_says_so():
    with pytest.raises(aj.EstimationError, match="not finite at any start"):
        aj.fit(Waits(), [1.0, np.nan])


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda fit: fit.intervals("calibrated"), "Give it as plan="),
        (lambda fit: fit.intervals("calibrated", plan=3), r"shapes \[3\], but the data have \[4\]"),
        (lambda fit: fit.intervals("chi-square"), "no meaning for Waits"),
        (lambda fit: fit.bootstrap(9, seed=0, kind="weights"), "no meaning for Waits"),
        (lambda fit: fit.intervals(targets={"x": aj.Quantile(0.1, cause="a")}), "names a cause"),
        (lambda fit: fit.bic, "number of units"),
        (lambda fit: fit.predict(), "predict needs the times and stresses"),
        (lambda fit: fit.residuals(), "residuals needs the times and stresses"),
        (lambda fit: fit.link_test(), "link_test needs the times and stresses"),
        (aj.plots.probability, "needs the times and stresses"),
        (aj.plots.survival, "needs the times and stresses"),
        (aj.plots.life_stress, "needs the times and stresses"),
        (lambda fit: aj.fit(Waits(), fit.data, solver="em"), "no meaning for Waits"),
        (lambda fit: aj.fit(Waits(), fit.data, estimator=aj.LeastSquares()), "as a function"),
        (lambda fit: aj.fit(Waits(), aj.Data(fit.data)), "must be an array of numbers"),
        (lambda fit: aj.fit(Waits, fit.data), r"write Waits\(\.\.\.\)"),
        (lambda fit: aj.fit_batch(Waits(), [fit.data, [1.0]]), "the same shapes"),
        (lambda fit: aj.assess_plan(Waits(), aj.constant_stress(4), fit.params), "a life test"),
    ],
)
def test_what_has_no_meaning_is_refused(call, reason):
    with pytest.raises(aj.InputError, match=reason):
        call(aj.fit(Waits(), [1.0, 2.0, 3.0, 6.0]))


@pytest.mark.parametrize("base", [Waits, aj.Weibull])
@pytest.mark.parametrize(
    "make", [lambda x: [np.ones(2), np.full(3, x)], lambda x: {"a": np.array([math.nan, x])}, str]
)
def test_models_are_equal_whatever_their_attributes_hold(base, make):
    class WithSetting(base):
        def __init__(self, setting):
            self.setting = setting

    assert WithSetting(make(1.0)) == WithSetting(make(1.0))
    assert WithSetting(make(1.0)) != WithSetting(make(2.0))
