"""Binomial counts from uniform numbers."""

import jax.numpy as jnp
from jax import Array, lax

from alt_jax.numerics.elementary import log, log1p


def binomial(uniform: Array, trials: Array, chance: Array) -> Array:
    """Return binomial counts, by inverting the distribution function at `uniform`.

    The probabilities are kept as logarithms, since the first may underflow.
    """

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        count, _, cumulative = state
        return (cumulative < uniform) & (count < trials) & (chance < 1)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, log_probability, cumulative = state
        log_probability += log((trials - count) / (count + 1) * (chance / (1 - chance)))
        return (
            count + unfinished(state),
            log_probability,
            jnp.where(unfinished(state), cumulative + jnp.exp(log_probability), cumulative),
        )

    first = trials * log1p(-chance)
    count = lax.while_loop(
        lambda x: unfinished(x).any(), step, (0 * trials, first, jnp.exp(first))
    )[0]
    return jnp.where(chance < 1, count, trials)
