"""Users' functions as values, by which compiled code can be found.

A Python function is no key for a cache: it may read arrays, globals and attributes that change.
So it is traced once, and that trace is both the key and the code that runs. The two cannot part.
"""

import contextlib
import hashlib
import os
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun, jaxprs_in_params

from alt_jax.engine.precision import double_precision

NUMBER = jax.ShapeDtypeStruct((), np.float64)

# An operation's label, and its derivative rule, which is a new Python object in every trace.
_IGNORED = {"name", "jvp_jaxpr_fun"}
_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class Traced:
    """What a JAX function computes now, in double precision, on arguments shaped like `examples`.

    Two are equal if their operations, constants and first derivatives are the same.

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
            self._trace = ClosedJaxpr(trace.jaxpr, list(map(_own_copy, trace.consts)))
            structure = jax.tree.structure((examples, self.result))
            self._key: Hashable = structure, _fingerprint(self._trace)
            if _has_foreign_rule(trace.jaxpr):
                # A rule shows only in a derivative. Not every function has one.
                with contextlib.suppress(NotImplementedError, TypeError, ValueError):
                    slope = jax.make_jaxpr(lambda *x: jax.jvp(self, x, x))(*examples)
                    self._key = self._key, _fingerprint(slope)
        self._hash = hash(self._key)

    def __call__(self, *arguments: Any) -> Any:
        outputs = jaxpr_as_fun(self._trace)(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(self.result), outputs)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Traced) and self._key == other._key

    def __hash__(self) -> int:
        return self._hash


def _has_foreign_rule(jaxpr: Jaxpr) -> bool:
    """Whether it has a derivative rule from outside this package. Ours never change."""
    for step in jaxpr.eqns:
        for inner in jaxprs_in_params(step.params):
            if "jvp_jaxpr_fun" in step.params:
                if not (inner.debug_info.func_filename or "").startswith(_PACKAGE):
                    return True
            elif _has_foreign_rule(inner):
                return True
    return False


def _is_random_key(constant: Any) -> bool:
    return isinstance(constant, jax.Array) and jnp.issubdtype(constant.dtype, jax.dtypes.prng_key)


def _own_copy(constant: Any) -> Any:
    """A trace shares the memory of the user's arrays, which may be written to later."""
    return constant if _is_random_key(constant) else np.array(constant)


def _digest(constant: Any) -> Hashable:
    if _is_random_key(constant):
        with jax.ensure_compile_time_eval():
            constant = jax.random.key_data(constant)
    array = np.asarray(constant)
    return array.dtype, array.shape, hashlib.sha256(array.tobytes()).digest()


def _fingerprint(part: Any) -> Hashable:
    """Of a trace, or of a setting of one of its operations. It holds only within this process.

    Printed code would not do: it leaves out large arrays.
    """
    if isinstance(part, ClosedJaxpr):
        return tuple(map(_digest, part.consts)), tuple(_operations(part.jaxpr))
    if isinstance(part, Jaxpr):
        return tuple(_operations(part))
    if isinstance(part, tuple | list):
        return tuple(map(_fingerprint, part))
    # What cannot be compared equals nothing, which costs a compilation and never an answer.
    return part if isinstance(part, Hashable) else object()


def _operations(jaxpr: Jaxpr) -> Iterator[Hashable]:
    """The inputs, each operation, and the outputs, with variables numbered as they appear."""
    numbers: dict[Any, int] = {}

    def known(variables: Any) -> Hashable:
        return tuple(
            (_digest(x.val) if isinstance(x, Literal) else numbers.setdefault(x, len(numbers)))
            for x in variables
        )

    inputs = [*jaxpr.constvars, *jaxpr.invars]
    yield known(inputs), tuple(x.aval for x in inputs)
    for step in jaxpr.eqns:
        settings = tuple((k, _fingerprint(v)) for k, v in step.params.items() if k not in _IGNORED)
        yield step.primitive, settings, known(step.invars), known(step.outvars)
    yield known(jaxpr.outvars)
