"""Frozen copies of users' distributions, which are equal when they can share compiled code."""

import copy
import functools
from collections.abc import Callable, Hashable
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import Distribution
from alt_jax.distributions.calls import compiled_once, is_built_in
from alt_jax.distributions.extended import Extended
from alt_jax.engine.cache_keys import spelled
from alt_jax.engine.precision import double_precision
from alt_jax.engine.tracing import NUMBER, Traced

_TRAITS = ("parameters", "real", "nonnegative", "bounds", "rate")
# The methods that compiled code calls, each with the number of arguments before the parameters.
_METHODS = {"log_survival": 1, "log_density": 1, "quantile": 1, "_life": 1, "mean": 0}


class _Snapshot:
    """A mixin for the frozen subclass of a user's family, whose methods are replaced by traces."""

    _source: ClassVar[Distribution]
    _key: ClassVar[Hashable]

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, _Snapshot) and self._key == other._key)

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return repr(self._source)

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Snapshot":
        return self

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        # A trace cannot be pickled. Pickles name `snapshot`, so it must stay in this module.
        return snapshot, (self._source,)


@spelled.register
def _spelled(family: _Snapshot) -> Any:
    inherited = [kind for kind in type(family).__mro__ if is_built_in(kind)]
    return spelled((inherited, family._key))


def snapshot(distribution: Distribution) -> Distribution:
    """Return a frozen copy of a family, which serves as a key for compiled code.

    No later change reaches it: to the object, to its class, or to anything that its methods read.
    """
    if isinstance(distribution, Extended):
        return type(distribution)(snapshot(distribution.distribution))
    if is_built_in(type(distribution)) or isinstance(distribution, _Snapshot):
        return distribution
    with double_precision():
        source = copy.deepcopy(distribution)
    family = type(source)
    traits = {name: copy.copy(getattr(source, name)) for name in _TRAITS}
    keys, methods = zip(*(_freeze(source, name) for name in _METHODS), strict=True)
    members = {"__module__": family.__module__, "_source": source, "_key": (repr(traits), keys)}
    subclass = type(family.__name__, (_Snapshot, family), members | traits)
    frozen = copy.copy(source)
    for name, method in zip(_METHODS, methods, strict=True):
        setattr(
            subclass, name, method
        )  # not in the class's body, where it would be rewritten again
        vars(frozen).pop(name, None)
    object.__setattr__(frozen, "__class__", subclass)  # also if it is a frozen dataclass
    return frozen


def source_of(distribution: Distribution) -> Distribution:
    """Return the user's family that a snapshot was taken of, or any other family as it is."""
    return distribution._source if isinstance(distribution, _Snapshot) else distribution


def _freeze(source: Distribution, name: str) -> tuple[Hashable, Callable[..., Array]]:
    """Return a hashable key for the method `name`, and the function that replaces the method."""
    method, leading, parameters = getattr(source, name), _METHODS[name], tuple(source.parameters)
    function = getattr(method, "__func__", None)
    if getattr(method, "__self__", None) is source and _is_ours(function, name, type(source)):
        return function, getattr(type(source), name)

    def at_one_point(shape: tuple[int, ...], *numbers: Array) -> Array:
        first = (x.reshape(shape) for x in numbers[:leading])
        params = dict(zip(parameters, numbers[leading:], strict=True))
        return jnp.asarray(method(*first, **params), float).reshape(())

    examples = [NUMBER] * (leading + len(parameters))
    try:
        try:
            traced = Traced(functools.partial(at_one_point, ()), *examples)
        except (TypeError, ValueError, IndexError):  # it may map over its times
            traced = Traced(functools.partial(at_one_point, (1,)), *examples)
    except Exception as error:  # a `mean` in SciPy, say, does no harm until a target needs it
        return repr(error), _raising(error)

    def elementwise(self: Distribution, *args: Any, **params: Any) -> Array:
        numbers = (*args, *(params[key] for key in parameters[len(args) - leading :]))
        return jnp.vectorize(traced)(*(jnp.asarray(x, float) for x in numbers))

    return traced, compiled_once(elementwise)


def _is_ours(function: Any, name: str, family: type) -> bool:
    """Return whether `function` is the method `name` of a built-in class that `family` inherits."""
    return any(is_built_in(kind) and vars(kind).get(name) is function for kind in family.__mro__)


def _raising(error: Exception) -> Callable[..., Array]:
    def method(*args: Any, **params: Any) -> Array:
        raise error

    return method
