"""What makes two distributions the same, as far as compiled code is concerned."""

import copy

from alt_jax.distributions.base import Distribution


def snapshot(distribution: Distribution) -> Distribution:
    """The object by which compiled code is found. Changes to the user's own do not reach it."""
    return copy.deepcopy(distribution)
