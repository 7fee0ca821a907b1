"""The exponential distribution."""

import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import Distribution
from alt_jax.numerics.elementary import log


class Exponential(Distribution):
    """S = exp(−t/scale): a constant hazard. The scale is the mean life.

    >>> print(f"{Exponential().quantile(0.5, scale=100.0):.2f}")
    69.31
    """

    parameters = ("scale",)

    def log_survival(self, time: Array, scale: Array) -> Array:
        return -jnp.divide(time, scale)

    def log_density(self, time: Array, scale: Array) -> Array:
        return -time / scale - log(scale)

    def mean(self, scale: Array) -> Array:
        return jnp.asarray(scale, float)

    def _life(self, hazard: Array, scale: Array) -> Array:
        return scale * hazard
