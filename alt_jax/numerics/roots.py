"""Elementwise roots of increasing functions."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

_MAX_STEPS = 120
_NARROW = 1e-13
# Beside a point where it is not finite, a function this steep takes every value within rounding.
_POLE_SLOPE = 1e6


def solve_increasing(function: Callable[[Array], Array], value: Array, guess: Array) -> Array:
    """Return the y at which `function(y)` = `value`, or NaN if there is none. y is a logarithm.

    It uses Newton's method inside a bracket. Derivatives come from the implicit function theorem.
    A value that the function jumps over, or reaches only at the edge of its domain, gives that y.
    """

    def residual(y: Array) -> Array:
        return function(y) - value

    shape = jax.eval_shape(residual, guess).shape
    guess = jnp.broadcast_to(lax.stop_gradient(guess), shape)
    return lax.custom_root(residual, guess, _search, _divide)


def with_slopes_of_root(function: Callable[[Array], Array], value: Array, root: Array) -> Array:
    """Return a known root of `function(x)` = `value`, with its implicit derivatives."""
    known = lax.stop_gradient(root)
    return lax.custom_root(lambda x: function(x) - value, known, lambda _, x: x, _divide)


def _divide(slope: Callable[[Array], Array], y: Array) -> Array:
    """Solve `slope(x)` = y, where `slope` is an elementwise linear map."""
    return y / slope(jnp.ones_like(y))


def _search(residual: Callable[[Array], Array], guess: Array) -> Array:
    """Find a root by Newton's method. For a poor step, bisect the bracket or search outward."""

    def step(state: Any) -> Any:
        count, y, low, high, (at_low, at_high), last_step, done = state
        error, slope = jax.jvp(residual, (y,), (jnp.ones_like(y),))
        # NaN comes from overflow, so it lies on the far side of the root.
        below = jnp.where(jnp.isnan(error), y < guess, error < 0)
        low, high = jnp.where(below, y, low), jnp.where(below, high, y)
        # The slope at each end of the bracket, or −1 if the function is not finite there.
        steepness = jnp.where(jnp.isfinite(slope), slope, jnp.where(below, at_low, at_high))
        steepness = jnp.where(jnp.isfinite(error), jnp.maximum(steepness, 0.0), -1.0)
        at_low, at_high = jnp.where(below, steepness, at_low), jnp.where(below, at_high, steepness)
        bracketed = jnp.isfinite(high - low)
        move = -error / slope
        close = (jnp.abs(move) < 1e-9) & (jnp.abs(error) < 1e-6)
        longest = jnp.where(bracketed, 0.7 * last_step, 2 * jnp.abs(y - guess) + 4)
        trusted = close | ((y + move > low) & (y + move < high) & (jnp.abs(move) < longest))
        fallback = jnp.where(bracketed, (low + high) / 2 - y, jnp.where(below, longest, -longest))
        move = jnp.where(trusted, move, fallback)
        narrow = high - low < _NARROW
        jump = narrow & (at_low >= 0) & (at_high >= 0)
        pole = narrow & (jnp.maximum(at_low, at_high) > _POLE_SLOPE)
        inside = jnp.where(at_low > at_high, low - _NARROW, high + _NARROW)
        exhausted = ~(jnp.abs(y) < 3e3) | narrow
        new = jnp.where(exhausted & ~close & ~jump, jnp.where(pole, inside, jnp.nan), y + move)
        y = jnp.where(done, y, new)
        return count + 1, y, low, high, (at_low, at_high), jnp.abs(move), done | close | exhausted

    far = jnp.full_like(guess, jnp.inf)
    _, y, *_, done = lax.while_loop(
        lambda state: (state[0] < _MAX_STEPS) & ~state[-1].all(),
        step,
        (0, guess, -far, far, (-far, -far), far, jnp.zeros(guess.shape, bool)),
    )
    return jnp.where(done, y, jnp.nan)
