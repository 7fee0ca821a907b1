"""Ramps and cycles, against adaptive quadrature of their definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import alt_jax as aj
from tests.cases import SIGMAS

POWER = aj.Model(aj.Weibull(), aj.InversePower())
TRUTH = {"shape": 1.6, "a": 3.0, "power": 1.7}
PROFILES = [
    aj.Ramp(0, 2),
    aj.Cyclic(aj.Ramp(5, -4), 1),
    aj.Cyclic(aj.Steps([0.4], [2, 6]), 1),
    aj.Steps([1], [1, 5]),
    3.0,
]


def stress_at(profile, t):
    if isinstance(profile, aj.Cyclic):
        return stress_at(profile.profile, t % profile.period or profile.period)
    if isinstance(profile, aj.Ramp):
        return profile.start + profile.rate * t
    if isinstance(profile, aj.Steps):
        return profile.levels[np.searchsorted(profile.change_times, t)]
    return profile


def rate(profile, t):
    return stress_at(profile, t) ** TRUTH["power"] * np.exp(-TRUTH["a"])


def exposure(profile, t):
    breaks = [x for k in range(int(t) + 1) for x in (k, k + 0.4) if 0 < x < t]
    return integrate.quad(
        lambda u: rate(profile, u), 0, t, points=breaks, epsrel=1e-12, epsabs=0, limit=200
    )[0]


def test_the_likelihood_of_units_on_different_profiles():
    rows = [
        (profile, time, event)
        for profile in PROFILES
        for time, event in [(0.3, 1), (2.0, 1), (3.4, 1), (5.5, 0)]
    ]
    shape, expected = TRUTH["shape"], 0.0
    for profile, time, event in rows:
        z = exposure(profile, time)
        expected += event * np.log(shape * z ** (shape - 1) * rate(profile, time)) - z**shape
    profiles, times, events = map(list, zip(*rows, strict=True))
    assert aj.log_likelihood(POWER, aj.Data(times, events, stress=profiles))(
        TRUTH
    ) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("power", [-0.3, 0.2, 2.5, 20, 60])
def test_exposure_of_a_ramp_from_zero(power):
    model, data = (
        aj.Model(aj.Exponential(), aj.InversePower()),
        aj.Data([3.0], [0], stress=aj.Ramp(0, 2)),
    )
    found = -aj.log_likelihood(model, data)({"a": 0, "power": power})
    assert found == pytest.approx(2**power * 3 ** (power + 1) / (power + 1), rel=1e-8)


@pytest.mark.parametrize("energy", [0.3, 2.5])
def test_exposure_of_a_steep_temperature_ramp(energy):
    model, data = (
        aj.Model(aj.Exponential(), aj.Arrhenius("C")),
        aj.Data([100.0], [0], stress=aj.Ramp(-40, 6)),
    )
    exact = integrate.quad(
        lambda t: np.exp(-energy / 8.617333262e-5 / (233.15 + 6 * t)),
        0,
        100,
        epsabs=0,
        epsrel=1e-12,
    )[0]
    assert_allclose(
        -aj.log_likelihood(model, data)({"a": 0, "activation_energy": energy}), exact, rtol=1e-8
    )


@pytest.mark.slow
def test_simulation_follows_each_profile_and_the_fit_recovers_the_truth():
    data = aj.simulate(
        POWER, aj.Plan([aj.Group(200, profile) for profile in PROFILES]), TRUTH, 1, seed=0
    )[0]
    for profile in PROFILES:
        ages = [
            exposure(profile, t)
            for t, stress in zip(data.time, data.stress, strict=True)
            if stress == profile
        ]
        assert stats.kstest(ages, "weibull_min", [TRUTH["shape"]]).pvalue > 2 * stats.norm.sf(
            SIGMAS
        )
    fit = aj.fit(POWER, data)
    for name, value in TRUTH.items():
        assert abs(fit.params[name] - value) < SIGMAS * fit.std_errors[name]


def test_a_falling_ramp_does_not_depend_on_the_unit_of_stress():
    def times(unit):
        plan = aj.Plan([aj.Group(20, aj.Ramp(unit, -unit / 100), aj.TypeI(80))])
        truth = TRUTH | {"a": 3 + TRUTH["power"] * np.log(unit)}
        return aj.simulate(POWER, plan, truth, 1, seed=0)[0].time

    assert_allclose(times(1e-4), times(1e4), rtol=1e-9)
