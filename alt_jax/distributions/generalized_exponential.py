"""The generalized exponential distribution."""

import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import Distribution
from alt_jax.numerics.elementary import log, log1mexp

# Where t/scale exceeds this, S = shape·exp(−t/scale) to rounding, and 1 − F may underflow.
_FAR = 600.0


def log_survival_at(age: Array, shape: Array) -> Array:
    """Return ln S at scale 1, for S = 1 − (1 − exp(−age))^shape."""
    near = log1mexp(shape * log1mexp(-jnp.minimum(age, _FAR + 1)))
    return jnp.where(age > _FAR, jnp.where(shape < 1e200, log(shape) - age, jnp.nan), near)


def age_at(hazard: Array, shape: Array) -> Array:
    """Return the age at which the cumulative hazard reaches `hazard`, at scale 1."""
    near = -log1mexp(log1mexp(-jnp.minimum(hazard, _FAR + 1)) / shape)
    return jnp.where(hazard > _FAR, hazard + log(shape), near)


class GeneralizedExponential(Distribution):
    """F = (1 − exp(−t/scale))^shape, also called the exponentiated exponential.

    >>> print(f"{GeneralizedExponential().quantile(0.25, shape=2.0, scale=10.0):.2f}")
    6.93
    """

    parameters = ("shape", "scale")

    def log_survival(self, time: Array, shape: Array, scale: Array) -> Array:
        return log_survival_at(time / scale, shape)

    def log_density(self, time: Array, shape: Array, scale: Array) -> Array:
        return log(shape / scale) - time / scale + (shape - 1) * log1mexp(-time / scale)

    def _life(self, hazard: Array, shape: Array, scale: Array) -> Array:
        return scale * age_at(hazard, shape)
