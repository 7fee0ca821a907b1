"""Posteriors on ridges, improper ones, and moments that do not exist."""

import pickle

import numpy as np
import pytest
from scipy import optimize, stats

import alt_jax as aj
from alt_jax.inference.bayes import chains, sampling, weights
from benchmarks import ridges
from tests.cases import SIGMAS

EXPONENTIAL, LOGNORMAL = aj.Model(aj.Exponential()), aj.Model(aj.Lognormal())
SIX = aj.Data([410, 620, 890, 1500, 2300, 3900])
THRESHOLD, SPIKE = "Weibull threshold, 10 late failures", "Weibull threshold, 10 of shape 0.8"


@pytest.fixture(autouse=True)
def no_chains(monkeypatch):
    """They take long to compile, and the other samplers must do without them."""
    monkeypatch.setattr(chains, "available", lambda: False)


@pytest.mark.parametrize("name", [THRESHOLD, SPIKE])
def test_a_ridge_is_sampled(name):
    for seed in range(4, 8):
        assert (ridges.gaps(name, seed).abs() < SIGMAS).all()


@pytest.mark.slow
def test_a_ridge_is_sampled_in_a_batch():
    found = ridges.batch_gaps(THRESHOLD, 20)
    assert len(found) == 20
    assert (found.mean().abs() < SIGMAS / np.sqrt(20)).all()


def test_a_ridge_that_no_sampler_covers_is_refused(monkeypatch):
    monkeypatch.setattr(sampling._PosteriorSampler, "_along_ridges", lambda *_: None)
    assert [ridges.gaps(THRESHOLD, seed) for seed in range(4, 8)] == [None] * 4


def test_what_a_narrow_proposal_misses():
    # The weights rise outward, so the draws miss the tails in which three of them are expected.
    x, step = np.linspace(-12, 12, 24_001, retstep=True)
    log_density = stats.norm.logpdf(x, scale=2)
    found = weights.unreached(log_density + np.log(step), log_density - stats.norm.logpdf(x), 4000)
    assert found == pytest.approx(2 * stats.norm.sf(stats.norm.isf(1.5 / 4000) / 2), rel=1e-3)


def test_a_density_that_levels_off_is_improper():
    # As its shape grows the Lomax becomes an exponential, whose likelihood is not 0.
    with pytest.raises(aj.EstimationError, match="posterior is improper"):
        aj.posterior(aj.Model(aj.Lomax()), ridges.LOMAX, {})


@pytest.mark.parametrize("size", [6, 60])
def test_a_lognormal_scale_has_no_mean_under_flat_priors(size):
    # Its logarithm has Student's t distribution.
    data = SIX if size == 6 else aj.Data(np.exp(stats.norm.ppf((np.arange(size) + 0.5) / size)))
    post, logs = aj.posterior(LOGNORMAL, data, {}), np.log(data.time)
    with pytest.warns(UserWarning, match="mean of 'scale' does not exist"):
        assert np.isnan(post.params["scale"])
    assert post.std_errors["scale"] == np.inf
    summary = pickle.loads(pickle.dumps(post)).summary(targets={"B10": aj.Quantile(0.1)})
    row = summary.parameters.loc["scale"]
    assert row.estimate == pytest.approx(np.exp(logs.mean()), abs=SIGMAS * row.mc_error)
    for name in "scale", "B10":
        assert f"{name!r} does not exist, to judge by a far tail. Its median" in repr(summary)
        assert f"standard deviation of {name!r} is infinite" in repr(summary)
    sigma = summary.parameters.loc["sigma"]
    exact = stats.invgamma((size - 1) / 2, scale=size * logs.var() / 2).expect(np.sqrt)
    assert sigma.estimate == pytest.approx(exact, abs=SIGMAS * sigma.mc_error)


def test_a_bound_on_sigma_gives_the_scale_its_moments():
    assert aj.posterior(LOGNORMAL, SIX, {"sigma": stats.uniform(0.1, 2)}).summary().notes == ()


def test_a_variance_needs_three_exponential_failures():
    # With r failures the scale is an inverse gamma of shape r, whose moments end below r.
    samples = [aj.Data([100]), aj.Data([100, 300]), aj.Data([100, 300, 200, 50, 150])]
    with pytest.warns(UserWarning, match="1 of 3 posteriors have notes"):
        fits = aj.fit_batch(EXPONENTIAL, samples, estimator=aj.Bayes({}))
    means, errors = fits.params["scale"], fits.mc_errors["scale"]
    assert np.isnan([means[0], errors[0]]).all()
    assert (np.abs(means[1:] - [400, 200]) < SIGMAS * errors[1:]).all()
    assert np.isinf(fits.std_errors["scale"]).tolist() == [True, True, False]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_highest_density_interval_does_not_end_at_a_draw_of_no_weight(sign):
    # So skewed a target leaves under 1e-7 outside its interval on one side.
    power, after = 4, stats.invgamma(4, scale=12)

    def log_density(p):
        return after.logpdf(after.ppf(p)) - (power - 1) * np.log(after.ppf(p))

    outside = optimize.brentq(lambda p: log_density(p) - log_density(p + 0.95), 1e-12, 0.01)
    target = {"it": lambda p: sign * p["scale"] ** power}
    for seed in range(10):
        post = aj.posterior(EXPONENTIAL, aj.Data([1, 2, 3, 6]), {}, seed=seed)
        ends = np.sort(np.abs(post.intervals("hpd", targets=target).to_numpy()[0, 1:]))
        near, far = after.cdf(ends ** (1 / power))
        assert 1 / 10 < near / outside < 10
        assert far == pytest.approx(0.95, abs=SIGMAS * np.sqrt(0.05 * 0.95 / post.effective_size))
