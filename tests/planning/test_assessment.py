import math
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import alt_jax as aj
from alt_jax.planning.allocation import apportion, resized
from tests import oracle
from tests.cases import SIGMAS
from tests.planning.settings import B10, EXPONENTIAL, LINE, STEPPED, WEIBULL, schemes

Z = stats.norm.ppf(0.975)
ONE_SCALE = aj.Model(aj.Exponential())


def agrees(expected, draws):
    return abs(np.mean(draws) - expected) <= SIGMAS * stats.sem(draws) + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("scheme", schemes(1).values(), ids=schemes(1))
def test_small_tests_match_a_unit_by_unit_simulation(scheme):
    """The first level comes back, and the second is short enough to be missed."""
    truth, size = {"shape": 1.7, "a": 0.5, "b": 0.3}, 10_000
    profile, rng = aj.Steps([0.7, 0.85], [1, 2, 1]), np.random.default_rng(0)
    lives = oracle.Life(WEIBULL, truth, profile, [1, 2]).isf(rng.random((size, 12)))
    tests = [oracle.run_test(row, scheme, rng) for row in lives.tolist()]
    raised = np.array([sum(0.7 < t <= 0.85 for t in failed) for failed, _ in tests])
    counts = [[len(failed) for failed, _ in tests] - raised, raised]
    ends = np.array([max(failed + withdrawn) for failed, withdrawn in tests])
    if isinstance(scheme, aj.Inspections):
        ends = np.array(scheme.times)[np.searchsorted(scheme.times, ends)]

    found = aj.assess_plan(WEIBULL, aj.Plan([aj.Group(12, profile, scheme)]), truth)
    assert agrees(found.duration, ends)
    for count, (failures, chance) in zip(counts, found.levels.to_numpy(), strict=True):
        assert agrees(failures, count)
        assert stats.binomtest((count == 0).sum(), size, chance).pvalue > 2 * stats.norm.sf(SIGMAS)


@pytest.mark.parametrize("n, r, change", [(12, 5, 0.4), (5000, 2000, 0.51), (200_000, 4, 2e-5)])
def test_a_type_two_test_may_end_before_the_change(n, r, change):
    plan = aj.step_stress(n, [change], [1, 2], aj.TypeII(r))
    found = aj.assess_plan(EXPONENTIAL, plan, {"a": 1, "b": 1}).levels["no_failure"]
    expected = [math.exp(-n * change), stats.binom.sf(r - 1, n, -math.expm1(-change))]
    assert_allclose(found, expected, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_the_test_lasts_until_its_last_group_ends(unit):
    plan = aj.constant_stress([30, 20, 50], [1, 1, 1], [None, None, aj.TypeII(1)])
    found = aj.assess_plan(ONE_SCALE, plan, {"scale": unit})
    harmonic = special.digamma(np.array([30, 20, 50]) + 1) + np.euler_gamma
    assert_allclose(found.groups["duration"] / unit, [*harmonic[:2], 1 / 50], rtol=1e-7)
    assert_allclose(found.duration / unit, harmonic[2], rtol=1e-7)
    assert_allclose(found.groups["failures"], [30, 20, 1], rtol=1e-7)


@pytest.mark.parametrize("shape, mean", [(1.2, 1 / np.sinc(1 / 1.2)), (1.0, np.inf), (0.3, np.inf)])
def test_a_heavy_tail_makes_the_duration_long_or_infinite(shape, mean):
    plan, truth = aj.step_stress(1, [1], [1, 1]), {"shape": shape, "scale": 1}
    found = aj.assess_plan(aj.Model(aj.LogLogistic()), plan, truth)
    assert found.duration == pytest.approx(mean, rel=1e-6)


def test_targets_follow_from_the_covariance():
    targets = {"B10": B10, "R": aj.Reliability(2, 0), "b": "b"}
    found = aj.assess_plan(EXPONENTIAL, STEPPED, LINE, targets=targets, level=0.9)
    a, b = np.sqrt(np.diag(aj.expected_covariance(EXPONENTIAL, STEPPED, LINE)))
    life, hazard = -math.log(0.9) * math.exp(3), 2 * math.exp(-3)
    table = pickle.loads(pickle.dumps(found)).targets
    assert table["scale"].tolist() == ["log", "logit", "identity"]
    assert_allclose(table["truth"], [life, math.exp(-hazard), 1])
    assert_allclose(table["std_error"], [life * a, hazard * math.exp(-hazard) * a, b])
    assert_allclose(table["working_se"], [a, hazard / -math.expm1(-hazard) * a, b])
    assert_allclose(table.loc["B10", "upper"], life * math.exp(stats.norm.ppf(0.95) * a))
    assert "100 units" in repr(found)


@pytest.mark.parametrize("factor", [1.02, 1.5, 30])
def test_the_size_of_a_complete_exponential_sample(factor):
    plan = aj.sample_size(ONE_SCALE, aj.constant_stress(10), {"scale": 7}, "scale", factor=factor)
    assert plan == aj.constant_stress(math.ceil((Z / math.log(factor)) ** 2))


def test_the_size_is_the_smallest_when_rounding_makes_precision_uneven():
    plan = aj.constant_stress([20, 10], [1, 2], [aj.TypeII(5), aj.TypeII(8)])

    def half_width(n):
        failures = [
            group.censoring.failures for group in resized(plan, apportion(n, [2, 1])).groups
        ]
        return Z * math.sqrt(1 / failures[0] + 1 / failures[1])

    found = aj.sample_size(EXPONENTIAL, plan, LINE, "b", half_width=0.4)
    assert found.n == next(n for n in range(2, 1000) if half_width(n) <= 0.4)


@pytest.mark.parametrize(
    "arguments, reason",
    [
        ({}, "exactly one"),
        ({"factor": 2, "half_width": 1}, "exactly one"),
        ({"factor": 0.5}, "above 1"),
        ({"factor": 2}, "either sign"),
        ({"half_width": 1e-5}, "more than 1,000,000"),
        ({"half_width": 1, "fixed": {"b": 1}}, "does not depend"),
    ],
)
def test_sample_size_refuses(arguments, reason):
    with pytest.raises(aj.InputError, match=reason):
        aj.sample_size(EXPONENTIAL, STEPPED, LINE, "b", **arguments)


@pytest.mark.parametrize("name", schemes(1))
def test_censoring_keeps_its_proportions(name):
    plan = aj.constant_stress(12, censoring=schemes(1)[name])
    assert resized(plan, [60]) == aj.constant_stress(60, censoring=schemes(5)[name])
    assert [resized(plan, [n]).n for n in range(1, 40)] == list(range(1, 40))


def test_steady_removals_stay_steady():
    plan = aj.constant_stress(10, censoring=aj.ProgressiveTypeII([1, 1, 1, 3]))
    assert resized(plan, [20]).groups[0].censoring.removals == (1,) * 7 + (5,)


def test_compare_plans_against_the_exact_law_of_the_estimate():
    """With r failures the estimate is scale·gamma(r)/r."""
    stops = {"five": aj.TypeII(5), "brief": aj.TypeI(1)}
    plans = {name: aj.constant_stress(10, censoring=stop) for name, stop in stops.items()}
    table = aj.compare_plans(
        ONE_SCALE, plans, {"scale": 10}, method="wald-log", replications=20_000, seed=0
    )
    five, brief = table.to_dict("records")
    ends = 5 * np.exp(np.array([-Z, Z]) / math.sqrt(5))
    for row, measure, expected in [
        (five, "simulated_se", math.sqrt(special.polygamma(1, 5))),
        (five, "bias", special.digamma(5) - math.log(5)),
        (five, "coverage", np.diff(stats.gamma.cdf(ends, 5))[0]),
        (five, "median_width", 10 * stats.gamma.median(5) / 25 * np.diff(ends)[0]),
        (five, "no_estimate", 0),
        (brief, "no_estimate", math.exp(-1)),
    ]:
        assert abs(row[measure] - expected) <= SIGMAS * row[f"{measure}_mcse"], measure
    assert_allclose([five["asymptotic_se"], five["asymptotic_width"]], [5**-0.5, 2 * np.ptp(ends)])


def test_compare_plans_takes_fixed_as_a_series():
    fixed, options = {"b": LINE["b"]}, {"method": "wald", "replications": 20, "seed": 0}
    tables = (
        aj.compare_plans(EXPONENTIAL, {"plan": STEPPED}, {"a": LINE["a"]}, fixed=given, **options)
        for given in (pd.Series(fixed), fixed)
    )
    pd.testing.assert_frame_equal(*tables)


def test_compare_plans_names_the_plan_at_fault():
    plans = {"good": STEPPED, "short": aj.step_stress(9, [5], [1, 2], aj.TypeI(4))}
    with pytest.raises(aj.InputError, match=r"'short'.*no failure is expected"):
        aj.compare_plans(EXPONENTIAL, plans, LINE, seed=0)
    with pytest.raises(aj.InputError, match="dict from names to plans"):
        aj.compare_plans(EXPONENTIAL, STEPPED, LINE, seed=0)
