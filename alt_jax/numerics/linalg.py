"""Small symmetric matrices, one in each lane. A LAPACK call for each would cost more than a fit."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from alt_jax.engine.arrays import total
from alt_jax.engine.compilation import materialise
from alt_jax.engine.lanes import Lanes

_SINGULAR = 1e-12
# Up to this many coordinates, matrix work is written out, which runs fastest but compiles slowly.
MOST_UNROLLED = 5
_MOST_SLICED = 64  # beyond this, a slice for each entry takes seconds to compile


def diagonal(matrix: Lanes) -> Array:
    if len(matrix) > _MOST_SLICED:
        return total(jnp.where(jnp.eye(len(matrix), dtype=bool)[..., None], matrix, 0.0))
    return jnp.stack([matrix[k, k] for k in range(len(matrix))])


def times(matrix: Lanes, vector: Lanes) -> Array:
    """Return the product of a symmetric matrix and a vector in each lane."""
    return total(matrix * vector[:, None])


def invert(matrix: Array, free: Lanes) -> tuple[Array, Array]:
    """Return the `free` block's inverse, zero elsewhere, and whether it is positive definite.

    This is the sweep operator. A pivot that is not positive is replaced by its size, so the result
    always gives a direction of ascent; it is a covariance only where the flag is true.
    """
    size = len(matrix)
    block = free[:, None] & free[None]
    original = jnp.where(block, matrix, np.eye(size)[..., None])

    def sweep(k: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
        swept, definite = state
        here = k == np.arange(size)[:, None]
        least = _SINGULAR * jnp.abs(original[k, k]) + 1e-150
        pivot = jnp.maximum(jnp.abs(swept[k, k]), least)
        row = jnp.where(here, -1.0, swept[k])
        rest = jnp.where(here[:, None] | here[None], 0.0, swept)
        return materialise(rest - row[:, None] * (row / pivot)), definite & (swept[k, k] > least)

    state = original, jnp.ones(original.shape[-1], bool)
    if size <= MOST_UNROLLED:
        swept, definite = functools.reduce(lambda state, k: sweep(k, state), range(size), state)
    else:
        swept, definite = lax.fori_loop(0, size, sweep, state)
    return jnp.where(block, -swept, 0.0), definite
