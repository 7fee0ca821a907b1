"""The generalized Rayleigh (Burr type X) distribution."""

import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import Distribution
from alt_jax.distributions.generalized_exponential import age_at, log_survival_at
from alt_jax.numerics.elementary import log, log1mexp


class GeneralizedRayleigh(Distribution):
    """F = (1 − exp(−(t/scale)²))^shape, also called Burr type X. Shape 1 is the Rayleigh.

    >>> print(f"{GeneralizedRayleigh().quantile(0.5, shape=1.0, scale=10.0):.3f}")
    8.326
    """

    parameters = ("shape", "scale")

    def log_survival(self, time: Array, shape: Array, scale: Array) -> Array:
        return log_survival_at((time / scale) ** 2, shape)

    def log_density(self, time: Array, shape: Array, scale: Array) -> Array:
        age = time / scale
        return log(2 * shape / scale) + log(age) - age * age + (shape - 1) * log1mexp(-age * age)

    def _life(self, hazard: Array, shape: Array, scale: Array) -> Array:
        return scale * jnp.sqrt(age_at(hazard, shape))
