"""Compile a function once and run it over any number of lanes.

A compiled call takes a fixed-width *chunk* of lanes and a count of those in use, so one compilation
serves every batch size.
"""

import functools
import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import numpy as np

from alt_jax.numerics.compilation import Compiled
from alt_jax.numerics.lanes import count_lanes, join, map_lanes, take
from alt_jax.numerics.precision import double_precision
from alt_jax.numerics.tiles import tiled

_ALIGNMENT = 64


class Tiling(NamedTuple):
    lanes: int  # in a tile
    width: int  # lanes in a chunk
    quick: bool = False  # little work: favour compile time over run time

    @classmethod
    def many(cls, rows: int) -> "Tiling":
        """For thousands of problems of `rows` numbers each."""
        if _device().platform != "cpu":
            width = min(max(2**23 // bucket(rows), 1), 2**16)
            return cls(width, width)
        width = min(max(2**20 // bucket(rows), 1), 2**15)
        # At a power of two, the rows of an array would compete for one set of the cache.
        return cls(min(64, width), width - 64 if width > 128 else width)

    @classmethod
    def few(cls, rows: int) -> "Tiling":
        """For a handful of problems."""
        return cls(1, 1 if rows > 1024 else 16, quick=rows <= 1024)


def bucket(size: int, least: int = 1) -> int:
    """The padded size that shares its compilation with the sizes near it."""
    return max(least, 1 << max(size - 1, 0).bit_length())


def run(function: Callable[..., Any], static: Hashable, tiling: Tiling, *arguments: Any) -> Any:
    """`function(static, *arguments)` for all lanes, as NumPy arrays.

    It compiles once for each `static`, tiling and set of shapes.
    """
    results, size = [], count_lanes(arguments)
    if _has_long(arguments):
        tiling = tiling._replace(lanes=1)
    with double_precision():
        for first in range(0, size, tiling.width):
            used = min(tiling.width, size - first)
            chunk = map_lanes(functools.partial(_chunk, first, used, tiling), arguments)
            leaves, structure = jax.tree.flatten(chunk)
            shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
            kernel = _kernel(function, static, tiling, structure, shapes, _device())
            output = kernel(np.int32(used), chunk)
            results.append(take(jax.tree.map(np.asarray, output), slice(used)))
    return join(results)


def _has_long(arguments: Any) -> bool:
    """Whether an argument says that it is `long`: one lane's work on it already fills a tile."""
    parts = jax.tree.leaves(arguments, is_leaf=lambda part: getattr(part, "long", False))
    return any(getattr(part, "long", False) for part in parts)


def _device() -> Any:
    chosen = jax.default_device.value
    return chosen if hasattr(chosen, "platform") else jax.local_devices(backend=chosen)[0]


def _chunk(first: int, used: int, tiling: Tiling, array: np.ndarray) -> np.ndarray:
    """Lanes of an array at the full width. Those beyond the last tile in use are never read."""
    part = array[..., first : first + used]
    if used == tiling.width and part.flags.c_contiguous:
        return part
    if first == 0 and isinstance(array.base, np.ndarray) and _leads(array, array.base, tiling):
        return array.base
    # JAX copies a buffer unless it is aligned.
    shape = (*part.shape[:-1], tiling.width)
    memory = np.empty(math.prod(shape) * part.itemsize + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    padded = memory[start : start - _ALIGNMENT].view(part.dtype).reshape(shape)
    padded[..., :used] = part
    padded[..., used : used + -used % tiling.lanes] = part[..., -1:]
    return padded


def _leads(array: np.ndarray, whole: np.ndarray, tiling: Tiling) -> bool:
    """Whether it is the first lanes of a whole chunk, as an earlier call's result is."""
    return (
        whole.shape == (*array.shape[:-1], tiling.width)
        and (whole.strides, whole.dtype) == (array.strides, array.dtype)
        and whole.ctypes.data == array.ctypes.data
    )


@functools.lru_cache(maxsize=256)
def _kernel(
    function: Any, static: Hashable, tiling: Tiling, structure: Any, shapes: Any, device: Any
) -> Compiled:
    return Compiled(tiled(function, static, tiling.lanes), device.platform, tiling.quick)
