"""Compile a function once and run it over any number of lanes.

A compiled call takes a fixed-width *chunk* of lanes and a count of those in use, so one compilation
serves every batch size. Its results stay on the device, at the full width, until they are fetched.
"""

import functools
import math
import mmap
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from alt_jax.engine import devices
from alt_jax.engine.compilation import Compiled
from alt_jax.engine.lanes import Shared, count_lanes, is_shared, join, map_lanes, take
from alt_jax.engine.precision import double_precision
from alt_jax.engine.tiles import gather, tiled

Tree = TypeVar("Tree")

_ALIGNMENT, _LARGE_BYTES = 64, 2**16
_TILE = 64
# A chunk holds about this many numbers of each array, and at most this many lanes.
_ON_A_CPU, _ON_AN_ACCELERATOR = (2**20, 2**16), (2**23, 2**16)
_NARROWEST_ON_AN_ACCELERATOR = 256
# One lane with more rows than this is work enough to be worth compiling well.
_MOST_QUICK_ROWS = 1024
_WIDTH_FOR_FEW = 16
_REPLACED_AT_ONCE = 512


class Tiling(NamedTuple):
    lanes: int  # in a tile
    width: int  # lanes in a chunk
    quick: bool = False  # little work: favour compile time over run time
    accelerated: bool = False  # otherwise it runs on the CPU

    @classmethod
    def many(cls, rows: int) -> "Tiling":
        """For thousands of problems of `rows` numbers each."""
        accelerated = devices.is_accelerator(devices.current())
        numbers, most = _ON_AN_ACCELERATOR if accelerated else _ON_A_CPU
        width = min(max(numbers // bucket(rows), 1), most)
        if accelerated:
            return cls(width, width, accelerated=True)
        # At a power of two, the rows of an array would compete for one set of the cache.
        return cls(min(_TILE, width), width - _TILE if width > 2 * _TILE else width)

    @classmethod
    def few(cls, rows: int) -> "Tiling":
        """For a handful of problems."""
        quick = rows <= _MOST_QUICK_ROWS
        return cls(1, _WIDTH_FOR_FEW if quick else 1, quick)


def bucket(size: int, least: int = 1) -> int:
    """The padded size that shares its compilation with the sizes near it."""
    return max(least, 1 << max(size - 1, 0).bit_length())


class Chunk:
    """`used` lanes, up to the tiling's width.

    Its methods take trees of NumPy arrays of that many lanes, and of device arrays that it made.
    """

    def __init__(self, tiling: Tiling, used: int) -> None:
        self.tiling, self.used, self.width = tiling, used, tiling.width
        self._device = devices.current() if tiling.accelerated else devices.cpu()
        if tiling.accelerated:
            # An accelerator computes every lane, in use or not, so small work gets a small chunk.
            self.width = min(tiling.width, bucket(used, _NARROWEST_ON_AN_ACCELERATOR))

    @property
    def positions(self) -> Array:
        """Each lane's position in the chunk. It passes `used`, since it is made only once."""
        return _positions(self.width, self._device)

    def filled(self, column: np.ndarray) -> Array:
        """A constant in every lane, from an array of shape (..., 1). It is made only once."""
        return _filled(column.tobytes(), column.dtype, column.shape, self.width, self._device)

    def run(self, function: Callable[..., Any], static: Hashable, *arguments: Any) -> Any:
        """`function(static, *arguments)`. It compiles once for each `static` and set of shapes."""
        lanes = self.width if self.tiling.accelerated else self.tiling.lanes
        parts, outline = jax.tree.flatten(arguments, is_leaf=is_shared)
        if lanes > 1 and not self.tiling.accelerated and any(map(_is_long, parts)):
            lanes = 1
        padded = jax.tree.unflatten(outline, [self._padded(lanes, part) for part in parts])
        leaves, structure = jax.tree.flatten(padded)
        shapes = tuple([(leaf.shape, leaf.dtype) for leaf in leaves])
        tiling = self.tiling._replace(lanes=lanes, width=self.width)
        kernel = _kernel(function, static, tiling, structure, shapes, self._device)
        return kernel(np.int32(self.used), padded)

    def place(self, tree: Tree) -> Tree:
        """NumPy arrays on the device, so that several calls need only one copy."""
        lanes = self.width if self.tiling.accelerated else self.tiling.lanes
        padded = map_lanes(functools.partial(self._padded, lanes), tree)
        with double_precision(), jax.default_device(self._device):
            return map_lanes(jax.device_put, padded)

    def fetch(self, tree: Tree) -> Tree:
        """The lanes in use, as NumPy arrays."""
        return map_lanes(lambda array: np.asarray(array)[..., : self.used], self.trimmed(tree))

    def trimmed(self, tree: Tree) -> Tree:
        """Without most of the unused lanes, where fetching them would cost a transfer."""
        lanes = bucket(self.used)  # each length is compiled for
        if not self.tiling.accelerated or lanes >= self.width:
            return tree
        with double_precision():
            return take(tree, slice(lanes))

    def select(self, lanes: np.ndarray, tree: Tree) -> tuple["Chunk", Tree]:
        """A chunk of some of these lanes, which may repeat, and the tree's values in it."""
        if len(lanes) == self.used and (lanes == np.arange(self.used)).all():
            return self, tree
        part = Chunk(self.tiling, len(lanes))
        arrays, outline = jax.tree.flatten(tree, is_leaf=is_shared)
        if self.tiling.lanes == 1 or not all(isinstance(x, Array | Shared) for x in arrays):
            return part, take(self.fetch(tree), lanes)  # few lanes, or on the host already
        if not self.tiling.accelerated:  # a compiled call would write the whole width
            pad = functools.partial(part._padded, self.tiling.lanes)
            return part, map_lanes(pad, self.pick(lanes, tree))
        sources = [x for x in arrays if not is_shared(x)]
        found = iter(part.run(_gather, None, Shared(sources), lanes.astype(np.int32)))
        return part, jax.tree.unflatten(
            outline, [x if is_shared(x) else next(found) for x in arrays]
        )

    def pick(self, lanes: np.ndarray, tree: Tree) -> Tree:
        """Some lanes, as NumPy arrays."""
        if not self.tiling.accelerated:  # a CPU's arrays are the host's too
            return take(self.fetch(tree), lanes)
        part, chosen = self.select(lanes, tree)
        return part.fetch(chosen)

    def update(self, tree: Tree, lanes: np.ndarray, new: Tree) -> Tree:
        """A result with some lanes replaced by NumPy arrays. The old result is used up."""
        if not self.tiling.accelerated:
            return map_lanes(functools.partial(_amended, lanes), tree, new)
        with double_precision(), jax.default_device(self._device):
            for first in range(0, len(lanes), _REPLACED_AT_ONCE):
                part = np.arange(first, first + _REPLACED_AT_ONCE).clip(max=len(lanes) - 1)
                tree = _replace(tree, lanes[part], take(new, part))
        return tree

    def _padded(self, lanes: int, array: Any) -> Any:
        """At the full width. Lanes beyond the last tile in use are never read."""
        if not isinstance(array, np.ndarray):
            return array
        if array.shape[-1] == self.width and array.flags.c_contiguous:
            return array
        padded = _aligned((*array.shape[:-1], self.width), array.dtype, 4 * self.used < self.width)
        padded[..., : self.used] = array
        padded[..., self.used : self.used + -self.used % lanes] = array[..., -1:]
        return padded


def _aligned(shape: tuple[int, ...], dtype: np.dtype, sparse: bool) -> np.ndarray:
    """An empty array that JAX need not copy."""
    size = math.prod(shape) * dtype.itemsize
    if sparse and size >= _LARGE_BYTES:
        # Fresh pages cost nothing until they are touched. NumPy's allocator works for them all.
        return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), dtype).reshape(shape)
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size].view(dtype).reshape(shape)


def _amended(lanes: np.ndarray, array: Any, new: np.ndarray) -> Any:
    """On the host. Further starts seldom change a result, and then it is not copied."""
    old = np.asarray(array)
    if np.array_equal(old[..., lanes], new, equal_nan=True):
        return array
    amended = _aligned(old.shape, old.dtype, sparse=False)
    amended[...] = old
    amended[..., lanes] = new
    return amended


def in_chunks(tiling: Tiling, tree: Tree) -> Iterator[tuple[Chunk, Tree]]:
    """A tree of NumPy arrays, a chunk at a time."""
    size = count_lanes(tree)
    for first in range(0, size, tiling.width):
        chunk = Chunk(tiling, min(tiling.width, size - first))
        yield chunk, take(tree, slice(first, first + chunk.used))


def run(function: Callable[..., Any], static: Hashable, tiling: Tiling, *arguments: Any) -> Any:
    """`function(static, *arguments)` for any number of lanes, from NumPy arrays to NumPy arrays."""
    parts = in_chunks(tiling, arguments)
    return join([chunk.fetch(chunk.run(function, static, *part)) for chunk, part in parts])


def _is_long(part: Any) -> bool:
    """Whether a shared argument says that it is `long`: one lane's work on it fills a tile."""
    if hasattr(part, "long"):
        return part.long
    return isinstance(part, tuple | list) and any(map(_is_long, part))


@functools.lru_cache(maxsize=64)
def _positions(width: int, device: devices.Device) -> Array:
    with double_precision(), jax.default_device(device):
        return jax.device_put(np.arange(width, dtype=np.int32))


@functools.lru_cache(maxsize=64)
def _filled(
    values: bytes, dtype: np.dtype, shape: tuple[int, ...], width: int, device: devices.Device
) -> Array:
    with double_precision(), jax.default_device(device):
        return jax.device_put(np.frombuffer(values, dtype).reshape(shape).repeat(width, axis=-1))


def _gather(_: None, sources: list[Array], lanes: Array) -> list[Array]:
    return gather(sources, lanes)


@functools.partial(jax.jit, donate_argnums=0)
def _replace(tree: Tree, lanes: Array, new: Tree) -> Tree:
    return jax.tree.map(lambda old, values: old.at[..., lanes].set(values), tree, new)


@functools.lru_cache(maxsize=256)
def _kernel(
    function: Any, static: Hashable, tiling: Tiling, structure: Any, shapes: Any, device: Any
) -> Compiled:
    on_chunk = tiled(function, static, tiling.lanes, tiling.accelerated)
    return Compiled(on_chunk, native=not tiling.accelerated, quick=tiling.quick, device=device)
