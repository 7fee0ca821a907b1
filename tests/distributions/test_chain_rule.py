"""The density of a user's family in which time occurs once, as fits compute it."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from jax.scipy import special
from numpy.testing import assert_allclose
from scipy import stats

import alt_jax as aj
from alt_jax.distributions.identity import snapshot
from tests.distributions.papers import family, from_cdf

TIMES = np.array([1e-9, 0.003, 0.4, 1.0, 1.4, 2.9, 30.0, 2e3])
WEIBULL_TO_A_POWER = from_cdf(
    lambda t, shape, power, scale: (1 - jnp.exp(-((t / scale) ** shape))) ** power,
    "shape power scale",
)
EXTREME_VALUE = from_cdf(
    lambda t, tail, scale: jnp.exp(-((1 + tail * (t / scale - 1)) ** (-1 / tail))),
    "tail scale",
    real=("tail",),
)

# Each has the family, its parameters, and SciPy's version.
CHAINS = {
    "powers": (WEIBULL_TO_A_POWER, (0.7, 2.5, 1.5), stats.exponweib(2.5, 0.7, scale=1.5)),
    "no logarithm": (
        family(lambda t, shape, scale: -((t / scale) ** shape)),
        (0.6, 1.5),
        stats.weibull_min(0.6, scale=1.5),
    ),
    "log1p": (
        family(lambda t, c, k, scale: -k * jnp.log1p((t / scale) ** c), "c k scale"),
        (3.0, 0.4, 1.5),
        stats.burr12(3, 0.4, scale=1.5),
    ),
    "a last log1p": (
        family(lambda t, shape, scale: jnp.log1p(-jnp.exp(-((scale / t) ** shape)))),
        (0.25, 1.5),
        stats.invweibull(0.25, scale=1.5),
    ),
    "a reciprocal": (
        from_cdf(lambda t, shape, scale: 1 / (1 + (t / scale) ** -shape)),
        (2.5, 1.5),
        stats.fisk(2.5, scale=1.5),
    ),
    "expm1": (
        family(lambda t, shape, scale: -shape * jnp.expm1(t / scale)),
        (0.3, 150.0),
        stats.gompertz(0.3, scale=150),
    ),
    "time in an exponent": (
        family(lambda t, shape, scale: shape * (1 - 2.0 ** (t / scale))),
        (0.3, 150.0),
        stats.gompertz(0.3, scale=150 / np.log(2)),
    ),
    "whole powers and roots": (
        family(lambda t, scale: -jnp.square(jnp.sqrt(t / scale) ** 3), "scale"),
        (150.0,),
        stats.weibull_min(3, scale=150),
    ),
    "a real parameter": (EXTREME_VALUE, (0.3, 1.5), stats.genextreme(-0.3, 1.5, 1.5)),
    "an end of the support": (EXTREME_VALUE, (-0.3, 1.5), stats.genextreme(0.3, 1.5, 1.5)),
    "a base of either sign": (
        family(lambda t, scale: -1 - (t / scale - 1) ** 3, "scale"),
        (150.0,),
        None,
    ),
}


def is_chained(own):
    return type(snapshot(own))._derived_density is not aj.Distribution._derived_density


@pytest.mark.parametrize("name", CHAINS)
def test_the_density_is_scipys_and_has_the_derivatives_of_the_plain_form(name, x64):
    own, params, theirs = CHAINS[name]
    assert is_chained(own)
    if theirs is None:
        age = TIMES / params[0] - 1
        expected = np.log(3 * age**2 / params[0]) - 1 - age**3
    else:
        expected = theirs.logpdf(TIMES)
    found, inside = np.asarray(snapshot(own).log_density(TIMES, *params)), np.isfinite(expected)
    assert inside.sum() >= 6
    assert_allclose(found[inside], expected[inside], rtol=1e-9)
    assert not np.isfinite(found[~inside]).any()

    def hessian(of):
        return jax.jit(jax.jacfwd(jax.jacfwd(lambda x: of.log_density(TIMES[2:6], *x))))

    point = jnp.array(params)
    assert_allclose(hessian(snapshot(own))(point), hessian(own)(point), rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("shape", [1e3, 1e8, 1e17, 1e60])
def test_no_digit_is_lost_on_the_ridge_where_one_shape_offsets_the_other(shape, x64):
    """F tends to t², and the printed form of ln f is a difference of two numbers near the shape."""
    time = np.array([0.01, 0.6, 0.9])
    found = snapshot(WEIBULL_TO_A_POWER).log_density(time, shape, 2 / shape, 1.0)
    assert_allclose(found, np.log(2 * time), rtol=1e-12)


def test_the_density_holds_where_it_underflows(x64):
    with mpmath.workdps(50):
        z = mpmath.mpf(60) ** 2
        expected = mpmath.log(3 * (1 - mpmath.exp(-z)) ** 2 * mpmath.exp(-z) * 120)
    found = snapshot(WEIBULL_TO_A_POWER).log_density(60.0, 2.0, 3.0, 1.0)
    assert found == pytest.approx(float(expected), rel=1e-13)
    assert snapshot(WEIBULL_TO_A_POWER).log_density(60.0, 200.0, 3.0, 1.0) == -np.inf


@pytest.mark.parametrize(
    ("own", "params"),
    [
        (from_cdf(lambda t, shape, scale: (t / scale) ** shape), (2.0, 1.0)),  # S is below 0
        (family(lambda t, scale: jnp.log((1 - t / scale) ** 2), "scale"), (1.0,)),  # S rises
        (family(lambda t, rate: -rate * t, "rate", real=("rate",)), (-1.0,)),
        (family(lambda t, rate: -jnp.exp(rate) * t, "rate", real=("rate",)), (np.nan,)),
        (WEIBULL_TO_A_POWER, (2.0, 1.0, -1.0)),
    ],
)
def test_there_is_no_density_where_the_formula_is_no_survival_function(own, params, x64):
    assert is_chained(own)
    assert np.isnan(snapshot(own).log_density(1.5, *params))


@pytest.mark.parametrize(
    "log_survival",
    [
        lambda t, scale: jnp.log1p(t / scale / 2) - t / scale,
        lambda t, scale: jnp.log(special.gammaincc(2.0, t / scale)),
        lambda t, scale: -jnp.maximum(t / scale - 0.1, 0.0),
    ],
)
def test_other_formulas_are_differentiated_whole(log_survival, x64):
    own = family(log_survival, "scale")
    assert not is_chained(own)
    ends = [np.exp(log_survival(1 + step, 2.0)) for step in (-1e-6, 1e-6)]
    assert snapshot(own).log_density(1.0, 2.0) == pytest.approx(np.log((ends[0] - ends[1]) / 2e-6))


def test_a_changed_formula_changes_the_density(x64):
    own = family(lambda t, scale: -t / scale, "scale")
    before = snapshot(own)
    own.log_survival = lambda time, scale: -3 * time / scale
    assert snapshot(own).log_density(1.0, 1.0) == pytest.approx(np.log(3) - 3)
    assert before.log_density(1.0, 1.0) == pytest.approx(-1)
