"""The lower branch of Lambert's W."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from alt_jax.numerics.elementary import log1p


def lower_lambert_excess(c: Array, h: Array) -> Array:
    """Return the v ≥ 0 with W₋₁(−(1 + c)·e^−(1 + c + h)) = −(1 + c)(1 + v), for c > 0, h ≥ 0.

    That is the root of (1 + c)·v − ln(1 + v) = h. In this form nothing underflows for large c,
    and nothing cancels for small h.
    """
    return _root(c, h, _solve(lax.stop_gradient(c), lax.stop_gradient(h)))


def _solve(c: Array, h: Array) -> Array:
    # Start from the upper bound given by v − ln(1 + v) ≥ v²/(2 + 2v).
    root = jnp.sqrt((c - h) ** 2 + (4 * c + 2) * h)
    v = jnp.where(c > h, 2 * h / (root + jnp.abs(c - h)), (root + h - c) / (2 * c + 1))

    def halley(_: Array, v: Array) -> Array:
        r = 1 / (1 + v)
        error, slope = c * v + (v - log1p(v)) - h, c + v * r
        return v - error * slope / (slope * slope - error * r * r / 2)

    return lax.fori_loop(0, 3, halley, v)  # each step triples the digits


@jax.custom_jvp
def _root(c: Array, h: Array, known: Array) -> Array:
    """Return the `known` root, with implicit derivatives of every order that do not solve again."""
    return known


@_root.defjvp
def _implicit(primals: Any, tangents: Any) -> tuple[Array, Array]:
    v = _root(*primals)
    return v, (tangents[1] - v * tangents[0]) / (primals[0] + v / (1 + v))
