"""The Burr type XII distribution."""

import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import Distribution, InLogTime
from alt_jax.numerics.elementary import log, log1mexp, softplus
from alt_jax.numerics.gamma import log_gamma


def _log_survival(log_age: Array, shape: Array, tail: Array) -> Array:
    return -tail * softplus(shape * log_age)


def _log_density(log_age: Array, shape: Array, tail: Array) -> Array:
    power = shape * log_age
    log_base = softplus(power)  # S = base^(−tail)
    # Towards the Pareto limit the power is huge, and its difference would be rounding error.
    excess = jnp.where(power > 36, 0.0, log_base - power)
    return log(shape * tail) - log_age - excess - tail * log_base


class BurrXII(Distribution):
    """S = (1 + (t/scale)^shape)^−tail. The mean is infinite for shape·tail ≤ 1.

    With under about 100 failures, the likelihood may be higher in a limit than at the estimate.

    >>> print(f"{BurrXII().quantile(0.75, shape=3.0, tail=2.0, scale=10.0):.1f}")
    10.0
    """

    parameters = ("shape", "tail", "scale")
    _in_log_time = InLogTime(_log_survival, _log_density)
    _has_limiting_family = True

    def log_survival(self, time: Array, shape: Array, tail: Array, scale: Array) -> Array:
        return _log_survival(log(time / scale), shape, tail)

    def log_density(self, time: Array, shape: Array, tail: Array, scale: Array) -> Array:
        return _log_density(log(time / scale), shape, tail) - log(scale)

    def mean(self, shape: Array, tail: Array, scale: Array) -> Array:
        finite = shape * tail > 1
        rest = log_gamma(jnp.where(finite, tail - 1 / shape, 1.0)) - log_gamma(tail)
        # Towards the Weibull limit that difference is rounding error, and its series takes over.
        rest = jnp.where(tail > 1e6, -(log(tail) - (1 + 1 / shape) / (2 * tail)) / shape, rest)
        return jnp.where(finite, scale * jnp.exp(log_gamma(1 + 1 / shape) + rest), jnp.inf)

    def _life(self, hazard: Array, shape: Array, tail: Array, scale: Array) -> Array:
        return scale * jnp.exp((hazard / tail + log1mexp(-hazard / tail)) / shape)
