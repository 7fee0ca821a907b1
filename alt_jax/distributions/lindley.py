"""The Lindley distribution."""

import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import Distribution
from alt_jax.numerics.elementary import log, log1p
from alt_jax.numerics.lambert import lower_lambert_excess


class Lindley(Distribution):
    """S = (1 + theta·t/(1 + theta))·exp(−theta·t).

    It is not a scale family, so a fit depends on the unit of time. Regression links set 1/theta.

    >>> print(f"{Lindley().mean(theta=1.0):.1f}")
    1.5
    """

    parameters = ("theta",)
    rate = "theta"

    def log_survival(self, time: Array, theta: Array) -> Array:
        return log1p(time * (theta / (1 + theta))) - theta * time

    def log_density(self, time: Array, theta: Array) -> Array:
        return 2 * log(theta) - log1p(theta) + log1p(time) - theta * time

    def mean(self, theta: Array) -> Array:
        return jnp.divide(theta + 2, theta * (theta + 1))

    def _life(self, hazard: Array, theta: Array) -> Array:
        # −(1 + θ + W₋₁(−(1 + θ)·S·e^−(1 + θ)))/θ
        return (1 + 1 / theta) * lower_lambert_excess(jnp.asarray(theta, float), hazard)
