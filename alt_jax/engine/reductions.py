"""Write sums and matrix products in a form that XLA compiles itself.

On a CPU it hands the usual forms to a library, which a native function cannot call. An option stops
that, but only whoever compiles the whole program can set it.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import JaxprEqn

from alt_jax.engine.jaxprs import with_each_trace

_REDUCTIONS = {
    "reduce_sum": (lax.add, 0.0),
    "reduce_max": (lax.max, -np.inf),
    "reduce_min": (lax.min, np.inf),
}
_MATRIX_PRODUCT = (((1,), (0,)), ((), ()))


def without_library_calls(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the function with its float64 reductions and matrix products rewritten."""
    return with_each_trace(lambda x: x.replace(eqns=list(map(_rewritten, x.eqns))), function)


def _rewritten(equation: JaxprEqn) -> JaxprEqn:
    if not (replacement := _other_form(equation)):
        return equation
    operands = [x.aval for x in equation.invars]
    (call,) = jax.make_jaxpr(jax.jit(replacement))(*operands).eqns
    return equation.replace(primitive=call.primitive, params=call.params)


def _other_form(equation: JaxprEqn) -> Callable[..., Array] | None:
    """Return a replacement for an operation that XLA would hand to the library, or else None."""
    name, params = equation.primitive.name, equation.params
    operands: list[Any] = [x.aval for x in equation.invars]
    if name in _REDUCTIONS and operands[0].dtype == np.float64:
        return functools.partial(_reduce, name, params["axes"])
    if name == "dot_general" and params["dimension_numbers"] == _MATRIX_PRODUCT:
        plain = operands[0].ndim == 2 and all(x.dtype == np.float64 for x in operands)
        return _product if plain else None
    return None


def _reduce(name: str, axes: tuple[int, ...], terms: Array) -> Array:
    # The library takes a bare sum, maximum or minimum. Passing NaN on changes no value.
    pair, empty = _REDUCTIONS[name]
    return lax.reduce(terms, empty, lambda a, b: lax.select(a != a, a, pair(a, b)), axes)


def _product(matrix: Array, columns: Array) -> Array:
    rows = jnp.expand_dims(matrix, tuple(range(2, 1 + columns.ndim)))
    return _reduce("reduce_sum", (1,), rows * columns)
