"""Logarithms that vectorise. XLA's own float64 `log` is one scalar call per element on a CPU.

XLA's arithmetic takes a number below 2.2e-308 for 0, and so do these: its logarithm is −∞.
"""

import math
import sys
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from alt_jax.engine.compilation import materialise

_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
# ln(1 + f) = f − f²/2 + f³·top(f)/bottom(f). A minimax fit, good to 1.4e-17 relative.
_TOP = (
    0.33333333333333376,
    0.7756412522452256,
    0.6269730440959114,
    0.20349059022710003,
    0.021512876984205436,
    4.4052524001294335e-06,
)
_BOTTOM = (
    1.0,
    3.0769237567358085,
    3.588611949839938,
    1.955776479006976,
    0.4880942700885604,
    0.04324239625048614,
)


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """Evaluate a polynomial by Horner's rule. The constant term comes first."""
    value = jnp.full_like(x, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        value = value * x + coefficient
    return value


def _log_of(x: Array, excess: Array | None = None) -> Array:
    """Return ln x = e·ln 2 + ln(1 + f), where x = (1 + f)·2^e and 1/√2 ≤ 1 + f < √2.

    `excess` is x − 1 where the caller knows it better than x.
    """
    bits = lax.bitcast_convert_type(jnp.abs(x), jnp.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    f = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64) - 1
    if excess is not None:
        f = jnp.where(exponent == 0, excess, f)
    square, bottom = f * f, polynomial(_BOTTOM, f)
    lead = exponent.astype(jnp.int32) * math.log(2) + (f - square / 2)
    top = lead * bottom + f * square * polynomial(_TOP, f)
    # Dividing last gives ±∞ and NaN where they belong.
    regular = (x >= sys.float_info.min) & (x < jnp.inf)
    found = top / jnp.where(regular, bottom, jnp.where(x >= 0, 0.0, jnp.nan))
    # In one loop with further functions, each would wait for the last one's long chain of steps.
    return materialise(found)


def _double(x: ArrayLike) -> Array:
    return jnp.asarray(x, jnp.float64)


@jax.custom_jvp
def reciprocal(x: Array) -> Array:
    """Return 1/x, with a derivative that never forms 1/x² and so holds down to x = 1e-308."""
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


@jax.custom_jvp
def log_given(x: Array, complement: Array) -> Array:
    """Return ln x, given also `complement` = 1 − x, which is the more accurate near x = 1."""
    return jax.jit(_log_of)(_double(x), -_double(complement))


@log_given.defjvp
def _log_given_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    x, complement = primals
    change = jnp.where(jnp.abs(complement) < 0.5, -tangents[1], tangents[0])
    return log_given(x, complement), change * reciprocal(x)


@jax.jit
def _expm1(x: Array) -> Array:
    series = polynomial([1 / math.factorial(k) for k in range(1, 13)], x)
    return jnp.where(jnp.abs(x) < 0.25, x * series, jnp.exp(x) - 1)


@jax.custom_jvp
def expm1(x: ArrayLike) -> Array:
    return _expm1(_double(x))


expm1.defjvps(lambda dx, value, x: dx * jnp.exp(x))


@jax.custom_jvp
def log1mexp(x: ArrayLike) -> Array:
    """Return ln(1 − eˣ) for x ≤ 0, accurately at both ends."""
    return jax.jit(_log_of)(-expm1(x), -jnp.exp(_double(x)))


log1mexp.defjvps(lambda dx, value, x: dx * (jnp.exp(x) * reciprocal(expm1(x))))


@jax.custom_jvp
def softplus(x: Array) -> Array:
    """Return ln(1 + eˣ)."""
    return jnp.maximum(x, 0.0) + log1p(materialise(jnp.exp(-jnp.abs(x))))


softplus.defjvps(lambda dx, value, x: dx * jnp.exp(x - value))
