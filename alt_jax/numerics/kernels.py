"""Compile a function once and run it over any number of independent problems.

Problems are *lanes*, on the last axis of every array. A compiled call takes a fixed-width *chunk*
of lanes and works through it in *tiles* that fit the processor's cache, skipping unused ones. So
one compilation serves every batch size, and a slow lane delays only its own tile.
"""

import functools
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from alt_jax.numerics.compilation import Compiled
from alt_jax.numerics.precision import double_precision


class Shared(NamedTuple):
    """Marks an argument, or a part of one, that is the same for all lanes."""

    value: Any


class Tiling(NamedTuple):
    lanes: int  # in a tile
    width: int  # lanes in a chunk
    quick: bool = False  # little work: favour compile time over run time

    @classmethod
    def many(cls, rows: int) -> "Tiling":
        """For thousands of problems of `rows` numbers each."""
        if _device().platform != "cpu":
            width = int(np.clip(2**23 // bucket(rows), 1, 2**16))
            return cls(width, width)
        width = int(np.clip(2**18 // bucket(rows), 1, 4096))
        return cls(min(32, width), width)

    @classmethod
    def few(cls, rows: int) -> "Tiling":
        """For a handful of problems."""
        return cls(1, 1 if rows > 1024 else 16, quick=rows <= 1024)


def bucket(size: int, least: int = 1) -> int:
    """The padded size that shares its compilation with the sizes near it."""
    return max(least, 1 << max(size - 1, 0).bit_length())


def map_lanes(function: Callable[..., Any], tree: Any, *others: Any) -> Any:
    """Apply a function to each array of a tree that is not `Shared`."""
    return jax.tree.map(
        lambda leaf, *rest: leaf if _is_shared(leaf) else function(leaf, *rest),
        tree,
        *others,
        is_leaf=_is_shared,
    )


def take(tree: Any, lanes: np.ndarray | slice) -> Any:
    return map_lanes(lambda array: array[..., lanes], tree)


def join(trees: list[Any]) -> Any:
    if len(trees) == 1:
        return trees[0]
    return map_lanes(lambda *arrays: np.concatenate(arrays, axis=-1), *trees)


def count_lanes(tree: Any) -> int:
    leaves = jax.tree.leaves(tree, is_leaf=_is_shared)
    return next(leaf.shape[-1] for leaf in leaves if not _is_shared(leaf))


def unshare(tree: Any) -> Any:
    return jax.tree.map(lambda x: x.value if _is_shared(x) else x, tree, is_leaf=_is_shared)


def run(function: Callable[..., Any], static: Hashable, tiling: Tiling, *arguments: Any) -> Any:
    """`function(static, *arguments)` for all lanes, as NumPy arrays.

    It compiles once for each `static`, tiling and set of shapes.
    """
    results, size = [], count_lanes(arguments)
    with double_precision():
        for first in range(0, size, tiling.width):
            used = min(tiling.width, size - first)
            chunk = map_lanes(functools.partial(_chunk, first, used, tiling), arguments)
            leaves, structure = jax.tree.flatten(chunk)
            shapes = tuple((np.shape(leaf), np.result_type(leaf)) for leaf in leaves)
            kernel = _kernel(function, static, tiling, structure, shapes, _device())
            output = kernel(np.int32(-(-used // tiling.lanes)), chunk)
            results.append(take(jax.tree.map(np.asarray, output), slice(used)))
    return join(results)


def tiled(function: Callable[..., Any], static: Hashable, tiling: Tiling) -> Callable[..., Any]:
    """The JAX function that `run` compiles: of a number of tiles and a chunk of arguments."""
    on_tile = jax.jit(lambda tile: function(static, *unshare(tile)))

    def on_chunk(tiles: jax.Array, chunk: Any) -> Any:
        def tile(i: Any) -> Any:
            at = i * tiling.lanes
            return map_lanes(lambda x: lax.dynamic_slice_in_dim(x, at, tiling.lanes, -1), chunk)

        def fill(i: jax.Array, output: Any) -> Any:
            update = functools.partial(lax.dynamic_update_slice_in_dim, axis=-1)
            return jax.tree.map(
                lambda x, y: update(x, y, i * tiling.lanes), output, on_tile(tile(i))
            )

        blank = jax.tree.map(
            lambda x: jnp.zeros((*x.shape[:-1], tiling.width), x.dtype), on_tile.eval_shape(tile(0))
        )
        return lax.fori_loop(0, tiles, fill, blank)

    return on_chunk


def _is_shared(node: Any) -> bool:
    return isinstance(node, Shared)


def _device() -> Any:
    chosen = jax.default_device.value
    return chosen if hasattr(chosen, "platform") else jax.local_devices(backend=chosen)[0]


def _chunk(first: int, used: int, tiling: Tiling, array: np.ndarray) -> np.ndarray:
    part = array[..., first : first + used]
    if used == tiling.width:
        return part
    padded = np.zeros((*part.shape[:-1], tiling.width), part.dtype)
    padded[..., :used] = part
    padded[..., used : used + -used % tiling.lanes] = part[..., -1:]
    return padded


@functools.lru_cache(maxsize=256)
def _kernel(
    function: Any, static: Hashable, tiling: Tiling, structure: Any, shapes: Any, device: Any
) -> Compiled:
    return Compiled(tiled(function, static, tiling), device.platform, tiling.quick)
