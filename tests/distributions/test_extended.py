import pickle

import numpy as np
import pytest
from scipy import special, stats

import alt_jax as aj
from tests import oracle
from tests.cases import SIGMAS, Lomax

DELAYED = aj.Model(aj.Threshold(aj.Weibull()))
LIMITED = aj.Model(aj.LimitedPopulation(aj.Weibull()))
DROP = stats.chi2(1).ppf(0.95) / 2


def spread(shape, size=40):
    """A sample with no noise: the quantiles of a Weibull."""
    return stats.weibull_min(shape).ppf((np.arange(size) + 0.5) / size)


def profile(model, data, start, **held):
    function = oracle.log_likelihood(model, data)

    def within_range(params):
        return function(params | held) if params.get("fraction", 0) <= 1 else -np.inf

    rest = {name: value for name, value in start.items() if name not in held}
    return oracle.climb(within_range, rest, ["threshold"])[1]


def assert_ends_are_on_the_floor(fit, names):
    for name, row in fit.intervals(targets=names).iterrows():
        for end in row.lower, row.upper:
            height = profile(fit.model, fit.data, fit.params, **{name: end})
            assert fit.log_likelihood - height == pytest.approx(DROP, abs=2e-3), (name, end)


@pytest.mark.parametrize(
    ("family", "params"),
    [
        (aj.Threshold(aj.Gamma()), {"shape": 2.5, "scale": 0.4, "threshold": 0.3}),
        (aj.Threshold(aj.Lindley()), {"theta": 0.9, "threshold": 0.3}),
        (aj.LimitedPopulation(Lomax()), {"shape": 3.0, "scale": 2.0, "fraction": 0.7}),
        (
            aj.Threshold(aj.LimitedPopulation(aj.Lognormal())),
            {"sigma": 0.5, "scale": 1.0, "fraction": 0.8, "threshold": 0.2},
        ),
    ],
    ids=repr,
)
def test_around_any_family(family, params):
    model, times, p = aj.Model(family), np.array([0.1, 0.5, 2, 9]), np.array([1e-4, 0.3, 0.6])
    life = oracle.Life(model, params, None, [1])
    np.testing.assert_allclose(family.log_survival(times, **params), life.logsf(times), 1e-9)
    np.testing.assert_allclose(family.log_density(times, **params), life.logpdf(times), 1e-9)
    np.testing.assert_allclose(family.quantile(p, **params), life.isf(1 - p), 1e-7)
    assert pickle.loads(pickle.dumps(model)) == model


@pytest.mark.slow
def test_a_threshold_is_the_same_at_every_stress():
    model = aj.Model(aj.Threshold(aj.Weibull()), aj.InversePower())
    truth, plan = {"shape": 3, "threshold": 5, "a": 1, "power": 1}, aj.constant_stress(30, [1, 4])
    data = aj.simulate(model, plan, truth, 1, seed=0)[0]
    assert stats.kstest((data.time - 5) * data.stress / np.e, "weibull_min", (3,)).pvalue > 1e-5
    fit = aj.fit(model, data)
    params, highest = oracle.maximize(model, data, truth)
    assert fit.params == pytest.approx(params, rel=1e-4)
    assert fit.log_likelihood == pytest.approx(highest, abs=1e-7)
    assert fit.std_errors == pytest.approx(oracle.std_errors(model, data, params), rel=5e-3)
    shape, threshold, a, power = fit.params.values()
    mean = fit.intervals("wald", targets={"mean": aj.MeanLife(2)}).estimate.item()
    assert mean == pytest.approx(threshold + np.exp(a) / 2**power * special.gamma(1 + 1 / shape))


@pytest.mark.slow
def test_the_profile_bounds_of_a_threshold():
    assert_ends_are_on_the_floor(
        aj.fit(DELAYED, aj.Data(5 + spread(2, 60))), ["threshold", "shape"]
    )


def test_a_region_that_reaches_the_first_failure():
    """The likelihood is infinite there at any shape below 1, so nothing bounds the shape."""
    fit = aj.fit(DELAYED, aj.Data(5 + spread(1.5, 15)))
    ends = fit.intervals()
    assert ends.upper["threshold"] == pytest.approx(fit.data.time.min(), rel=1e-9)
    assert ends.lower["shape"] == 0 and ends.lower["threshold"] >= 0


def test_the_exponential_s_threshold_is_the_first_failure():
    times = 5 + spread(1, 20)
    fit = aj.fit(aj.Model(aj.Threshold(aj.Exponential())), aj.Data(times))
    first, scale = times[0], times.mean() - times[0]
    assert fit.status == "boundary" and np.isnan(fit.std_errors["threshold"])
    assert fit.params == pytest.approx({"threshold": first, "scale": scale})
    ends = fit.intervals().loc["threshold"]
    assert (ends.lower, ends.upper) == pytest.approx((first - scale * np.expm1(DROP / 20), first))
    assert "threshold is estimated on its boundary" in str(fit.summary())


def test_a_threshold_of_zero():
    fit = aj.fit(DELAYED, aj.Data(spread(30) - 0.8))
    assert fit.status == "boundary" and fit.params["threshold"] == 0
    assert fit.log_likelihood == pytest.approx(
        aj.fit(aj.Model(aj.Weibull()), fit.data).log_likelihood
    )


def test_with_no_interior_maximum_spacings_serve():
    data = aj.Data(5 + spread(0.6))
    with pytest.raises(aj.EstimationError, match=r"no interior maximum.*ProductOfSpacings"):
        aj.fit(DELAYED, data)

    def objective(x):
        cdf = stats.weibull_min.cdf(data.time, x["shape"], x["threshold"], x["scale"])
        return np.log(np.diff([0, *cdf, 1])).sum()

    expected, _ = oracle.climb(objective, {"shape": 0.6, "threshold": 5, "scale": 1})
    found = aj.fit(DELAYED, data, estimator=aj.ProductOfSpacings())
    assert found.params == pytest.approx(expected, rel=1e-4)


def weak_few(failed, survivors, stop):
    times = spread(1.5, failed)
    return aj.Data([*times, stop], [1] * failed + [0], count=[1] * failed + [survivors])


@pytest.mark.slow
def test_a_few_weak_units_among_thousands():
    data = weak_few(25, 5000, 50)
    fit = aj.fit(LIMITED, data)
    params, highest = oracle.maximize(LIMITED, data, {"shape": 1, "fraction": 0.005, "scale": 1})
    assert fit.params == pytest.approx(params, rel=1e-5)
    assert fit.log_likelihood == pytest.approx(highest, abs=1e-7)
    assert_ends_are_on_the_floor(fit, ["fraction", "scale"])
    # All the weak have failed, so the fraction is a binomial share.
    width = 1.959964 * np.sqrt(1 / 25 + 1 / 5000)
    expected = special.expit(np.log(25 / 5000) + np.array([0, -width, width]))
    np.testing.assert_allclose(fit.intervals("wald-log").loc["fraction"], expected, 1e-6)


def test_a_fraction_of_one():
    fit = aj.fit(LIMITED, aj.Data(spread(1.5, 20)))
    assert fit.status == "boundary" and fit.params["fraction"] == 1
    ends = fit.intervals().loc["fraction"]
    assert (ends.lower, ends.upper) == pytest.approx((np.exp(-DROP / 20), 1))


def test_simulating_a_limited_population():
    truth, plan = (
        {"shape": 1.5, "fraction": 0.3, "scale": 1},
        aj.constant_stress(30, None, aj.TypeI(2)),
    )
    failed = [x.event @ x.count for x in aj.simulate(LIMITED, plan, truth, 1000, seed=0)]
    count = stats.binom(30, 0.3 * stats.weibull_min(1.5).cdf(2))
    assert np.mean(failed) == pytest.approx(count.mean(), abs=SIGMAS * count.std() / np.sqrt(1000))
    with pytest.raises(aj.InputError, match="never fail"):
        aj.simulate(LIMITED, aj.constant_stress(30), truth, 10, seed=0)


@pytest.mark.slow
def test_posteriors_stay_in_range():
    noise = SIGMAS * np.sqrt(0.025 * 0.975 / 4000)
    model, prior = (
        aj.Model(aj.LimitedPopulation(aj.Exponential())),
        {"scale": stats.gamma(5, scale=0.2)},
    )
    ends = aj.posterior(model, weak_few(8, 2, 1000), prior).intervals().loc["fraction"]
    assert stats.beta(9, 3).cdf([ends.lower, ends.upper]) == pytest.approx(
        [0.025, 0.975], abs=noise
    )

    # With this prior, the threshold's density is a power of the time on test.
    times, prior = 5 + spread(1, 10), {"scale": stats.invgamma(2)}
    model = aj.Model(aj.Threshold(aj.Exponential()))
    ends = aj.posterior(model, aj.Data(times), prior).intervals().loc["threshold"]
    mass = (1 + times.sum() - 10 * np.array([0, ends.lower, ends.upper, times[0]])) ** -11.0
    assert (mass[1:3] - mass[0]) / (mass[3] - mass[0]) == pytest.approx([0.025, 0.975], abs=noise)


def test_bad_input():
    data = aj.Data([1, 2, 3])
    truth = {"shape": 3, "threshold": 1, "scale": 1}
    calls = {
        "already has a parameter": lambda: aj.Threshold(aj.Threshold(aj.Weibull())),
        r"write Weibull\(": lambda: aj.Threshold(aj.Weibull),
        "stay at one stress": lambda: aj.fit(DELAYED, aj.datasets.solar_lighting()),
        "a fraction up to 1": lambda: aj.fit(LIMITED, data, fixed={"fraction": 2}),
        "below the first failure": lambda: aj.fit(DELAYED, data, solver="bfgs"),
        "Hold it with fixed=": lambda: aj.expected_covariance(
            DELAYED, aj.constant_stress(9), truth
        ),
    }
    for words, call in calls.items():
        with pytest.raises(aj.InputError, match=words):
            call()
