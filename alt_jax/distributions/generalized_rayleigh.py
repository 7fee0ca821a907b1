"""The generalized Rayleigh (Burr type X) distribution."""

import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import Distribution
from alt_jax.numerics.elementary import log, log1mexp

# Where (t/scale)² exceeds this, S = shape·exp(−(t/scale)²) to rounding, and 1 − F may underflow.
_FAR = 600.0


class GeneralizedRayleigh(Distribution):
    """F = (1 − exp(−(t/scale)²))^shape, also called Burr type X. Shape 1 is the Rayleigh.

    >>> print(f"{GeneralizedRayleigh().quantile(0.5, shape=1.0, scale=10.0):.3f}")
    8.326
    """

    parameters = ("shape", "scale")

    def log_survival(self, time: Array, shape: Array, scale: Array) -> Array:
        square = (time / scale) ** 2
        near = log1mexp(shape * log1mexp(-jnp.minimum(square, _FAR + 1)))
        far = jnp.where(shape < 1e200, log(shape) - square, jnp.nan)
        return jnp.where(square > _FAR, far, near)

    def log_density(self, time: Array, shape: Array, scale: Array) -> Array:
        age = time / scale
        return log(2 * shape / scale) + log(age) - age * age + (shape - 1) * log1mexp(-age * age)

    def _life(self, hazard: Array, shape: Array, scale: Array) -> Array:
        near = -log1mexp(log1mexp(-jnp.minimum(hazard, _FAR + 1)) / shape)
        return scale * jnp.sqrt(jnp.where(hazard > _FAR, hazard + log(shape), near))
