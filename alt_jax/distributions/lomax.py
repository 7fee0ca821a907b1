"""The Lomax distribution."""

import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import Distribution
from alt_jax.numerics.elementary import expm1, log, log1p


class Lomax(Distribution):
    """S = (1 + t/scale)^−shape, also called Pareto type II. The mean is infinite for shape ≤ 1.

    >>> print(f"{Lomax().quantile(0.75, shape=2.0, scale=10.0):.1f}")
    10.0
    """

    parameters = ("shape", "scale")
    _has_limiting_family = True

    def log_survival(self, time: Array, shape: Array, scale: Array) -> Array:
        return -shape * log1p(time / scale)

    def log_density(self, time: Array, shape: Array, scale: Array) -> Array:
        return log(shape / scale) - (shape + 1) * log1p(time / scale)

    def mean(self, shape: Array, scale: Array) -> Array:
        return jnp.where(shape > 1, jnp.divide(scale, shape - 1), jnp.inf)

    def _life(self, hazard: Array, shape: Array, scale: Array) -> Array:
        return scale * expm1(hazard / shape)
