"""Trees of arrays whose last axis runs over independent problems, the *lanes*."""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeAlias

import jax
import numpy as np

# The same containers hold NumPy arrays on the host, and JAX's on a device or under a trace.
# These types admit both, and tell the shape. Code that is for one kind only names that kind.
# A field admits `Any` if it may be None or `Shared` where only the context tells, or if it is named
# `count`, which a type checker takes for the method of a tuple.
Lanes: TypeAlias = Annotated[np.ndarray | jax.Array, "an array of shape (..., lanes)"]
Points: TypeAlias = Annotated[np.ndarray | jax.Array, "floats of shape (coordinates, lanes)"]
Matrices: TypeAlias = Annotated[
    np.ndarray | jax.Array, "floats of shape (coordinates, coordinates, lanes)"
]


class Shared(NamedTuple):
    """A marker for an argument, or a part of one, that is the same for all lanes."""

    value: Any


def map_lanes(function: Callable[..., Any], tree: Any, *others: Any) -> Any:
    """Apply a function to each array of a tree that is not `Shared`."""
    return jax.tree.map(
        lambda leaf, *rest: leaf if is_shared(leaf) else function(leaf, *rest),
        tree,
        *others,
        is_leaf=is_shared,
    )


def take(tree: Any, lanes: np.ndarray | slice) -> Any:
    """Return some lanes of a tree."""
    return map_lanes(lambda array: array[..., lanes], tree)


def join(trees: list[Any]) -> Any:
    """Concatenate the lanes of several trees of NumPy arrays."""
    if len(trees) == 1:
        return trees[0]
    return map_lanes(lambda *arrays: np.concatenate(arrays, axis=-1), *trees)


def count_lanes(tree: Any) -> int:
    leaves = jax.tree.leaves(tree, is_leaf=is_shared)
    return next(leaf.shape[-1] for leaf in leaves if not is_shared(leaf))


def unshare(tree: Any) -> Any:
    """Return the tree with its `Shared` markers removed."""
    return jax.tree.map(lambda x: x.value if is_shared(x) else x, tree, is_leaf=is_shared)


def put(tree: Any, lanes: np.ndarray, new: Any) -> Any:
    """Return a copy of `tree` with some lanes replaced."""

    def replace(array: np.ndarray, values: np.ndarray) -> np.ndarray:
        array = array.copy()
        array[..., lanes] = values
        return array

    return map_lanes(replace, tree, new)


def is_shared(node: Any) -> bool:
    return isinstance(node, Shared)
