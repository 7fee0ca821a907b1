"""The generalized gamma distribution, in Prentice's form."""

import functools
import math

import jax
import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import Distribution, InLogTime
from alt_jax.engine.compilation import materialise
from alt_jax.numerics.elementary import expm1, log, log1mexp, log1p, polynomial, reciprocal
from alt_jax.numerics.gamma import log_gamma, log_incomplete_gamma
from alt_jax.numerics.normal import LOG_ROOT_TWO_PI, log_normal_tail, normal_hazard

# For a smaller |q| the gamma's shape is large, and Temme's expansion about the normal takes over.
_NEARLY_LOGNORMAL = 0.06
# Below this q·w, the gamma's lower tail is a multiple of xᵃ, which may be large where x underflows.
_TINY = -50.0
# Temme's coefficients c₀, c₁ and c₂, as series in η for |η| up to `_SMALL`.
_SMALL = 0.3
_C0 = (-1 / 3, 1 / 12, -2 / 135, 1 / 864, 1 / 2835, -139 / 777600, 1 / 25515, -571 / 261273600)
_C1 = (-1 / 540, -1 / 288, 1 / 378, -77 / 77760, 1 / 4860, -1 / 2488320)
_C2 = (25 / 6048, -139 / 51840, 1 / 1296)


def _log_survival(log_age: Array, sigma: Array, q: Array) -> Array:
    w, nearly_lognormal = log_age / sigma, jnp.abs(q) < _NEARLY_LOGNORMAL
    safe_q = jnp.where(nearly_lognormal, 1.0, q)
    shape = 1 / (safe_q * safe_q)
    power = jnp.where(nearly_lognormal, 0.0, jnp.minimum(safe_q * w, 600.0))
    tiny = power < _TINY
    x = shape * jnp.exp(jnp.where(tiny, _TINY, power))
    by_gamma = log_incomplete_gamma(shape, x, upper=(safe_q > 0) & ~tiny)
    log_lower = jnp.where(tiny, by_gamma + shape * (power - _TINY), -1.0)
    by_gamma = jnp.where(tiny, jnp.where(safe_q > 0, log1mexp(log_lower), log_lower), by_gamma)
    return jnp.where(nearly_lognormal, _by_temme(w, jnp.where(nearly_lognormal, q, 0.0)), by_gamma)


def _log_density(log_age: Array, sigma: Array, q: Array) -> Array:
    w, constant = log_age * reciprocal(sigma), LOG_ROOT_TWO_PI + _stirling_error(q)
    return -w * w * _exprel2(q * w) / 2 - log_age - (constant + log(sigma))


class GeneralizedGamma(Distribution):
    """With w = ln(T/scale)/sigma, exp(q·w)/q² is a standard gamma of shape 1/q².

    `q` may have either sign. At 0 this is the lognormal, at 1 the Weibull with shape 1/sigma, at
    sigma the gamma, and at −1 the inverse Weibull. With under about 100 failures, the likelihood
    may be higher as |q| goes to infinity than at the estimate.

    >>> print(f"{GeneralizedGamma().quantile(0.1, sigma=0.5, q=0.0, scale=1000.0):.1f}")
    526.9
    """

    parameters = ("sigma", "q", "scale")
    real = ("q",)
    _in_log_time = InLogTime(_log_survival, _log_density)
    _has_limiting_family = True

    def log_survival(self, time: Array, sigma: Array, q: Array, scale: Array) -> Array:
        return _log_survival(log(time / scale), sigma, q)

    def log_density(self, time: Array, sigma: Array, q: Array, scale: Array) -> Array:
        return _log_density(log(time / scale), sigma, q) - log(scale)

    def mean(self, sigma: Array, q: Array, scale: Array) -> Array:
        # scale·q^(2·sigma/q)·Γ(1/q² + sigma/q)/Γ(1/q²), through Stirling's formula to hold at q = 0
        finite = sigma * q > -1
        y = log1p(jnp.where(finite, sigma * q, 0.0))
        leading = jnp.exp(y) * _exprel2(-y) / 2 * (sigma / (1 + y * _exprel2(y) / 2)) ** 2 - y / 2
        rest = _stirling_error(q * jnp.exp(-y / 2)) - _stirling_error(q)
        return jnp.where(finite, scale * jnp.exp(leading + rest), jnp.inf)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _exprel2(y: Array, order: int = 0) -> Array:
    """Return B(y) = 2·(eʸ − 1 − y)/y², which is 1 at 0, or its derivative of the given order.

    Autodiff would go through the series again for every entry of a Hessian.
    """
    terms = [2 / (math.factorial(k) * (k + order + 1) * (k + order + 2)) for k in range(14)]
    by_y, grown, older, closed = 1 / y, jnp.exp(y), jnp.zeros(()), jnp.zeros(())
    for m in range(order + 1):  # Leibniz's rule for y²·B
        right = grown - 1 - y if m == 0 else grown - 1 if m == 1 else grown
        older, closed = closed, (2 * right - 2 * m * y * closed - m * (m - 1) * older) * by_y**2
    return materialise(jnp.where(jnp.abs(y) < 0.5, polynomial(terms, y), closed))


@_exprel2.defjvp
def _bend_jvp(order: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return _exprel2(*primals, order), tangents[0] * _exprel2(*primals, order + 1)


def _stirling_error(q: Array) -> Array:
    """Return ln Γ(1/q²) less Stirling's approximation to it."""
    small, square = jnp.abs(q) < 0.2, jnp.square(jnp.asarray(q, float))
    shape = 1 / jnp.where(small, 1.0, square)
    exact = log_gamma(shape) - (shape - 0.5) * log(shape) + shape - LOG_ROOT_TWO_PI
    return jnp.where(
        small, square * polynomial([1 / 12, -1 / 360, 1 / 1260, -1 / 1680], square**2), exact
    )


def _by_temme(w: Array, q: Array) -> Array:
    """Return ln S by Temme's expansion, S = 1 − Φ(z) + φ(z)·(c₀q + c₁q³ + c₂q⁵).

    Here z²/2 is the density's exponent, and the coefficients are functions of η = qz.
    """
    z = w * jnp.sqrt(_exprel2(q * w))
    small = jnp.abs(q * z) < _SMALL
    eta, by_eta = jnp.where(small, q * z, 0.0), 1 / jnp.where(small, 1.0, q * z)
    r = 1 / expm1(jnp.where(small, 1.0, q * w))
    closed = (
        r - by_eta,
        by_eta**3 - r * polynomial([1 / 12, 1, 1], r),
        r * polynomial([1 / 288, 1 / 12, 25 / 12, 5, 3], r) - 3 * by_eta**5,
    )
    c0, c1, c2 = (
        jnp.where(small, polynomial(x, eta), y)
        for x, y in zip((_C0, _C1, _C2), closed, strict=True)
    )
    tail = log_normal_tail(z)
    return tail + log1p(normal_hazard(z, tail) * q * (c0 + q * q * (c1 + q * q * c2)))
