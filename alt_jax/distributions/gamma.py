"""The gamma distribution."""

import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import Distribution
from alt_jax.numerics.elementary import log
from alt_jax.numerics.gamma import inverse_log_upper_gamma, log_gamma, log_incomplete_gamma


class Gamma(Distribution):
    """F = P(shape, t/scale), the regularised incomplete gamma. The mean is shape·scale.

    >>> print(f"{Gamma().quantile(0.5, shape=2.0, scale=10.0):.3f}")
    16.783
    """

    parameters = ("shape", "scale")

    def log_survival(self, time: Array, shape: Array, scale: Array) -> Array:
        return log_incomplete_gamma(shape, time / scale, upper=True)

    def log_density(self, time: Array, shape: Array, scale: Array) -> Array:
        age = time / scale
        return (shape - 1) * log(age) - age - (log_gamma(shape) + log(scale))

    def mean(self, shape: Array, scale: Array) -> Array:
        return jnp.multiply(shape, scale)

    def _life(self, hazard: Array, shape: Array, scale: Array) -> Array:
        return scale * inverse_log_upper_gamma(shape, -hazard)

    @property
    def _slow_to_invert(self) -> bool:
        return True
