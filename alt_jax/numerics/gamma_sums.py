"""The sums behind the incomplete gamma function: a series, a continued fraction and an integral.

Each gives the lower tail P or the upper tail Q, divided by the kernel xᵃe⁻ˣ/Γ(a). Their numbers of
terms are empirical fits to where the value and its derivatives stop changing.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.arrays import lookup
from alt_jax.engine.compilation import together
from alt_jax.engine.tiles import count_down
from alt_jax.numerics.elementary import expm1

# Beyond this shape the series and the fraction need many terms, and the integral takes over.
_LARGE = 100.0
_TERMS_AT_ONCE, _MOST_TERMS, _MOST_LEVELS = 8, 112, 53
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
# The integral ends about where the logarithm of its integrand has fallen by this.
_FALL = 46.0

Taylor = tuple[Array, Array, Array]  # a value and its first two derivatives in the shape


def tail_over_kernel(a: Array, x: Array) -> tuple[Array, Array, Array, Array]:
    """Return whether the tail summed is P, tail/kernel, and two derivatives of its log in a."""
    large = jnp.broadcast_to(a > _LARGE, jnp.broadcast_shapes(a.shape, x.shape))
    # The series is much the quickest, so it is used while 1 − P keeps twelve digits of Q.
    lower = x < jnp.where(a > _LARGE, a, a + 2 + jnp.minimum(2 * jnp.sqrt(a), 10.0))
    top, bottom = _series(a, x, lower & ~large)
    top = _either(large, _integral(a, x, large), _either(lower, top, (1.0, 0.0, 0.0)))
    bottom = _either(lower, bottom, _fraction(a, x, ~lower & ~large))
    bottom = _either(large, (1.0, 0.0, 0.0), bottom)
    by_top, by_bottom = 1 / top[0], 1 / bottom[0]
    top_log_slope, bottom_log_slope = top[1] * by_top, bottom[1] * by_bottom
    second = (top[2] * by_top - top_log_slope * top_log_slope) - (
        bottom[2] * by_bottom - bottom_log_slope * bottom_log_slope
    )
    return lower, top[0] * by_bottom, top_log_slope - bottom_log_slope, second


def _series(a: Array, x: Array, wanted: Array) -> tuple[Taylor, Taylor]:
    """Return the numerator and denominator of P/kernel.

    The series is (1 + x/(a + 1)·(1 + x/(a + 2)·(1 + …)))/a.
    """
    terms = jnp.maximum(x - a, 0.0) + 8.6 * jnp.sqrt(x) + 10

    def step(level: Array, inner: tuple[Taylor, Taylor]) -> tuple[Taylor, Taylor]:
        (top, bottom), last = inner, jnp.asarray(level * _TERMS_AT_ONCE, jnp.float64)
        for back in range(_TERMS_AT_ONCE):
            bottom = _times(a + (last - back), bottom)
            top = bottom[0] + x * top[0], bottom[1] + x * top[1], bottom[2] + x * top[2]
        return together((top, bottom))

    zero, most = jnp.zeros(wanted.shape), _MOST_TERMS // _TERMS_AT_ONCE
    one, depth = (zero + 1, zero, zero), -(-_deepest(terms, wanted) // _TERMS_AT_ONCE)
    top, bottom = count_down(step, depth, (one, one), most)
    return top, _times(a, bottom)


def _fraction(a: Array, x: Array, wanted: Array) -> Taylor:
    """Return t₁ in Legendre's Q/kernel = 1/t₁, where tₖ = x − a + 2k − 1 + k·(a − k)/tₖ₊₁."""

    def step(level: Array, tail: Taylor) -> Taylor:
        k, r = jnp.asarray(level, jnp.float64), 1 / tail[0]
        slope, ratio, change = tail[1] * r, k * (a - k) * r, k * r
        second = ratio * (2 * slope * slope - tail[2] * r) - 2 * change * slope
        return x - a - 1 + 2 * k + ratio, change - 1 - ratio * slope, second

    zero, depth = jnp.zeros(wanted.shape), _deepest(10 + 85 / x + 2.8 * jnp.sqrt(a), wanted)
    return count_down(step, depth, (zero + jnp.inf, zero, zero), _MOST_LEVELS)


def _integral(a: Array, x: Array, wanted: Array) -> Taylor:
    """Return tail/kernel for the tail on the side of x away from a, by Gauss–Legendre quadrature.

    It is ∫ exp(a·u − x·(eᵘ − 1)) du, from 0 outward.
    """
    # Near 0 the exponent is −|x − a|·|u| − x·u²/2. The cap keeps the square finite.
    gap = jnp.abs(x - a)
    root = jnp.sqrt(jnp.minimum(gap, 1e150) ** 2 + 2 * _FALL * x)
    width = 2 * _FALL / (gap + jnp.maximum(root, gap))

    def step(node: Array, sums: Taylor) -> Taylor:
        place, weight = (lookup(jnp.asarray(v / 2), node - 1) for v in (_NODES + 1, _WEIGHTS))
        u = jnp.where(x < a, -place, place) * width
        term = weight * width * jnp.exp(a * u - x * expm1(u))
        return sums[0] + term, sums[1] + term * u, sums[2] + term * u * u

    zero = jnp.zeros(wanted.shape)
    return count_down(step, len(_NODES) * wanted.any(), (zero, zero, zero), len(_NODES))


def _times(factor: Array, other: Taylor) -> Taylor:
    """Multiply a value and its derivatives by a factor whose own derivative is 1."""
    return factor * other[0], factor * other[1] + other[0], factor * other[2] + 2 * other[1]


def _either(condition: Array, chosen: tuple, other: tuple) -> Taylor:
    value, slope, second = (jnp.where(condition, *pair) for pair in zip(chosen, other, strict=True))
    return value, slope, second


def _deepest(depth: Array, wanted: Array) -> Array:
    """Return the greatest depth that a wanted lane needs, ignoring any that is NaN or too great."""
    return jnp.where(wanted & (depth <= 2 * _MOST_TERMS), depth, 0).astype(jnp.int32).max()
