"""Gamma and inverse Gaussian random numbers, with derivatives in their parameters."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from alt_jax.degradation.processes.base import Stream
from alt_jax.distributions.gamma import Gamma
from alt_jax.distributions.inverse_gaussian import InverseGaussian
from alt_jax.numerics.elementary import log
from alt_jax.numerics.roots import with_slopes_of_root

# A round accepts over 95%, so one number in 10⁴⁸ would need more.
_MOST_ROUNDS = 36


def gamma(shape: Array, stream: Stream, smooth: bool) -> Array:
    """Draw gamma numbers by Marsaglia and Tsang's method, as G(shape + 1)·U^(1/shape)."""
    boost = jnp.exp(-stream.exponential(0) / shape)
    d = lax.stop_gradient(shape) + 2 / 3
    c = lax.rsqrt(9 * d)

    def attempt(state: tuple[Any, Array]) -> tuple[Any, Array]:
        k, found = state
        z = stream.normals(3 * k + 1)[0]
        v = (1 + c * z) ** 3
        accepted = -stream.exponential(3 * k + 3) < z * z / 2 + d * (1 - v + log(v))
        return k + 1, jnp.where((found == 0) & accepted, d * v, found)

    def goes_on(state: tuple[Any, Array]) -> Array:
        return (state[0] < _MOST_ROUNDS) & (state[1] == 0).any()

    blank = jnp.zeros(boost.shape) * d  # NaN where the shape is
    found = lax.while_loop(goes_on, attempt, (0, blank))[1]
    if smooth:
        found = _at_fixed_probability(
            lambda x: Gamma().log_survival(x, shape + 1, jnp.ones(())), found
        )
    return found * boost


def inverse_gaussian(shape: Array, stream: Stream, smooth: bool = False, draw: int = 0) -> Array:
    """Draw inverse Gaussian numbers of mean 1, by the method of Michael, Schucany and Haas."""
    half = stream.normals(draw)[0] ** 2 / (2 * shape)
    larger = 1 + half + jnp.sqrt(half * (2 + half))
    found = jnp.where(stream.uniform(draw + 2) * (1 + larger) < 1, larger, 1 / larger)
    if smooth:
        return _at_fixed_probability(
            lambda x: InverseGaussian().log_survival(x, shape, jnp.ones(())), found
        )
    return found


def _at_fixed_probability(log_survival: Callable[[Array], Array], drawn: Array) -> Array:
    """Give draws the derivatives of quantiles, since their own method chooses by the parameters."""
    drawn = lax.stop_gradient(drawn)
    return with_slopes_of_root(log_survival, lax.stop_gradient(log_survival(drawn)), drawn)
