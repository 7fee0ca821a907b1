"""Logarithms that vectorise. XLA's own float64 `log` is one scalar call per element on a CPU."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


def _log_of(x: Array, excess: Array | None = None) -> Array:
    """ln x = e·ln 2 + 2·atanh((m − 1)/(m + 1)), for x = m·2^e with m within √2 of 1.

    `excess` is x − 1 where the caller knows it better than x.
    """
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    above_one = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64) - 1
    if excess is not None:
        above_one = jnp.where(exponent == 0, excess, above_one)
    s = above_one / (above_one + 2)
    square, series = s * s, jnp.full_like(s, 2 / 19)
    for k in range(17, 1, -2):
        series = series * square + 2 / k
    value = exponent.astype(jnp.int32) * math.log(2) + (2 * s + s * square * series)
    # Dividing gives ±∞ and NaN where they belong. XLA also stores a quotient, where it would
    # compute a cheaper last operation, and the series with it, again for each of its users.
    return value / jnp.where((x > 0) & (x < jnp.inf), 1.0, jnp.where(x >= 0, 0.0, jnp.nan))


def _double(x: ArrayLike) -> Array:
    return jnp.asarray(x, jnp.float64)


@jax.custom_jvp
def reciprocal(x: Array) -> Array:
    """1/x, with a derivative that never forms 1/x² and so holds down to x = 1e-308."""
    return 1 / x


reciprocal.defjvps(lambda dx, value, x: -(dx * value) * value)


@jax.custom_jvp
def log(x: ArrayLike) -> Array:
    return jax.jit(_log_of)(_double(x))


log.defjvps(lambda dx, value, x: dx * reciprocal(x))


@jax.custom_jvp
def log1p(x: ArrayLike) -> Array:
    return jax.jit(_log_of)(1 + _double(x), _double(x))


log1p.defjvps(lambda dx, value, x: dx * reciprocal(1 + x))


@jax.jit
def _expm1(x: Array) -> Array:
    series = jnp.full_like(x, 1 / math.factorial(12))
    for k in range(11, 0, -1):
        series = series * x + 1 / math.factorial(k)
    return jnp.where(jnp.abs(x) < 0.25, x * series, jnp.exp(x) - 1)


@jax.custom_jvp
def expm1(x: ArrayLike) -> Array:
    return _expm1(_double(x))


expm1.defjvps(lambda dx, value, x: dx * jnp.exp(x))


@jax.custom_jvp
def log1mexp(x: ArrayLike) -> Array:
    """ln(1 − eˣ) for x ≤ 0, accurate at both ends."""
    return jax.jit(_log_of)(-expm1(x), -jnp.exp(_double(x)))


log1mexp.defjvps(lambda dx, value, x: dx * (jnp.exp(x) * reciprocal(expm1(x))))


@jax.custom_jvp
def softplus(x: Array) -> Array:
    """ln(1 + eˣ)."""
    return jnp.maximum(x, 0.0) + log1p(jnp.exp(-jnp.abs(x)))


softplus.defjvps(lambda dx, value, x: dx * jnp.exp(x - value))
