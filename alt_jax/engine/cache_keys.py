"""Spell out what code is compiled from, in a form whose repr is the same in every process.

Only what is known to be spelled whole is accepted. Anything else raises `UnspellableError`, which
costs a compilation and never an answer. A user's function is accepted only as its trace.
"""

import enum
import functools
import sys
import types
from typing import Any

import jax
import numpy as np
from jax.extend.core import Primitive
from jax.tree_util import PyTreeDef

_PLAIN = (type(None), bool, int, float, complex, str, bytes)
# These occur in traces, and their reprs say all that there is to them.
_SAID_BY_REPR = {"ShapedArray", "UnspecifiedValue", "KeyTy"}
# So do the attributes of the classes in these modules.
_SAID_BY_ATTRIBUTES = ("alt_jax.", "jax._src.flattree", "jax._src.numpy.hijax", "jax._src.util")


class UnspellableError(Exception):
    """Something may differ from one process to the next, in a way that its name does not show."""


@functools.singledispatch
def spelled(part: Any) -> Any:
    """Return a part of a cache key. A class that holds users' code registers its own way here."""
    kind = type(part)
    if kind in _PLAIN or isinstance(part, np.dtype | np.number | np.bool_):
        return part
    if kind in (tuple, list):
        return kind.__name__, [spelled(item) for item in part]
    if kind is dict:
        return "dict", spelled(list(part.items()))
    if _is_jaxs(kind.__module__):
        if isinstance(part, enum.Enum) or kind.__name__ in _SAID_BY_REPR:
            return kind.__name__, repr(part)
        if isinstance(part, tuple):  # such as the dimensions of a gather
            return kind.__name__, spelled(tuple(part))
    if kind is frozenset and not part:
        return "empty"
    opaque = isinstance(part, (dict, list, set, frozenset, *_PLAIN))
    if opaque or not kind.__module__.startswith(_SAID_BY_ATTRIBUTES):
        raise UnspellableError(kind)
    return _name_of(kind), spelled(tuple(part) if isinstance(part, tuple) else vars(part))


@spelled.register
def _class(kind: type) -> str:
    if not (_is_ours(kind.__module__) or kind.__module__ == "numpy"):
        raise UnspellableError(kind)
    return _name_of(kind)


@spelled.register
def _tree(tree: PyTreeDef) -> Any:
    """Spell the layout of a tree. It may hold a user's named tuple, of which no method is run."""
    if (node := tree.node_data()) is None:
        return "leaf"
    kind, labels = node
    if issubclass(kind, tuple):
        labels = getattr(kind, "_fields", labels)
    return _name_of(kind), spelled(labels), spelled(tree.children())


@spelled.register
def _method(method: types.MethodType) -> Any:
    return "method", spelled((method.__self__, method.__func__))


@spelled.register
def _partial(partial: functools.partial) -> Any:
    return "partial", spelled((partial.func, partial.args, partial.keywords))


@spelled.register
def _function(function: types.FunctionType) -> Any:
    module, code = function.__globals__["__name__"], function.__code__
    if not (_is_ours(module) or _is_jaxs(module)):
        raise UnspellableError(function)
    held = [cell.cell_contents for cell in function.__closure__ or ()]
    place = module, code.co_qualname, list(code.co_positions())  # lambdas share a name
    return place, spelled((held, function.__defaults__, function.__kwdefaults__))


@spelled.register
def _primitive(primitive: Primitive) -> str:
    if primitive not in _known_primitives():
        raise UnspellableError(primitive)
    return primitive.name


@spelled.register
def _mesh(mesh: jax.sharding.Mesh | jax.sharding.AbstractMesh) -> str:
    if not mesh.empty:
        raise UnspellableError(mesh)
    return "no mesh"


@spelled.register
def _sharding(sharding: jax.sharding.NamedSharding) -> Any:
    return spelled(sharding.mesh), repr(sharding)


@functools.cache
def _known_primitives() -> set[Primitive]:
    """Return JAX's operations and ours. What a user's own one does is not in any trace."""
    trusted = "jax._src", "alt_jax.engine."
    modules = [module for name, module in list(sys.modules.items()) if name.startswith(trusted)]
    return {
        x for module in modules for x in list(vars(module).values()) if isinstance(x, Primitive)
    }


def _name_of(kind: type) -> str:
    if (
        kind is not type(None)
        and getattr(sys.modules[kind.__module__], kind.__name__, 0) is not kind
    ):
        raise UnspellableError(f"{kind} was made on the way, so it has no lasting name")
    return f"{kind.__module__}.{kind.__name__}"


def _is_ours(module: str) -> bool:
    return module.startswith("alt_jax.")


def _is_jaxs(module: str) -> bool:
    return module.partition(".")[0] in ("jax", "jaxlib")
