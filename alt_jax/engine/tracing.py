"""Turn users' functions into hashable values, by which their compiled code can be found.

A Python function is no key for a cache: it may read arrays, globals and attributes that change.
So it is traced once, and that trace is both the key and the code that runs, which then must agree.
"""

import contextlib
import functools
import hashlib
import os
from collections.abc import Callable, Hashable, Iterator
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Jaxpr, Literal, jaxpr_as_fun, jaxprs_in_params

from alt_jax.engine.cache_keys import spelled
from alt_jax.engine.precision import double_precision

if TYPE_CHECKING:
    from jax.extend.core import ClosedJaxpr

NUMBER = jax.ShapeDtypeStruct((), np.float64)

# Keys leave out an operation's label, and its derivative rule, which is a new object in each trace.
_IGNORED = {"name", "jvp_jaxpr_fun"}
# A fit takes two derivatives of a function, and a gradient through that fit takes a third.
_MOST_DERIVATIVES = 3
_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_JAX = os.path.dirname(jax.__file__) + os.sep


class Traced:
    """A snapshot of a JAX function, traced in double precision on arguments like `examples`.

    Two are equal if their operations, constants and derivatives are the same.

    Attributes:
        result: the shapes and types of what it returns.

    >>> weights = np.ones(1000)
    >>> before = Traced(lambda x: (weights * x).sum(), NUMBER)
    >>> before == Traced(lambda y: (weights * y).sum(), NUMBER)
    True
    >>> weights[500] = 2
    >>> before == Traced(lambda x: (weights * x).sum(), NUMBER)
    False
    """

    def __init__(self, function: Callable[..., Any], *examples: Any) -> None:
        with double_precision():
            # A new wrapper each time, or JAX would answer from its cache.
            trace, self.result = jax.make_jaxpr(lambda *x: function(*x), return_shape=True)(
                *examples
            )
            self._trace = trace.replace(consts=list(map(_own_copy, trace.consts)))
            structure = jax.tree.structure((examples, self.result))
            self._key: Hashable = structure, _fingerprint(self._trace)
            # A rule shows only in a derivative, which may hold rules of its own. JAX's rules may
            # call a user's function, but add none that the first derivative does not show.
            function = self
            known: tuple[str, ...] = (_PACKAGE,)
            with contextlib.suppress(NotImplementedError, TypeError, ValueError):  # it has none
                for _ in range(_MOST_DERIVATIVES):
                    if not _has_foreign_rule(trace, known):
                        break
                    function, known = _with_derivative(function), (_PACKAGE, _JAX)
                    trace = jax.make_jaxpr(function)(*examples)
                    self._key = self._key, _fingerprint(trace)
        self._key = _interned(self._key)
        self._hash = hash(self._key)

    def __call__(self, *arguments: Any) -> Any:
        outputs = jaxpr_as_fun(self._trace)(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(self.result), outputs)

    @functools.cached_property
    def digest(self) -> str:
        """A hash of the trace, which is the same in every process."""
        return hashlib.sha256(repr(spelled(self._key)).encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Traced) and self._key == other._key

    def __hash__(self) -> int:
        return self._hash


@functools.lru_cache(maxsize=64)
def _interned(key: Hashable) -> Hashable:
    """Return an equal key from before, if any. Each compiled call compares keys, which are long."""
    return key


@spelled.register
def _spelled(traced: Traced) -> str:
    return traced.digest


def _with_derivative(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function that also gives the derivative in all arguments that are floats."""

    def direction(x: Any) -> Any:
        return x if jnp.issubdtype(x.dtype, jnp.floating) else np.zeros(x.shape, jax.float0)

    def both(*arguments: Any) -> Any:
        found = jax.jvp(function, arguments, jax.tree.map(direction, arguments))
        return [x for x in jax.tree.leaves(found) if x.dtype != jax.float0]

    return both


def is_tracing(arguments: Any) -> bool:
    """Return whether JAX would trace a computation on these arguments, and not run it."""
    if any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(arguments)):
        return True
    # Under `jit`, an operation on constants is traced too.
    return isinstance(lax.neg(np.float32(0)), jax.core.Tracer)


def _has_foreign_rule(jaxpr: "Jaxpr | ClosedJaxpr", known: tuple[str, ...]) -> bool:
    """Return whether a trace has a derivative rule from outside the `known` folders."""
    for step in jaxpr.eqns:
        if _JAX not in known and any(map(_is_part_of_a_root, step.params.values())):
            return True
        for inner in jaxprs_in_params(step.params):
            ours = (inner.debug_info.func_filename or "").startswith(known)
            if ("jvp_jaxpr_fun" in step.params and not ours) or _has_foreign_rule(inner, known):
                return True
    return False


def _is_part_of_a_root(part: Any) -> bool:
    """Return whether this is how jax 0.12 holds `custom_root`: as functions, new in each trace."""
    return type(part).__module__ == "jax._src.lax.control_flow.solves" and hasattr(part, "expand")


def _is_random_key(constant: Any) -> bool:
    return isinstance(constant, jax.Array) and jnp.issubdtype(constant.dtype, jax.dtypes.prng_key)


def _own_copy(constant: Any) -> Any:
    """Copy a trace's constant, since it shares the memory of an array that the user may change."""
    return constant if _is_random_key(constant) else np.array(constant)


def _digest(constant: Any) -> Hashable:
    if _is_random_key(constant):
        with jax.ensure_compile_time_eval():
            constant = jax.random.key_data(constant)
    array = np.asarray(constant)
    return array.dtype, array.shape, hashlib.sha256(array.tobytes()).digest()


def _fingerprint(part: Any) -> Hashable:
    """Return a hashable key for a trace, or for a parameter of one of its operations.

    Printed code would not do: it leaves out large arrays.
    """
    if hasattr(part, "eqns"):  # a jaxpr, which before jax 0.12 has constants only if it is closed
        return tuple(map(_digest, getattr(part, "consts", ()))), tuple(_operations(part))
    if _is_part_of_a_root(part):
        given = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), part.in_avals)
        return type(part).__name__, _fingerprint(jax.make_jaxpr(part.expand)(*given))
    if isinstance(part, tuple | list):
        return tuple(map(_fingerprint, part))
    # What cannot be compared equals nothing, which costs a compilation and never an answer.
    return part if isinstance(part, Hashable) else object()


def _operations(jaxpr: "Jaxpr | ClosedJaxpr") -> Iterator[Hashable]:
    """Yield the inputs, each operation and the outputs, with variables numbered as they appear."""
    numbers: dict[Any, int] = {}

    def numbered(variables: Any) -> Hashable:
        return tuple(
            (_digest(x.val) if isinstance(x, Literal) else numbers.setdefault(x, len(numbers)))
            for x in variables
        )

    inputs = [*jaxpr.constvars, *jaxpr.invars]
    yield numbered(inputs), tuple(x.aval for x in inputs)
    for step in jaxpr.eqns:
        settings = tuple((k, _fingerprint(v)) for k, v in step.params.items() if k not in _IGNORED)
        random_layout = getattr(step.ctx, "threefry_partitionable", None)
        yield step.primitive, settings, random_layout, numbered(step.invars), numbered(step.outvars)
    yield numbered(jaxpr.outvars)
