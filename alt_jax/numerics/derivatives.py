"""Gradients and Hessians by autodiff, for many independent problems on the last axis."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from alt_jax.engine.arrays import over_rows, total
from alt_jax.engine.compilation import materialise
from alt_jax.engine.lanes import Lanes
from alt_jax.engine.tiles import for_little_work
from alt_jax.numerics.linalg import MOST_UNROLLED

Coordinates = Sequence[Array]


class Quadratic(NamedTuple):
    """A function's value, gradient and Hessian at a point, in each lane."""

    value: Array  # (lanes,)
    gradient: Array  # (coordinates, lanes)
    hessian: Array  # (coordinates, coordinates, lanes)

    def finite(self) -> Array:
        return jnp.isfinite(self.value + total(self.gradient) + total(total(self.hessian)))


Expansion = Callable[[Array], Quadratic]  # from a point to a function's derivatives there


def partials(function: Callable[[Coordinates], Any], point: Coordinates) -> tuple[Any, list[Any]]:
    """Return a function's value, computed once, and its derivative in each coordinate."""
    value, linear = jax.linearize(function, tuple(point))

    def along(i: int) -> Any:
        # Differentiating the linear map again lets JAX drop the coordinates that do not move.
        one = jnp.ones_like(point[i])
        return jax.jvp(lambda x: linear((*point[:i], x, *point[i + 1 :])), (one,), (one,))[1]

    return value, [along(i) for i in range(len(point))]


def weighted(weights: Lanes, terms: Any, keep: Callable[[Any], Any] = materialise) -> Any:
    """Multiply each array of a tree by the weights. A term of weight 0 need not be finite."""
    # Fused with the sum that follows, a long expression is not vectorised by jaxlib 0.12.
    return keep(jax.tree.map(lambda x: jnp.where(weights > 0, weights * x, 0.0), terms))


def weighted_sums(
    terms: Callable[[Coordinates], Array], weights: Lanes, point: Array
) -> list[Array]:
    """Return Σ weights·terms over the first axis, and two derivatives, as a list for `unpack`."""
    size = len(point)
    if size <= MOST_UNROLLED:
        if size > 1 and for_little_work():
            return _in_short_code(terms, weights, point)
        (value, gradient), second = partials(lambda u: partials(terms, u), tuple(point))
        entries = [value, *gradient, *(second[i][1][j] for i in range(size) for j in range(i + 1))]
        return list(map(total, weighted(weights, entries)))

    def summed(u: Array) -> tuple[Array, Array]:
        value = jnp.where(weights > 0, weights * terms(tuple(u)), 0.0).sum(axis=0)
        return value.sum(), value

    summed_gradient, linear, value = jax.linearize(
        jax.grad(summed, has_aux=True), point, has_aux=True
    )
    axes = jnp.broadcast_to(jnp.eye(size)[..., None], (size, *point.shape))
    return [value, summed_gradient, jax.vmap(linear)(axes)]


def _in_short_code(
    terms: Callable[[Coordinates], Array], weights: Lanes, point: Array
) -> list[Array]:
    """Return `weighted_sums`, with the directions on an axis, and not each in code of its own.

    That compiles in about half the time, and runs about two thirds as fast.
    """
    size = len(point)
    axes = jnp.broadcast_to(jnp.eye(size)[..., None], (size, *point.shape))

    def with_slopes(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
        return lambda u: jax.vmap(lambda x: jax.jvp(function, (u,), (x,)), out_axes=(None, 0))(axes)

    (value, gradient), (_, second) = with_slopes(with_slopes(lambda u: terms(tuple(u))))(point)
    value, gradient, second = map(over_rows, weighted(weights, (value, gradient, second)))
    return [value, *gradient, *(second[i, j] for i in range(size) for j in range(i + 1))]


def zero_sums(point: Array) -> list[Array]:
    """Return zeros in the layout of `weighted_sums`."""
    size, zero = len(point), jnp.zeros_like(point)
    if size <= MOST_UNROLLED:
        return [zero[0]] * ((size + 1) * (size + 2) // 2)
    return [zero[0], zero, jnp.zeros((size, *point.shape))]


def unpack(sums: list[Array], size: int) -> Quadratic:
    """Assemble the list from `weighted_sums` into a value, gradient and Hessian."""
    if size > MOST_UNROLLED:
        return Quadratic(*sums)
    sums = materialise(sums)
    lower = sums[1 + size :]
    rows = [
        jnp.stack([lower[max(i, j) * (max(i, j) + 1) // 2 + min(i, j)] for j in range(size)])
        for i in range(size)
    ]
    return Quadratic(sums[0], jnp.stack(sums[1 : 1 + size]), jnp.stack(rows))


def expand(function: Callable[[Coordinates], Array], point: Array) -> Quadratic:
    """Return the value, gradient and Hessian of a function that has one value in each lane."""
    sums = weighted_sums(lambda u: function(u)[None], jnp.ones_like(point[:1]), point)
    return unpack(sums, len(point))


def only_where(wanted: Array, array: Array) -> Array:
    """Return `array`, with a derivative of 0 where not `wanted`, so a NaN there spoils no sum."""
    return jnp.where(wanted, array, lax.stop_gradient(array))
