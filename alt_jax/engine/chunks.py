"""Compile a function once and run it over any number of lanes.

A compiled call takes a fixed-width *chunk* of lanes and a count of those in use, so one compilation
serves every batch size. Its results stay on the device, at the full width, until they are fetched.
"""

import functools
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef

from alt_jax.engine import buffers, devices
from alt_jax.engine.compilation import Compiled
from alt_jax.engine.in_parts import search_in_parts
from alt_jax.engine.lanes import Lanes, Shared, count_lanes, is_shared, join, map_lanes, take
from alt_jax.engine.precision import double_precision
from alt_jax.engine.tiles import Iterative, gather, tiled

Tree = TypeVar("Tree")

_TILE = 64
# A chunk holds about this many numbers of each array, and at most this many lanes.
_ON_A_CPU, _ON_AN_ACCELERATOR = (2**21, 2**16), (2**23, 2**16)
_NARROWEST_ON_AN_ACCELERATOR = 256
# One lane with more rows than this is work enough to be worth compiling well.
_MOST_QUICK_ROWS = 1024
_WIDTH_FOR_FEW = 64
# A job runs its searches in parts up to this many problems, and is little up to this many rows.
_MOST_IN_PARTS, _LITTLE_ROWS = 2**15, 2**20
_REPLACED_AT_ONCE = 512
_LOOKING_UP = threading.Lock()


class Tiling(NamedTuple):
    """The widths of tiles and chunks, and how their code is compiled and where it runs."""

    lanes: int  # in a tile
    width: int  # lanes in a chunk
    quick: bool = False  # compile without optimisation
    accelerated: bool = False  # otherwise it runs on the CPU
    in_parts: bool = False  # run searches from Python, which compiles less and runs more slowly
    little: bool = False  # trace those parts for `little_work`

    @classmethod
    def many(cls, rows: int, searched: float = np.inf) -> "Tiling":
        """Return the tiling for thousands of problems of `rows` numbers each.

        `searched` is their number in a job that puts each through several kinds of search.
        """
        accelerated = devices.is_accelerator(devices.current())
        numbers, most = _ON_AN_ACCELERATOR if accelerated else _ON_A_CPU
        width = min(max(numbers // bucket(rows), 1), most)
        if accelerated:
            return cls(width, width, accelerated=True)
        in_parts, little = searched <= _MOST_IN_PARTS, searched * rows <= _LITTLE_ROWS
        # At a power of two, the rows of an array would compete for one set of the cache.
        width = width - _TILE if width > 2 * _TILE else width
        return cls(min(_TILE, width), width, in_parts=in_parts, little=little)

    @classmethod
    def few(cls, rows: int) -> "Tiling":
        """Return the tiling for a handful of problems of `rows` numbers each."""
        quick = rows <= _MOST_QUICK_ROWS
        return cls(1, _WIDTH_FOR_FEW if quick else 1, quick, in_parts=True, little=quick)


def bucket(size: int, least: int = 1) -> int:
    """Round a size up to a power of two, or to `least`, so that near sizes share a compilation."""
    return max(least, 1 << max(size - 1, 0).bit_length())


class Chunk:
    """The lanes of one compiled call on one device: `used` of them, padded to a fixed width.

    Its methods take trees of NumPy arrays of that many lanes, and of device arrays that it made.
    """

    def __init__(self, tiling: Tiling, used: int) -> None:
        self.tiling, self.used, self.width = tiling, used, tiling.width
        self._device = devices.current() if tiling.accelerated else devices.cpu()
        self._tiling_used = tiling._replace(in_parts=False, little=False)  # no kernel needs these
        self._sparse = not tiling.accelerated and 4 * used < tiling.width
        if tiling.accelerated:
            # An accelerator computes every lane, in use or not, so small work gets a small chunk.
            self.width = min(tiling.width, bucket(used, _NARROWEST_ON_AN_ACCELERATOR))
            self._tiling_used = tiling._replace(lanes=self.width, width=self.width)

    @property
    def positions(self) -> Array:
        """Each lane's index in the chunk. The array is cached, so it goes on beyond `used`."""
        return _positions(self.width, self._device)

    def filled(self, column: Lanes) -> Array:
        """Return a constant of shape (..., 1) repeated in every lane. The array is cached."""
        return _filled(column.tobytes(), column.dtype, column.shape, self.width, self._device)

    def run(self, function: Callable[..., Any], static: Hashable, *arguments: Any) -> Any:
        """Return `function(static, *arguments)`, compiled once for each `static` and shapes."""
        if isinstance(function, Iterative) and self.tiling.in_parts:
            return self.place(search_in_parts(self, function, static, *arguments))
        kernel, padded = self._bound(function, static, arguments)
        return kernel(np.int32(self.used), padded)

    def repeated(self, function: Callable[..., Any], static: Hashable, first: Any) -> Any:
        """Return `run` as a function of the further arguments, for use in a loop.

        It looks its kernel up once, so the arguments must be of full width and keep their shapes.
        """
        kernel, used = None, np.int32(self.used)

        def call(*more: Any) -> Any:
            nonlocal kernel
            kernel = kernel or self._bound(function, static, (first, *more))[0]
            return kernel(used, (first, *more))

        return call

    @property
    def whole(self) -> "Chunk":
        """The same chunk, with each search compiled as one program, for those that run often."""
        return Chunk(self.tiling._replace(in_parts=False), self.used)

    def narrowed(self, width: int, used: int) -> "Chunk":
        """Return a chunk of another width."""
        return Chunk(self.tiling._replace(width=width), used)

    def _bound(self, function: Any, static: Hashable, arguments: Any) -> tuple[Compiled, Any]:
        """Return the compiled function for a call, and the arguments padded to the full width."""
        leaves, structure = jax.tree.flatten(arguments)
        if short := [k for k in _with_lanes(structure) if self._needs_padding(leaves[k])]:
            for k in short:
                leaves[k] = self._padded(leaves[k])
            arguments = jax.tree.unflatten(structure, leaves)
        shapes = tuple([(leaf.shape, leaf.dtype) for leaf in leaves])
        with _LOOKING_UP:  # or two threads might each make the kernel, and each compile it
            kernel = _kernel(function, static, self._tiling_used, structure, shapes, self._device)
        return kernel, arguments

    def place(self, tree: Tree) -> Tree:
        """Pad NumPy arrays and put them on the device, so that several calls share one copy."""
        padded = map_lanes(lambda x: self._padded(x) if self._needs_padding(x) else x, tree)
        if not self.tiling.accelerated:  # a CPU's arrays are the host's too
            return padded
        with double_precision(), jax.default_device(self._device):
            return map_lanes(jax.device_put, padded)

    def fetch(self, tree: Tree) -> Tree:
        """Return the lanes in use, as NumPy arrays."""
        keep = np.array if self._sparse else np.asarray  # a view would hold on to the full width
        return map_lanes(lambda x: keep(np.asarray(x)[..., : self.used]), self.trimmed(tree))

    def compacted(self, tree: Tree) -> Tree:
        """Return the same values, with the memory of the unused lanes freed if they are most."""
        return self.place(self.fetch(tree)) if self._sparse else tree

    def trimmed(self, tree: Tree) -> Tree:
        """Drop most of the unused lanes, on a device from which they would cost a transfer."""
        lanes = bucket(self.used)  # each length is compiled for
        if not self.tiling.accelerated or lanes >= self.width:
            return tree
        with double_precision():
            return take(tree, slice(lanes))

    def select(self, lanes: np.ndarray, tree: Tree) -> tuple["Chunk", Tree]:
        """Return a chunk of some of these lanes, which may repeat, and the tree's values in it."""
        if len(lanes) == self.used and (lanes == np.arange(self.used)).all():
            return self, tree
        part = Chunk(self.tiling, len(lanes))
        if not self.tiling.accelerated:  # a compiled call would write the whole width
            return part, part.place(self.pick(lanes, tree))
        arrays, structure = jax.tree.flatten(tree, is_leaf=is_shared)
        if not all(isinstance(x, Array | Shared) for x in arrays):  # on the host already
            return part, take(self.fetch(tree), lanes)
        sources = [x for x in arrays if not is_shared(x)]
        found = iter(part.run(_gather, None, Shared(sources), lanes.astype(np.int32)))
        return part, jax.tree.unflatten(
            structure, [x if is_shared(x) else next(found) for x in arrays]
        )

    def pick(self, lanes: np.ndarray, tree: Tree) -> Tree:
        """Return some lanes, as NumPy arrays."""
        if not self.tiling.accelerated:
            return map_lanes(functools.partial(_picked, lanes), tree)
        part, chosen = self.select(lanes, tree)
        return part.fetch(chosen)

    def update(self, tree: Tree, lanes: np.ndarray, new: Tree) -> Tree:
        """Return `tree` with some lanes replaced by NumPy arrays. Do not use the old one again."""
        if not self.tiling.accelerated:
            return map_lanes(functools.partial(_amended, lanes), tree, new)
        with double_precision(), jax.default_device(self._device):
            for first in range(0, len(lanes), _REPLACED_AT_ONCE):
                part = np.arange(first, first + _REPLACED_AT_ONCE).clip(max=len(lanes) - 1)
                tree = _replace(tree, lanes[part], take(new, part))
        return tree

    def _needs_padding(self, array: Any) -> bool:
        """Return whether this is a NumPy array that is not yet contiguous and of full width."""
        is_numpy = isinstance(array, np.ndarray)
        return is_numpy and not (array.shape[-1] == self.width and array.flags.c_contiguous)

    def _padded(self, array: np.ndarray) -> np.ndarray:
        """Copy an array to the full width. Lanes beyond the last tile in use are never read."""
        used, spare = self.used, -self.used % self._tiling_used.lanes
        padded = buffers.empty((*array.shape[:-1], self.width), array.dtype, self._sparse)
        padded[..., :used] = array
        padded[..., used : used + spare] = array[..., -1:]
        return padded


def _picked(lanes: np.ndarray, array: Any) -> np.ndarray:
    array = np.asarray(array)
    # `take` is the quicker, unless it must first copy the whole array.
    return array.take(lanes, axis=-1) if array.flags.c_contiguous else array[..., lanes]


def _amended(lanes: np.ndarray, array: Any, new: np.ndarray) -> Any:
    amended = buffers.empty(array.shape, array.dtype)
    amended[...] = array
    amended[..., lanes] = new
    return amended


def in_chunks(tiling: Tiling, tree: Tree) -> Iterator[tuple[Chunk, Tree]]:
    """Yield each chunk of a tree of NumPy arrays, with its part of the tree."""
    size = count_lanes(tree)
    for first in range(0, size, tiling.width):
        chunk = Chunk(tiling, min(tiling.width, size - first))
        yield chunk, take(tree, slice(first, first + chunk.used))


def run(function: Callable[..., Any], static: Hashable, tiling: Tiling, *arguments: Any) -> Any:
    """Return `function(static, *arguments)` for any number of lanes, from and to NumPy arrays."""
    parts = in_chunks(tiling, arguments)
    return join([chunk.fetch(chunk.run(function, static, *part)) for chunk, part in parts])


def is_long(part: Any) -> bool:
    """Return whether a shared argument is marked `long`: one lane's work on it fills a tile."""
    if hasattr(part, "long"):
        return part.long
    return isinstance(part, tuple | list) and any(map(is_long, part))


@functools.lru_cache(maxsize=256)
def _with_lanes(structure: PyTreeDef) -> list[int]:
    """Return the positions of the leaves that are not shared."""
    numbered = structure.unflatten(range(structure.num_leaves))
    return [x for x in jax.tree.leaves(numbered, is_leaf=is_shared) if not is_shared(x)]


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
) -> Any:
    """Return the function that runs over a chunk's tiles, one for each set of these arguments."""
    outline = structure.unflatten([jax.ShapeDtypeStruct(*x) for x in shapes])
    lanes = 1 if not tiling.accelerated and is_long(outline) else tiling.lanes

    def compiled(lanes: int) -> Compiled:
        on_chunk = tiled(function, static, lanes, tiling.accelerated, tiling.quick)
        return Compiled(on_chunk, native=not tiling.accelerated, quick=tiling.quick, device=device)

    most_bytes = devices.memory_a_thread(device) if tiling.accelerated else None
    return _WithinMemory(compiled, lanes, most_bytes) if most_bytes else compiled(lanes)


class _WithinMemory:
    """A kernel that works through its chunk in tiles as wide as `room` bytes allow.

    A lane's memory grows with the model, so only the compiled code can say how many lanes fit.
    """

    def __init__(self, compiled: Callable[[int], Compiled], lanes: int, room: int) -> None:
        self._compiled, self._lanes, self._room = compiled, lanes, room
        self._kernel, self._lock, self._fits = compiled(lanes), threading.Lock(), False

    def __call__(self, *arguments: Any) -> Any:
        with self._lock:
            while not self._fits:
                excess = -(-self._kernel.working_bytes(*arguments) // self._room)
                self._fits = excess <= 1 or self._lanes == 1
                if not self._fits:
                    self._lanes = max(self._lanes // bucket(excess), 1)
                    self._kernel = self._compiled(self._lanes)
        return self._kernel(*arguments)
