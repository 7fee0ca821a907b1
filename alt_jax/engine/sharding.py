"""Helpers for running inside a user's program that spans several devices."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import jax
from jax import lax
from jax.sharding import AbstractMesh, AxisType, PartitionSpec

Tree = TypeVar("Tree")

_AXIS = "alt_jax_lanes"


def is_on_a_mesh(array: Any) -> bool:
    return not jax.typeof(array).sharding.mesh.empty


def off_the_mesh() -> AbstractContextManager[None]:
    """Return a context in which code is traced as if for one device."""
    return jax.sharding.use_abstract_mesh(AbstractMesh((), ()))


def varying_like(tree: Tree, *others: Any) -> Tree:
    """Return the same arrays, marked as differing between devices wherever `others` do.

    Under `shard_map` that mark is part of an array's type.
    """
    axes = frozenset[str]().union(*map(_varying_axes, jax.tree.leaves((tree, others))))

    def marked(array: Any) -> Any:
        lacking = tuple(sorted(axes - _varying_axes(array), key=str))
        return lax.pcast(array, lacking, to="varying") if lacking else array

    return jax.tree.map(marked, tree) if axes else tree


def _varying_axes(array: Any) -> frozenset[str]:
    return jax.typeof(array).manual_axis_type.varying


def across_devices(function: Callable[..., Any], devices: int, *arguments: Any) -> Any:
    """Return `function(*arguments)`, with each device taking an equal share of the first axis.

    An argument of length 1 goes whole to every device.
    """
    mesh = AbstractMesh((devices,), (_AXIS,), (AxisType.Auto,))

    def spec(array: jax.Array) -> PartitionSpec:
        return PartitionSpec(_AXIS) if len(array) > 1 else PartitionSpec()

    with jax.sharding.use_abstract_mesh(mesh):
        given, split = tuple(map(spec, arguments)), PartitionSpec(_AXIS)
        shared = jax.shard_map(
            function, mesh=mesh, in_specs=given, out_specs=split, check_vma=False
        )
        return shared(*arguments)
