"""Comparing distributions, likelihood-ratio tests, residuals and the test of fit."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import alt_jax as aj
from alt_jax.numerics.distances import anderson_darling
from tests import oracle
from tests.cases import SIGMAS

LOGNORMAL = aj.Model(aj.Lognormal(), aj.Arrhenius("C"))
EXPONENTIAL = aj.Model(aj.Exponential())
MOTORETTES = aj.datasets.motorettes()


@pytest.fixture(scope="module")
def fit():
    return aj.fit(LOGNORMAL, MOTORETTES)


def at(levels, data=MOTORETTES):
    rows = np.isin(data.stress, levels)
    return aj.Data(data.time[rows], data.event[rows], stress=data.stress[rows])


def free_maximum(levels):
    start = {"sigma": 0.5} | {
        f"scale_{k}" if len(levels) > 1 else "scale": at([level]).time.mean()
        for k, level in enumerate(levels, 1)
    }
    return oracle.maximize(aj.Model(aj.Lognormal()), at(levels), start)[1]


class Broken(aj.Distribution):
    parameters = ("scale",)

    def log_survival(self, time, scale):
        return 1 / 0


def test_compare_ranks_and_keeps_the_reason_of_each_failure():
    candidates = [aj.LinearFailureRate(), aj.Lognormal(), Broken(), aj.Weibull()]
    table = aj.compare(MOTORETTES, candidates, link=aj.Arrhenius("C"))
    assert list(table.index) == ["Weibull", "Lognormal", "LinearFailureRate", "Broken"]
    start = {"shape": 3, "a": -13, "activation_energy": 0.83}
    weibull = oracle.maximize(aj.Model(aj.Weibull(), aj.Arrhenius("C")), MOTORETTES, start)[1]
    deviance = -2 * np.array([weibull, -148.53731])
    np.testing.assert_allclose(table.aic[:2], deviance + 6, atol=1e-4)
    np.testing.assert_allclose(table.bic[:2], deviance + 3 * np.log(40), atol=1e-4)
    np.testing.assert_allclose(table.delta_aic[:2], deviance - deviance[0], atol=1e-4)
    assert table.aic[2:].isna().all()
    assert "no single scale" in table.status["LinearFailureRate"]
    assert "ZeroDivisionError" in table.status["Broken"]


def test_compare_reports_a_likelihood_with_no_maximum():
    table = aj.compare(aj.Data([5, 5, 5]), [aj.Lognormal(), aj.Exponential()])
    assert table.status["Exponential"] == "converged"
    assert "no finite maximum" in table.status["Lognormal"]


def test_compare_refuses_what_is_no_fault_of_a_candidate():
    with pytest.raises(aj.InputError, match="cannot be identified"):
        aj.compare(at([170]), link=aj.Arrhenius("C"))
    with pytest.raises(aj.InputError, match=r"write Weibull\("):
        aj.compare(MOTORETTES, [aj.Weibull])


def test_both_ratios_against_scipy_with_a_level_that_has_no_failure(fit):
    common = free_maximum([170, 190, 220])
    apart = sum(free_maximum([level]) for level in (170, 190, 220))
    for evidence, gain in (fit.link_test(), common + 148.53731), (fit.shape_test(), apart - common):
        assert evidence.statistic == pytest.approx(2 * gain, abs=1e-4)
        assert evidence.df == 2
        assert evidence.p_value == pytest.approx(stats.chi2.sf(2 * gain, 2), rel=1e-4)
        assert "stress 150" in repr(evidence)
        assert pickle.loads(pickle.dumps(evidence)) == evidence


def test_a_fixed_coefficient_adds_a_degree_of_freedom(fit):
    held = aj.fit(LOGNORMAL, MOTORETTES, fixed={"activation_energy": 0.7})
    evidence, drop = held.link_test(), fit.log_likelihood - held.log_likelihood
    assert evidence.df == 3
    assert evidence.statistic == pytest.approx(fit.link_test().statistic + 2 * drop)


def test_the_link_test_under_steps_with_one_empty_and_one_never_reached():
    plan = aj.step_stress(8, [2, 4, 50], [1, 2, 3, 4], aj.TypeII(6))
    data = plan.observe([2.5, 3.5, 4.1, 4.2, 4.6, 5.0])
    fit = aj.fit(aj.Model(aj.Exponential(), aj.LogLinear()), data)
    on_test = [data.count @ np.clip(data.time - start, 0, 2) for start in (2, 4)]
    supremum = sum(r * np.log(r / time) - r for r, time in zip((2, 4), on_test, strict=True))
    evidence = fit.link_test()
    assert evidence.statistic == pytest.approx(2 * (supremum - fit.log_likelihood))
    assert evidence.df == 1
    assert "stress 1:" in evidence.notes[0]
    assert "pass through the 2 level" in evidence.notes[1]


def test_ratios_that_do_not_apply(fit):
    with pytest.raises(aj.InputError, match="needs 3 levels"):
        aj.fit(LOGNORMAL, at([170, 220])).link_test()
    with pytest.raises(aj.InputError, match="no free shape"):
        aj.fit(LOGNORMAL, MOTORETTES, fixed={"sigma": 1}).shape_test()
    alone = aj.fit(aj.Model(aj.Lognormal()), at([170]))
    with pytest.raises(aj.InputError, match="no law"):
        alone.link_test()
    with pytest.raises(aj.InputError, match="Only 1 stress level"):
        alone.shape_test()
    with pytest.raises(aj.InputError, match="stress changes"):
        aj.fit(aj.Model(aj.Lognormal()), aj.datasets.solar_lighting()).shape_test()


def test_residuals_are_the_cumulative_hazard_of_each_row(fit):
    lives = [oracle.Life(LOGNORMAL, fit.params, stress, None) for stress in MOTORETTES.stress]
    expected = [-life.logsf([time])[0] for life, time in zip(lives, MOTORETTES.time, strict=True)]
    table = fit.residuals()
    np.testing.assert_allclose(table.residual, expected, rtol=1e-10)
    np.testing.assert_array_equal(table.event, MOTORETTES.event)


def test_residuals_of_intervals():
    data = aj.Data([0, 2, 3, 1], [1, 1, 0, 1], upper=[1, 4, None, None])
    fit = aj.fit(EXPONENTIAL, data)
    ends = fit.residuals()[["residual", "upper"]] * fit.params["scale"]
    np.testing.assert_allclose(ends, np.column_stack([data.time, data.upper]))


def test_the_statistic_under_censoring_against_quadrature():
    lower = np.array([0.0, 0.1, 0.3, 0.3, 0.45, 0.8, 0.6, 0.5])
    upper = np.array([0.2, 0.1, 0.3, 1.0, 0.7, 1.0, 0.6 + 3e-7, 0.5])
    count = np.array([2.0, 1, 3, 4, 1, 2, 1, 0])

    def square(u):
        spread = np.clip((u - lower) / np.maximum(upper - lower, 1e-300), 0, 1)
        return (count @ spread / count.sum() - u) ** 2 / (u * (1 - u))

    expected = count.sum() * integrate.quad(square, 0, 1, points=[*lower, *upper])[0]
    found = anderson_darling(lower[:, None], upper[:, None], count[:, None])
    assert found[0] == pytest.approx(expected, rel=1e-7)


def test_goodness_of_fit_against_scipy_on_a_complete_sample():
    times, size = np.random.default_rng(0).weibull(1.3, 25), 9999
    expected = stats.goodness_of_fit(
        stats.expon, times, known_params={"loc": 0}, n_mc_samples=size, rng=1
    )
    evidence = aj.fit(EXPONENTIAL, aj.Data(times)).goodness_of_fit(size, seed=0)
    assert evidence.statistic == pytest.approx(expected.statistic, rel=1e-8)
    error = np.sqrt(2 * expected.pvalue * (1 - expected.pvalue) / size)
    assert abs(evidence.p_value - expected.pvalue) < SIGMAS * error


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [aj.TypeI(1.0), aj.Inspections([0.2, 0.5, 0.9, 1.4])])
def test_goodness_of_fit_holds_its_size_and_has_power_under_censoring(scheme):
    plan, rng, size = aj.constant_stress(60, censoring=scheme), np.random.default_rng(0), 120

    def p_value(lives, seed):
        failures = oracle.run_test(lives, scheme, rng)[0]
        return aj.fit(EXPONENTIAL, plan.observe(failures)).goodness_of_fit(99, seed=seed).p_value

    p = np.array([p_value(rng.exponential(size=60), seed) for seed in range(size)])
    assert abs(p.mean() - 0.505) < SIGMAS * np.sqrt(1 / 12 / size)
    assert abs((p <= 0.1).mean() - 0.1) < SIGMAS * np.sqrt(0.09 / size)
    assert p_value(rng.weibull(4, 60), 0) == 0.01


def test_the_test_of_fit_replays_a_given_plan_or_a_guessed_one():
    plan = aj.constant_stress(4, censoring=aj.TypeI(1.0))
    planned = plan.observe([0.4])
    bare = aj.fit(EXPONENTIAL, dataclasses.replace(planned, plan=None))
    with pytest.raises(aj.InputError, match="plan has 5 units"):
        bare.goodness_of_fit(999, seed=0, plan=aj.constant_stress(5))
    with pytest.raises(aj.InputError, match="in no group of the plan"):
        bare.goodness_of_fit(999, seed=0, plan=aj.step_stress(4, [0.5]))
    evidence = bare.goodness_of_fit(999, seed=0, plan=plan)
    assert evidence == aj.fit(EXPONENTIAL, planned).goodness_of_fit(999, seed=0)
    assert bare.goodness_of_fit(999, seed=0).p_value == evidence.p_value
    # A share exp(−4/3.4) of the resamples has no failure, and none is left out.
    (note,) = evidence.notes
    assert note.startswith("From 999 resamples")
