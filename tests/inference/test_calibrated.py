import pickle

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import xlogy

import alt_jax as aj
from alt_jax.inference.intervals.constraints import HeldTarget
from tests.cases import SIGMAS

EXPONENTIAL, WEIBULL = aj.Model(aj.Exponential()), aj.Model(aj.Weibull(), aj.LogLinear())
ENDS = ["lower", "upper"]
# A profile bound on B10 misses 9% of the time in the first, and `student-log` 10% in the second.
TYPE_II = aj.constant_stress(10, [0.2, 0.6, 1], aj.TypeII(5)), {"shape": 2, "a": 2.3, "b": 2.5}
TYPE_I = aj.constant_stress(10, [0.52, 0.78, 1], aj.TypeI(0.04)), {"shape": 2, "a": 1.125, "b": 5.2}
B10 = {"B10": aj.Quantile(0.1, 0)}


def tail_error(tail, resamples):
    return SIGMAS * np.sqrt(tail * (1 - tail) / resamples)


@pytest.mark.parametrize(("failures", "level"), [(1, 0.9), (4, 0.9), (4, 0.1)])
def test_the_chi_squared_interval_of_an_exponential_type_two_sample(failures, level):
    """2r·estimate/scale is χ² on 2r degrees. At the low level, the interval misses the estimate."""
    data = aj.constant_stress(9, censoring=aj.TypeII(failures)).observe(range(1, failures + 1))
    fit, tail = aj.fit(EXPONENTIAL, data), (1 - level) / 2
    ends = fit.intervals("calibrated", level=level, resamples=39_999).loc["scale", ENDS]
    tails = stats.chi2.cdf(2 * failures * fit.params["scale"] / ends.to_numpy(), 2 * failures)
    assert_allclose(tails, [1 - tail, tail], atol=tail_error(tail, 39_999))


def test_the_noncentral_t_bound_on_a_lognormal_quantile():
    logs = np.log([12.0, 31, 38, 55, 70, 160])
    fit = aj.fit(aj.Model(aj.Lognormal()), aj.Data(np.exp(logs)))
    found = fit.intervals("calibrated", targets={"B10": aj.Quantile(0.1)}, resamples=39_999)
    pivots = (logs.mean() - np.log(found.loc["B10", ENDS].to_numpy())) / stats.sem(logs)
    tails = stats.nct.cdf(pivots, 5, stats.norm.ppf(0.9) * np.sqrt(6))
    assert_allclose(tails, [0.975, 0.025], atol=tail_error(0.025, 39_999))


def test_a_bound_under_type_one_censoring_against_a_naive_simulation():
    """The root's distribution moves with the value, so the rounds must find the fixed point."""
    n, stop, times = 6, 1.0, [0.2, 0.5, 0.9]
    fit = aj.fit(EXPONENTIAL, aj.constant_stress(n, censoring=aj.TypeI(stop)).observe(times))
    bound = fit.intervals("calibrated", side="lower", level=0.9, resamples=39_999).lower["scale"]

    def root(failures, on_test):
        hazard = on_test / bound
        deviance = hazard - failures - xlogy(failures, hazard / np.maximum(failures, 1))
        return np.sign(hazard - failures) * np.sqrt(2 * deviance)

    lives = np.random.default_rng(0).exponential(bound, (400_000, n))
    roots = root((lives < stop).sum(axis=1), lives.clip(max=stop).sum(axis=1))
    assert np.mean(roots > root(3, sum(times) + 3)) == pytest.approx(
        0.1, abs=tail_error(0.1, 36_000)
    )


@pytest.mark.slow
@pytest.mark.parametrize(("plan", "truth"), [TYPE_II, TYPE_I], ids=["Type-II", "Type-I"])
def test_each_side_misses_as_often_as_it_says(plan, truth):
    options = {"replications": 2500, "resamples": 39, "levels": [0.9], "seed": 0}
    result = aj.study(WEIBULL, plan, truth, methods=["calibrated"], targets=B10, **options)
    misses = result.coverage().loc[0, ["miss_low", "miss_high"]].astype(float)
    assert_allclose(misses, 0.05, atol=tail_error(0.05, 2500))
    assert result.coverage().usable[0] == 2500


@pytest.fixture(scope="module")
def fit():
    return aj.fit(WEIBULL, aj.simulate(WEIBULL, *TYPE_I, 1, seed=0)[0])


def test_a_fit_and_a_study_give_the_same_bounds_each_time(fit):
    result = aj.study(
        WEIBULL, *TYPE_I, replications=2, resamples=999, methods="calibrated", targets=B10, seed=0
    )
    found, again, other = (
        fit.intervals("calibrated", targets=B10, resamples=999, seed=seed) for seed in (0, 0, 1)
    )
    assert_allclose(
        found.loc["B10", ENDS], result.intervals().loc[0, ENDS].astype(float), rtol=1e-3
    )
    assert found.equals(again)
    assert not found.equals(other)


@pytest.mark.slow
def test_a_bound_does_not_depend_on_how_the_target_is_written(fit):
    def logarithm(p):
        return p["a"] + jnp.log(-jnp.log(0.9)) / p["shape"]

    options = {"method": "calibrated", "side": "lower"}
    found = fit.intervals(targets=B10 | {"log": logarithm}, **options)
    assert np.exp(found.lower["log"]) == pytest.approx(found.lower["B10"], rel=1e-3)
    assert found.upper.tolist() == [np.inf, np.inf]
    survive = {"R": aj.Reliability(found.lower["B10"], 0)}
    assert fit.intervals(targets=survive, **options).lower["R"] == pytest.approx(0.9, abs=2e-3)


def test_the_result_says_which_plan_was_assumed_and_what_had_no_estimate(fit):
    data = fit.data
    bare = aj.fit(WEIBULL, aj.Data(data.time, data.event, count=data.count, stress=data.stress))
    guessed, given = (bare.intervals("calibrated", targets=B10, plan=x) for x in (None, TYPE_I[0]))
    assert "Type-I censoring at 0.04" in guessed.attrs["notes"][0]
    assert "plan=" in repr(guessed)
    assert "plan=" not in repr(given)
    assert "no finite maximum" in given.attrs["notes"][-1]
    assert given.equals(fit.intervals("calibrated", targets=B10))
    opened = pickle.loads(pickle.dumps(guessed))
    assert type(opened) is pd.DataFrame
    assert opened.attrs == guessed.attrs


def test_an_upper_bound_from_one_failure_ranks_the_resamples_with_none():
    """At a long life, only a test with an earlier failure, or with more, is as extreme."""
    fit = aj.fit(EXPONENTIAL, aj.constant_stress(5, censoring=aj.TypeI(1)).observe([0.8]))
    rate = 1 / fit.intervals("calibrated", side="upper", resamples=39_999).upper["scale"]
    milder = np.exp(-5 * rate) + 5 * (np.exp(-0.8 * rate) - np.exp(-rate)) * np.exp(-4 * rate)
    assert 1 - milder == pytest.approx(0.05, abs=tail_error(0.05, 39_999))


def test_a_resample_whose_search_fails_widens_the_bound(monkeypatch):
    fit, fitted = aj.fit(EXPONENTIAL, aj.Data([1, 2, 3, 6])), HeldTarget.fit

    def bound(every):
        def failing(*arguments):
            found = fitted(*arguments)
            found.value[::every] = np.nan
            return found

        monkeypatch.setattr(HeldTarget, "fit", failing)
        return fit.intervals("calibrated", side="lower")

    whole, some, many = fit.intervals("calibrated", side="lower"), bound(20), bound(4)
    assert 0 == many.lower["scale"] < some.lower["scale"] < whole.lower["scale"]
    assert "count on the side that widens it" in repr(some)
    assert "too thin for a calibrated lower bound on 'scale'" in repr(many)


def test_a_summary_of_few_failures_names_calibrated_bounds(fit):
    assert "calibrated" in fit.summary().notes[-1]
    summary = fit.summary(targets=B10, method="calibrated", side="lower", resamples=199)
    assert "95% calibrated, lower bounds" in repr(summary)
    assert not any("run narrow" in note for note in summary.notes)
    assert not aj.fit(EXPONENTIAL, aj.Data(range(1, 60))).summary().notes


def test_a_band_is_made_of_the_bounds(fit):
    options = {"method": "calibrated", "resamples": 99, "seed": 3}
    corners = aj.plots.probability(fit, use=0.52, **options).collections[0].get_paths()[0].vertices
    lower, p = corners[1]
    found = fit.intervals(targets={"B": aj.Quantile(p, 0.52)}, **options)
    assert lower == pytest.approx(found.lower["B"])


def test_bad_requests(fit):
    with pytest.raises(aj.InputError, match=r"resamples=99 is too few for level 0\.99.*199"):
        fit.intervals("calibrated", level=0.99, resamples=99)
    with pytest.raises(aj.InputError, match="resamples=0 is too few"):
        aj.study(WEIBULL, *TYPE_I, replications=9, methods="calibrated", seed=0)
    with pytest.raises(aj.InputError, match="plan"):
        fit.intervals("calibrated", plan=aj.constant_stress(10, [0.52, 0.78, 1], aj.TypeII(9)))
