"""Binomial counts from uniform numbers."""

import jax.numpy as jnp
from jax import Array, lax

from alt_jax.numerics.elementary import log, log1p


def binomial(uniform: Array, trials: Array, chance: Array) -> Array:
    """By inversion. The terms are kept as logarithms, since the first may underflow."""

    def short(state: tuple[Array, Array, Array]) -> Array:
        count, _, reached = state
        return (reached < uniform) & (count < trials) & (chance < 1)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, term, reached = state
        term += log((trials - count) / (count + 1) * (chance / (1 - chance)))
        return count + short(state), term, jnp.where(short(state), reached + jnp.exp(term), reached)

    first = trials * log1p(-chance)
    count = lax.while_loop(lambda x: short(x).any(), step, (0 * trials, first, jnp.exp(first)))[0]
    return jnp.where(chance < 1, count, trials)
