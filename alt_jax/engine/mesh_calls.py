"""Let a differentiable function with loops run on a user's mesh of devices.

On a mesh, an array's type says how it is spread over the devices. A loop whose state starts from a
constant then changes type, which JAX refuses. So there the function enters the program as one
primitive, and each of its derivatives as another.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from alt_jax.engine.batching import InlineChunk, Lanewise
from alt_jax.engine.precision import double_precision
from alt_jax.engine.sharding import is_on_a_mesh, off_the_mesh


def call_on_any_mesh(function: Callable[..., Any], *arguments: Any) -> Any:
    """Return `function(*arguments)`. The function must close over no traced value."""
    leaves, structure = jax.tree.flatten(arguments)
    if not any(map(is_on_a_mesh, leaves)):
        return function(*arguments)
    return _as_primitive(lambda *x: function(*jax.tree.unflatten(structure, x)))(*leaves)


def _as_primitive(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a function as one `Lanewise` primitive, whose Jacobian is another such primitive."""

    def over_lanes(chunk: InlineChunk, *lanes: Array) -> Any:
        return jax.vmap(function, in_axes=-1, out_axes=-1)(*map(chunk.spread, lanes))

    @jax.custom_jvp
    @double_precision()
    def call(*arrays: Array) -> Any:
        with off_the_mesh():
            shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in map(jax.typeof, arrays)]
            results = jax.eval_shape(function, *shapes)
        return Lanewise(over_lanes, results, long=False, native=False)(*arrays)

    @functools.partial(call.defjvp, symbolic_zeros=True)
    @double_precision()
    def _(arrays: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        perturbed = tuple(k for k, x in enumerate(tangents) if not isinstance(x, SymbolicZero))
        values = call(*arrays)
        few_inputs = sum(jnp.size(arrays[k]) for k in perturbed) <= sum(
            x.size for x in jax.tree.leaves(values)
        )
        jacobian = (jax.jacfwd if few_inputs else jax.jacrev)(function, perturbed)

        def output_tangent(value: Array, blocks: tuple[Array, ...]) -> Array:
            products = (block * tangents[k] for k, block in zip(perturbed, blocks, strict=True))
            sums = (x.sum(axis=tuple(range(value.ndim, x.ndim))) for x in products)
            return functools.reduce(jnp.add, sums)

        return values, jax.tree.map(output_tangent, values, _as_primitive(jacobian)(*arrays))

    return call
