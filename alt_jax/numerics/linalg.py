"""Small symmetric systems, one a lane. A LAPACK call for each would cost more than the fit."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.numerics.arrays import total

_SINGULAR = 1e-12


def diagonal(matrix: Array) -> Array:
    return jnp.stack([matrix[k, k] for k in range(len(matrix))])


def times(matrix: Array, vector: Array) -> Array:
    return total(matrix * vector[:, None])


def invert(matrix: Array, free: Array) -> tuple[Array, Array]:
    """The inverse of the `free` block, zero elsewhere, and whether the block is positive definite.

    This is the sweep operator. A pivot that is not positive is replaced by its size, so the result
    always gives a direction of ascent; it is a covariance only where the flag is true.
    """
    identity = np.eye(len(matrix), dtype=bool)[..., None]
    block = free[:, None] & free[None]
    swept = original = jnp.where(block, matrix, identity)
    definite = jnp.ones(matrix.shape[-1], bool)
    for k, here in enumerate(identity):
        least = _SINGULAR * jnp.abs(original[k, k]) + 1e-150
        definite &= swept[k, k] > least
        pivot = jnp.maximum(jnp.abs(swept[k, k]), least)
        row = jnp.where(here, -1.0, swept[k])
        swept = jnp.where(here[:, None] | here[None], 0.0, swept) - row[:, None] * (row / pivot)
    return jnp.where(block, -swept, 0.0), definite
