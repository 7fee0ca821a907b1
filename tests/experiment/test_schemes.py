"""Compound and random schemes, and the user's own, through the whole pipeline."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats

import alt_jax as aj
from benchmarks.speed.counts import as_on_a_gpu
from tests.cases import SIGMAS

MODEL, TRUTH = aj.Model(aj.Exponential()), {"scale": 2.0}
PROGRESSIVE = aj.ProgressiveTypeII([2, 0, 0, 1, 0, 3])


class Stopped(aj.Censoring):
    """Type-II censoring, as a user would write it."""

    def __init__(self, failures=6):
        self.failures = failures

    def observe(self, key, lives):
        stop = jnp.sort(lives)[self.failures - 1]
        return jnp.minimum(lives, stop), lives <= stop


class Lost(aj.Censoring):
    def observe(self, key, lives):
        lost = 3 * jax.random.exponential(key, lives.shape)
        return jnp.minimum(lives, lost), lives <= lost


class Rounded(aj.Censoring):
    def observe(self, key, lives):
        return jnp.floor(lives), jnp.ones_like(lives), jnp.floor(lives) + 1


def own(function):
    return type("Own", (aj.Censoring,), {"observe": lambda self, key, lives: function(lives)})()


def plan_of(scheme, n=12):
    return aj.constant_stress(n, censoring=scheme)


def frames(scheme):
    return [x.to_frame() for x in aj.simulate(MODEL, plan_of(scheme), TRUTH, 20, seed=0)]


@pytest.mark.parametrize(
    ("scheme", "plain"),
    [
        (aj.Earliest(aj.TypeI(1.5), aj.TypeII(6)), aj.HybridTypeI(1.5, 6)),
        (aj.Latest(aj.TypeII(6), aj.TypeI(1.5)), aj.HybridTypeII(1.5, 6)),
        (aj.Earliest(aj.TypeI(3), aj.Latest(aj.TypeI(1), aj.TypeI(2))), aj.TypeI(2)),
        (aj.ProgressiveTypeII(PROGRESSIVE.removals, until=1e9), PROGRESSIVE),
        (aj.ProgressiveTypeII(PROGRESSIVE.removals, until=0), aj.TypeII(6)),
        (aj.BinomialRemovals(6, 0), aj.TypeII(6)),
        (aj.BinomialRemovals(6, 1), aj.ProgressiveTypeII([6, 0, 0, 0, 0, 0])),
        (aj.FirstFailure(1, PROGRESSIVE), PROGRESSIVE),
    ],
)
def test_a_special_case_gives_the_plain_schemes_samples(scheme, plain):
    for found, expected in zip(frames(scheme), frames(plain), strict=True):
        assert_frame_equal(found, expected, rtol=1e-12)


def test_binomial_removals_in_a_large_group():
    samples = aj.simulate(MODEL, plan_of(aj.BinomialRemovals(3, 0.4), 5003), TRUTH, 300, seed=0)
    first = [
        data.count[(data.event == 0) & (data.time == data.time.min())].sum() for data in samples
    ]
    assert stats.kstest(first, stats.norm(2000, np.sqrt(1200)).cdf).pvalue > 2 * stats.norm.sf(
        SIGMAS
    )


# Under each, the exponential's time on test is a gamma with 6 failures as its shape.
SIX_FAILURES = [
    aj.ProgressiveTypeII(PROGRESSIVE.removals, until=0.5),
    aj.BinomialRemovals(6, 0.3),
    aj.FirstFailure(2),
    Stopped(),
]


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SIX_FAILURES, ids=repr)
def test_the_bootstrap_calibration_and_planning_against_the_chi_squared(scheme):
    plan, size = plan_of(scheme), 3999
    fit = aj.fit(MODEL, aj.simulate(MODEL, plan, TRUTH, 1, seed=0)[0])
    pivot, error = stats.gamma(6, scale=1 / 6), SIGMAS * np.sqrt(0.05 * 0.95 / size)
    tables = (
        fit.bootstrap(size, seed=0).intervals(level=0.9),
        fit.intervals("calibrated", level=0.9, resamples=size),
    )
    for estimate, *ends in (table.loc["scale"] for table in tables):
        assert_allclose(pivot.cdf(estimate / np.array(ends)), [0.95, 0.05], atol=error)

    found = aj.assess_plan(MODEL, plan, TRUTH)
    row = found.targets.loc["scale"]
    assert row.std_error == pytest.approx(2 / np.sqrt(6), abs=SIGMAS * row.std_error_mcse)
    # The information is the time on test, whose spread is known too.
    assert row.std_error_mcse / row.std_error == pytest.approx(np.sqrt(1 / 6 / 8192) / 2, rel=0.05)
    covariance = aj.expected_covariance(MODEL, plan, TRUTH)
    assert covariance.attrs["mcse"]["scale"]["scale"] == pytest.approx(
        2 * row.std_error * row.std_error_mcse
    )
    assert (found.groups.failures[0], found.levels.no_failure.iloc[0]) == (6, 0)


def test_durations_in_studies_and_plans():
    plans = {
        "sets": plan_of(aj.FirstFailure(2)),
        "own": plan_of(Stopped()),
        "timed": plan_of(aj.Inspections([1, 2])),
    }
    table = aj.study(MODEL, plans, TRUTH, replications=2000, seed=0).durations()
    expected = [
        np.sum(1 / np.arange(1, 7)),
        2 * np.sum(1 / np.arange(7, 13)),
        2 - (1 - np.exp(-0.5)) ** 12,
    ]
    assert (
        np.abs(table.mean_duration - expected) <= SIGMAS * table.mean_duration_mcse + 1e-4
    ).all()
    groups = aj.assess_plan(MODEL, plans["sets"], TRUTH).groups
    assert groups.duration[0] == pytest.approx(expected[0], abs=SIGMAS * groups.duration_mcse[0])


@pytest.mark.slow
def test_a_users_random_numbers_and_intervals():
    size = 2000
    failed = aj.study(MODEL, plan_of(Lost()), TRUTH, replications=size, seed=0).failures().iloc[0]
    assert failed.failures == pytest.approx(12 * 0.6, abs=SIGMAS * failed.failures_mcse)
    assert failed.failures_mcse == pytest.approx(
        np.sqrt(12 * 0.24 / size), rel=SIGMAS / np.sqrt(2 * size)
    )
    samples = aj.simulate(MODEL, plan_of(Rounded()), TRUTH, 5, seed=0)
    # Whole hours are geometric.
    expected = [1 / np.log1p(1 / data.time.mean()) for data in samples]
    assert_allclose(aj.fit_batch(MODEL, samples).params["scale"], expected)


@pytest.mark.slow
def test_simulated_planning_agrees_with_the_integral():
    model, truth = aj.Model(aj.Weibull(), aj.LogLinear()), {"shape": 1.5, "a": 3, "b": 1}
    exact, same = (
        aj.step_stress(40, [5], [1, 2], aj.ProgressiveTypeII([4, *[0] * 28, 6], until=x))
        for x in (None, 1e9)
    )
    expected, found = (aj.expected_covariance(model, plan, truth) for plan in (exact, same))
    assert (
        np.abs(found - expected).to_numpy()
        < SIGMAS * np.array([list(x.values()) for x in found.attrs["mcse"].values()])
    ).all()
    options = {"criterion": aj.Quantile(0.1, 0), "vary": "change_times"}
    best, near = (aj.optimal_plan(model, plan, truth, **options) for plan in (exact, same))
    there = aj.step_stress(
        40, near.plan.groups[0].stress.change_times, [1, 2], exact.groups[0].censoring
    )
    attained = aj.assess_plan(
        model, there, truth, targets={"B10": options["criterion"]}
    ).targets.working_se
    assert attained["B10"] ** 2 < 1.01 * best.criterion
    assert "Monte Carlo error" in repr(near)


@pytest.mark.slow
def test_sample_size_and_allocation_keep_sets_whole():
    plan = aj.sample_size(MODEL, plan_of(aj.FirstFailure(4), 8), TRUTH, "scale", factor=1.5)
    # (1.96/ln 1.5)² is 23.4 failures, and each takes a set.
    assert plan.n == 4 * 24
    model, draft = (
        aj.Model(aj.Exponential(), aj.LogLinear()),
        aj.constant_stress(30, [1, 2], aj.FirstFailure(5)),
    )
    best = aj.optimal_plan(
        model, draft, {"a": 1, "b": 1}, criterion=aj.MeanLife(0), vary="allocation"
    )
    assert [group.n for group in best.plan.groups] == [40, 20]


def test_withdrawals_at_inspections_in_planning():
    plan = plan_of(aj.Inspections([1, 3], fractions=[0.5]), 10_000)
    information = sum(
        n * (gap / 2) ** 2 / np.expm1(gap / 2) for n, gap in [(1e4, 1), (5e3 * np.exp(-0.5), 2)]
    )
    assert aj.expected_covariance(MODEL, plan, TRUTH).iloc[0, 0] == pytest.approx(
        4 / information, rel=1e-3
    )


@pytest.mark.slow
def test_stores_pickles_pure_functions_and_the_gpu_branch(tmp_path):
    schemes = [
        aj.FirstFailure(2, aj.BinomialRemovals(4, 0.3)),
        aj.Latest(aj.TypeII(2), aj.Earliest(PROGRESSIVE, aj.TypeI(1))),
    ]
    plan = aj.constant_stress(12, censoring=schemes)
    assert pickle.loads(pickle.dumps(plan)) == plan == eval(repr(plan), vars(aj))
    job = MODEL, plan, {"scale_1": 1, "scale_2": 2}
    result = aj.study(*job, replications=30, seed=0, store=tmp_path)
    loaded = aj.load_study(tmp_path)
    assert_frame_equal(loaded.data(7).to_frame(), result.data(7).to_frame())
    assert_frame_equal(loaded.durations(), result.durations())
    with as_on_a_gpu():
        assert_frame_equal(aj.study(*job, replications=30, seed=0).estimates(), result.estimates())
    test = aj.pure(MODEL, aj.constant_stress(12, censoring=[schemes[0], Lost()]))
    with jax.enable_x64(True):
        data = test.data(test.simulate(jax.random.key(0), job[2]))
    assert_array_equal(np.bincount(data.stress.astype(int), data.count), [0, 12, 12])


def test_a_store_never_answers_for_another_scheme(tmp_path):
    limit = [1.0]
    plan = plan_of(own(lambda lives: (jnp.minimum(lives, limit[0]), lives <= limit[0])))
    for _ in range(2):
        first = aj.study(MODEL, plan, TRUTH, replications=5, seed=0, store=tmp_path)
    assert first.data(0).time.max() == 1
    limit[0] = 1.5
    assert aj.simulate(MODEL, plan, TRUTH, 1, seed=0)[0].time.max() == 1.5
    with pytest.raises(aj.InputError, match=r"plan\.censoring gives other values"):
        aj.study(MODEL, plan, TRUTH, replications=5, seed=0, store=tmp_path)
    with pytest.raises(aj.InputError, match="your own Own"):
        aj.load_study(tmp_path).data(0)


def draw(function):
    return aj.simulate(MODEL, plan_of(own(function)), TRUTH, 3, seed=0)


BINOMIAL = plan_of(aj.BinomialRemovals(2, 0.5), 5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plan_of(aj.Earliest(PROGRESSIVE, aj.TypeI(1)), 13), "add up to 12, not to n = 13"),
        (lambda: plan_of(aj.Latest(PROGRESSIVE, aj.TypeII(10))), "only 9 of n = 12"),
        (lambda: aj.Earliest(PROGRESSIVE, aj.Latest(PROGRESSIVE)), "at most one"),
        (lambda: aj.Earliest(aj.Inspections([1])), "not Inspections"),
        (lambda: aj.Latest(), "needs schemes"),
        (lambda: plan_of(aj.FirstFailure(5)), "n = 12 units do not make whole sets of size 5"),
        (lambda: plan_of(aj.FirstFailure(2, aj.TypeII(7))), "6 sets.* 7 failures"),
        (lambda: plan_of(aj.FirstFailure(2, aj.Inspections([1]))), "time of each set's first"),
        (lambda: plan_of(aj.FirstFailure(2, Rounded())), "must give no upper"),
        (lambda: plan_of(aj.FirstFailure(6)).observe([1, 2, 3]), "only 2 sets"),
        (lambda: aj.BinomialRemovals(5, 1.5), "not 1.5"),
        (lambda: aj.Inspections([1, 2], [1], [0.5]), "not both"),
        (lambda: aj.Inspections([1, 2], [1, 1]), "has 2 items"),
        (lambda: BINOMIAL.observe([1, 2]), "Give removals="),
        (lambda: BINOMIAL.observe([1, 2], [1, 1]), "3 in all, not 2"),
        (lambda: plan_of(aj.TypeII(2)).observe([1, 2], [0, 10]), "were not random"),
        (
            lambda: plan_of(aj.Earliest(PROGRESSIVE, aj.TypeI(1))).observe([0.5, 1.25]),
            "failure at 1.25",
        ),
        (lambda: plan_of(aj.Latest(PROGRESSIVE, aj.TypeI(1))).observe([0.5]), "until failure 6"),
        (lambda: plan_of(Lost()).observe([1]), "is your own"),
        (lambda: plan_of(aj.Censoring()), "needs a method observe"),
        (lambda: draw(lambda x: x), "must return .time, event."),
        (lambda: draw(lambda x: (x[:3], x > 0)), r"time of shape \(3,\)"),
        (lambda: draw(lambda x: (x[x > 1], x > 0)), "must be a JAX function"),
        (lambda: draw(lambda x: (0 * x - 2.5, x > 0)), "the time -2.5"),
        (lambda: draw(lambda x: (x, 0 * x + 2)), "the event 2"),
        (lambda: draw(lambda x: (x + 1, x > 0, 0 * x + 0.5)), "the upper 0.5"),
        (lambda: draw(lambda x: (jnp.floor(x), x > 0)), "cannot be at time 0"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(aj.InputError, match=message):
        call()
