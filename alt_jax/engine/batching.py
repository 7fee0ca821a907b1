"""Run the engine inside a user's own JAX program, where the axes of `vmap` become lanes.

`vmap` would put its axis first, and make every sample wait for the slowest in each loop. So a
function over lanes enters the program as one primitive, which only collects those axes. The
function is traced when the program is lowered: once, at its full width, and for that platform.
"""

import functools
import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir
from jax.sharding import NamedSharding, PartitionSpec
from jax.tree_util import PyTreeDef

from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.engine.compilation import call_natively
from alt_jax.engine.lanes import Lanes
from alt_jax.engine.precision import double_precision
from alt_jax.engine.sharding import across_devices, off_the_mesh, varying_like
from alt_jax.engine.tiles import tiled

_TILE = 64
# At a multiple of this width, the rows of an array would compete for a few sets of the cache.
_CROWDED = 4 * _TILE


class InlineChunk(Chunk):
    """A chunk under a trace. It holds no device, and `run` adds to the program being traced."""

    def __init__(self, used: int, accelerated: bool, long: bool = False) -> None:
        """Lay out `used` lanes. `long` says that one lane is work enough for a whole tile."""
        lanes = used if accelerated else 1 if long else min(used, _TILE)
        self.used, self.width = used, used + -used % lanes
        if not accelerated and self.width % _CROWDED == 0:
            self.width += lanes
        self.tiling = Tiling(lanes, self.width, accelerated=accelerated)

    def run(self, function: Callable[..., Any], static: Hashable, *arguments: Any) -> Any:
        on_chunk = tiled(function, static, self.tiling.lanes, self.tiling.accelerated)
        return on_chunk(jnp.int32(self.used), jax.tree.map(jnp.asarray, arguments))

    def spread(self, array: Lanes) -> Array:
        """Broadcast an array to the chunk's full width, if it has one lane that serves all."""
        return jnp.broadcast_to(array, (*array.shape[:-1], self.width))


class OutlineChunk(InlineChunk):
    """A chunk of one lane, whose `run` gives only the shapes and types of the results."""

    def __init__(self) -> None:
        super().__init__(1, accelerated=False)

    def run(self, function: Callable[..., Any], static: Hashable, *arguments: Any) -> Any:
        with double_precision():
            return jax.eval_shape(functools.partial(super().run, function, static), *arguments)


class Lanewise:
    """A function of one problem, made from `function(chunk, *arguments)`, which works on lanes.

    An argument that no `vmap` varies reaches `function` with one lane. `results` holds the shapes
    and types for one problem. No derivative passes through, so give the caller a rule of its own.
    With `native`, a CPU runs it as one native function.
    """

    def __init__(
        self, function: Callable[..., Any], results: Any, long: bool, native: bool = True
    ) -> None:
        self.function, self.long, self.native = function, long, native
        self.results, self._structure = jax.tree.flatten(results)

    def __call__(self, *arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(lax.stop_gradient(arguments))
        found = _lanewise.bind(*leaves, call=self, structure=structure, axes=0)
        return jax.tree.unflatten(self._structure, varying_like(found, leaves))


def over_lanes_under_vmap(function: Callable[..., Any]) -> Callable[..., Any]:
    """Turn `function(shared, *arguments)`, which works on lanes, into a function of one problem.

    It is for a `vmap` within our own compiled code, whose axis becomes the lanes.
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
    """Return the results' types. Their batch axes lie on the mesh as the operands' do."""
    batch, shardings = _batch_shape(operands, axes), [x.sharding for x in operands]
    mesh = max((x.mesh for x in shardings), key=lambda mesh: len(mesh.axis_names))
    names = (next(filter(None, (x.spec[k] for x in shardings)), None) for k in range(axes))
    sharding = NamedSharding(mesh, PartitionSpec(*names))
    return [ShapedArray(batch + x.shape, x.dtype, sharding=sharding) for x in call.results]


def _with_another_axis(
    _: Any, operands: tuple[Array, ...], mapped: tuple[int | None, ...], *, axes: int, **params: Any
) -> tuple[list[Array], list[int | None]]:
    """Apply `vmap` to the primitive, by putting one more batch axis in front of each operand."""
    if all(axis is None for axis in mapped):
        found = _lanewise.bind(*operands, axes=axes, **params)
        return found, [None] * len(found)
    pairs = zip(operands, mapped, strict=True)
    first = [x[None] if axis is None else jnp.moveaxis(x, axis, 0) for x, axis in pairs]
    found = _lanewise.bind(*first, axes=axes + 1, **params)
    return found, [0] * len(found)


class _Platform(NamedTuple):
    """The hardware that the program is being lowered for."""

    accelerated: bool
    devices: int  # among which to share out the problems
    partitioned: bool  # XLA may still split the code, which it cannot do to a native function


def _lower(accelerated: bool, context: Any, *operands: Any, **params: Any) -> Any:
    placement = context.module_context.axis_context
    if hasattr(placement, "manual_axes"):  # within `shard_map`
        target = _Platform(accelerated, 1, len(placement.manual_axes) < len(placement.mesh.shape))
    else:
        target = _Platform(accelerated, getattr(placement, "num_devices", 1), False)
    # Our code is traced for arrays on no mesh, as it is everywhere else.
    plain = [ShapedArray(x.shape, x.dtype) for x in context.avals_in]
    lower = mlir.lower_fun(functools.partial(_over_batch, target))
    with off_the_mesh():
        return lower(context.replace(avals_in=plain), *operands, **params)


@double_precision()
def _over_batch(
    target: _Platform, *operands: Array, call: Lanewise, structure: PyTreeDef, axes: int
) -> list[Array]:
    """Flatten the batch axes, share the problems among the devices, and solve them as lanes."""
    batch = _batch_shape(operands, axes)
    if not (size := math.prod(batch)):
        return [jnp.zeros(batch + x.shape, x.dtype) for x in call.results]
    share = -(-size // target.devices)

    def flattened(array: Array) -> Array:
        item_shape = array.shape[axes:]
        if math.prod(array.shape[:axes]) == 1:
            return array.reshape(1, *item_shape)
        return _extended(
            jnp.broadcast_to(array, batch + item_shape).reshape(size, *item_shape), padded_size
        )

    padded_size = share * target.devices
    function = functools.partial(_over_lanes, target, call, structure, share)
    if target.devices > 1:
        function = functools.partial(across_devices, function, target.devices)
    found = function(*map(flattened, operands))
    return [x[:size].reshape(batch + x.shape[1:]) for x in found]


def _over_lanes(
    target: _Platform, call: Lanewise, structure: PyTreeDef, used: int, *operands: Array
) -> list[Array]:
    """Solve `used` problems, which lie on the first axis of each operand that varies."""
    chunk = InlineChunk(used, target.accelerated, call.long)
    lanes = (jnp.moveaxis(_extended(x, chunk.width) if len(x) > 1 else x, 0, -1) for x in operands)
    function = functools.partial(call.function, chunk)
    if call.native and not (target.accelerated or target.partitioned):
        function = functools.partial(call_natively, function)
    found = function(*jax.tree.unflatten(structure, lanes))
    return [jnp.moveaxis(x[..., :used], -1, 0) for x in jax.tree.leaves(found)]


def _extended(array: Array, length: int) -> Array:
    """Repeat the last item of the first axis, up to that length."""
    spare = jnp.broadcast_to(array[-1:], (length - len(array), *array.shape[1:]))
    return jnp.concatenate([array, spare])


batching.fancy_primitive_batchers[_lanewise] = _with_another_axis
mlir.register_lowering(_lanewise, functools.partial(_lower, True))
mlir.register_lowering(_lanewise, functools.partial(_lower, False), platform="cpu")
