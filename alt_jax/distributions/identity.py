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
from alt_jax.numerics.chain_rule import NoChain, log_density
from alt_jax.numerics.rewriting import untouched

_TRAITS = ("parameters", "real", "nonnegative", "bounds", "rate")
# The methods that compiled code calls, each with the number of arguments before the parameters.
_METHODS = {"log_survival": 1, "log_density": 1, "quantile": 1, "_life": 1, "mean": 0}

_Frozen = tuple[Hashable, Callable[..., Array]]  # a method's key, and the function that replaces it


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
    methods = {name: _freeze(source, name) for name in _METHODS}
    (survival, _), (density, _) = methods["log_survival"], methods["log_density"]
    if isinstance(survival, Traced) and density is Distribution.log_density:
        methods |= _chained_density(source)
    keys = tuple(key for key, _ in methods.values())
    members = {"__module__": family.__module__, "_source": source, "_key": (repr(traits), keys)}
    subclass = type(family.__name__, (_Snapshot, family), members | traits)
    frozen = copy.copy(source)
    for name, (_, method) in methods.items():
        # In the class's body it would be rewritten again.
        setattr(subclass, name, method)
        vars(frozen).pop(name, None)
    object.__setattr__(frozen, "__class__", subclass)  # also if it is a frozen dataclass
    return frozen


def source_of(distribution: Distribution) -> Distribution:
    """Return the user's family that a snapshot was taken of, or any other family as it is."""
    return distribution._source if isinstance(distribution, _Snapshot) else distribution


def _freeze(source: Distribution, name: str) -> _Frozen:
    """Return a hashable key for the method `name`, and the function that replaces the method."""
    method = getattr(source, name)
    function = getattr(method, "__func__", None)
    if getattr(method, "__self__", None) is source and _is_ours(function, name, type(source)):
        return function, getattr(type(source), name)
    try:
        traced = _traced(source, name)
    except Exception as error:  # a `mean` in SciPy, say, does no harm until a target needs it
        return repr(error), _raising(error)
    return traced, _elementwise(traced, _METHODS[name], tuple(source.parameters))


def _chained_density(source: Distribution) -> dict[str, _Frozen]:
    """Return the frozen method that derives ln f by `chain_rule`, by name, if that applies."""
    names, others = tuple(source.parameters), {*source.real, *source.nonnegative, *source.bounds}
    with untouched():
        typed = _traced(source, "log_survival")
    density = _by_chain_rule(typed, tuple(name not in others for name in names))
    return {"_derived_density": (typed, _elementwise(density, 1, names))} if density else {}


@functools.lru_cache(maxsize=32)
def _by_chain_rule(log_survival: Traced, positive: tuple[bool, ...]) -> Traced | None:
    density = functools.partial(log_density, log_survival, positive)
    try:
        return Traced(density, *[NUMBER] * (1 + len(positive)))
    except NoChain:
        return None


def _traced(source: Distribution, name: str) -> Traced:
    """Trace a method as a function of numbers: those before the parameters, and then these."""
    method, leading = getattr(source, name), _METHODS[name]

    def at_one_point(shape: tuple[int, ...], *numbers: Array) -> Array:
        first = (x.reshape(shape) for x in numbers[:leading])
        params = dict(zip(source.parameters, numbers[leading:], strict=True))
        return jnp.asarray(method(*first, **params), float).reshape(())

    examples = [NUMBER] * (leading + len(source.parameters))
    try:
        return Traced(functools.partial(at_one_point, ()), *examples)
    except (TypeError, ValueError, IndexError):  # it may map over its times
        return Traced(functools.partial(at_one_point, (1,)), *examples)


def _elementwise(traced: Traced, leading: int, parameters: tuple[str, ...]) -> Callable[..., Array]:
    """Return a method that maps a trace over arrays."""

    def elementwise(self: Distribution, *args: Any, **params: Any) -> Array:
        numbers = (*args, *(params[key] for key in parameters[len(args) - leading :]))
        return jnp.vectorize(traced)(*(jnp.asarray(x, float) for x in numbers))

    return compiled_once(elementwise)


def _is_ours(function: Any, name: str, family: type) -> bool:
    """Return whether `function` is the method `name` of a built-in class that `family` inherits."""
    return any(is_built_in(kind) and vars(kind).get(name) is function for kind in family.__mro__)


def _raising(error: Exception) -> Callable[..., Array]:
    def method(*args: Any, **params: Any) -> Array:
        raise error

    return method
