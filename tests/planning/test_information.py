import math
import os

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg, special, stats

import alt_jax as aj
from alt_jax.planning.expected.at_risk import units_at_risk
from tests import oracle
from tests.cases import FAMILIES, FAMILY_NAMES, SIGMAS
from tests.planning.settings import EXPONENTIAL, GAMMA, LINE, STEPPED, WEIBULL, schemes

# Simulating and fitting compiles for a while for each distribution, so by default one stands in.
SIMULATED = FAMILY_NAMES if os.environ.get("ALT_JAX_FULL") else ["Weibull"]
PROFILE = aj.Steps([0.6], [1, 2])


def setting(name):
    family, params = FAMILIES[FAMILY_NAMES.index(name)]
    if name == "Lindley":
        return aj.Model(family), {"theta_1": 0.9, "theta_2": 1.6}
    if name.endswith("Lomax"):  # a shape that the first lives can tell from the scale
        params = {"shape": 0.5, "scale": 0.25}
    return aj.Model(family, aj.AccelerationFactor()), params | {"acceleration": 1.8}


def information(model, plan, truth):
    return np.linalg.inv(aj.expected_covariance(model, plan, truth).loc[[*truth], [*truth]])


def gradient(function, truth):
    steps = {name: 1e-6 * value for name, value in truth.items()}
    return np.array(
        [
            (function(truth | {k: truth[k] + h}) - function(truth | {k: truth[k] - h})) / (2 * h)
            for k, h in steps.items()
        ]
    )


def type_one_information(log_density, log_survival, truth, edges):
    """E[score·scoreᵀ] for one unit that is followed to the last edge, by Gauss's rule in time."""
    nodes, weights = special.roots_legendre(60)
    # t = u⁶ flattens the singular start of the first panel.
    u, widths = (nodes + 1) / 2, np.diff(edges)[:, None]
    time = (np.array(edges[:-1])[:, None] + widths * u**6).ravel()
    weights = (widths * 3 * u**5 * weights).ravel() * np.exp(log_density(truth, time))
    time, weights = (
        time[weights > 1e-200],
        weights[weights > 1e-200],
    )  # SciPy's logarithms underflow
    failed = gradient(lambda p: log_density(p, time), truth)
    stop = np.array(edges[-1:], float)
    alive = gradient(lambda p: log_survival(p, stop), truth)
    return (failed * weights) @ failed.T + np.exp(log_survival(truth, stop)) * alive @ alive.T


@pytest.mark.parametrize("name", FAMILY_NAMES)
class TestEveryDistribution:
    @pytest.mark.slow
    def test_exact_times_match_the_variance_of_the_oracles_score(self, name):
        model, truth = setting(name)
        expected = type_one_information(
            lambda p, t: oracle.Life(model, p, PROFILE, [1, 2]).logpdf(t),
            lambda p, t: oracle.Life(model, p, PROFILE, [1, 2]).logsf(t),
            truth,
            [0, 0.6, 1.5],
        )
        plan = aj.Plan([aj.Group(7, PROFILE, aj.TypeI(1.5))])
        assert_allclose(information(model, plan, truth), 7 * expected, rtol=1e-6)

    @pytest.mark.slow
    def test_inspections_match_the_multinomial(self, name):
        (model, truth), times = setting(name), [0.2, 0.5, 0.9, 1.4]

        def cells(params):
            return -np.diff(
                [1, *np.exp(oracle.Life(model, params, PROFILE, [1, 2]).logsf(times)), 0]
            )

        slopes = gradient(cells, truth)
        plan = aj.Plan([aj.Group(7, PROFILE, aj.Inspections(times))])
        assert_allclose(information(model, plan, truth), 7 * slopes / cells(truth) @ slopes.T, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", schemes(1))
@pytest.mark.parametrize("name", SIMULATED)
def test_the_covariance_of_simulated_estimates(name, scheme):
    (model, truth), k = setting(name), 330
    plan = aj.Plan([aj.Group(12 * k, PROFILE, schemes(k)[scheme])])
    fits = aj.fit_batch(model, aj.simulate(model, plan, truth, 2000, seed=0))
    assert fits.usable.all()
    errors = np.array([fits.params[key] - value for key, value in truth.items()])
    products = errors[:, None] * errors
    expected = aj.expected_covariance(model, plan, truth).loc[[*truth], [*truth]].to_numpy()
    assert (np.abs(products.mean(axis=-1) - expected) < SIGMAS * stats.sem(products, axis=-1)).all()


@pytest.mark.parametrize("shape", [0.08, 1.0, 300.0])
@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_complete_gamma_samples_at_any_shape_and_unit(shape, unit):
    plan = aj.step_stress(10, [shape * unit], levels=[1, 1])
    found = information(aj.Model(aj.Gamma()), plan, {"shape": shape, "scale": unit})
    expected = [[special.polygamma(1, shape), 1 / unit], [1 / unit, shape / unit**2]]
    assert_allclose(found, 10 * np.array(expected), rtol=1e-7)


@pytest.mark.parametrize("n, r", [(1, 1), (12, 5), (100_000, 3), (100_000, 60_000)])
def test_an_exponential_type_two_test_has_the_information_of_its_failures(n, r):
    plan = aj.constant_stress(n, censoring=aj.TypeII(r))
    found = aj.expected_covariance(aj.Model(aj.Exponential()), plan, {"scale": 3})
    assert found.loc["scale", "scale"] == pytest.approx(9 / r, rel=1e-6)


@pytest.mark.parametrize(
    "removals",
    [
        [30, *[0] * 9],
        [1] * 20,
        [0, 0, 6, 0, 0, 0, 2],
        [5, 0],
        [9] * 40,
        [100, *[0] * 398, 100],
        [1] * 400,
    ],
)
def test_progressive_type_two_follows_its_markov_chain(removals):
    n, r = len(removals) + sum(removals), len(removals)
    at_risk = n - np.cumsum([0, *removals[:-1]]) - np.arange(r)
    generator = np.diag(-at_risk) + np.diag(at_risk[:-1], 1)
    change = (1 / at_risk[: r // 2]).sum()
    exact = r - linalg.expm(generator * change)[0] @ (r - np.arange(r))
    plan = aj.step_stress(n, [change], [1, 2], aj.ProgressiveTypeII(removals))
    failures = aj.assess_plan(EXPONENTIAL, plan, {"a": 1, "b": 1}).levels["failures"]
    assert_allclose(failures, [exact, r - exact], rtol=1e-7 if n <= 300 else 0.01)


def test_withdrawals_at_set_times_are_rounded_and_limited_to_the_survivors():
    alive = np.arange(11)
    for scheme, left in [
        (aj.ProgressiveTypeI([1, 2], removals=[4]), np.maximum(alive - 4, 0)),
        (aj.ProgressiveTypeI([1, 2], fractions=[0.5]), alive // 2),
    ]:
        found = units_at_risk(aj.Group(10, 1, scheme)).at_risk(
            np.array([1.5]), np.array([1.0, 2.0])
        )
        assert_allclose(found, stats.binom.pmf(alive, 10, math.exp(-1)) @ left * math.exp(-0.5))


def weibull_information(log_rate, exposure, truth, edges):
    def log_survival(p, t):
        return -(exposure(p, t) ** p["shape"])

    def log_density(p, t):
        hazard = np.log(p["shape"]) + (p["shape"] - 1) * np.log(exposure(p, t)) + log_rate(p, t)
        return hazard + log_survival(p, t)

    return type_one_information(log_density, log_survival, truth, edges)


def test_ramps_from_zero():
    truth = {"shape": 1.5, "a": 2.0, "power": 3.0}
    expected = sum(
        weibull_information(
            lambda p, t, k=rate: p["power"] * np.log(k * t) - p["a"],
            lambda p, t, k=rate: t * (k * t) ** p["power"] / (p["power"] + 1) / np.exp(p["a"]),
            truth,
            [0, 1, 2],
        )
        for rate in (1.0, 2.0)
    )
    plan = aj.Plan([aj.Group(1, aj.Ramp(0, rate), aj.TypeI(2)) for rate in (1, 2)])
    found = information(aj.Model(aj.Weibull(), aj.InversePower()), plan, truth)
    assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize(
    "cycles, tolerance", [(5.5, 1e-6), (90.7, 1e-6), (300.7, 1e-3), (1500.2, 1e-3)]
)
def test_cycles(cycles, tolerance):
    truth, period = {"shape": 2.0, "a": 3.0, "b": 1.0}, 6 / cycles

    def log_rate(p, t):
        return p["b"] * np.where(t % period < period / 4, 2, 1) - p["a"]

    def exposure(p, t):
        hot = t // period * period / 4 + np.minimum(t % period, period / 4)
        return (hot * np.exp(2 * p["b"]) + (t - hot) * np.exp(p["b"])) / np.exp(p["a"])

    edges = (np.arange(cycles)[:, None] + [0, 0.25]).ravel() * period
    expected = weibull_information(log_rate, exposure, truth, [*edges[edges < 6], 6])
    plan = aj.Plan([aj.Group(1, aj.Cyclic(aj.Steps([period / 4], [2, 1]), period), aj.TypeI(6))])
    # Averaging over late cycles errs in proportion to the standard errors, not to each covariance.
    covariance = np.linalg.inv(expected)
    sizes = np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    error = aj.expected_covariance(WEIBULL, plan, truth).to_numpy() - covariance
    assert np.abs(error / sizes).max() < tolerance

    def failing(t):
        return 1 - np.exp(-(exposure(truth, np.minimum(t, 6)) ** 2))

    starts = np.arange(cycles) * period
    hot = (failing(starts + period / 4) - failing(starts)).sum()
    found = aj.assess_plan(WEIBULL, plan, truth)
    assert_allclose(found.levels.loc[2.0], [hot, 1 - hot], rtol=tolerance)
    time = np.linspace(0, 6, 400_001)
    assert_allclose(found.duration, integrate.simpson(1 - failing(time), x=time), rtol=tolerance)


def test_several_stresses():
    levels, sizes = np.array([(10, 60), (20, 60), (10, 90), (20, 90)]), np.array([4, 3, 2, 1])
    plan = aj.constant_stress(sizes, levels.tolist())
    truth = {"a": 1.0, "power": 2.0, "activation_energy": 0.7}
    kelvin = levels[:, 1] + 273.15
    design = np.column_stack([np.ones(4), -np.log(levels[:, 0]), 1 / (8.617333262e-5 * kelvin)])
    found = information(aj.Model(aj.Exponential(), aj.Peck("C")), plan, truth)
    assert_allclose(found, design.T * sizes @ design, rtol=1e-8)


def test_a_fixed_shape_of_one_is_the_exponential():
    found = aj.expected_covariance(WEIBULL, STEPPED, LINE, fixed={"shape": 1})
    assert_allclose(found.iloc[1:, 1:], aj.expected_covariance(EXPONENTIAL, STEPPED, LINE))
    assert not found["shape"].any()


@pytest.mark.parametrize(
    "plan, reason",
    [
        (aj.step_stress(9, [5], [1, 1]), "cannot be identified from 1 stress level"),
        (aj.step_stress(9, [5], [1, 2], aj.TypeI(4)), "no failure is expected at stress 2"),
        (aj.step_stress(9, [5], [1, 2], aj.TypeI(5)), "no failure is expected at stress 2"),
        (aj.step_stress(9, [5e6], [1, 2]), "no failure is expected at stress 2"),
        (aj.step_stress(9, [5], [1, 2], aj.Inspections([5, 9])), "Add inspection times"),
    ],
)
def test_a_plan_that_cannot_identify_the_model_is_refused(plan, reason):
    with pytest.raises(aj.InputError, match=reason):
        aj.expected_covariance(GAMMA, plan, LINE | {"shape": 2})


def test_truths_without_a_covariance_are_refused():
    model, truth = setting("LinearFailureRate")
    with pytest.raises(aj.InputError, match="edge of its range"):
        aj.expected_covariance(model, STEPPED, truth | {"alpha": 0})
    with pytest.raises(aj.InputError, match="floating point"):
        aj.expected_covariance(GAMMA, STEPPED, LINE | {"shape": 1e-3})
    with pytest.raises(aj.InputError, match="fixed at 1 but is 2"):
        aj.expected_covariance(GAMMA, STEPPED, LINE | {"shape": 2}, fixed={"shape": 1})
    with pytest.raises(aj.InputError, match="lacks shape"):
        aj.expected_covariance(GAMMA, STEPPED, LINE)
