"""A built-in model, written again by a user, gives the same answers. So do the manual's studies."""

import re

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import alt_jax as aj
from benchmarks.custom_models import GammaSteps, WeibullArrhenius, manual_model, manual_studies
from tests.cases import GAMMA, SIGMAS, THESIS_PLAN, THESIS_TRUTH

CELLS = {
    "Weibull–Arrhenius": (
        (WeibullArrhenius(), (20, (100, 125, 150), 3000.0)),
        (
            aj.Model(aj.Weibull(), aj.Arrhenius("C")),
            aj.constant_stress(20, [100, 125, 150], aj.TypeI(3000)),
        ),
        {"shape": 2, "a": -12.5, "activation_energy": 0.7},
        lambda sample: aj.Data(sample[0], sample[1], stress=sample[2]),
    ),
    "gamma steps": (
        (GammaSteps(), (40, 30, 4.0)),
        (GAMMA, THESIS_PLAN),
        THESIS_TRUTH,
        lambda sample: THESIS_PLAN.observe(sample[0]),
    ),
}
SLOW_CELLS = ["Weibull–Arrhenius", pytest.param("gamma steps", marks=pytest.mark.slow)]


@pytest.mark.parametrize("cell", SLOW_CELLS)
def test_estimates_and_profile_ends(cell):
    (model, plan), (built_in, _), truth, as_data = CELLS[cell]
    targets = {name: name for name in truth}
    if "a" in truth:
        targets["B10"] = aj.Quantile(0.1, 60)
    for sample in aj.simulate(model, plan, truth, 3, seed=0):
        ours, theirs = aj.fit(model, sample), aj.fit(built_in, as_data(sample))
        assert ours.log_likelihood == pytest.approx(theirs.log_likelihood)
        assert_allclose(ours.covariance, theirs.covariance, rtol=1e-5)
        assert_allclose(*(x.intervals(targets=targets) for x in (ours, theirs)), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("cell", CELLS)
def test_coverage(cell):
    *jobs, truth, _ = CELLS[cell]
    options = {"replications": 2000, "methods": ["wald", "profile"], "seed": 0}
    ours, theirs = (aj.study(*job, truth, **options).coverage() for job in jobs)
    for column in "coverage", "miss_low":
        error = np.hypot(ours[f"{column}_mcse"], theirs[f"{column}_mcse"])
        assert (np.abs(ours[column] - theirs[column]) <= SIGMAS * error).all()


def test_a_family_with_bounds_is_the_built_in_one_in_other_terms():
    class Inverted(aj.Distribution):
        parameters, bounds = ("inverse", "scale"), {"inverse": (0, 2)}

        def log_survival(self, time, inverse, scale):
            return -((time / scale) ** (1 / inverse))

    data, b10 = aj.Data([16, 34, 53, 75, 93, 120], [1, 1, 1, 1, 1, 0]), {"B10": aj.Quantile(0.1)}
    ours, theirs = (aj.fit(aj.Model(x), data) for x in (Inverted(), aj.Weibull()))
    inverse = {"inverse": lambda p: 1 / p["shape"]}
    assert_allclose(ours.intervals(targets=["inverse"]), theirs.intervals(targets=inverse), 1e-4)
    assert_allclose(*(x.intervals("wald", targets=b10) for x in (ours, theirs)), rtol=1e-5)
    assert_allclose(
        ours.std_errors["inverse"], theirs.std_errors["shape"] / theirs.params["shape"] ** 2, 1e-5
    )
    with pytest.raises(aj.InputError, match="cannot be in varying"):
        aj.Model(Inverted(), aj.LogLinear(), varying={"inverse": aj.LogLinear()})


def test_the_fatigue_limits_likelihood_is_the_integral(x64):
    params = {"a": 30.272, "b": -5.1, "sigma": 0.289, "mu": 5.366, "spread": 0.031}
    sample = np.array([380.0, 270.0]), np.array([4.0, 9.9]), np.array([True, False])

    def chance(stress, log_life, failed):
        def given(z):
            life = stats.norm(30.272 - 5.1 * np.log(stress - np.exp(5.366 + 0.031 * z)), 0.289)
            return stats.norm.pdf(z) * (life.pdf if failed else life.sf)(log_life)

        return integrate.quad(given, -7, 7)[0]

    found = manual_model("The random fatigue limit").log_likelihood(
        params, tuple(map(jnp.asarray, sample))
    )
    assert found == pytest.approx(np.log(list(map(chance, *sample))).sum(), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("heading", manual_studies())
def test_the_manuals_study(heading):
    """Warnings are errors here, so each one's score also has the mean 0."""
    code, variables = manual_studies()[heading], {}
    assert code.count("\n") <= 35
    exec(code, variables)
    summary = variables[re.search(r"^(\w+) = aj\.study", code, re.M)[1]].summary()
    # The bias of maximum likelihood is of a smaller order than its spread.
    assert (summary.bias.abs() < summary.empirical_se / 2 + SIGMAS * summary.bias_mcse).all()
