"""Array operations, in the forms that XLA turns into fast code for a small tile."""

import functools
import operator
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from alt_jax.engine.lanes import Lanes

_MOST_FOLDED = 64
_MOST_LOOPED = 64

slice_lanes = functools.partial(lax.dynamic_slice_in_dim, axis=-1, allow_negative_indices=False)
update_lanes = functools.partial(
    lax.dynamic_update_slice_in_dim, axis=-1, allow_negative_indices=False
)


def _fold(
    pair: Callable[[Lanes, Lanes], Array], whole: Callable[..., Array], terms: Lanes
) -> Array:
    """Reduce the first axis. A short one goes by pairing halves, which fuses and vectorises."""
    if not 0 < len(terms) <= _MOST_FOLDED:
        return whole(terms, axis=0)
    half = len(terms) // 2
    if not half:
        return terms[0]
    folded = _fold(pair, whole, pair(terms[:half], terms[half : 2 * half]))
    return pair(folded, terms[-1]) if len(terms) % 2 else folded


total = functools.partial(_fold, operator.add, lambda x, axis: x.sum(axis))
largest = functools.partial(_fold, jnp.maximum, jnp.max)
every = functools.partial(_fold, jnp.logical_and, jnp.all)


def over_rows(terms: Lanes) -> Array:
    """Sum over the last axis but one."""
    return total(jnp.moveaxis(terms, -2, 0))


def lookup(values: Array, index: Array) -> Array:
    """Return `values[index]`, for indices that are known to be in range."""
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def windows(values: Array, starts: Array, size: int) -> Array:
    """Return `values[start : start + size]` for each start, along a new first axis."""
    flat = starts.reshape(-1)
    if flat.size > _MOST_LOOPED:
        return lookup(values, jnp.arange(size)[:, None] + flat).reshape(size, *starts.shape)

    # On a CPU, a gather would keep all that is fused with it from being vectorised.
    def copy(lane: Array, found: Array) -> Array:
        window = slice_lanes(values, slice_lanes(flat, lane, 1)[0].astype(jnp.uint32), size)
        return update_lanes(found, window, lane * size)

    found = lax.fori_loop(jnp.uint32(0), jnp.uint32(flat.size), copy, jnp.zeros(flat.size * size))
    return found.reshape(-1, size).T.reshape(size, *starts.shape)
