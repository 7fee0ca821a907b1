"""The Weibull distribution."""

import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import Distribution
from alt_jax.numerics.elementary import log
from alt_jax.numerics.gamma import log_gamma


class Weibull(Distribution):
    """S = exp(−(t/scale)^shape). The scale is the time by which 63.2% have failed.

    >>> print(f"{Weibull().quantile(0.1, shape=2.0, scale=1000.0):.1f}")
    324.6
    """

    parameters = ("shape", "scale")

    def log_survival(self, time: Array, shape: Array, scale: Array) -> Array:
        return -jnp.exp(shape * log(time / scale))

    def log_density(self, time: Array, shape: Array, scale: Array) -> Array:
        log_age = log(time / scale)
        return log(shape / scale) + (shape - 1) * log_age - jnp.exp(shape * log_age)

    def mean(self, shape: Array, scale: Array) -> Array:
        return scale * jnp.exp(log_gamma(1 + 1 / shape))

    def _life(self, hazard: Array, shape: Array, scale: Array) -> Array:
        return scale * jnp.exp(log(hazard) / shape)
