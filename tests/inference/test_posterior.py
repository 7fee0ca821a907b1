"""Posteriors against closed forms and grids. Tolerances are Monte Carlo errors."""

import pickle
import types

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import stats as jax_stats
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import alt_jax as aj
from alt_jax.inference.bayes import chains, sampling, weights
from alt_jax.inference.bayes.target_summaries import TargetSummary
from benchmarks import ranks
from benchmarks.speed.counts import as_on_a_gpu
from tests.cases import SIGMAS

EXPONENTIAL, WEIBULL = aj.Model(aj.Exponential()), aj.Model(aj.Weibull())
DATA = aj.Data([1, 2, 3, 6, 8], [1, 1, 1, 1, 0])
# With 4 failures and a time on test of 20.
CONJUGATE, AFTER = {"scale": stats.invgamma(3, scale=6)}, stats.invgamma(7, scale=26)
SOLAR_PRIOR = {
    "shape": stats.gamma(2),
    "scale_1": stats.lognorm(1, scale=8),
    "scale_2": stats.invgamma(2),
}


def assert_probability(found, expected, size):
    assert found == pytest.approx(expected, abs=SIGMAS * np.sqrt(expected * (1 - expected) / size))


def log_evidence_error(post):
    return SIGMAS * np.sqrt(1 / post.effective_size - 1 / post.estimator.draws)


def test_the_conjugate_exponential():
    post = aj.posterior(EXPONENTIAL, DATA, CONJUGATE, draws=40_000)
    size, error = post.effective_size, AFTER.std() / np.sqrt(post.effective_size)
    expected = {
        "squared": AFTER.mean(),
        "absolute": AFTER.median(),
        aj.Linex(0.5): -np.log(AFTER.expect(lambda x: np.exp(-0.5 * x))) / 0.5,
        aj.Entropy(2): 26 / np.sqrt(7 * 8),
    }
    for loss, value in expected.items():
        assert post.estimates(loss)["scale"] == pytest.approx(value, abs=SIGMAS * error)
    for end, p in zip(post.intervals(level=0.9).to_numpy()[0, 1:], (0.05, 0.95), strict=True):
        assert_probability(AFTER.cdf(end), p, size)
    assert post.intervals(side="lower").upper["scale"] == np.inf
    _, lower, upper = post.intervals("hpd").loc["scale"]
    assert_probability(AFTER.cdf(upper) - AFTER.cdf(lower), 0.95, size)
    shortest = optimize.minimize_scalar(
        lambda p: AFTER.ppf(p + 0.95) - AFTER.ppf(p), bounds=(0, 0.05)
    ).fun
    slack = SIGMAS * np.sqrt(0.05 * 0.95 / size) / AFTER.pdf(upper)
    assert upper - lower == pytest.approx(shortest, abs=slack)
    evidence = 3 * np.log(6) - 7 * np.log(26) + special.gammaln(7) - special.gammaln(3)
    assert post.log_evidence == pytest.approx(evidence, abs=log_evidence_error(post))
    assert_probability((post.draws().scale < AFTER.median()).mean(), 0.5, size)

    # A new life is a Lomax, and a survivor's is the same beyond its age.
    predicted = post.predict({"new": aj.FailureTime()}, level=0.8).loc["new"]
    for value, p in zip(predicted, (0.5, 0.1, 0.9), strict=True):
        assert_probability(stats.lomax.cdf(value, 7, scale=26), p, size)
    assert_allclose(post.predict(level=0.8).loc[4], predicted + 8)


def test_the_monte_carlo_error_is_the_spread_between_streams():
    size = 400
    for loss in "squared", "absolute", aj.Linex(0.5), aj.Entropy(2):
        fits = aj.fit_batch(
            EXPONENTIAL, [DATA] * size, estimator=aj.Bayes(CONJUGATE, loss, draws=1000)
        )
        ratio = fits.params["scale"].std() / fits.mc_errors["scale"].mean()
        assert ratio == pytest.approx(1, abs=SIGMAS / np.sqrt(2 * size)), loss
    assert_allclose(
        fits.params["scale"].mean(),
        26 / np.sqrt(56),
        atol=SIGMAS * fits.params["scale"].std() / np.sqrt(size),
    )
    assert (fits.effective_size > 500).all()
    assert (
        pickle.loads(pickle.dumps(fits)).params["scale"].tolist() == fits.params["scale"].tolist()
    )


def test_the_solar_devices_against_a_grid():
    post = aj.posterior(WEIBULL, aj.datasets.solar_lighting(), SOLAR_PRIOR, draws=40_000)
    errors = SIGMAS * np.array([0.2475, 2.634, 0.2280]) / np.sqrt(post.effective_size)
    expected = {
        "squared": [1.1361, 8.546, 0.6642],
        aj.Linex(1): [1.1068, 7.009, 0.6401],
        aj.Entropy(1): [1.0834, 7.944, 0.5941],
    }
    for loss, values in expected.items():
        assert (np.abs(post.estimates(loss) - values) < errors).all(), loss
    below = (
        post.draws().to_numpy() < np.array([[0.716, 5.30, 0.325], [1.682, 15.21, 1.208]])[:, None]
    )
    for shares, p in zip(below.mean(axis=1), (0.025, 0.975), strict=True):
        assert_probability(shares, p, post.effective_size)
    assert post.log_evidence == pytest.approx(-60.109, abs=log_evidence_error(post))

    again = pickle.loads(pickle.dumps(post))
    assert repr(again.summary()) == repr(post.summary())
    assert again.estimator == aj.Bayes(SOLAR_PRIOR, draws=40_000)
    assert post.to_arviz().posterior["shape"].shape == (1, 40_000)
    (name,) = post.to_arviz({"scale_1/scale_2": "shape"}).posterior.data_vars
    assert name in ("scale_1/scale_2", "scale_1∕scale_2")


@pytest.mark.slow
@pytest.mark.parametrize(
    "prior",
    [
        stats.norm(1, 2),
        stats.lognorm(0.5, 1, 2),
        stats.gamma(a=0.5, scale=4),
        stats.gamma(0.001, scale=1000),
        stats.expon(2, 3),
        stats.uniform(0, 4),
        stats.beta(0.7, 2, 1, 9),
        stats.truncnorm(-1, 2, 3, 1.5),
        stats.loguniform(0.1, 5),
    ],
    ids=lambda x: x.dist.name,
)
def test_each_family_of_priors_against_quadrature(prior):
    low, high = max(prior.support()[0], 0), prior.support()[1]

    def moment(k):
        return integrate.quad(
            lambda x: x ** (k - 4) * np.exp(-20 / x) * prior.pdf(x), low, high, epsabs=0
        )[0]

    post = aj.posterior(EXPONENTIAL, DATA, {"scale": prior})
    found = post.summary().parameters.loc["scale"]
    assert found.estimate == pytest.approx(moment(1) / moment(0), abs=SIGMAS * found.mc_error)
    evidence = np.log(moment(0) / prior.sf(low))
    assert post.log_evidence == pytest.approx(evidence, abs=log_evidence_error(post))


@pytest.mark.slow
def test_a_law_with_a_bounded_slope_no_failure_and_a_fixed_shape():
    model, data = (
        aj.Model(aj.Weibull(), aj.LogLinear()),
        aj.Data([2, 2], [0, 0], count=[5, 5], stress=[10, 12]),
    )
    prior = {"a": stats.norm(3, 1), "b": stats.uniform(0.1, 0.2)}
    post = aj.posterior(model, data, prior, fixed={"shape": 2})
    a, b = np.meshgrid(np.linspace(-3, 10, 600), 0.1 + (np.arange(200) + 0.5) / 1000)
    density = prior["a"].pdf(a) * np.exp(-20 * (np.exp(20 * b) + np.exp(24 * b)) * np.exp(-2 * a))
    found = post.summary().parameters
    for name, grid in ("a", a), ("b", b):
        expected = np.average(grid, weights=density)
        assert found.estimate[name] == pytest.approx(expected, abs=SIGMAS * found.mc_error[name])
    assert post.params["shape"] == 2
    evidence = np.log(density.mean(axis=0).sum() * 13 / 599)
    assert post.log_evidence == pytest.approx(evidence, abs=log_evidence_error(post))


def test_a_function_is_the_same_prior_whatever_its_constant():
    def prior(p):
        return jax_stats.gamma.logpdf(1 / p["scale"], 3, scale=1 / 6) - 2 * jnp.log(p["scale"]) + 17

    post = aj.fit(EXPONENTIAL, DATA, estimator=aj.Bayes(prior, "absolute"))
    assert_probability(AFTER.cdf(post.params["scale"]), 0.5, post.effective_size)
    expected = aj.posterior(EXPONENTIAL, DATA, CONJUGATE).log_evidence
    assert post.log_evidence == pytest.approx(expected, abs=2 * log_evidence_error(post))


def test_a_function_that_allows_only_a_narrow_range_far_from_the_data():
    post = aj.posterior(EXPONENTIAL, DATA, lambda p: jax_stats.uniform.logpdf(p["scale"], 500, 1))
    assert_probability(post.estimates("absolute")["scale"] - 500, 0.5, post.effective_size)


@pytest.mark.slow
@pytest.mark.parametrize("name", list(ranks.CASES)[1:])
def test_the_rank_of_the_truth_is_uniform(name):
    found = ranks.ranks(ranks.CASES[name], 512, draws=1000)
    assert found.usable.mean() > 0.99
    for row in found.ranks[:, found.usable]:
        assert stats.kstest(row, "uniform").pvalue > 2 * stats.norm.sf(SIGMAS)


@pytest.fixture
def no_weights_are_trusted(monkeypatch):
    monkeypatch.setattr(sampling, "is_reliable", lambda weight, _: np.zeros(len(weight), bool))


@pytest.mark.slow
def test_chains_take_over(no_weights_are_trusted):
    post = aj.posterior(EXPONENTIAL, DATA, CONJUGATE)
    assert "Metropolis chains" in repr(post.summary())
    for end, p in zip(post.intervals(level=0.8).to_numpy()[0, 1:], (0.1, 0.9), strict=True):
        assert_probability(AFTER.cdf(end), p, post.effective_size)
    with pytest.raises(aj.EstimationError, match="give no evidence"):
        _ = post.log_evidence


def test_without_blackjax_they_are_counted_as_failed(no_weights_are_trusted, monkeypatch):
    monkeypatch.setattr(chains, "available", lambda: False)
    fits = aj.fit_batch(EXPONENTIAL, [DATA] * 2, estimator=aj.Bayes(CONJUGATE))
    assert fits.status.tolist() == ["posterior not sampled"] * 2
    assert np.isnan([fits.params["scale"], fits.std_errors["scale"], fits.effective_size]).all()
    with pytest.raises(aj.EstimationError, match="`bayes` extra"):
        aj.posterior(EXPONENTIAL, DATA, CONJUGATE)


def test_pareto_k_finds_the_shape_of_a_tail():
    for shape in 0.2, 0.9:
        found = weights.pareto_k(stats.genpareto(shape).rvs((200, 4000), random_state=0))
        assert found.mean() == pytest.approx(shape, abs=SIGMAS * found.std() / np.sqrt(200))


@pytest.mark.slow
def test_as_on_a_gpu():
    def means():
        return aj.fit_batch(
            EXPONENTIAL, [DATA, aj.Data([1, 5])], estimator=aj.Bayes(CONJUGATE, "absolute", 200)
        ).params

    with as_on_a_gpu():
        found = means()
    assert_allclose(found["scale"], means()["scale"], rtol=1e-6)


NONE_FAILED = aj.Data([5], [0], count=[4])


@pytest.mark.slow
def test_an_improper_posterior_is_refused_or_counted():
    for prior in {}, lambda p: -jnp.log(p["scale"]):
        with pytest.raises(aj.EstimationError, match="posterior is improper"):
            aj.posterior(EXPONENTIAL, NONE_FAILED, prior)
    fits = aj.fit_batch(EXPONENTIAL, [NONE_FAILED, DATA], estimator=aj.Bayes({}, "absolute"))
    assert fits.status.tolist() == ["improper posterior", "converged"]
    # This one has a mode, and then a plateau towards theta = 0.
    data, model = (
        aj.Data(stats.rayleigh.ppf(np.arange(1, 30) / 30)),
        aj.Model(aj.LinearFailureRate()),
    )
    with pytest.raises(aj.EstimationError, match="posterior is improper"):
        aj.posterior(model, data, lambda p: -p["alpha"] - jnp.log(p["theta"]))
    # With one failure, this one falls away too slowly along a curved ridge.
    with pytest.raises(aj.EstimationError, match="improper"):
        aj.posterior(WEIBULL, aj.Data([50, 100], [1, 0], count=[1, 20]), {})
    # Here a straight ray rises for a while, as it nears such a ridge.
    assert aj.posterior(WEIBULL, aj.datasets.solar_lighting(), {}).status == "converged"
    with pytest.raises(aj.EstimationError, match="since scale is flat"):
        _ = aj.posterior(EXPONENTIAL, DATA, {}).log_evidence


@pytest.mark.parametrize(
    ("data", "shape", "loss"),
    [
        (NONE_FAILED, 0.8, "squared"),
        (NONE_FAILED, 1, "squared"),
        (DATA, 3, aj.Linex(-1)),
        (aj.Data([1.0] * 200), 3, aj.Linex(-1)),
        (DATA, 3, aj.Entropy(-7)),
    ],
)
def test_a_moment_that_does_not_exist_is_named(data, shape, loss):
    post = aj.fit(EXPONENTIAL, data, estimator=aj.Bayes({"scale": stats.invgamma(shape)}, loss))
    with pytest.warns(UserWarning, match="'scale'.* not exist"):
        post.estimates(loss)
    assert "Its median is shown" in repr(post.intervals())
    assert post.intervals().estimate["scale"] == post.estimates("absolute")["scale"]


def test_a_moment_that_rests_on_a_few_draws_is_missing():
    post = aj.posterior(EXPONENTIAL, DATA, CONJUGATE)
    with pytest.warns(UserWarning, match="rests on a few draws"):
        assert post.estimates(aj.Linex(1e4)).isna().all()
    with pytest.warns(UserWarning, match="not always positive"):
        assert post.estimates(aj.Entropy(1), {"less": lambda p: p["scale"] - 4}).isna().all()


def test_the_plot_shows_two_densities():
    post = aj.posterior(EXPONENTIAL, DATA, CONJUGATE)
    ax = aj.plots.posterior(post, "scale")
    (heights, edges, _), (x, y) = ax.patches[0].get_data(), ax.lines[0].get_data()
    assert ax.get_xscale() == "log"
    assert heights @ np.diff(np.log10(edges)) == pytest.approx(1, abs=0.005)
    assert np.trapezoid(y, np.log10(x)) == pytest.approx(
        np.diff(CONJUGATE["scale"].cdf(x[[0, -1]]))[0], abs=1e-3
    )
    heights, edges, _ = aj.plots.posterior(post, aj.MeanLife()).patches[1].get_data()
    assert_probability(
        heights @ np.diff(np.log10(edges)),
        np.diff(CONJUGATE["scale"].cdf(edges[[0, -1]]))[0],
        40_000,
    )


@pytest.mark.parametrize(
    ("prior", "options", "message"),
    [
        ({"scael": stats.expon()}, {}, "Did you mean 'scale'"),
        ({"scale": stats.uniform(-3, 2)}, {}, "no mass where"),
        ({"scale": stats.norm(-50, 1)}, {}, "no mass where"),
        (lambda p: jnp.where(p["scale"] < 0, 0.0, -jnp.inf), {}, "no mass anywhere"),
        ({"scale": stats.gamma}, {}, "must be a frozen SciPy"),
        ({"scale": 3}, {}, "use fixed="),
        ({"scale": stats.cauchy()}, {}, "is a cauchy"),
        ({"scale": stats.gamma(-1)}, {}, "out of range"),
        ({"scale": stats.gamma([1, 2])}, {}, "an array"),
        (stats.gamma(2), {}, "must be a dict"),
        (lambda p: p["shape"], {}, "The prior asks for 'shape'"),
        (CONJUGATE, {"draws": 10}, "100 or more"),
        (CONJUGATE, {"fixed": {"scale": 1}}, "Every parameter is fixed"),
    ],
)
def test_refusals(prior, options, message):
    with pytest.raises(aj.InputError, match=message):
        aj.posterior(EXPONENTIAL, DATA, prior, **options)


def test_bad_losses():
    with pytest.raises(aj.InputError, match="must not be 0"):
        aj.Linex(0)
    with pytest.raises(aj.InputError, match="Unknown loss 'linex'"):
        aj.Bayes({}, "linex")


@pytest.mark.parametrize("tilt", [0.0, 3.0])
def test_quantiles_in_the_tails_are_those_of_a_full_sort(tilt):
    """Under the tilt one tail has too little weight in its outer draws, so all must be sorted."""
    values = np.random.default_rng(0).gamma([[0.5], [3.0], [50.0]], size=(3, 4000))
    weight = special.softmax(tilt * stats.rankdata(values, axis=1) / 4000, axis=1)
    posteriors = types.SimpleNamespace(usable=np.ones(3, bool))
    summary = TargetSummary(posteriors, weight, "log", np.log(values), far=None)
    for p in ([0.0, 1e-4, 0.025, 0.975, 1.0], [0.05, 0.95], [0.3, 0.5]):
        for found, row, mass in zip(summary.quantiles(np.c_[p]).T, values, weight, strict=True):
            row, mass = np.log(row[row.argsort()]), mass[row.argsort()]
            assert_allclose(np.log(found), np.interp(p, mass.cumsum() - mass / 2, row), atol=1e-8)
