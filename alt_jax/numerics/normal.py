"""The upper tail of the standard normal distribution, on the log scale."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from alt_jax.numerics.elementary import expm1, log, log1p


def log_normal_density(z: Array) -> Array:
    return -0.5 * z * z - math.log(2 * math.pi) / 2


@jax.custom_jvp
def log_normal_tail(z: Array) -> Array:
    """ln(1 − Φ(z)). Unlike JAX's `log_ndtr`, it keeps its relative accuracy as it nears 0."""
    smaller = lax.erfc(jnp.abs(z) / math.sqrt(2)) / 2
    r = 1 / (z * z)
    mills = (1 - r * (1 - r * (3 - r * (15 - r * (105 - r * 945))))) / z
    far = z > 35  # erfc underflows at 37.5
    upper = log(jnp.where(far, mills, smaller)) + jnp.where(far, log_normal_density(z), 0.0)
    return jnp.where(z < 0, log1p(-smaller), upper)


log_normal_tail.defjvps(lambda dz, value, z: -dz * jnp.exp(log_normal_density(z) - value))


def inverse_log_normal_tail(log_q: Array) -> Array:
    p, q = -expm1(log_q), jnp.exp(log_q)
    return jnp.where(p < q, 1, -1) * ndtri(jnp.where(p < q, p, q))
