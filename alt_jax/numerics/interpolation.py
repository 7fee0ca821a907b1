"""A table of a smooth function of ln x, for x from 1e-22 to 60, read by Lagrange interpolation."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.arrays import windows
from alt_jax.engine.compilation import materialise
from alt_jax.engine.lanes import Lanes
from alt_jax.numerics.elementary import log

_KNOTS = 640
_ORDER = 6
# Knots are evenly spaced in (8 − ln x)^−½, which crowds them where x is near 1 or above.
_POLE = 8.0
_FIRST, _LAST = ((_POLE - math.log(x)) ** -0.5 for x in (1e-22, 60))
_SPACING = (_LAST - _FIRST) / (_KNOTS - 1)

KNOTS = np.exp(_POLE - np.linspace(_FIRST, _LAST, _KNOTS) ** -2)


def interpolate(tables: Array, which: Lanes, x: Array) -> Array:
    """Return the value at `x` of the function that row `which` tabulates at `KNOTS`."""
    root = jnp.sqrt(_POLE - log(x))
    position = (1 - _FIRST * root) / (_SPACING * root)
    first = jnp.clip(position.astype(jnp.int32) - (_ORDER // 2 - 1), 0, _KNOTS - _ORDER)
    offset, near = position - first, windows(tables.reshape(-1), which * _KNOTS + first, _ORDER)
    value = jnp.zeros_like(x)
    for j in range(_ORDER):
        others = [k for k in range(_ORDER) if k != j]
        weight = math.prod(offset - k for k in others) * (1 / math.prod(j - k for k in others))
        value += weight * near[j]
    return materialise(value)


def is_accurate(tables: Array, error: float) -> Array:
    """Return whether each column is finite and, by its sixth differences, within that error."""
    weights = [(-1) ** k * math.comb(_ORDER, k) for k in range(_ORDER + 1)]
    differences = sum(w * tables[k : k + _KNOTS - _ORDER] for k, w in enumerate(weights))
    return (5 / 1024 * jnp.abs(differences) < error).all(axis=0)
