import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import alt_jax as aj
from tests import oracle
from tests.cases import GAMMA, SIGMAS, thesis_data

EXPONENTIAL = aj.Model(aj.Exponential())
Z = stats.norm.ppf(0.975)
ENDS = ["lower", "upper"]
PAIR = np.array([-1, 1])


@pytest.fixture(scope="module")
def fit():
    return aj.fit(GAMMA, thesis_data())


@pytest.fixture(scope="module")
def bootstrap(fit):
    return fit.bootstrap(999, seed=0)


def test_wald(fit):
    value, error = fit.params["shape"], fit.std_errors["shape"]
    assert_allclose(fit.intervals("wald").loc["shape", ENDS], value + Z * error * PAIR)
    assert_allclose(
        fit.intervals("wald-log").loc["shape", ENDS], value * np.exp(Z * error / value * PAIR)
    )


def test_the_working_scale_of_a_function_follows_its_range_not_its_estimate(fit):
    targets = {
        "rate": lambda p: 1 / p["scale_1"],
        "gap": lambda p: p["scale_1"] - p["scale_2"],
        "share": lambda p: p["scale_1"] / (p["scale_1"] + p["scale_2"]),
        "odds": lambda p: p["scale_1"] / p["scale_2"],
    }
    found = fit.intervals("wald-log", targets=targets)
    assert_allclose(
        found.loc["rate", ENDS], 1 / fit.intervals("wald-log").loc["scale_1", ENDS[::-1]]
    )
    assert_allclose(found.loc["gap"], fit.intervals("wald", targets=targets).loc["gap"])
    assert_allclose(found.loc["share"], found.loc["odds"] / (1 + found.loc["odds"]))


def test_profile_of_a_function_matches_a_constrained_scipy_search():
    model, data = aj.Model(aj.Weibull()), aj.Data([16, 34, 53, 75, 93, 120], [1, 1, 1, 1, 1, 0])
    fit, function = aj.fit(model, data), oracle.log_likelihood(model, data)
    found = fit.intervals(
        level=0.9,
        targets={
            "B10": lambda p: p["scale"] * (-jnp.log(0.9)) ** (1 / p["shape"]),
            "same": aj.Quantile(0.1),
        },
    )
    assert_allclose(found.loc["same"], found.loc["B10"], rtol=1e-9)
    for life in found.loc["B10", ENDS]:

        def loss(shape, life=life):
            return -function({"shape": shape, "scale": life / (-np.log(0.9)) ** (1 / shape)})

        least = optimize.minimize_scalar(loss, bounds=(0.2, 8), options={"xatol": 1e-9}).fun
        assert 2 * (fit.log_likelihood + least) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-5)


def test_a_profile_end_that_is_never_reached_is_infinite():
    # Failures seen only at one inspection say nothing against a very flat distribution.
    data = aj.Data([0, 0, 1, 2], [1, 1, 0, 0], upper=[1, 2, None, None], count=[2, 3, 3, 2])
    found = aj.fit(aj.Model(aj.Weibull()), data).intervals()
    assert found.loc["shape", "lower"] == 0
    assert found.loc["scale", ENDS].tolist() == [0, np.inf]


@pytest.mark.parametrize("method", ["profile", "wald", "student-log", "percentile", "bca"])
def test_a_one_sided_bound_is_an_end_of_a_wider_interval(method, fit, bootstrap):
    intervals = (fit if method in ("profile", "wald") else bootstrap).intervals
    both, lower, upper = (
        intervals(method, level=0.9),
        intervals(method, side="lower"),
        intervals(method, side="upper"),
    )
    assert_allclose([lower.lower, upper.upper], [both.lower, both.upper])
    assert (lower.upper == np.inf).all()
    assert (upper.lower == 0).all()


def test_bootstrap_formulas(fit, bootstrap):
    value, error = fit.params["scale_1"], fit.std_errors["scale_1"]
    stars, errors = (
        x["scale_1"][bootstrap.usable] for x in (bootstrap.params, bootstrap.std_errors)
    )

    def ends(method):
        return bootstrap.intervals(method).loc["scale_1", ENDS].to_numpy()

    def tails(values):
        return np.quantile(values, [0.025, 0.975], method="weibull")

    assert_allclose(ends("normal"), value + Z * np.sqrt(np.mean((stars - value) ** 2)) * PAIR)
    assert_allclose(ends("percentile"), tails(stars))
    pivots = (stars - value) / errors
    assert_allclose(ends("student"), value - tails(pivots)[::-1] * error)
    log_pivots = np.log(stars / value) / (errors / stars)
    assert_allclose(ends("student-log"), value * np.exp(-tails(log_pivots)[::-1] * error / value))
    windows = {
        "percentile": (stars, ends("percentile-shortest")),
        "student": (pivots, (value - ends("student-shortest")[::-1]) / error),
    }
    for method, (values, (low, high)) in windows.items():
        assert np.mean((low - 1e-9 <= values) & (values <= high + 1e-9)) == pytest.approx(
            0.95, abs=2 / len(values)
        )
        ordered, held = np.sort(values), int(np.ceil(0.95 * (len(values) + 1)))
        assert high - low <= (ordered[held:] - ordered[:-held]).min() + 1e-12
        assert np.ptp(ends(f"{method}-shortest")) < np.ptp(ends(method))
    assert_allclose(bootstrap.estimates()["scale_1"], bootstrap.params["scale_1"])


@pytest.mark.parametrize("method", ["student", "student-log", "bca"])
def test_bootstrap_reaches_the_exact_exponential_interval(method):
    """2r·estimate/scale is χ² on 2r degrees under Type-II censoring."""
    failures, resamples = 10, 40_000
    fit = aj.fit(
        EXPONENTIAL, aj.constant_stress(15, censoring=aj.TypeII(failures)).observe(range(1, 11))
    )
    ends = fit.bootstrap(resamples, seed=0).intervals(method, level=0.9).loc["scale", ENDS]
    tails = stats.chi2.cdf(2 * failures * fit.params["scale"] / ends.to_numpy(), 2 * failures)
    # BCa reads quantiles further out, and its bias and acceleration are estimated too.
    error = np.sqrt(0.05 * 0.95 / resamples) * (2 if method == "bca" else 1)
    assert_allclose(tails, [0.95, 0.05], atol=SIGMAS * error)


def test_random_weights_give_the_dirichlet_distribution_of_a_mean():
    times, counts = np.array([1.0, 2.0, 7.0]), np.array([1, 4, 2])
    bootstrap = aj.fit(EXPONENTIAL, aj.Data(times, count=counts)).bootstrap(5000, seed=0)
    assert bootstrap.kind == "weights"
    naive = np.random.default_rng(1).dirichlet(np.ones(7), 5000) @ times.repeat(counts)
    assert stats.ks_2samp(bootstrap.params["scale"], naive).pvalue > 2 * stats.norm.sf(SIGMAS)


@pytest.mark.parametrize("kind", ["parametric", "weights"])
def test_a_resample_depends_only_on_the_seed_and_its_number(kind):
    fit = aj.fit(EXPONENTIAL, aj.constant_stress(3).observe([1, 2, 7]))
    few, many, other = (
        fit.bootstrap(size, seed=seed, kind=kind).params["scale"]
        for size, seed in [(70, 0), (9000, 0), (70, 1)]
    )
    assert_allclose(few, many[:70], rtol=1e-12)
    assert len(np.unique([*many, *other])) == 9070


def test_too_few_resamples_for_the_level_give_a_warning(fit):
    with pytest.warns(UserWarning, match="at least 199"):
        fit.bootstrap(50, seed=0).intervals(level=0.99)


def test_a_function_that_reads_a_variable_follows_it(fit):
    setting = {"time": 1000.0}

    def reliability(p):
        return jnp.exp(-setting["time"] / (1e4 * p["scale_1"]))

    for setting["time"] in (1000.0, 2000.0):
        found = fit.intervals("wald-log", targets={"R": reliability})
        assert found.estimate["R"] == pytest.approx(float(reliability(fit.params)), rel=1e-6)
        assert found.upper["R"] < 1


def test_the_mean_has_no_upper_end_if_its_tail_may_be_too_heavy():
    fit = aj.fit(aj.Model(aj.LogLogistic()), aj.Data([8, 15, 24, 34, 53, 75, 110, 200]))
    found = fit.intervals(targets={"shape": "shape", "mean": aj.MeanLife()})
    assert found.lower["shape"] < 1 < found.estimate["shape"]
    assert found.upper["mean"] == np.inf


def test_random_weights_do_not_claim_a_precision_that_they_cannot_see():
    with pytest.raises(aj.EstimationError, match="only 0% of its standard error"):
        aj.fit(EXPONENTIAL, aj.Data([3.0])).bootstrap(99, seed=0).intervals()
    with pytest.warns(UserWarning, match="too narrow"):
        aj.fit(EXPONENTIAL, aj.Data([3.0, 3.5, 4.0])).bootstrap(99, seed=0).intervals()


def test_groups_at_one_stress_need_no_stress_in_their_targets():
    plan = aj.constant_stress(4, [(50, 2), (50, 2)], [aj.TypeII(1), aj.TypeI(5)])
    bootstrap = aj.fit(EXPONENTIAL, plan.observe([[1], [2, 3]])).bootstrap(99, seed=0)
    assert bootstrap.intervals(targets={"mean": aj.MeanLife()}).estimate["mean"] == pytest.approx(
        19 / 3
    )
