"""Bounds where the data are thinnest: one failure, none, or all at one stress."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import alt_jax as aj
from tests.cases import SIGMAS

EXPONENTIAL, WEIBULL = aj.Model(aj.Exponential()), aj.Model(aj.Weibull())
LINE = aj.Model(aj.Weibull(), aj.LogLinear())
KNOWN, NONE_FAILED = {"shape": 2}, aj.Data([1000], [0], count=[10])
BOLTZMANN, ENDS = 8.617333262e-5, ["lower", "upper"]
HOTTEST_ONLY = aj.Data(
    [0.02, 0.03, 0.035, 0.04, 0.04, 0.04],
    [1, 1, 1, 0, 0, 0],
    count=[1, 1, 1, 7, 10, 10],
    stress=[1, 1, 1, 1, 0.75, 0.5],
)


def one_failure(time):
    return aj.Data([time, 1000], [1, 0], count=[1, 9])


def scale_bound(data, **options):
    return aj.bounds(WEIBULL, data, ["scale"], level=0.9, fixed=KNOWN, **options).lower["scale"]


@pytest.mark.parametrize("method", ["calibrated", "chi-square"])
def test_with_no_failure_the_bound_is_where_that_has_the_tails_chance(method):
    targets = {"scale": "scale", "R": aj.Reliability(500), "shape": "shape"}
    found = aj.bounds(WEIBULL, NONE_FAILED, targets, method=method, level=0.9, fixed=KNOWN)
    scale = 1000 * np.sqrt(10 / np.log(10))
    assert_allclose(found.lower, [scale, np.exp(-((500 / scale) ** 2)), 2], rtol=1e-5)
    assert_allclose(found.estimate, [np.inf, 1, 2])
    assert found.upper.tolist() == [np.inf, 1, np.inf]
    assert "tends to" in repr(found)


def test_a_profile_bound_with_no_failure_says_how_often_it_misses():
    found = aj.bounds(WEIBULL, NONE_FAILED, ["scale"], method="profile", fixed=KNOWN, side="both")
    assert found.lower["scale"] == pytest.approx(1000 * np.sqrt(20) / 1.959964, rel=1e-5)
    assert found.upper["scale"] == np.inf
    assert "misses up to 15% of the time" in repr(found)


@pytest.mark.slow
def test_with_no_failure_and_any_shape_the_bounds_are_those_of_a_success_run():
    """n survivors show R(t) ≥ tail^(1/n) up to the stop, and nothing beyond it."""
    targets = {"B10": aj.Quantile(0.1), "R": aj.Reliability(500), "later": aj.Reliability(2000)}
    for n, b10 in (10, 0), (50, 1000):
        found = aj.bounds(WEIBULL, aj.Data([1000], [0], count=[n]), targets | {"shape": "shape"})
        assert_allclose(found.lower, [b10, 0.05 ** (1 / n), 0, 0], rtol=5e-4)
        assert_allclose(found.estimate, [np.nan, 1, np.nan, np.nan])
    assert "'B10', 'later', 'shape' open" in repr(found)


def test_with_one_failure_the_bound_is_where_no_worse_a_test_has_the_tails_chance():
    """Only no failure, or one after 980, is as hopeful as the sample."""

    def p_value(scale):
        early, late = np.exp(-((np.array([980, 1000]) / scale) ** 2))
        return late**10 + 10 * (early - late) * late**9

    # The chance of no failure is known, and only the rest, 0.009, is estimated.
    error = SIGMAS * np.sqrt(0.009 / 39_999)
    assert p_value(scale_bound(one_failure(980), resamples=39_999)) == pytest.approx(0.1, abs=error)


@pytest.mark.parametrize("resamples", [99, 1999])
def test_a_failure_never_makes_the_bound_more_hopeful(resamples):
    times, most = [1, 300, 980, 999.9], scale_bound(NONE_FAILED)
    for seed in range(5):
        found = [scale_bound(one_failure(t), resamples=resamples, seed=seed) for t in times]
        assert max(found) <= most


@pytest.mark.parametrize(
    ("failed", "method", "fits"),
    [
        (0, "calibrated", 51.09),
        (0, "chi-square", 51.09),
        (1, "chi-square", 112.8),
        (1, "calibrated", 53.9),
    ],
)
def test_the_failure_rate_of_a_qualification(failed, method, fits):
    model = aj.Model(aj.Exponential(), aj.Arrhenius("C"))
    data = aj.Data([950, 1000], [1, 0], count=[failed, 231 - failed], stress=[125, 125])
    rate = {"FIT": lambda p: 1e9 * jnp.exp(-p["a"] - p["activation_energy"] / BOLTZMANN / 328.15)}
    options = {"level": 0.6, "side": "upper", "fixed": {"activation_energy": 0.7}}
    found = aj.bounds(model, data, rate, method=method, resamples=9999, **options).loc["FIT"]
    # The rate moves by 140 for each unit of the p-value, of which 0.02 is estimated.
    error = SIGMAS * 140 * np.sqrt(0.02 / 9999) * (failed and method == "calibrated")
    assert found.upper == pytest.approx(fits, abs=0.05 + error)
    assert (found.estimate == 0) == (failed == 0)


@pytest.mark.parametrize("failed", [1, 3, 8])
def test_ties_count_so_one_inspection_gives_clopper_and_pearsons_interval(failed):
    data = aj.Data([0, 1], [1, 0], upper=[1, np.nan], count=[failed, 12 - failed])
    options = {"side": "both", "level": 0.9, "resamples": 19_999}
    found = aj.bounds(EXPONENTIAL, data, {"R": aj.Reliability(1)}, **options).loc["R"]
    tails = (
        stats.binom.cdf(failed, 12, 1 - found.lower),
        stats.binom.sf(failed - 1, 12, 1 - found.upper),
    )
    assert_allclose(tails, 0.05, atol=SIGMAS * np.sqrt(0.05 * 0.95 / 19_999))


def test_profile_bounds_with_failures_at_one_stress_against_scipy():
    data, targets = HOTTEST_ONLY, {"B10": aj.Quantile(0.1, 0), "hot": aj.Quantile(0.1, 1)}
    with pytest.raises(aj.EstimationError, match=r"bounds\(model, data, targets\)"):
        aj.fit(LINE, data)
    found = aj.bounds(LINE, data, targets | {"shape": "shape"}, method="profile", side="both")

    def highest(of_point, start):
        def cost(x):
            log_shape, log_b10, slope = of_point(x)
            shape = np.exp(log_shape)
            scale = np.exp(log_b10 - slope * data.stress) / (-np.log(0.9)) ** (1 / shape)
            life = stats.weibull_min(shape, scale=scale)
            return -data.count @ np.where(data.event, life.logpdf(data.time), life.logsf(data.time))

        options = {"xatol": 1e-8, "fatol": 1e-10}
        return optimize.minimize(cost, start, method="Nelder-Mead", options=options)

    # At a slope of 60 the cooler levels add nothing, as in the limit.
    top = highest(lambda x: (x[0], x[1] + 60, 60), [1, -3.6])
    lowest = highest(lambda x: (x[0], np.log(found.lower["B10"]), x[1]), [1, 1])
    hot = [
        highest(lambda x, y=y: (x[0], np.log(y) + x[1], x[1]), [1, 9])
        for y in found.loc["hot", ENDS]
    ]
    assert_allclose(
        [2 * (x.fun - top.fun) for x in (lowest, *hot)], stats.chi2.ppf(0.95, 1), rtol=1e-3
    )
    assert_allclose(found.estimate, [np.inf, np.exp(top.x[1]), np.exp(top.x[0])], rtol=1e-4)
    assert found.upper["B10"] == np.inf


@pytest.mark.slow
def test_a_failure_by_the_first_readout_bounds_reliability_as_a_binomial_count_does():
    """The likelihood nears its supremum as the shape falls to 0, and never reaches it."""
    data = aj.Data([0, 1000], [1, 0], upper=[168, np.nan], count=[1, 76])
    found = aj.bounds(WEIBULL, data, {"R": aj.Reliability(168)}, method="profile").loc["R"]
    drop = stats.binom.logpmf(1, 77, 1 / 77) - stats.binom.logpmf(1, 77, 1 - found.lower)
    # The scale overflows at a shape of 0.006, where the failed share still grows by 1% to the stop.
    assert drop == pytest.approx(stats.chi2.ppf(0.9, 1) / 2, abs=0.05)


def test_where_there_is_a_fit_the_bounds_are_its_intervals():
    fit, options = aj.fit(WEIBULL, one_failure(700), fixed=KNOWN), {"level": 0.9, "side": "lower"}
    for method in "calibrated", "profile", "chi-square":
        found = aj.bounds(WEIBULL, fit.data, None, method=method, fixed=KNOWN, **options)
        assert found.equals(fit.intervals(method, **options))


def test_the_chi_square_bound_takes_its_degrees_from_how_the_test_stopped():
    times, on_test = [1, 2, 3, 6], 12 + 5 * 6
    for scheme, degrees in (aj.TypeII(4), 8), (aj.TypeI(6), 10), (aj.HybridTypeI(7, 4), 10):
        fit = aj.fit(EXPONENTIAL, aj.constant_stress(9, censoring=scheme).observe(times))
        expected = 2 * on_test / stats.chi2.ppf([0.95, 0.05], [degrees, 8])
        assert_allclose(fit.intervals("chi-square", level=0.9).loc["scale", ENDS], expected)
    assert scale_bound(one_failure(980), method="chi-square") == pytest.approx(1600, abs=0.5)


def test_the_chi_square_bound_carries_time_to_the_use_stress():
    """Failures in intervals are put at their safe ends, and time before entry does not count."""
    data = aj.Data(
        [0, 168, 500, 300],
        [1, 1, 0, 0],
        upper=[168, 500, np.nan, np.nan],
        count=[1, 2, 20, 10],
        stress=[1, 2, 2, 1],
        entry=[0, 0, 0, 100],
    )
    options = {"method": "chi-square", "side": "both", "fixed": {"shape": 1.5, "b": 0.8}}
    found = aj.bounds(LINE, data, {"use": aj.Quantile(1 - 1 / np.e, 0)}, **options)
    ends = np.array([data.time, np.fmax(data.time, data.upper)])
    totals = (ends**1.5 - data.entry**1.5) @ (data.count * np.exp(1.5 * 0.8 * data.stress))
    expected = (2 * totals / stats.chi2.ppf([0.975, 0.025], [8, 6])) ** (1 / 1.5)
    assert_allclose(found.loc["use", ENDS], expected)
    assert "widens the bound" in repr(found)


def test_a_study_takes_coverage_over_all_replicates_that_have_a_bound():
    """Two failures are expected, and 14% of the samples have none."""
    plan, methods = aj.constant_stress(20, censoring=aj.TypeI(0.1)), ["calibrated", "chi-square"]
    options = {"replications": 1000, "resamples": 99, "levels": [0.9], "seed": 0}
    result = aj.study(
        EXPONENTIAL, plan, {"scale": 1}, methods=[*methods, "profile", "wald"], **options
    )
    table, fitted = result.coverage().set_index("method"), result.summary().usable[0]
    assert fitted < 900
    assert table.usable.tolist() == [1000, 1000, 1000, fitted]
    misses = table.loc[methods, ["miss_low", "miss_high"]]
    assert (misses < 0.05 + SIGMAS * np.sqrt(0.05 * 0.95 / 1000)).all(axis=None)
    empty = result.estimates().query("estimate.isna()").replicate.iloc[0]
    lower = result.intervals().query(f"replicate == {empty}").lower[:3]
    assert_allclose(lower, [*[2 / np.log(20)] * 2, 4 / stats.chi2.ppf(0.9, 1)], rtol=1e-4)


def test_a_bootstrap_says_what_share_it_left_out():
    resamples = aj.fit(WEIBULL, one_failure(700), fixed=KNOWN).bootstrap(
        999, seed=0, kind="parametric"
    )
    share = 1 - resamples.usable.mean()
    assert f"{share:.1%} have no estimate and are left out" in repr(resamples.intervals())


@pytest.mark.parametrize(
    ("model", "data", "options", "error", "message"),
    [
        (WEIBULL, NONE_FAILED, {"method": "wald"}, aj.InputError, "calibrated"),
        (WEIBULL, NONE_FAILED, {"method": "chi-square"}, aj.InputError, "Hold shape with fixed="),
        (aj.Model(aj.Lognormal()), NONE_FAILED, {"method": "chi-square"}, aj.InputError, "Weibull"),
        (WEIBULL, aj.Data([5, 5]), {}, aj.EstimationError, "no bound exists"),
        (
            EXPONENTIAL,
            aj.Data([1, 2], cutoff=[9, 9]),
            {"method": "chi-square"},
            aj.InputError,
            "not on record",
        ),
    ],
)
def test_bad_requests(model, data, options, error, message):
    with pytest.raises(error, match=message):
        aj.bounds(model, data, ["scale"], **options)


def test_the_chi_square_bound_refuses_a_target_that_turns_between_its_ends():
    fit = aj.fit(EXPONENTIAL, aj.Data([1, 2, 3, 6]))
    with pytest.raises(aj.EstimationError, match="could not be computed"):
        fit.intervals("chi-square", targets={"bowl": lambda p: jnp.log(p["scale"] / 3) ** 2})
