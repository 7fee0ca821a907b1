"""The inverse Gaussian distribution."""

import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import Distribution
from alt_jax.numerics.elementary import log, log1mexp, log1p
from alt_jax.numerics.normal import FAR, log_normal_density, log_normal_tail, mills_excess


class InverseGaussian(Distribution):
    """The time at which a Wiener process with drift first reaches a limit.

    The scale is the mean μ, and the shape is λ/μ, so the variance is scale²/shape.

    >>> print(f"{InverseGaussian().quantile(0.5, shape=1.0, scale=1000.0):.0f}")
    676
    """

    parameters = ("shape", "scale")
    _has_limiting_family = True

    def log_survival(self, time: Array, shape: Array, scale: Array) -> Array:
        # S = Q(low) − e^(2·shape)·Q(high), for the normal tail Q.
        age = time / scale
        root = jnp.sqrt(shape / age)
        low, high = root * (age - 1), root * (age + 1)
        first, far = log_normal_tail(low), low > FAR
        # In the far tail the two logarithms cancel, so use the log ratio of their Mills ratios.
        mills = [log1p(mills_excess(jnp.where(far, z, FAR))) for z in (low, high)]
        asymptotic = mills[1] - mills[0] - log1p(2 / jnp.where(far, age - 1, 1.0))
        plain = 2 * shape + log_normal_tail(high) - first
        return first + log1mexp(jnp.where(far, asymptotic, plain))

    def log_density(self, time: Array, shape: Array, scale: Array) -> Array:
        root = jnp.sqrt(shape * scale / time)
        return log_normal_density(root * (time / scale - 1)) + log(root / time)

    def mean(self, shape: Array, scale: Array) -> Array:
        return scale * jnp.ones_like(shape, float)
