"""Families that users write: as printed in papers, with odd supports, or with mistakes."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import special
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy import special as scipy_special

import alt_jax as aj
from alt_jax.numerics.rewriting import as_written
from tests.cases import GAMMA, thesis_data
from tests.distributions import papers
from tests.distributions.papers import family, from_cdf

TIMES = np.array([0.21, 0.55, 0.8, 1.1, 1.3, 1.9, 2.2, 2.6, 3.4, 4.4, 5.1, 7.7])


def maximum(log_likelihood, start):
    """By Nelder and Mead's method, on the logarithms."""
    options = {"xatol": 1e-9, "fatol": 1e-13, "maxiter": 5000, "maxfev": 5000}
    found = optimize.minimize(
        lambda u: -log_likelihood(*np.exp(u)), np.log(start), method="Nelder-Mead", options=options
    )
    return np.exp(found.x)


@pytest.mark.slow
@pytest.mark.parametrize("name", papers.REPAIRED)
def test_a_printed_formula_holds_in_both_tails(name, x64):
    own, params, theirs = papers.REPAIRED[name]
    time = np.array([1e-20, 1e-4, 0.7, 3.0, 40.0, 400.0, 1e15])
    time = time[theirs.sf(time) > 1e-200]
    log_survival, log_density = jax.jit(
        lambda t: (own.log_survival(t, **params), own.log_density(t, **params))
    )(time)
    failed, surviving = theirs.cdf(time), theirs.sf(time)
    expected = [
        np.log1p(-f) if f < s else np.log(s) for f, s in zip(failed, surviving, strict=True)
    ]
    assert_allclose(log_survival, expected, rtol=1e-9)
    assert_allclose(log_density, theirs.logpdf(time), rtol=1e-9)


def transmuted(base):
    """Its 1 − F is beyond repair, and rounds to 0 or less near 1e-16."""
    return from_cdf(lambda t, shape, mix: (1 + mix) * base(t, shape) - mix * base(t, shape) ** 2)


@pytest.mark.slow
def test_means_of_formulas_that_round_or_end(x64):
    def mean(own, **params):
        return jax.jit(own.mean)(**{name: np.array(value) for name, value in params.items()})

    assert_allclose(mean(papers.EXPONENTIATED, shape=2.0, scale=1.0), 1.5, rtol=1e-10)
    # S = (1 − mix)·S₀ + mix·S₀², so the mean is a mixture of two Lomax means.
    shape, mix = np.meshgrid([3.0, 7.0, 40.0], [-0.7, 0.3, 0.9])
    lomax = transmuted(lambda t, shape: 1 - (1 + t) ** -shape)
    expected = (1 - mix) / (shape - 1) + mix / (2 * shape - 1)
    assert_allclose(mean(lomax, shape=shape, mix=mix), expected, rtol=1e-7)
    assert_allclose(mean(lomax, shape=[0.7, 1.3], mix=0.3), [np.inf, np.nan])

    alpha, beta = np.meshgrid([0.5, 2.0], [0.1, 1.0, 6.0])
    expected = beta * scipy_special.beta(1 + 1 / alpha, beta)
    assert_allclose(mean(papers.KUMARASWAMY, alpha=alpha, beta=beta), expected, rtol=1e-7)

    shifted = family(lambda t, shape, start: -(jnp.maximum(t - start, 0) ** shape), "shape start")
    assert_allclose(mean(shifted, shape=[0.5, 1.0], start=3.0), [5, 4], rtol=1e-9)
    cured = family(lambda t, cure: jnp.log(cure + (1 - cure) * jnp.exp(-t)), "cure")
    assert_allclose(mean(cured, cure=[0.3, 1e-9]), np.inf)


@pytest.mark.slow
def test_means_under_profiles_that_outlast_the_support():
    bounded = family(lambda t, scale: 2 * jnp.log1p(-t / scale), "scale")  # its mean is scale/3
    fit = aj.fit(aj.Model(bounded), aj.Data(TIMES, stress=1))
    steps = aj.Steps([2, 50], [1, 1, 1])
    targets = {
        "steps": aj.MeanLife(steps),
        "cycles": aj.MeanLife(aj.Cyclic(aj.Steps([1], [1, 1]), 2)),
    }
    table = fit.intervals("wald", targets=targets)
    assert_allclose(table.estimate, fit.params["scale"] / 3, rtol=1e-4)
    assert_allclose((table.upper - table.estimate) / 1.96, fit.std_errors["scale"] / 3, rtol=1e-3)


@pytest.mark.slow
def test_a_family_on_gammainc_equals_the_built_in_one():
    own, built_in = (aj.fit(model, thesis_data()) for model in (aj.Model(papers.GAMMA), GAMMA))
    assert own.params == pytest.approx(built_in.params, rel=1e-8)
    assert_allclose(own.covariance, built_in.covariance, rtol=1e-7)


@pytest.mark.slow
def test_a_density_derived_from_betainc_has_two_derivatives(x64):
    def derived(u):
        return papers.BETA_PRIME.log_density(0.8, *u)

    def closed_form(u):
        p, q, scale = u
        log_beta = special.gammaln(p) + special.gammaln(q) - special.gammaln(p + q)
        return p * jnp.log(0.8 / scale) - (p + q) * jnp.log1p(0.8 / scale) - log_beta

    hessians = [jax.jit(jax.hessian(f))(np.array([2.5, 1.0, 1.5])) for f in (derived, closed_form)]
    assert_allclose(*hessians, rtol=1e-9)


@pytest.mark.slow
def test_targets_on_special_functions_have_profile_intervals():
    fit = aj.fit(aj.Model(aj.Exponential()), aj.Data(TIMES))
    targets = {
        "scale": "scale",
        "gamma": lambda p: special.gammaincc(p["scale"], 2.0),
        "beta": lambda p: special.betainc(2.0, p["scale"], 0.3),
    }
    scale, gamma, beta = fit.intervals(targets=targets)[["lower", "upper"]].to_numpy()
    assert_allclose(gamma, scipy_special.gammaincc(scale, 2), rtol=1e-5)
    assert_allclose(beta, scipy_special.betainc(2, scale, 0.3), rtol=1e-5)


@pytest.mark.slow
def test_a_start_outside_the_support_is_left():
    time = np.array([0.2, 0.31, 0.38, 0.44, 0.49, 0.55, 0.6, 0.66, 0.72, 0.81, 0.9, 1.045])
    fit = aj.fit(aj.Model(papers.KUMARASWAMY), aj.step_stress(12, [0.5]).observe(time))

    def log_likelihood(alpha, first, second):
        restart = (1 - (1 - 0.5**alpha) ** (first / second)) ** (1 / alpha)
        age, beta = (
            np.where(time > 0.5, time - 0.5 + restart, time),
            np.where(time > 0.5, second, first),
        )
        if age.max() >= 1:
            return -np.inf
        return (
            np.log(alpha * beta * age ** (alpha - 1)) + (beta - 1) * np.log1p(-(age**alpha))
        ).sum()

    assert_allclose(list(fit.params.values()), maximum(log_likelihood, [2, 1, 4]), rtol=1e-5)


def test_a_start_beyond_a_threshold_is_left():
    shifted = family(
        lambda t, shape, size, start: -(((t - start) / size) ** shape), "shape size start"
    )
    time = stats.weibull_min(2.5, 0.02, 0.01).ppf(np.linspace(0.02, 0.98, 30))
    expected = maximum(
        lambda k, s, t0: stats.weibull_min(k, t0, s).logpdf(time).sum(), [2.5, 0.01, 0.02]
    )
    assert_allclose(
        list(aj.fit(aj.Model(shifted), aj.Data(time)).params.values()), expected, rtol=1e-5
    )


def weibull(t, shape, scale):
    return -((t / scale) ** shape)


def branching(t, shape, scale):
    return 0.0 if t < scale else -shape * jnp.log(t / scale)


MISTAKES = {
    "S": (
        family(lambda t, shape, scale: jnp.exp(weibull(t, shape, scale))),
        "starts at 0 and falls",
    ),
    "ln F": (
        family(lambda t, scale: jnp.log(1 - jnp.exp(-t / scale)), "scale"),
        "it rises from -9.21",
    ),
    "Pareto": (family(lambda t, shape, scale: shape * jnp.log(scale / t)), "it is 9.119 at time"),
    "threshold": (
        family(lambda t, rate, start: rate * (start - t), "rate start", real=("start",)),
        "log_survival must give ln S",
    ),
    "if": (family(branching), r"log_survival has a Python `if`.*jnp\.where"),
    "if in density": (family(weibull, log_density=branching), "log_density has a Python `if`"),
    "density": (
        family(
            weibull,
            log_density=lambda t, shape, scale: (
                jnp.log(shape * (t / scale) ** (shape - 1)) + weibull(t, shape, scale)
            ),
        ),
        "Own.log_density disagrees with log_survival: with shape=.* at time",
    ),
    "quantile": (
        family(weibull, quantile=lambda p, shape, scale: scale * (-jnp.log(p)) ** (1 / shape)),
        "Own.quantile disagrees.* p = 0.9 .* fraction 0.1 has failed",
    ),
    "mean": (
        family(weibull, mean=lambda shape, scale: scale * special.gamma(1 / shape)),
        "Own.mean disagrees",
    ),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_is_refused_by_name_and_value(name):
    own, message = MISTAKES[name]
    with pytest.raises(aj.InputError, match=message):
        aj.Model(own)


UNUSUAL = {
    "rises past its end": family(lambda t, scale: jnp.log((1 - t / scale) ** 2), "scale"),
    "threshold": family(
        lambda t, rate, start: jnp.where(t > start, rate * (start - t), 0.0),
        "rate start",
        real=("start",),
        log_density=lambda t, rate, start: jnp.log(rate) + rate * (start - t),
        quantile=lambda p, rate, start: start - jnp.log(1 - p) / rate,
        mean=lambda rate, start: start + 1 / rate,
    ),
    "some never fail": from_cdf(
        lambda t, share, scale: share * (1 - jnp.exp(-t / scale)),
        "share scale",
        quantile=lambda p, share, scale: -scale * jnp.log(1 - p / share),
    ),
    "below 1 at time 0": family(
        lambda t, mu, sigma: special.log_ndtr((mu - t) / sigma),
        "mu sigma",
        real=("mu",),
        mean=lambda mu, sigma: mu,
    ),
    "valid only far from its guess": from_cdf(
        lambda t, shape, scale: 1 - (1 + t / scale) ** (3 - shape),
        mean=lambda shape, scale: scale / (shape - 4),
    ),
    "closed forms outside JAX": family(
        weibull,
        quantile=lambda p, shape, scale: stats.weibull_min.ppf(p, shape, scale=scale),
        mean=lambda shape, scale: scale * math.gamma(1 + 1 / shape),
    ),
}


@pytest.mark.parametrize("name", UNUSUAL)
def test_an_unusual_family_is_accepted(name):
    assert aj.Model(UNUSUAL[name]).distribution is UNUSUAL[name]


def test_a_method_outside_jax_still_takes_plain_numbers():
    assert UNUSUAL["closed forms outside JAX"].mean(shape=0.5, scale=3.0) == pytest.approx(6)


def test_stored_studies_can_see_the_formula_as_written():
    with as_written():
        assert papers.EXPONENTIATED.log_survival(50.0, 2.0, 1.0) == -np.inf
    assert papers.EXPONENTIATED.log_survival(50.0, 2.0, 1.0) == pytest.approx(np.log(2) - 50)


def exponentiated_weibull(t, shape, power, scale):
    return (1 - jnp.exp(-((t / scale) ** shape))) ** power


def test_an_exponentiated_weibull_reaches_its_limit_where_its_power_underflows(x64):
    """As the shape grows with shape·power = c, F tends to (t/scale)^c."""
    own, time = from_cdf(exponentiated_weibull, "shape power scale"), np.array([0.01, 0.6, 0.9])
    params = {"shape": 1e5, "power": 2e-5, "scale": 1.0}
    assert_allclose(own.log_survival(time, **params), np.log1p(-(time**2)), rtol=1e-9)
    assert_allclose(own.log_density(time, **params), np.log(2 * time), rtol=1e-9)


@pytest.mark.slow
def test_an_end_is_infinite_if_that_limit_is_within_the_likelihood_region():
    time = stats.exponweib(0.5, 3).ppf((np.arange(30) + 0.5) / 30)
    fit = aj.fit(aj.Model(from_cdf(exponentiated_weibull, "shape power scale")), aj.Data(time))
    limit = stats.powerlaw(1 / np.log(time.max() / time).mean(), scale=time.max()).logpdf(time)
    assert 0 < fit.log_likelihood - limit.sum() < stats.chi2.ppf(0.99, 1) / 2
    found = fit.intervals(targets=["shape", "power"], level=0.99)
    assert (found.upper["shape"], found.lower["power"]) == (np.inf, 0)
