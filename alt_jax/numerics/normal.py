"""The upper tail of the standard normal distribution, on the log scale."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from alt_jax.numerics.elementary import expm1, log, log1p, reciprocal

LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
FAR = 35.0  # erfc underflows at 37.5


def mills_excess(z: Array) -> Array:
    """Return z·(1 − Φ(z))/φ(z) − 1, by its asymptotic series, for z beyond `FAR`."""
    r = 1 / (z * z)
    return -r * (1 - r * (3 - r * (15 - r * (105 - r * 945))))


def log_normal_density(z: Array) -> Array:
    return -0.5 * z * z - LOG_ROOT_TWO_PI


@jax.custom_jvp
def log_normal_tail(z: Array) -> Array:
    """Return ln(1 − Φ(z)). Unlike JAX's `log_ndtr`, it keeps its relative accuracy near 0."""
    smaller = lax.erfc(jnp.abs(z) / math.sqrt(2)) / 2
    mills, far = (1 + mills_excess(z)) / z, z > FAR
    upper = log(jnp.where(far, mills, smaller)) + jnp.where(far, log_normal_density(z), 0.0)
    return jnp.where(z < 0, log1p(-smaller), upper)


def normal_hazard(z: Array, log_tail: Array) -> Array:
    """Return φ(z)/(1 − Φ(z)), given `log_tail` = ln(1 − Φ(z)).

    Far in the tail it uses a series, since the difference of logarithms would be rounding error.
    """
    far = z > FAR
    near = jnp.exp(jnp.where(far, 0.0, log_normal_density(z) - log_tail))
    return jnp.where(far, z / (1 + mills_excess(jnp.where(far, z, FAR))), near)


log_normal_tail.defjvps(lambda dz, value, z: -dz * normal_hazard(z, value))


@jax.custom_jvp
def inverse_log_normal_tail(log_q: Array) -> Array:
    """Return the z at which ln(1 − Φ(z)) is `log_q`.

    It has its own derivative, because the second derivative of `ndtri` overflows far in the tail.
    """
    p, q = -expm1(log_q), jnp.exp(log_q)
    return jnp.where(p < q, 1, -1) * ndtri(jnp.where(p < q, p, q))


inverse_log_normal_tail.defjvps(lambda dx, z, log_q: -dx * reciprocal(normal_hazard(z, log_q)))
