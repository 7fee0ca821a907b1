"""The log incomplete beta function, with two derivatives in its shapes. JAX's has none."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from alt_jax.engine.tiles import count_down
from alt_jax.numerics.elementary import log, log1mexp
from alt_jax.numerics.gamma import LARGEST_SHAPE, log_gamma, with_derivatives


class _Taylor(NamedTuple):
    """A log tail with its derivatives in the two shapes, which are on the last axes."""

    value: Array
    slopes: Array
    curvatures: Array
    sign: Array  # 1 if the tail rises with x, and −1 if it falls


Point = tuple[Array, Array, Array, Array]  # a, b, ln x and ln(1 − x)


def _log_kernel(a: Array, b: Array, log_x: Array, log_y: Array) -> Array:
    """Return ln(xᵃyᵇ/B(a, b)), with y = 1 − x. It is the log density of ln(x/y)."""
    return a * log_x + b * log_y + (log_gamma(a + b) - log_gamma(a) - log_gamma(b))


def _fraction(a: Array, b: Array, x: Array) -> Array:
    """Return the continued fraction t in Iₓ(a, b) = kernel/(a·t), from its tail (DLMF 8.17.22)."""
    # An empirical fit to the depth at which the value and derivatives stop changing, with a margin.
    depth = jnp.minimum(11 / jnp.sqrt(1 - x), 110) + 7 * jnp.exp(log(jnp.minimum(a, b)) / 3)
    depth = jnp.where(depth < 1e4, depth, 0).astype(jnp.int32).max() + 1

    def step(level: Array, tail: Array) -> Array:
        m = jnp.asarray(level, jnp.float64)
        n = a + 2 * m
        even = m * (b - m) * x / ((n - 1) * n)
        odd = -(a + (m - 1)) * (a + b + (m - 1)) * x / ((a + 2 * (m - 1)) * (n - 1))
        return 1 + odd * tail / (tail + even)

    return count_down(step, depth, jnp.ones_like(x))


@functools.partial(jax.jit, static_argnames="upper")
def _taylor(a: Array, b: Array, log_x: Array, log_y: Array, upper: bool) -> _Taylor:
    """Return the log of the upper or lower tail, with its gradient and Hessian in the shapes."""
    # The fraction converges quickly below about the mean. Above it, Iₓ(a, b) = 1 − I_y(b, a).
    lower = jnp.exp(log_x) < (a + 1) / (a + b + 2)
    near = jnp.exp(jnp.where(lower, log_x, log_y))

    def value(shift: Array) -> Array:
        first, second = a + shift[0], b + shift[1]
        p, q = jnp.where(lower, first, second), jnp.where(lower, second, first)
        tail = _log_kernel(first, second, log_x, log_y) - log(p * _fraction(p, q, near))
        tail = jnp.where(a + b <= LARGEST_SHAPE, tail, jnp.nan)
        return jnp.where(lower != upper, tail, log1mexp(tail))

    def with_slopes(shift: Array) -> tuple[Array, tuple[Array, Array]]:
        slopes, found = jax.jacfwd(lambda shift: (value(shift),) * 2, has_aux=True)(shift)
        return slopes, (found, slopes)

    curvatures, (found, slopes) = jax.jacfwd(with_slopes, has_aux=True)(jnp.zeros(2))
    return _Taylor(found, slopes, curvatures, jnp.array(-1.0 if upper else 1.0))


@jax.custom_jvp
def _log_tail(point: Point, known: _Taylor) -> Array:
    """Return the log tail in `known`, as a function of `point` that JAX can differentiate."""
    return known.value


def _by_logit(point: Point, known: _Taylor) -> Array:
    """Return the derivative of the log tail in ln(x/(1 − x))."""
    return known.sign * jnp.exp(_log_kernel(*point) - _log_tail(point, known))


@functools.partial(_log_tail.defjvp, symbolic_zeros=True)
def _log_tail_jvp(
    primals: tuple[Point, _Taylor], tangents: tuple[Point, _Taylor]
) -> tuple[Array, Array]:
    # A density is a derivative in x alone. It must not use up one of the two in a shape.
    value, changes = _log_tail(*primals), []
    for k, change in enumerate(tangents[0][:2]):
        if not isinstance(change, SymbolicZero):
            changes.append(_by_shape(k, *primals) * change)
    logs = zip((1, -1), tangents[0][2:], strict=True)
    if logit := [sign * change for sign, change in logs if not isinstance(change, SymbolicZero)]:
        changes.append(_by_logit(*primals) * sum(logit))
    return value, sum(changes, jnp.zeros_like(value))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _by_shape(k: int, point: Point, known: _Taylor) -> Array:
    """Return the derivative of the log tail in shape `k`: 0 for a, and 1 for b."""
    return known.slopes[..., k]


@_by_shape.defjvp
def _by_shape_jvp(
    k: int, primals: tuple[Point, _Taylor], tangents: tuple[Point, _Taylor]
) -> tuple[Array, Array]:
    (point, known), (da, db, d_log_x, d_log_y) = primals, tangents[0]
    slope, (a, b, log_x, log_y) = _by_shape(k, point, known), point

    def kernel(shape: Array) -> Array:
        return _log_kernel(a, shape, log_x, log_y) if k else _log_kernel(shape, b, log_x, log_y)

    _, by_kernel = jax.jvp(kernel, (point[k],), (jnp.ones_like(point[k]),))
    by_a, by_b = (with_derivatives(point[k], (known.curvatures[..., k, j],)) for j in range(2))
    mixed = _by_logit(point, known) * (by_kernel - slope)
    return slope, by_a * da + by_b * db + mixed * (d_log_x - d_log_y)


def log_incomplete_beta(a: Array, b: Array, log_x: Array, log_y: Array, *, upper: bool) -> Array:
    """Return ln(1 − Iₓ(a, b)) if `upper`, else ln Iₓ(a, b), from ln x and ln y = ln(1 − x).

    The relative error is within 1e-9 for shapes from 0.02 to 2,000.
    """
    point = tuple(jnp.asarray(x, jnp.float64) for x in (a, b, log_x, log_y))
    return _log_tail(point, _taylor(*lax.stop_gradient(point), upper=upper))
