"""Evaluate an elementwise JAX function on plain arrays, with one compilation for all shapes."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.chunks import Tiling, run

_TILING = Tiling(lanes=64, width=4096 - 64)


def evaluate(function: Callable[..., Array], *arrays: np.ndarray) -> np.ndarray:
    """Return the function at the broadcast arrays. Equal functions share their compiled code."""
    arrays = np.broadcast_arrays(*arrays)
    if not arrays[0].size:
        return np.empty(arrays[0].shape)
    found = run(_on_lanes, function, _TILING, *(x.ravel() for x in arrays))
    return np.array(found).reshape(arrays[0].shape)


def _on_lanes(function: Callable[..., Array], *lanes: Array) -> Array:
    return jnp.broadcast_to(jnp.asarray(function(*lanes), float), lanes[0].shape)
