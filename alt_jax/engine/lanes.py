"""Trees of arrays whose last axis runs over independent problems, the *lanes*."""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeAlias

import jax
import numpy as np

# The same containers hold NumPy arrays on the host, and JAX's on a device or under a trace. No type
# is both, so these say what a reader needs. Code that is for one kind only names that kind.
Lanes: TypeAlias = Annotated[Any, "an array of shape (..., lanes)"]
Points: TypeAlias = Annotated[Any, "floats of shape (coordinates, lanes)"]
Matrices: TypeAlias = Annotated[Any, "floats of shape (coordinates, coordinates, lanes)"]


class Shared(NamedTuple):
    """Marks an argument, or a part of one, that is the same for all lanes."""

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
    return map_lanes(lambda array: array[..., lanes], tree)


def join(trees: list[Any]) -> Any:
    if len(trees) == 1:
        return trees[0]
    return map_lanes(lambda *arrays: np.concatenate(arrays, axis=-1), *trees)


def count_lanes(tree: Any) -> int:
    leaves = jax.tree.leaves(tree, is_leaf=is_shared)
    return next(leaf.shape[-1] for leaf in leaves if not is_shared(leaf))


def unshare(tree: Any) -> Any:
    return jax.tree.map(lambda x: x.value if is_shared(x) else x, tree, is_leaf=is_shared)


def put(tree: Any, lanes: np.ndarray, new: Any) -> Any:
    """A copy of `tree` with some lanes replaced."""

    def replace(array: np.ndarray, values: np.ndarray) -> np.ndarray:
        array = array.copy()
        array[..., lanes] = values
        return array

    return map_lanes(replace, tree, new)


def is_shared(node: Any) -> bool:
    return isinstance(node, Shared)
