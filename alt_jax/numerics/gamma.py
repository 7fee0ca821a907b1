"""The log gamma and log incomplete gamma functions, with two derivatives in the shape.

JAX's `gammaincc` has no second derivative in the shape, and its logarithm underflows in the tail.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.scipy.special import ndtri

from alt_jax.engine.compilation import materialise
from alt_jax.numerics.elementary import expm1, log, log1mexp, log_given, polynomial, reciprocal
from alt_jax.numerics.gamma_sums import Taylor, tail_over_kernel
from alt_jax.numerics.roots import solve_increasing

# Beyond this, a·ln x − x − ln Γ(a) has lost half its digits. The result there is NaN.
LARGEST_SHAPE = 1e7
# It is NaN too where a tiny shape leaves less than this of 1 − P, which is then rounding error.
_LEAST_COMPLEMENT = 1e-10

_SHIFT = 8
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)


@jax.jit
def _log_gamma_taylor(a: Array) -> Taylor:
    """Return ln Γ(a), digamma and trigamma, by Stirling's series at a + 8 and Γ(a + 1) = a·Γ(a)."""
    product, slope, second = a, jnp.ones_like(a), jnp.zeros_like(a)
    for k in range(1, _SHIFT):
        product, slope, second = (
            product * (a + k),
            slope * (a + k) + product,
            second * (a + k) + 2 * slope,
        )
    slope, second = slope / product, second / product
    x = a + _SHIFT
    log_x, r = log(x), 1 / x
    series = [
        polynomial([b / ((2 * k) * (2 * k - 1)) for k, b in enumerate(_BERNOULLI, 1)], r * r),
        polynomial([b / (2 * k) for k, b in enumerate(_BERNOULLI, 1)], r * r),
        polynomial(_BERNOULLI, r * r),
    ]
    return (
        (x - 0.5) * log_x - x + math.log(2 * math.pi) / 2 + r * series[0] - log(product),
        log_x - r * (0.5 + r * series[1]) - slope,
        r * (1 + r * (0.5 + r * series[2])) + slope * slope - second,
    )


@jax.custom_jvp
def with_derivatives(a: Array, known: tuple[Array, ...]) -> Array:
    """Return `known[0]` as a function of `a`, whose successive derivatives are `known[1:]`."""
    return known[0]


@with_derivatives.defjvp
def _next_derivative(primals: Any, tangents: Any) -> tuple[Array, Array]:
    a, known = primals
    if len(known) == 1:
        raise NotImplementedError(
            "Gamma and beta functions have two derivatives in a shape, not 3."
        )
    return with_derivatives(a, known), tangents[0] * with_derivatives(a, known[1:])


def log_gamma(a: Array) -> Array:
    """Return ln Γ(a) for a > 0."""
    a = jnp.asarray(a, jnp.float64)
    return with_derivatives(a, materialise(_log_gamma_taylor(lax.stop_gradient(a))))


def _log_kernel(a: Array, x: Array) -> Array:
    """Return ln(xᵃe⁻ˣ/Γ(a))."""
    return a * log(x) - x - log_gamma(a)


@jax.jit
def _log_tail_taylor(a: Array, x: Array, upper: Array | bool) -> tuple[Taylor, Array]:
    """Return ln Q or ln P with two derivatives in the shape, and the kernel divided by Q or P."""
    lower, ratio, ratio_slope, ratio_second = tail_over_kernel(a, x)
    gamma, digamma, trigamma = _log_gamma_taylor(a)
    kernel = jnp.where(a <= LARGEST_SHAPE, a * log(x) - x - gamma, jnp.nan)
    slope, second = log(x) - digamma + ratio_slope, ratio_second - trigamma

    # The tail that was summed is the one asked for, or else its complement is.
    direct, summed = lower != upper, jnp.exp(kernel) * ratio
    summed = jnp.where(direct | (summed < 1 - _LEAST_COMPLEMENT), summed, jnp.nan)
    # Fused with these choices, the logarithm would not be vectorised.
    rest = materialise((jnp.where(direct, ratio, 1 - summed), jnp.where(direct, 1 - ratio, summed)))
    log_rest, odds = log_given(*rest), summed / (1 - summed)
    return (
        jnp.where(direct, kernel + log_rest, log_rest),
        jnp.where(direct, slope, -odds * slope),
        jnp.where(direct, second, -odds * (second + slope * slope * (1 + odds))),
    ), jnp.where(direct, 1.0, odds) / ratio


@jax.custom_jvp
def _log_tail(a: Array, x: Array, sign: Array, known: Any) -> Array:
    """Return the log tail in `known`, as a function of a and x that JAX can differentiate."""
    return known[0][0]


@functools.partial(_log_tail.defjvp, symbolic_zeros=True)
def _log_tail_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    x, (da, dx) = primals[1], tangents[:2]
    value = _log_tail(*primals)
    log_dx = 0.0 if isinstance(dx, SymbolicZero) else dx * reciprocal(x)
    if isinstance(da, SymbolicZero):
        # A density is a derivative in x alone. It must not use up a derivative in the shape.
        return value, _by_log_x(*primals) * log_dx
    by_shape, by_log_x = _log_tail_gradient(*primals)
    return value, by_shape * da + by_log_x * log_dx


@jax.custom_jvp
def _by_log_x(a: Array, x: Array, sign: Array, known: Any) -> Array:
    """Return the derivative of the log tail in ln x."""
    return sign * known[1]


@_by_log_x.defjvp
def _by_log_x_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (a, x), (da, dx) = primals[:2], tangents[:2]
    by_shape, by_log_x = _log_tail_gradient(*primals)
    _, by_kernel = jax.jvp(lambda shape: _log_kernel(shape, x), (a,), (jnp.ones_like(a),))
    change = (by_kernel - by_shape) * da + (a - x - by_log_x) * (dx * reciprocal(x))
    return by_log_x, by_log_x * change


@jax.custom_jvp
def _log_tail_gradient(a: Array, x: Array, sign: Array, known: Any) -> tuple[Array, Array]:
    """Return the derivatives of the log tail in the shape and in ln x."""
    (_, slope, _), ratio = known
    return slope, sign * ratio


@_log_tail_gradient.defjvp
def _log_tail_gradient_jvp(primals: Any, tangents: Any) -> Any:
    a, x, _, ((_, _, second), _) = primals
    by_shape, by_log_x = gradient = _log_tail_gradient(*primals)
    _, by_kernel = jax.jvp(lambda shape: _log_kernel(shape, x), (a,), (jnp.ones_like(a),))
    mixed = by_log_x * (by_kernel - by_shape)
    da, log_dx = tangents[0], tangents[1] * reciprocal(x)
    return gradient, (
        with_derivatives(a, (second,)) * da + mixed * log_dx,
        mixed * da + by_log_x * (a - x - by_log_x) * log_dx,
    )


def log_incomplete_gamma(a: Array, x: Array, *, upper: Array | bool) -> Array:
    """Return ln Q(a, x) if `upper`, else ln P(a, x): the standard gamma distribution's tails.

    The relative error is within 1e-10 for shapes from 0.02 to 2,000, and x from 1e-300 to 1e6
    times the shape.
    """
    a, x = jnp.asarray(a, jnp.float64), jnp.minimum(jnp.asarray(x, jnp.float64), 1e300)
    known = materialise(_log_tail_taylor(lax.stop_gradient(a), lax.stop_gradient(x), upper))
    return _log_tail(a, x, jnp.where(upper, -1.0, 1.0), known)


def inverse_log_upper_gamma(a: Array, log_q: Array) -> Array:
    """Return the x at which ln Q(a, x) = `log_q`."""
    hazard = -log_q
    # P ≈ xᵃ/Γ(a + 1) is a lower bound on x, and exact in float64 once x < e⁻⁴⁰.
    small = (log1mexp(log_q) + log_gamma(a + 1)) / a
    tiny = small < -40
    p, q = -expm1(log_q), jnp.exp(jnp.maximum(log_q, -700))
    normal = jnp.where(p < q, 1, -1) * ndtri(lax.stop_gradient(jnp.minimum(p, q)))
    wilson_hilferty = a * (1 - 1 / (9 * a) + normal / (3 * jnp.sqrt(a))) ** 3
    guess = jnp.maximum(small, log(jnp.maximum(wilson_hilferty, 1e-300)))
    root = solve_increasing(
        lambda log_x: log(-log_incomplete_gamma(a, jnp.exp(log_x), upper=True)),
        log(jnp.where(tiny, 1.0, hazard)),
        jnp.where(tiny, log(a), guess),
    )
    return jnp.exp(jnp.where(tiny, small, root))
