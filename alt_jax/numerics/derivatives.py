"""Gradients and Hessians by autodiff, for many independent problems on the last axis."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from alt_jax.engine.arrays import total
from alt_jax.engine.compilation import stored
from alt_jax.numerics.linalg import MOST_UNROLLED

Coordinates = Sequence[Array]


class Quadratic(NamedTuple):
    value: Array  # (lanes,)
    gradient: Array  # (coordinates, lanes)
    hessian: Array  # (coordinates, coordinates, lanes)

    def finite(self) -> Array:
        return jnp.isfinite(self.value + total(self.gradient) + total(total(self.hessian)))


Expansion = Callable[[Array], Quadratic]  # of a function, at a point


def partials(function: Callable[[Coordinates], Any], point: Coordinates) -> tuple[Any, list[Any]]:
    """A value and its derivative in each coordinate. The value is computed once."""
    value, linear = jax.linearize(function, tuple(point))

    def along(i: int) -> Any:
        # Differentiating the linear map again lets JAX drop the coordinates that do not move.
        one = jnp.ones_like(point[i])
        return jax.jvp(lambda x: linear((*point[:i], x, *point[i + 1 :])), (one,), (one,))[1]

    return value, [along(i) for i in range(len(point))]


def weighted(weights: Array, terms: Any, keep: Callable[[Any], Any] = stored) -> Any:
    """Each array of a tree times the weights. Where a weight is 0, a term need not be finite."""
    # Fused with the sum that follows, a long expression is not vectorised by jaxlib 0.12.
    return keep(jax.tree.map(lambda x: jnp.where(weights > 0, weights * x, 0.0), terms))


def weighted_sums(
    terms: Callable[[Coordinates], Array], weights: Array, point: Array
) -> list[Array]:
    """Σ weights·terms over the first axis and its derivatives, as a list for `unpack`."""
    size = len(point)
    if size <= MOST_UNROLLED:
        (value, gradient), again = partials(lambda u: partials(terms, u), tuple(point))
        entries = [value, *gradient, *(again[i][1][j] for i in range(size) for j in range(i + 1))]
        return list(map(total, weighted(weights, entries)))

    def summed(u: Array) -> tuple[Array, Array]:
        value = jnp.where(weights > 0, weights * terms(tuple(u)), 0.0).sum(axis=0)
        return value.sum(), value

    slopes, linear, value = jax.linearize(jax.grad(summed, has_aux=True), point, has_aux=True)
    axes = jnp.broadcast_to(jnp.eye(size)[..., None], (size, *point.shape))
    return [value, slopes, jax.vmap(linear)(axes)]


def zero_sums(point: Array) -> list[Array]:
    size, zero = len(point), jnp.zeros_like(point)
    if size <= MOST_UNROLLED:
        return [zero[0]] * ((size + 1) * (size + 2) // 2)
    return [zero[0], zero, jnp.zeros((size, *point.shape))]


def unpack(sums: list[Array], size: int) -> Quadratic:
    if size > MOST_UNROLLED:
        return Quadratic(*sums)
    sums = stored(sums)
    lower = sums[1 + size :]
    rows = [
        jnp.stack([lower[max(i, j) * (max(i, j) + 1) // 2 + min(i, j)] for j in range(size)])
        for i in range(size)
    ]
    return Quadratic(sums[0], jnp.stack(sums[1 : 1 + size]), jnp.stack(rows))


def expand(function: Callable[[Coordinates], Array], point: Array) -> Quadratic:
    """The value, gradient and Hessian of a function with one value a lane."""
    sums = weighted_sums(lambda u: function(u)[None], jnp.ones_like(point[:1]), point)
    return unpack(sums, len(point))
