"""Logged profiles of many steps, against the oracle, which goes through them one by one."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import alt_jax as aj
from alt_jax.results.fit import solution_of
from tests import oracle

WEIBULL, LINDLEY = (aj.Model(family, aj.LogLinear()) for family in (aj.Weibull(), aj.Lindley()))
TRUTHS = {WEIBULL: {"shape": 1.5, "a": 4.0, "b": 1.0}, LINDLEY: {"a": 3.5, "b": 1.0}}


def logged(steps, end=20.0):
    """A rising and wavering stress, read to a tenth."""
    share = np.linspace(0, 1, steps)
    levels = (1.5 + 2 * share + 0.5 * np.sin(40 * share)).round(1)
    return aj.Steps(np.arange(1, steps) * end / steps, levels)


def check_maximum(fit):
    function, params = oracle.log_likelihood(fit.model, fit.data), fit.params
    slopes = [
        (function(params | {name: x + 1e-5}) - function(params | {name: x - 1e-5})) / 2e-5
        for name, x in params.items()
    ]
    assert fit.log_likelihood == pytest.approx(function(params), rel=1e-11)
    assert_allclose(slopes, 0, atol=1e-5)
    assert_allclose(-np.linalg.inv(fit.covariance), oracle.hessian(function, params), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "steps"), [(WEIBULL, 500), (LINDLEY, 150)], ids=["scale", "none"]
)
def test_simulating_and_fitting(model, steps):
    profile, truth = logged(steps), TRUTHS[model]
    data = aj.simulate(model, aj.Plan([aj.Group(30, profile)]), truth, 1, seed=0)[0]
    # A seed fixes the cumulative hazards at the failures, whatever the model and the stress.
    unit = aj.simulate(aj.Model(aj.Exponential()), aj.constant_stress(30), {"scale": 1}, 1, seed=0)
    assert_allclose(-oracle.Life(model, truth, profile, None).logsf(data.time), unit[0].time, 1e-9)

    fit = aj.fit(model, data)
    check_maximum(fit)
    life = oracle.Life(model, fit.params, profile, None)
    assert_allclose(fit.residuals().residual, -life.logsf(data.time), rtol=1e-9)
    targets = {"median": aj.Quantile(0.5), "mean": aj.MeanLife()}
    median, mean = fit.intervals("wald", targets=targets).estimate
    times = np.linspace(0, 100, 1_000_001)
    assert mean == pytest.approx(np.trapezoid(np.exp(life.logsf(times)), times), rel=1e-8)
    assert life.logsf([median])[0] == pytest.approx(np.log(0.5))
    assert len(repr(data.stress)) < 200


@pytest.mark.slow
def test_long_and_short_profiles_with_every_kind_of_row(x64):
    long = logged(40)
    stress = [long] * 7 + [logged(25, 12.0)] * 3 + [aj.Steps([4], [1.5, 3.0])] * 2 + [2.0] * 2
    time = [0.2, 3.0, 7.3, 0, 9.1, 12.0, 22.0, 2.5, 6.0, 13.0, 3.0, 5.5, 4.0, 9.0]
    upper = np.full(14, np.nan)
    upper[[3, 4, 8]] = 5.2, 11.0, 6.7
    data = aj.Data(time, np.isin(range(14), [5, 13], invert=True), upper=upper, stress=stress)
    fit = aj.fit(WEIBULL, data)
    check_maximum(fit)
    slopes = jax.grad(aj.log_likelihood(WEIBULL, data))(fit.params)
    assert_allclose(list(slopes.values()), 0, atol=1e-7)

    # Failures by level, with those in intervals shared by the time spent at each.
    levels, expected = oracle.levels_of(stress), 0
    for row in np.flatnonzero(data.event):
        starts, at = oracle._steps(stress[row])
        moments = np.linspace(time[row], np.fmax(time[row], upper[row]), 20_001)[1:]
        seen = np.array(at)[np.searchsorted(starts, moments) - 1]
        expected += (seen[:, None] == levels).mean(axis=0)
    assert_allclose(solution_of(fit).estimates.failures[:, 0], expected, atol=1e-3)


def test_a_long_cycle_beside_a_ramp_equals_the_cycle_written_out():
    cycle, ramp = logged(40, 5.0), aj.Ramp(1, 0.1)
    written = aj.Steps(np.arange(1, 160) / 8, cycle.levels * 4)

    def value(profile):
        time, upper = [0.1, 5.0, 11.3, 15 - 1e-12, 4.0], [None, None, 17.2, 15 + 1e-12, None]
        data = aj.Data(time, upper=upper, stress=[profile] * 4 + [ramp])
        return aj.log_likelihood(WEIBULL, data)(TRUTHS[WEIBULL])

    assert value(aj.Cyclic(cycle, 5)) == pytest.approx(value(written), rel=1e-11)
