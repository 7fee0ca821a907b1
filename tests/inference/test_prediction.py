import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import integrate, stats

import alt_jax as aj
from alt_jax.life.prediction import event_bounds
from tests.cases import SIGMAS

EXPONENTIAL, ENDS = aj.Model(aj.Exponential()), ["lower", "upper"]
RESAMPLES = 39_999
TAIL_ERROR = SIGMAS * np.sqrt(0.025 * 0.975 / RESAMPLES)
PLAN = aj.constant_stress(9, censoring=aj.TypeII(4))


@pytest.fixture(scope="module")
def fit():
    return aj.fit(EXPONENTIAL, PLAN.observe([1, 2, 3, 6]))


@pytest.fixture(params=["at the estimate", "by ranking"])
def either_way(request, monkeypatch):
    """Where there is a pivot, both ways are exact."""
    if request.param == "by ranking":
        monkeypatch.setattr(event_bounds, "needs_no_ranking", lambda *_: False)


def test_students_interval_for_a_new_unit_of_complete_lognormal_data(either_way):
    volts = np.repeat([100.0, 150, 220], 3)
    logs = 30 - 5 * np.log(volts) + np.random.default_rng(0).normal(size=9)
    fit = aj.fit(aj.Model(aj.Lognormal(), aj.InversePower()), aj.Data(np.exp(logs), stress=volts))
    found = fit.predict({"new": aj.FailureTime(50)}, resamples=RESAMPLES)
    design, use = np.column_stack([np.ones(9), np.log(volts)]), np.array([1, np.log(50)])
    line, squares = np.linalg.lstsq(design, logs)[:2]
    error = np.sqrt(squares[0] / 7 * (1 + use @ np.linalg.solve(design.T @ design, use)))
    tails = stats.t.cdf((np.log(found.loc["new"].to_numpy()) - use @ line) / error, 7)
    assert_allclose(tails, [0.5, 0.025, 0.975], atol=TAIL_ERROR)
    assert "no censoring" in repr(found)


def test_the_f_interval_for_the_next_exponential_failure(fit, either_way):
    found = fit.predict({"next": aj.FailureTime(age=6, units=5)}, resamples=RESAMPLES)
    ratios = 5 * (found.loc["next", ENDS].to_numpy() - 6) / fit.params["scale"]
    assert_allclose(stats.f.cdf(ratios, 2, 8), [0.025, 0.975], atol=TAIL_ERROR)
    assert found.estimate["next"] == pytest.approx(6 + fit.params["scale"] * np.log(2) / 5)


def test_a_later_failure_against_a_naive_simulation(fit, either_way):
    found = fit.predict({"third": aj.FailureTime(age=6, rank=3, units=5)}, resamples=RESAMPLES)
    rng, size = np.random.default_rng(0), 400_000
    pivots = np.sort(rng.exponential(size=(size, 5)))[:, 2] / rng.gamma(4, 1 / 4, size)
    ratios = (found.loc["third", ENDS].to_numpy() - 6) / fit.params["scale"]
    assert_allclose((pivots[:, None] < ratios).mean(axis=0), [0.025, 0.975], atol=TAIL_ERROR)


def test_each_censored_row_is_predicted_by_default():
    data = aj.Data([1, 2, 3, 4, 5, 9], [1, 0, 1, 0, 1, 0], count=[1, 2, 1, 0, 1, 1])
    found = aj.fit(EXPONENTIAL, data).predict(side="lower", resamples=999)
    assert found.index.tolist() == [1, 5]
    # With no memory, what remains of each life is the same.
    assert found.lower[1] - 2 == pytest.approx(found.lower[5] - 9)
    assert (found.upper == np.inf).all()
    assert "a stop time for each unit" in found.attrs["notes"][0]


def test_a_huge_fleet_is_bounded_as_its_fraction_is(fit, either_way):
    """The estimate's error is then all that counts, and its interval is the chi-squared one."""
    found = fit.predict({"n": aj.FailureCount(2, 10**9)}, resamples=RESAMPLES).loc["n", ENDS]
    assert (found % 1 == 0).all()
    ratios = -np.log1p(-found.to_numpy() / 1e9) / 2 * fit.params["scale"]
    assert_allclose(stats.gamma.cdf(ratios, 4, scale=1 / 4), [0.025, 0.975], atol=TAIL_ERROR)


@pytest.mark.parametrize(("time", "units"), [(0.01, 3), (1, 1), (8, 40), (500, 5)])
def test_bounds_on_a_count_are_those_of_a_naive_simulation(fit, either_way, time, units):
    found = fit.predict({"n": aj.FailureCount(time, units)}, resamples=RESAMPLES).loc["n", ENDS]
    rng, size = np.random.default_rng(0), 400_000
    failed = -np.expm1(-time / fit.params["scale"] * rng.gamma(4, 1 / 4, size))
    counts = rng.binomial(units, failed)
    for end, tail in zip(found, [0.025, 0.975], strict=True):
        assert np.mean(counts < end) - TAIL_ERROR < tail < np.mean(counts <= end) + TAIL_ERROR


@pytest.mark.slow
def test_each_side_misses_as_often_as_it_says_with_six_failures_by_a_set_time():
    """Replayed at the estimate, the lower bound on a new unit's life would miss 9% of the time."""
    model, truth = aj.Model(aj.Weibull(), aj.LogLinear()), {"shape": 2, "a": 0, "b": 2.5}
    plan = aj.constant_stress(10, [0.5, 0.75, 1], aj.TypeI(0.06))
    events = {"new": aj.FailureTime(0), "fleet": aj.FailureCount(0.5, 200, 0)}
    options = {"replications": 2000, "resamples": 39, "levels": [0.9], "seed": 0}
    table = aj.study(model, plan, truth, targets=events, **options).coverage()
    assert_allclose(
        table[["miss_low", "miss_high"]], 0.05, atol=SIGMAS * np.sqrt(0.05 * 0.95 / 2000)
    )
    assert (table.usable == 2000).all()


@pytest.mark.slow
def test_where_some_never_fail_a_count_is_bounded_as_a_binomial_one_is():
    """All that can fail have done so, 6 of 20. Given the total, a fleet's are hypergeometric."""
    data = aj.Data([0.5, 1, 2, 2.5, 3, 4, 50], [1] * 6 + [0], count=[1] * 6 + [14])
    fit = aj.fit(aj.Model(aj.LimitedPopulation(aj.Exponential())), data)
    found = fit.predict({"n": aj.FailureCount(50, 100), "one": aj.FailureTime()}, level=0.8)
    counts = np.arange(101)
    more, fewer = (
        f(k, 120, counts + 6, 20) for f, k in [(stats.hypergeom.sf, 6), (stats.hypergeom.cdf, 5)]
    )
    # The count lies between the bounds of the tests that do and do not count 6 itself as extreme.
    assert counts[1 - fewer > 0.1].min() <= found.lower["n"] <= counts[more > 0.1].min()
    assert counts[fewer > 0.1].max() <= found.upper["n"] <= counts[1 - more > 0.1].max()
    assert found.upper["one"] == np.inf


def test_a_fit_and_a_study_rank_alike():
    job = EXPONENTIAL, aj.constant_stress(9, censoring=aj.TypeI(1)), {"scale": 2}
    result = aj.study(*job, replications=1, targets=EVENTS, **STUDY)
    single = aj.fit(EXPONENTIAL, result.data(0)).predict(EVENTS, level=0.9, resamples=199)
    assert_allclose(single[ENDS], result.intervals()[ENDS], rtol=1e-3)
    assert_allclose(single.estimate, result.estimates().estimate, rtol=1e-4)
    assert "ranked like the rest" in repr(single)


EVENTS = {
    "new": aj.FailureTime(),
    "fleet": aj.FailureCount(1.5, 200, age=1),
    "few": aj.FailureCount(1, 6),
}
STUDY = {"resamples": 199, "levels": [0.9], "seed": 0}
JOB = EXPONENTIAL, aj.constant_stress(30, censoring=aj.TypeII(20)), {"scale": 2}


def test_a_study_measures_coverage_of_what_then_happens():
    result = aj.study(*JOB, replications=4000, targets=EVENTS | {"scale": "scale"}, **STUDY)
    table = result.coverage().set_index("target")
    assert table.method.to_dict() == {"scale": "wald"} | dict.fromkeys(EVENTS, "calibrated")
    misses, error = table[["miss_low", "miss_high"]], SIGMAS * np.sqrt(0.05 * 0.95 / 4000)
    assert_allclose(misses.loc[["new", "fleet"]], 0.05, atol=error)
    assert (misses.loc["few"] < 0.05 + error).all()  # whole numbers can only be safer
    futures = result.estimates().groupby("target").future
    assert stats.kstest(futures.get_group("new"), "expon", (0, 2)).pvalue > 1e-5
    assert futures.mean()["fleet"] == pytest.approx(200 * -np.expm1(-0.25), abs=SIGMAS * 0.1)
    assert result.summary().set_index("target").truth["new"] == pytest.approx(2 * np.log(2))
    assert "less its future" in aj.plots.zip_plot(result, target="new").get_xlabel()
    assert result.wide().shape[0] == 4


def test_a_study_of_events_alone_resumes_and_agrees_with_a_fit(tmp_path):
    aj.study(*JOB, replications=3, targets=EVENTS, store=tmp_path, **STUDY)
    resumed = aj.study(*JOB, replications=7, targets=EVENTS, store=tmp_path, **STUDY)
    whole = aj.study(*JOB, replications=7, targets=EVENTS, **STUDY)
    for table in ("estimates", "intervals", "summary", "coverage"):
        for other in (resumed, aj.load_study(tmp_path)):
            assert_frame_equal(getattr(other, table)(), getattr(whole, table)())
    single = aj.fit(EXPONENTIAL, whole.data(0)).predict(EVENTS, level=0.9, resamples=199)
    assert_allclose(single[ENDS], whole.intervals().query("replicate == 0")[ENDS], rtol=1e-6)
    with pytest.raises(aj.InputError, match="another study"):
        aj.study(
            *JOB, replications=3, targets={"new": aj.FailureTime(age=1)}, store=tmp_path, **STUDY
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    "stress",
    [1.0, aj.Steps([0.5, 2], [1, 2, 1.5]), aj.Cyclic(aj.Steps([0.3], [1, 2]), 0.7)],
    ids=str,
)
def test_targets_for_the_life_that_remains(stress):
    model, truth, age = aj.Model(aj.Weibull(), aj.LogLinear()), {"shape": 2, "a": 2, "b": 0.5}, 1.2
    grid = np.arange(0, 40, 1e-4)
    levels = np.ones_like(grid)
    if stress != 1:
        steps, period = (stress.profile, 0.7) if isinstance(stress, aj.Cyclic) else (stress, 99)
        levels = np.array(steps.levels)[np.searchsorted(steps.change_times, (grid + 5e-5) % period)]
    survival = np.exp(-(np.append(0, np.cumsum(np.exp(0.5 * levels - 2)) * 1e-4)[:-1] ** 2))
    left, times = survival[12_000:] / survival[12_000], grid[12_000:] - age
    targets = {
        "B30": aj.Quantile(0.3, stress, age=age),
        "R": aj.Reliability(1, stress, age=age),
        "mean": aj.MeanLife(stress, age=age),
    }
    found = aj.assess_plan(model, aj.constant_stress(9, [1, 2]), truth, targets=targets).targets
    expected = [np.interp(-0.7, -left, times), left[10_000], integrate.trapezoid(left, times)]
    assert_allclose(found.truth, expected, rtol=1e-6)
    assert np.isfinite(found.std_error).all()


def test_an_age_of_zero_is_the_target_without_one():
    assert aj.Quantile(0.1, 5, age=0) == aj.Quantile(0.1, 5)
    assert repr(aj.MeanLife(5, age=2)) == "MeanLife(stress=5.0, age=2.0)"


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda _: aj.FailureTime(rank=3, units=2), "rank=3 is above units=2"),
        (lambda _: aj.FailureCount(5, 10, age=5), "time=5 is not after age=5"),
        (lambda _: aj.Quantile(0.1, age=-1), "age must not be negative"),
        (lambda fit: fit.predict(resamples=20), "resamples=20 is too few"),
        (lambda fit: fit.predict({"B": aj.Quantile(0.1)}), "goes to intervals"),
        (lambda fit: fit.intervals(targets=EVENTS), "goes to predict"),
        (lambda fit: fit.predict({"hot": aj.FailureTime(7)}), "says nothing of stress 7"),
        (lambda _: aj.fit(EXPONENTIAL, aj.Data([1, 2])).predict(), "no censored unit"),
        (lambda _: aj.study(*JOB, replications=2, targets=EVENTS, seed=0), "resamples=0"),
    ],
)
def test_bad_requests(fit, mistake, message):
    with pytest.raises(aj.InputError, match=message):
        mistake(fit)


def test_a_large_test_is_replayed_at_its_estimate_alone(monkeypatch):
    """Ranking would cost more for each censored row, and is measured to be no better."""
    monkeypatch.delattr(event_bounds, "ranked_bounds")
    times = stats.expon.ppf(np.arange(0.5, 160) / 400)
    fit = aj.fit(EXPONENTIAL, aj.constant_stress(400, censoring=aj.TypeI(0.52)).observe(times))
    found = fit.predict({"new": aj.FailureTime()}, resamples=9999).loc["new", ENDS]
    tails = stats.f.cdf(found.to_numpy() / fit.params["scale"], 2, 320)
    assert_allclose(tails, [0.025, 0.975], atol=2 * TAIL_ERROR)
