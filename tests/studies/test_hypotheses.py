"""Tests of hypotheses, in studies and for one fit."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import alt_jax as aj
from tests.custom.models import Waits
from tests.degradation.cases import CASES, falling, fitted

R, EXPONENTIAL, WEIBULL = 6, aj.Model(aj.Exponential()), aj.Model(aj.Weibull())
PLAN, UNIT = aj.constant_stress(10, censoring=aj.TypeII(R)), {"scale": 1}
TIMES = [16, 34, 53, 75, 93, 120]


def statistic(estimate):
    """Twice the gain in log-likelihood over scale 1."""
    return 2 * R * (estimate - 1 - np.log(estimate))


def chance_beyond(critical, scale):
    """The chance that the statistic exceeds `critical`, since the estimate is gamma."""
    ends = (optimize.brentq(lambda x: statistic(x) - critical, 1, far) for far in (1e-9, 1e3))
    return 1 + stats.gamma(R, scale=scale / R).cdf(list(ends)) @ [1, -1]


def run(tests, replications=20, truth=UNIT, model=EXPONENTIAL, plan=PLAN, **options):
    return aj.study(model, plan, truth, tests=tests, replications=replications, seed=0, **options)


def test_the_power_of_the_likelihood_ratio_matches_its_closed_form():
    tests, truths = {"LR": aj.LikelihoodRatio(UNIT)}, aj.grid(dict, scale=[0.4, 1, 2])
    result = run(tests, 20_000, truths, levels=[0.9, 0.95])
    table = result.rejections()
    assert list(table) == ["scenario", "scale", "test", "level", "rate", "rate_mcse", "usable"]
    for row in table.itertuples():
        expected = chance_beyond(stats.chi2.ppf(row.level, 1), row.scale)
        assert row.rate == pytest.approx(expected, abs=3.5 * row.rate_mcse)
    assert result.wide("rate")["rate", "95%", "LR"].tolist() == table.rate[1::2].tolist()
    line = aj.plots.power(result, level=0.95).containers[0][0]
    assert_allclose(line.get_xydata().astype(float), table[["scale", "rate"]][1::2])


def test_simulated_and_users_p_values_match_the_exact_ones():
    def exact(data):
        return chance_beyond(statistic(data.time @ data.count / R), 1)

    estimators = {"MPS": lambda data: UNIT, "again": lambda data: UNIT}  # tests need neither
    tests = {"simulated": aj.LikelihoodRatio(UNIT, 3999), "exact": exact}
    result = run(tests, estimators=estimators)
    simulated, expected = result.p_values().p_value.to_numpy().reshape(-1, 2).T
    assert (abs(simulated - expected) < 4 * np.sqrt(expected * (1 - expected) / 4000) + 1e-3).all()
    assert list(result.rejections().test) == ["simulated", "exact"]


def test_a_sample_with_no_failure_has_a_p_value():
    result = run({"LR": aj.LikelihoodRatio(UNIT)}, plan=aj.constant_stress(10, 1, aj.TypeI(0.1)))
    none = result.estimates().status != "converged"
    assert 0 < none.sum() < 20
    assert_allclose(result.p_values().p_value[none], stats.chi2.sf(2, 1))


def test_a_narrower_model_is_the_same_null_as_its_parameters():
    tests = {"held": aj.LikelihoodRatio({"shape": 1}), "model": aj.LikelihoodRatio(EXPONENTIAL)}
    result = run(tests, truth={"shape": 2, "scale": 1}, model=WEIBULL)
    held, by_model = result.p_values().p_value.to_numpy().reshape(-1, 2).T
    assert_allclose(held, by_model, rtol=1e-6)
    assert aj.fit(WEIBULL, result.data(3)).test(EXPONENTIAL).p_value == pytest.approx(held[3])


def test_one_fit_against_scipy():
    fit = aj.fit(WEIBULL, aj.Data(TIMES))
    wide = stats.weibull_min(*stats.weibull_min.fit(TIMES, floc=0)).logpdf(TIMES).sum()
    twice = 2 * (wide - stats.expon(scale=np.mean(TIMES)).logpdf(TIMES).sum())
    for null in {"shape": 1}, EXPONENTIAL:
        found = fit.test(null)
        assert (found.statistic, found.df) == pytest.approx((twice, 1), rel=1e-6)
        assert found.p_value == pytest.approx(stats.chi2.sf(twice, 1), rel=1e-6)
    simple = fit.test({"shape": 1, "scale": np.mean(TIMES)})
    assert (simple.statistic, simple.df) == pytest.approx((twice, 2), rel=1e-6)


def test_one_fit_by_simulation():
    fit = aj.fit(EXPONENTIAL, PLAN.observe([0.1, 0.3, 0.5, 0.7, 1.2, 1.9]))
    expected = chance_beyond(statistic(fit.params["scale"]), 1)
    found = fit.test(UNIT, resamples=19_999).p_value
    assert found == pytest.approx(expected, abs=3.5 * np.sqrt(expected / 20_000))


@pytest.mark.slow
def test_a_null_on_a_bound_has_the_right_size():
    model, plan, truth = CASES["wiener"]
    tests = {"held": aj.LikelihoodRatio({"spread": 0}), "model": aj.LikelihoodRatio(model)}
    plan = aj.constant_stress(100, [1, 2], plan.groups[0].censoring)
    result = run(
        tests,
        1500,
        truth,
        model,
        plan,
        fit_model=falling(aj.WienerProcess(spread=True)),
        targets=["a"],
        levels=[0.8],
    )
    held, by_model = result.rejections().rate
    assert held == by_model
    # χ² alone would give 0.1. With 200 units the estimate of a variance is still a little low.
    assert 0.15 < held < 0.2 + 3 * np.sqrt(0.16 / 1500)


class Stretched(Waits):
    parameters = ("mean", "power")

    def simulate(self, key, params, plan):
        return params["mean"] * jax.random.exponential(key, (plan,)) ** (1 / params["power"])

    def log_likelihood(self, params, sample):
        hazard = (sample / params["mean"]) ** params["power"]
        return jnp.sum(jnp.log(params["power"] * hazard / sample) - hazard)


def test_custom_and_degradation_models_are_tested_alike():
    expected = aj.fit(WEIBULL, aj.Data(TIMES)).test({"shape": 1}).p_value
    fit = aj.fit(Stretched(), np.array(TIMES, float))
    checked, unchecked = fit.test(Waits(), plan=6), fit.test(Waits())
    assert [checked.p_value, unchecked.p_value] == pytest.approx([expected] * 2)
    assert not checked.notes and "no plan to replay" in unchecked.notes[0]
    worn = fitted("wiener")
    held = aj.fit(worn.model, worn.data, fixed={"exponent": 0.7})
    twice = 2 * (worn.log_likelihood - held.log_likelihood)
    assert worn.test({"exponent": 0.7}).statistic == pytest.approx(twice)


def test_an_exception_in_a_users_test_is_counted_and_shown():
    result = run({"mine": lambda data: 1 / int(data.time.min() < 0.1)})
    count = result.p_values().p_value.isna().sum()
    assert 0 < count == 20 - result.rejections().usable[0]
    assert f"{count} of 20 for 'mine'" in repr(result) and "ZeroDivisionError" in repr(result)


LEVELS = aj.constant_stress(10, [1, 2, 3])
LINE = aj.Model(aj.Weibull(), aj.LogLinear())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run({"mine": lambda data: 1.5}), "'mine' must return a p-value.* gave 1.5"),
        (lambda: run({"mine": lambda data: True}), "'mine' must return a p-value"),
        (lambda: run({"a": aj.LikelihoodRatio({"shape": 1})}), "parameter in null: 'shape'"),
        (lambda: run({"a": aj.LikelihoodRatio({"scale": -1})}), r"null\['scale'\] must be pos"),
        (lambda: run({"a": aj.LikelihoodRatio(WEIBULL)}), "Weibull.* is not inside the model"),
        (lambda: run({"a": aj.LikelihoodRatio(Waits())}), "another kind of model"),
        (lambda: run({"a": aj.LikelihoodRatio(UNIT, 9)}), "can never reject"),
        (lambda: run([aj.LikelihoodRatio(UNIT)]), "tests must be a dict"),
        (lambda: run(None).rejections(), "has no tests"),
        (lambda: aj.LikelihoodRatio(aj.Exponential()), "null must be a dict"),
        (lambda: aj.fit(WEIBULL, aj.Data(TIMES), fixed={"shape": 2}).test({"shape": 1}), "fixed="),
        pytest.param(
            lambda: run(
                {"a": aj.LikelihoodRatio(aj.Model(aj.Exponential(), aj.InversePower()))},
                truth={"shape": 1, "a": 1, "b": 1},
                model=LINE,
                plan=LEVELS,
            ),
            "InversePower.* is not inside the model.* no parameters of the model give",
            marks=pytest.mark.slow,
        ),
        pytest.param(
            lambda: aj.fit(aj.Model(aj.Lomax()), aj.Data([1, 2, 3, 5, 9, 30, 200])).test(
                EXPONENTIAL
            ),
            "a limit of the model.* Give resamples",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(aj.InputError, match=message):
        call()
