"""The inverse Weibull distribution."""

import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import Distribution, InLogTime
from alt_jax.numerics.elementary import log, log1mexp
from alt_jax.numerics.gamma import log_gamma

# Beyond this logarithm of −ln F, F underflows to 0.
_NONE_FAILED = 7.0


def _log_survival(log_age: Array, shape: Array) -> Array:
    return log1mexp(-jnp.exp(jnp.minimum(-shape * log_age, _NONE_FAILED)))


def _log_density(log_age: Array, shape: Array) -> Array:
    return log(shape) - (shape + 1) * log_age - jnp.exp(-shape * log_age)


class InverseWeibull(Distribution):
    """F = exp(−(t/scale)^−shape), also called Fréchet. The mean is infinite for shape ≤ 1.

    >>> print(f"{InverseWeibull().quantile(0.5, shape=2.0, scale=10.0):.2f}")
    12.01
    """

    parameters = ("shape", "scale")
    _in_log_time = InLogTime(_log_survival, _log_density)

    def log_survival(self, time: Array, shape: Array, scale: Array) -> Array:
        return _log_survival(log(time / scale), shape)

    def log_density(self, time: Array, shape: Array, scale: Array) -> Array:
        return _log_density(log(time / scale), shape) - log(scale)

    def mean(self, shape: Array, scale: Array) -> Array:
        finite = scale * jnp.exp(log_gamma(jnp.where(shape > 1, 1 - 1 / shape, 1.0)))
        return jnp.where(shape > 1, finite, jnp.inf)

    def _life(self, hazard: Array, shape: Array, scale: Array) -> Array:
        return scale * jnp.exp(-log(-log1mexp(-hazard)) / shape)
