"""The Birnbaum–Saunders distribution."""

import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import Distribution
from alt_jax.numerics.elementary import log
from alt_jax.numerics.normal import inverse_log_normal_tail, log_normal_density, log_normal_tail


class BirnbaumSaunders(Distribution):
    """(√(T/scale) − √(scale/T))/shape is standard normal: a fatigue life. The scale is the median.

    >>> print(f"{BirnbaumSaunders().mean(shape=0.5, scale=1000.0):.0f}")
    1125
    """

    parameters = ("shape", "scale")
    _has_limiting_family = True

    def log_survival(self, time: Array, shape: Array, scale: Array) -> Array:
        root = jnp.sqrt(time / scale)
        return log_normal_tail((root - 1 / root) / shape)

    def log_density(self, time: Array, shape: Array, scale: Array) -> Array:
        root = jnp.sqrt(time / scale)
        return log_normal_density((root - 1 / root) / shape) + log(
            (root + 1 / root) / (2 * shape * time)
        )

    def mean(self, shape: Array, scale: Array) -> Array:
        return scale * (1 + jnp.square(shape) / 2)

    def _life(self, hazard: Array, shape: Array, scale: Array) -> Array:
        half = shape * inverse_log_normal_tail(-hazard) / 2
        # (half + √(1 + half²))², in a form that does not cancel below the median.
        hypotenuse = jnp.sqrt(1 + half * half)
        return (
            scale
            * jnp.where(
                half < 0, 1 / (hypotenuse - jnp.where(half < 0, half, 0.0)), hypotenuse + half
            )
            ** 2
        )
