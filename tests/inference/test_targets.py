import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import alt_jax as aj
from tests import oracle

STEPS = aj.Steps([2, 4], [0.5, 2, 1])


def estimates(model, params, targets):
    """The targets at given parameters, from a fit in which all are held."""
    fit = aj.fit(model, aj.Data([1, 2], stress=[1, 2]), fixed=params)
    return fit.intervals("wald", targets=targets).estimate


@pytest.mark.parametrize(
    ("family", "own"), [(aj.Weibull(), {"shape": 0.7}), (aj.Lindley(), {})], ids=repr
)
def test_values_at_a_level_and_under_steps(family, own):
    model, params = aj.Model(family, aj.LogLinear()), own | {"a": 2.0, "b": 0.8}
    targets, expected = {}, []
    for name, stress in {"level": 0.3, "steps": STEPS}.items():
        life, use = (oracle.Life(model, params, profile, None) for profile in (stress, 0.0))
        pieces = [
            integrate.quad(lambda t, life=life: np.exp(life.logsf(t)), *ends)[0]
            for ends in [(0, 2), (2, 4), (4, np.inf)]
        ]
        expected += [
            life.isf([0.2])[0],
            np.exp(life.logsf(3.0)),
            sum(pieces),
            use.isf([0.5])[0] / life.isf([0.5])[0],
        ]
        kinds = [
            aj.Quantile(0.8, stress),
            aj.Reliability(3, stress),
            aj.MeanLife(stress),
            aj.Acceleration(stress, 0),
        ]
        targets |= {f"{name} {k}": target for k, target in enumerate(kinds)}
    assert_allclose(estimates(model, params, targets), expected, rtol=1e-8)


def test_mean_life_under_a_cycle_has_a_closed_form_for_exponential_life():
    model, cycle = aj.Model(aj.Exponential(), aj.LogLinear()), aj.Cyclic(aj.Steps([1], [0, 2]), 3)
    for a in (0.0, 6.0, 12.0):  # lives of a fraction of a cycle, and of ten and of thousands
        slow, fast = np.exp(-a), np.exp(2 - a)
        in_cycle = -np.expm1(-slow) / slow - np.exp(-slow) * np.expm1(-2 * fast) / fast
        found = estimates(model, {"a": a, "b": 1}, {"mean": aj.MeanLife(cycle)})
        assert found["mean"] == pytest.approx(in_cycle / -np.expm1(-slow - 2 * fast), rel=1e-5)


def test_an_infinite_mean_is_an_error():
    with pytest.raises(aj.EstimationError, match="inf"):
        estimates(
            aj.Model(aj.LogLogistic(), aj.LogLinear()),
            {"shape": 0.9, "a": 0, "b": 1},
            {"mean": aj.MeanLife(1)},
        )


@pytest.mark.slow
def test_every_method_takes_every_target():
    fit = aj.fit(aj.Model(aj.Lognormal(), aj.Arrhenius("C")), aj.datasets.motorettes())
    targets = {
        "B10": aj.Quantile(0.1, 130),
        "R": aj.Reliability(10_000, 130),
        "mean": aj.MeanLife(130),
        "AF": aj.Acceleration(190, 130),
    }
    bootstrap = fit.bootstrap(999, seed=0)
    profile = fit.intervals(targets=targets)
    tables = [profile, fit.intervals("wald-log", targets=targets)]
    tables += [
        bootstrap.intervals(method, targets=targets)
        for method in ("student-log", "percentile", "bca")
    ]
    for table in tables:
        assert (
            (table.lower > 0) & (table.lower < table.estimate) & (table.estimate < table.upper)
        ).all()
        assert table.upper["R"] <= 1
    # A profile interval does not depend on how its target is expressed.
    energy = fit.intervals().loc["activation_energy"]
    assert_allclose(
        profile.loc["AF"], np.exp(energy / 8.617333262e-5 * (1 / 403.15 - 1 / 463.15)), rtol=1e-5
    )
    again = fit.intervals(targets=targets | {"R": aj.Reliability(profile.lower["B10"], 130)})
    assert again.lower["R"] == pytest.approx(0.9, rel=1e-5)
