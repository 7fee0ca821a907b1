"""The lognormal distribution."""

import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import Distribution, InLogTime
from alt_jax.numerics.elementary import log
from alt_jax.numerics.normal import inverse_log_normal_tail, log_normal_density, log_normal_tail


def _log_survival(log_age: Array, sigma: Array) -> Array:
    return log_normal_tail(log_age * (1 / sigma))


def _log_density(log_age: Array, sigma: Array) -> Array:
    return log_normal_density(log_age * (1 / sigma)) - log_age - log(sigma)


class Lognormal(Distribution):
    """ln T is normal, with mean ln scale and standard deviation sigma. The scale is the median.

    >>> print(f"{Lognormal().quantile(0.1, sigma=0.5, scale=1000.0):.1f}")
    526.9
    """

    parameters = ("sigma", "scale")
    _in_log_time = InLogTime(_log_survival, _log_density)

    def log_survival(self, time: Array, sigma: Array, scale: Array) -> Array:
        return _log_survival(log(time / scale), sigma)

    def log_density(self, time: Array, sigma: Array, scale: Array) -> Array:
        return _log_density(log(time / scale), sigma) - log(scale)

    def mean(self, sigma: Array, scale: Array) -> Array:
        return scale * jnp.exp(sigma * sigma / 2)

    def _life(self, hazard: Array, sigma: Array, scale: Array) -> Array:
        return scale * jnp.exp(sigma * inverse_log_normal_tail(-hazard))
