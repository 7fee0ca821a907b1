"""What every distribution must do."""

import functools
import pickle

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import alt_jax as aj
from alt_jax.numerics import interpolation
from tests import oracle
from tests.cases import FAMILIES, FAMILY_NAMES, Lomax

every_family = pytest.mark.parametrize(("family", "params"), FAMILIES, ids=FAMILY_NAMES)
TIMES = np.array([1e-3, 0.05, 0.6, 1.0, 2.5, 5.0])


@every_family
def test_agrees_with_scipy(family, params, x64):
    theirs = oracle.FAMILIES[type(family).__name__](**params)
    assert_allclose(jax.jit(family.log_survival)(TIMES, **params), theirs.logsf(TIMES), rtol=1e-10)
    times = TIMES[np.isfinite(theirs.logpdf(TIMES))]  # SciPy's inverse Weibull underflows
    assert_allclose(jax.jit(family.log_density)(times, **params), theirs.logpdf(times), rtol=1e-10)
    light = ("GeneralizedRayleigh", "GeneralizedExponential", "Gompertz")
    end = theirs.isf(1e-14) if type(family).__name__ in light else np.inf
    mean = integrate.quad(lambda t: np.exp(theirs.logsf(t)), 0, end)[0]
    assert_allclose(jax.jit(family.mean)(**params), mean, rtol=1e-8)


@every_family
def test_density_integrates_to_the_distribution_function(family, params, x64):
    density, survival = jax.jit(family.log_density), jax.jit(family.log_survival)
    for time in (0.3, 2.0):
        area = integrate.quad(lambda t: np.exp(density(t, **params)), 0, time, epsabs=1e-11)[0]
        assert_allclose(area, -np.expm1(survival(time, **params)), rtol=1e-8)


@every_family
def test_quantile_inverts_it_far_into_both_tails(family, params, x64):
    p = np.array([1e-30, 1e-12, 1e-3, 0.3, 0.5, 0.9, 1 - 1e-12])
    back = jax.jit(lambda p: family.log_survival(family.quantile(p, **params), **params))(p)
    assert_allclose(back, np.log1p(-p), rtol=1e-10)


@pytest.mark.slow
@every_family
def test_derivatives_match_finite_differences_and_tails_stay_finite(family, params, x64):
    def values(u, time):
        at = dict(zip(params, jnp.exp(u[1:]), strict=True))
        time = time * jnp.exp(u[0])
        life = family.quantile(0.3 * jnp.exp(u[0]), **at)
        return jnp.stack([family.log_survival(time, **at), family.log_density(time, **at), life])

    def with_slopes(u, time):
        return jax.jacrev(values)(u, time), values(u, time)

    expanded = jax.jit(
        lambda u, t: (jax.jacfwd(with_slopes)(u, t)[0], *with_slopes(u, t)),
        compiler_options={"xla_backend_optimization_level": 0},  # it runs for less than it compiles
    )
    u = np.log([1.0, *params.values()])
    for time in TIMES:
        second, first, _ = expanded(u, time)
        for k, step in enumerate(1e-5 * np.eye(len(u))):
            above, below = expanded(u + step, time), expanded(u - step, time)
            assert_allclose(first[:, k], (above[2] - below[2]) / 2e-5, rtol=1e-6, atol=1e-8)
            assert_allclose(second[..., k], (above[1] - below[1]) / 2e-5, rtol=1e-6, atol=1e-8)
    # The Gompertz hazard itself overflows soon after 700 scales.
    for time in (1e-60, 1e-9, *([100.0] if family == aj.Gompertz() else [1e3, 1e9])):
        assert all(np.isfinite(part).all() for part in expanded(u, time)), time


@every_family
def test_is_a_value(family, params):
    copy = pickle.loads(pickle.dumps(family))
    assert copy == family
    assert hash(copy) == hash(family)
    assert repr(family) == f"{type(family).__name__}()"


@pytest.mark.slow
@pytest.mark.parametrize("q", [0, 1e-9, -1e-3, 0.03, 0.0599, 0.0601, -0.0599, -0.0601, -0.4, 3])
def test_the_generalized_gamma_through_its_lognormal_limit(q, x64):
    def exact(w, q):
        """By quadrature of the density, which is smooth at q = 0."""
        shape = 1 / q**2
        log_constant = mpmath.log(abs(q)) + shape * mpmath.log(shape) - mpmath.loggamma(shape)
        ends = [x for x in (-40, -8, -2, 0, 2, 8, 40, 400) if x > w and q * x < 6]
        return mpmath.log(
            mpmath.quad(
                lambda x: mpmath.exp(log_constant + shape * (q * x - mpmath.exp(q * x))),
                [w, *ends, *([2.1] if q > 2 else [])],
            )
        )

    def ours(w, q):
        return aj.GeneralizedGamma().log_survival(jnp.exp(w), 1.0, q, 1.0)

    slopes = jax.jit(jax.jacfwd(ours, 1)), jax.jit(jax.jacfwd(jax.jacfwd(ours, 1), 1))
    with mpmath.workdps(55):
        centre, step = mpmath.mpf(q) + mpmath.mpf("1e-14"), mpmath.mpf("1e-7")
        for w in (-3.0, 0.5, 5.5) if q < 3 else (-3.0, 0.5):
            low, middle, high = (exact(w, centre + k * step) for k in (-1, 0, 1))
            expected = middle, (high - low) / (2 * step), (high - 2 * middle + low) / step**2
            for f, value, tolerance in zip(
                (ours, *slopes), expected, (1e-10, 1e-7, 1e-5), strict=True
            ):
                assert_allclose(f(w, float(q)), float(value), rtol=tolerance)


@pytest.mark.parametrize("q", [-300.0, -30.0, -3.0, 3.0, 30.0, 300.0])
def test_the_generalized_gamma_where_its_gamma_variable_underflows(q, x64):
    def exact(w, q):
        lower = mpmath.gammainc(q**-2, 0, mpmath.exp(q * w) / q**2, regularized=True)
        return mpmath.log(1 - lower if q > 0 else lower)

    def ours(w, q):
        return aj.GeneralizedGamma().log_survival(jnp.exp(w), 1.0, q, 1.0)

    slope = jax.jacfwd(ours, 1)
    with mpmath.workdps(200):
        for w in np.array([-49.0, -51.0, -900.0]) / q:
            for order, f in enumerate((ours, slope, jax.jacfwd(slope, 1))):
                expected = mpmath.diff(functools.partial(exact, w), mpmath.mpf(q), order)
                assert_allclose(f(w, q), float(expected), rtol=1e-8)


def test_methods_use_double_precision_whatever_the_setting():
    assert aj.Exponential().quantile(1e-60, scale=1 + 1e-12) == pytest.approx(
        1e-60 * (1 + 1e-12), rel=1e-15, abs=0
    )
    assert_allclose(aj.Exponential().quantile([0, 1, 2], scale=1.0), [0, np.inf, np.nan])
    with pytest.raises(aj.InputError, match="x64"):
        jax.jit(aj.Weibull().log_survival)(1.0, 2.0, 3.0)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [0.1, 0.5, 2.0, 20.0, 2000.0])
def test_the_sampling_table_holds_from_tail_to_tail(shape, x64):
    life = jax.jit(lambda hazard: jnp.log(aj.Gamma()._life(hazard, shape, 1.0)))
    table = np.asarray(life(interpolation.KNOTS))[None]
    hazard = np.geomspace(1.1e-22, 59, len(interpolation.KNOTS))
    error = np.abs(interpolation.interpolate(jnp.array(table), 0, hazard) - life(hazard)).max()
    assert error < 1e-9
    assert interpolation.is_accurate(table.T, 1e-9).all()
    assert not interpolation.is_accurate(table.T, error / 10).any()


def test_a_scale_that_does_not_divide_time_is_refused():
    class Misnamed(aj.Distribution):
        parameters = ("scale",)

        def log_survival(self, time, scale):
            return -scale * time

    with pytest.raises(aj.InputError, match="time/scale"):
        aj.Model(Misnamed())


@pytest.mark.slow
def test_a_users_own_quantile_leaves_the_tail_of_the_mean_exact():
    class WithQuantile(Lomax):
        def quantile(self, p, shape, scale):
            return scale * ((1 - p) ** (-1 / shape) - 1)

    found = WithQuantile().mean(shape=np.array([0.8, 1.0, 1.01, 1.1]), scale=1.0)
    assert_allclose(found, [np.inf, np.inf, np.nan, 10], rtol=1e-7)


def test_a_quantile_is_found_where_survival_rounds_to_one_nearby():
    class Frechet(aj.Distribution):
        parameters = ("shape", "scale")

        def log_survival(self, time, shape, scale):
            return jnp.log(-jnp.expm1(-((time / scale) ** -shape)))

    p = np.geomspace(1e-6, 0.9, 200)
    assert_allclose(Frechet().quantile(p, shape=2.0, scale=3.0), 3 / np.sqrt(-np.log(p)), rtol=1e-8)


def test_a_new_survival_function_drops_the_parents_closed_forms():
    class Halved(aj.Exponential):
        def log_survival(self, time, scale):
            return -2 * time / scale

    assert_allclose(
        [Halved().mean(scale=1.0), Halved().log_density(1.0, 1.0)], [0.5, np.log(2) - 2]
    )


def test_a_survival_function_that_jax_cannot_differentiate_is_refused():
    class WithNumPy(Lomax):
        def log_survival(self, time, shape, scale):
            return -shape * np.log1p(time / scale)

    with pytest.raises(aj.InputError, match="only JAX functions"):
        aj.Model(WithNumPy())
