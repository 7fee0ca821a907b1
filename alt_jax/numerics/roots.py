"""Elementwise roots of increasing functions."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

_MAX_STEPS = 120


def solve_increasing(function: Callable[[Array], Array], value: Array, guess: Array) -> Array:
    """The y at which `function(y)` = `value`, or NaN if there is none. y is a logarithm.

    Newton's method inside a bracket. Derivatives come from the implicit function theorem.
    """

    def residual(y: Array) -> Array:
        return function(y) - value

    shape = jax.eval_shape(residual, guess).shape
    guess = jnp.broadcast_to(lax.stop_gradient(guess), shape)
    return lax.custom_root(residual, guess, _search, lambda slope, y: y / slope(jnp.ones_like(y)))


def _search(residual: Callable[[Array], Array], guess: Array) -> Array:
    def step(state: Any) -> Any:
        count, y, low, high, last, done = state
        error, slope = jax.jvp(residual, (y,), (jnp.ones_like(y),))
        # NaN comes from overflow, so it lies on the far side of the root.
        below = jnp.where(jnp.isnan(error), y < guess, error < 0)
        low, high = jnp.where(below, y, low), jnp.where(below, high, y)
        bracketed = jnp.isfinite(high - low)
        move = -error / slope
        close = (jnp.abs(move) < 1e-9) & (jnp.abs(error) < 1e-6)
        reach = jnp.where(bracketed, 0.7 * last, 2 * jnp.abs(y - guess) + 4)
        trusted = close | ((y + move > low) & (y + move < high) & (jnp.abs(move) < reach))
        fallback = jnp.where(bracketed, (low + high) / 2 - y, jnp.where(below, reach, -reach))
        move = jnp.where(trusted, move, fallback)
        jump = (high - low < 1e-13) & jnp.isfinite(error)
        lost = ~(jnp.abs(y) < 3e3) | (high - low < 1e-13)
        new = jnp.where(lost & ~close & ~jump, jnp.nan, y + move)
        return count + 1, jnp.where(done, y, new), low, high, jnp.abs(move), done | close | lost

    far = jnp.full_like(guess, jnp.inf)
    _, y, *_, done = lax.while_loop(
        lambda state: (state[0] < _MAX_STEPS) & ~state[-1].all(),
        step,
        (0, guess, -far, far, far, jnp.zeros(guess.shape, bool)),
    )
    return jnp.where(done, y, jnp.nan)
