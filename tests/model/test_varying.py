import numpy as np
import pytest
from scipy import integrate, stats

import alt_jax as aj
from tests import oracle
from tests.cases import SIGMAS

STEPS = aj.Steps([1, 1.5], [1, 3, 2])
BY_LAW = {"a": 0.5, "power": 0.6, "shape_a": 0.9, "shape_power": 0.5}
CASES = {
    "a law, under steps": (
        aj.Model(aj.Weibull(), aj.InversePower(), varying={"shape": aj.InversePower()}),
        BY_LAW,
    ),
    "tampered, with a lag": (
        aj.Model(
            aj.Weibull(),
            aj.InversePower(),
            aj.TamperedFailureRate(0.2),
            {"shape": aj.InversePower()},
        ),
        BY_LAW,
    ),
    "a value at each level": (
        aj.Model(aj.Lognormal(), aj.LogLinear(), varying={"sigma": aj.Free()}),
        {"a": 0.7, "b": 0.3, "sigma_1": 0.8, "sigma_2": 0.5, "sigma_3": 0.6},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(("model", "truth"), CASES.values(), ids=list(CASES))
def test_samples_fits_and_targets_match_the_oracle(model, truth):
    plan = aj.Plan([aj.Group(30, stress, aj.TypeI(2.5)) for stress in (STEPS, 3)])
    samples, life = (
        aj.simulate(model, plan, truth, 300, seed=0),
        oracle.Life(model, truth, STEPS, [1, 2, 3]),
    )
    times = np.array([0.5, 1.1, 1.4, 2.4])
    failed = (
        sum((x.event * (x.stress == STEPS)) @ (x.time[:, None] <= times) for x in samples) / 9000
    )
    chance = -np.expm1(life.logsf(times))
    assert (np.abs(failed - chance) < SIGMAS * np.sqrt(chance * (1 - chance) / 9000)).all()

    fit = aj.fit(model, samples[0])
    params, highest = oracle.maximize(model, samples[0], fit.params)
    assert fit.log_likelihood == pytest.approx(highest, abs=1e-7)
    assert fit.params == pytest.approx(params, rel=1e-3)
    assert fit.std_errors == pytest.approx(
        oracle.std_errors(model, samples[0], fit.params), rel=1e-3
    )
    steady = oracle.Life(model, fit.params, 2, [1, 2, 3])
    mean = integrate.quad(lambda t: np.exp(steady.logsf([t]))[0], 0, np.inf)[0]
    found = fit.intervals("wald", targets={"mean": aj.MeanLife(2)})
    assert found.estimate.item() == pytest.approx(mean, rel=1e-6)


def test_a_shape_and_a_scale_at_each_level_are_the_separate_fits():
    times = [[3, 5, 6, 9, 14], [1, 1.2, 1.3, 1.7]]
    data = aj.constant_stress([5, 4]).observe(times)
    fit = aj.fit(aj.Model(aj.Weibull(), varying={"shape": aj.Free()}), data)
    for k, each in enumerate(times, 1):
        shape, _, scale = stats.weibull_min.fit(each, floc=0)
        found = fit.params[f"shape_{k}"], fit.params[f"scale_{k}"]
        assert found == pytest.approx((shape, scale), rel=1e-4)
    gain = fit.log_likelihood - (common := aj.fit(aj.Model(aj.Weibull()), data)).log_likelihood
    assert common.shape_test().statistic == pytest.approx(2 * gain)


@pytest.mark.parametrize(
    ("model", "params", "stress"),
    [
        (
            aj.Model(
                aj.GeneralizedGamma(),
                aj.LogLinear(),
                varying={"q": aj.LogLinear(), "sigma": aj.Free()},
            ),
            {"a": 1, "b": 0.4, "q_a": 1.1, "q_b": 0.8, "sigma_1": 0.7, "sigma_2": 0.5},
            [1, 1, 2, 2],
        ),
        (
            aj.Model(aj.LimitedPopulation(aj.Weibull()), varying={"fraction": aj.LogLinear()}),
            {"shape": 2, "scale_1": 2, "scale_2": 1, "fraction_a": -1, "fraction_b": -0.8},
            aj.Steps([1.2]),
        ),
        (
            aj.Model(aj.Threshold(aj.Weibull()), varying={"threshold": aj.InversePower()}),
            {"shape": 2, "scale_1": 2, "scale_2": 1, "threshold_a": -1, "threshold_power": 0.8},
            [1, 1, 2, 2],
        ),
        (
            aj.Model(aj.LinearFailureRate(), aj.AccelerationFactor(), varying={"theta": aj.Free()}),
            {"alpha": 0.3, "acceleration": 2, "theta_1": 0.4, "theta_2": 0.1},
            [1, 1, 2, 2],
        ),
        (
            aj.Model(aj.Weibull(), aj.LogLinear(), varying={"shape": aj.LogLinear()}),
            {"a": 1, "b": 0.1, "shape_a": 0.9, "shape_b": 0.1},
            aj.Steps([0.3, 0.6, 0.9, 1.2, 1.6, 1.9]),
        ),
    ],
)
def test_other_kinds_of_parameter(model, params, stress, x64):
    data = aj.Data([0.7, 1.5, 1.1, 2], [1, 1, 1, 0], stress=stress)
    expected = oracle.log_likelihood(model, data)(params)
    assert aj.log_likelihood(model, data)(params) == pytest.approx(expected, rel=1e-9)


def test_bad_input():
    def model(**varying):
        return aj.Model(aj.Weibull(), aj.LogLinear(), varying=varying)

    data, ramped = aj.Data([1, 2, 3], stress=1), aj.Data([1, 2, 3], stress=aj.Ramp(0, 1))
    calls = {
        "set by link=": lambda: model(scale=aj.Free()),
        "Did you mean 'shape'": lambda: model(shap=aj.Free()),
        "acts on the whole hazard": lambda: model(shape=aj.HazardFactor()),
        "must be a dict": lambda: aj.Model(aj.Weibull(), varying="shape"),
        "Give it as Steps": lambda: aj.fit(model(shape=aj.LogLinear()), ramped),
        "for shape cannot be identified": lambda: aj.fit(
            model(shape=aj.LogLinear()), data, fixed={"b": 0}
        ),
    }
    for words, call in calls.items():
        with pytest.raises(aj.InputError, match=words):
            call()
