"""The log-logistic distribution."""

import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import Distribution, InLogTime
from alt_jax.numerics.elementary import log, log1mexp, softplus


def _log_survival(log_age: Array, shape: Array) -> Array:
    return -softplus(shape * log_age)


def _log_density(log_age: Array, shape: Array) -> Array:
    return log(shape) + (shape - 1) * log_age - 2 * softplus(shape * log_age)


class LogLogistic(Distribution):
    """S = 1/(1 + (t/scale)^shape). The scale is the median; the mean is infinite for shape ≤ 1.

    >>> print(f"{LogLogistic().quantile(0.9, shape=2.0, scale=10.0):.1f}")
    30.0
    """

    parameters = ("shape", "scale")
    _in_log_time = InLogTime(_log_survival, _log_density)

    def log_survival(self, time: Array, shape: Array, scale: Array) -> Array:
        return _log_survival(log(time / scale), shape)

    def log_density(self, time: Array, shape: Array, scale: Array) -> Array:
        return _log_density(log(time / scale), shape) - log(scale)

    def mean(self, shape: Array, scale: Array) -> Array:
        return jnp.where(shape > 1, scale / jnp.sinc(1 / shape), jnp.inf)

    def _life(self, hazard: Array, shape: Array, scale: Array) -> Array:
        return scale * jnp.exp((hazard + log1mexp(-hazard)) / shape)
