"""The Weibull distribution."""

import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import Distribution, InLogTime
from alt_jax.numerics.elementary import log
from alt_jax.numerics.gamma import log_gamma


def _log_survival(log_age: Array, shape: Array) -> Array:
    return -jnp.exp(shape * log_age)


def _log_density(log_age: Array, shape: Array) -> Array:
    return log(shape) + (shape - 1) * log_age - jnp.exp(shape * log_age)


class Weibull(Distribution):
    """S = exp(−(t/scale)^shape). The scale is the time by which 63.2% have failed.

    >>> print(f"{Weibull().quantile(0.1, shape=2.0, scale=1000.0):.1f}")
    324.6
    """

    parameters = ("shape", "scale")
    _in_log_time = InLogTime(_log_survival, _log_density)

    def log_survival(self, time: Array, shape: Array, scale: Array) -> Array:
        return _log_survival(log(time / scale), shape)

    def log_density(self, time: Array, shape: Array, scale: Array) -> Array:
        return _log_density(log(time / scale), shape) - log(scale)

    def mean(self, shape: Array, scale: Array) -> Array:
        return scale * jnp.exp(log_gamma(1 + 1 / shape))

    def _life(self, hazard: Array, shape: Array, scale: Array) -> Array:
        return scale * jnp.exp(log(hazard) / shape)
