"""The engine inside a user's own JAX program, where the axes of `vmap` become lanes.

`vmap` would put its axis first, and make every sample wait for the slowest in each loop. So a
function over lanes enters the program as one primitive, which only collects those axes. The
function is traced when the program is lowered: once, at its full width, and for that platform.
"""

import functools
import math
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, ShapeDtypeStruct, lax
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir
from jax.tree_util import PyTreeDef

from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.engine.compilation import call_natively
from alt_jax.engine.precision import double_precision
from alt_jax.engine.tiles import tiled

_TILE = 64
# At a multiple of this width, the rows of an array would compete for a few sets of the cache.
_CROWDED = 4 * _TILE


class InlineChunk(Chunk):
    """A chunk under a trace. It holds no device, and `run` adds to the program being traced."""

    def __init__(self, used: int, accelerated: bool, long: bool = False) -> None:
        """With `long`, one lane's work fills a tile."""
        lanes = used if accelerated else 1 if long else min(used, _TILE)
        self.used, self.width = used, used + -used % lanes
        if not accelerated and self.width % _CROWDED == 0:
            self.width += lanes
        self.tiling = Tiling(lanes, self.width, accelerated=accelerated)

    def run(self, function: Callable[..., Any], static: Hashable, *arguments: Any) -> Any:
        on_chunk = tiled(function, static, self.tiling.lanes, self.tiling.accelerated)
        return on_chunk(jnp.int32(self.used), jax.tree.map(jnp.asarray, arguments))

    def spread(self, array: Array) -> Array:
        """At the full width, from one lane that holds for all."""
        return jnp.broadcast_to(array, (*array.shape[:-1], self.width))


class OutlineChunk(InlineChunk):
    """One lane, whose results are only shapes and types."""

    def __init__(self) -> None:
        super().__init__(1, accelerated=False)

    def run(self, function: Callable[..., Any], static: Hashable, *arguments: Any) -> Any:
        with double_precision():
            return jax.eval_shape(functools.partial(super().run, function, static), *arguments)


class Lanewise:
    """A function of one problem, from `function(chunk, *arguments)` over lanes.

    There, an argument that no `vmap` varies has one lane. `results` holds the shapes and types for
    one problem. No derivative passes through, so give the caller a rule of its own.
    """

    def __init__(self, function: Callable[..., Any], results: Any, long: bool) -> None:
        self.function, self.long = function, long
        self.results, self._structure = jax.tree.flatten(results)

    def __call__(self, *arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(lax.stop_gradient(arguments))
        found = _lanewise.bind(*leaves, call=self, structure=structure, axes=0)
        return jax.tree.unflatten(self._structure, found)


def over_lanes_under_vmap(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function of one problem, from `function(shared, *arguments)` over lanes, for a `vmap`
    within our own compiled code. That axis becomes the lanes.
    """
    function = jax.jit(function)

    @jax.custom_batching.custom_vmap
    def of_one(shared: Any, *arguments: Any) -> Any:
        found = function(shared, *jax.tree.map(lambda x: x[..., None], arguments))
        return jax.tree.map(lambda x: x[..., 0], found)

    @of_one.def_vmap
    def of_many(size: int, mapped: list[Any], shared: Any, *arguments: Any) -> tuple[Any, Any]:
        def to_lanes(x: Array, varies: bool) -> Array:
            return jnp.moveaxis(x if varies else jnp.broadcast_to(x, (size, *x.shape)), 0, -1)

        # A branch under `vmap` gives the axis to all that it reads.
        shared = jax.tree.map(lambda x, spread: x[0] if spread else x, shared, mapped[0])
        found = function(shared, *jax.tree.map(to_lanes, list(arguments), mapped[1:]))
        from_lanes = functools.partial(jnp.moveaxis, source=-1, destination=0)
        return jax.tree.map(from_lanes, found), jax.tree.map(lambda _: True, found)

    return of_one


# Each operand begins with `axes` batch axes, of length 1 where it does not vary.
_lanewise = Primitive("lanewise")
_lanewise.multiple_results = True


def _batch_shape(operands: tuple[Any, ...], axes: int) -> tuple[int, ...]:
    return jnp.broadcast_shapes(*(x.shape[:axes] for x in operands))


@_lanewise.def_impl
@functools.partial(jax.jit, static_argnames=("call", "structure", "axes"))
def _eagerly(*operands: Array, call: Lanewise, structure: PyTreeDef, axes: int) -> list[Array]:
    return _lanewise.bind(*operands, call=call, structure=structure, axes=axes)


@_lanewise.def_abstract_eval
def _shapes(*operands: ShapedArray, call: Lanewise, axes: int, **_: Any) -> list[ShapedArray]:
    return [ShapedArray(_batch_shape(operands, axes) + x.shape, x.dtype) for x in call.results]


def _with_another_axis(
    operands: tuple[Array, ...], mapped: tuple[int | None, ...], *, axes: int, **params: Any
) -> tuple[list[Array], list[int]]:
    pairs = zip(operands, mapped, strict=True)
    first = [x[None] if axis is None else jnp.moveaxis(x, axis, 0) for x, axis in pairs]
    found = _lanewise.bind(*first, axes=axes + 1, **params)
    return found, [0] * len(found)


@double_precision()
def _over_lanes(
    *operands: Array, call: Lanewise, structure: PyTreeDef, axes: int, accelerated: bool
) -> list[Array]:
    batch = _batch_shape(operands, axes)
    if not (used := math.prod(batch)):
        return [jnp.zeros(batch + x.shape, x.dtype) for x in call.results]
    chunk = InlineChunk(used, accelerated, call.long)

    def to_lanes(array: Array) -> Array:
        own = array.shape[axes:]
        if math.prod(array.shape[:axes]) == 1:
            return array.reshape(*own, 1)
        lanes = jnp.moveaxis(jnp.broadcast_to(array, batch + own).reshape(used, *own), 0, -1)
        spare = jnp.broadcast_to(lanes[..., -1:], (*own, chunk.width - used))
        return jnp.concatenate([lanes, spare], axis=-1)

    def from_lanes(lanes: Array, like: ShapeDtypeStruct) -> Array:
        return jnp.moveaxis(lanes[..., :used], -1, 0).reshape(batch + like.shape)

    function = functools.partial(call.function, chunk)
    arguments = jax.tree.unflatten(structure, map(to_lanes, operands))
    found = function(*arguments) if accelerated else call_natively(function, *arguments)
    return list(map(from_lanes, jax.tree.leaves(found), call.results))


batching.primitive_batchers[_lanewise] = _with_another_axis
mlir.register_lowering(_lanewise, mlir.lower_fun(functools.partial(_over_lanes, accelerated=True)))
mlir.register_lowering(
    _lanewise, mlir.lower_fun(functools.partial(_over_lanes, accelerated=False)), platform="cpu"
)
