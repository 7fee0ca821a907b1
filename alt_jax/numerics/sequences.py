"""Long sequences along the first axis, with no Python loop over their items."""

import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from alt_jax.engine.lanes import Lanes

_MOST_WRITTEN_OUT = 8


def last_below(item: Callable[[Array], Array], size: int, value: Lanes) -> Array:
    """Return the last index at which a rising sequence is below each value, or 0, by bisection.

    `item` gives the sequence at an array of indices. Nothing is differentiated.
    """

    def halve(i: Array, index: Array) -> Array:
        trial = jnp.minimum(index + (jnp.int32(first_stride) >> i), size - 1)
        return jnp.where(lax.stop_gradient(item(trial) < value), trial, index)

    first_stride, zero = 1 << (size.bit_length() - 1), jnp.zeros((1,) * value.ndim, jnp.int32)
    shape = jnp.broadcast_shapes(jax.eval_shape(item, zero).shape, value.shape)
    rounds = jnp.int32(size.bit_length())
    return lax.fori_loop(jnp.int32(0), rounds, halve, jnp.zeros(shape, jnp.int32))


def recurrence(advance: Callable[[Array, Any], Array], first: Array, inputs: Any) -> Array:
    """Return x₁, x₂, …, where x₀ = `first` and xₖ₊₁ = advance(xₖ, inputsₖ), elementwise.

    Derivatives come from the implicit function theorem, for all items at once. They must not pass
    through a scan of `advance`, where jax 0.10 drops custom rules, and the Hessian comes out wrong.
    """

    def step(x: Array, given: Any) -> tuple[Array, Array]:
        new = advance(x, given)
        return new, new

    def residual(x: Array) -> Array:
        return x - advance(jnp.concatenate([first[None], x[:-1]]), inputs)

    def solve_linear(linear: Callable[[Array], Array], right: Array) -> Array:
        # Row k of the Jacobian is 1 on the diagonal and minus this before it.
        carried = 1 - linear(jnp.ones_like(right))
        return _linear_recurrence(carried, right)

    blank = jnp.zeros((len(jax.tree.leaves(inputs)[0]), *first.shape))
    return lax.custom_root(
        residual, blank, lambda *_: lax.scan(step, first, inputs)[1], solve_linear
    )


def _linear_recurrence(factors: Array, terms: Array) -> Array:
    """Return yₖ = factorsₖ·yₖ₋₁ + termsₖ for each k, starting from y = 0."""

    def step(y: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
        new = given[0] * y + given[1]
        return new, new

    return lax.scan(step, jnp.zeros_like(terms[0]), (factors, terms))[1]


def running_sums(terms: Array) -> Array:
    """Return cumulative sums along the first axis. A few are written out, which XLA can fuse."""
    if len(terms) > _MOST_WRITTEN_OUT:
        return jnp.cumsum(terms, axis=0)
    return jnp.stack(list(itertools.accumulate(terms)))
