"""Give a user's function the vectorised logarithms and powers that the built-in families use."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Literal, jaxprs_in_params

from alt_jax.numerics.elementary import expm1, log, log1p


def _power(base: Array, exponent: Array) -> Array:
    zero = base == 0
    size = jnp.exp(exponent * log(jnp.where(zero, 1.0, jnp.abs(base))))
    halves = exponent / 2 - jnp.floor(exponent / 2)
    sign = jnp.where((base >= 0) | (halves == 0), 1.0, jnp.where(halves == 0.5, -1.0, jnp.nan))
    at_zero = jnp.where(exponent > 0, 0.0, jnp.inf)
    return jnp.where(exponent == 0, 1.0, jnp.where(zero, at_zero, sign * size))


_FASTER: dict[str, Any] = {"log": log, "log1p": log1p, "expm1": expm1, "pow": _power}


def _is_plain(jaxpr: Any) -> bool:
    """Whether it has no loops, branches or derivative rules of its own."""
    return all(
        equation.primitive.name == "jit" and _is_plain(inner)
        for equation in jaxpr.eqns
        for inner in jaxprs_in_params(equation.params)
    )


def _evaluate(closed: Any, *arguments: Any) -> list[Any]:
    jaxpr = closed.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *arguments], strict=True))

    def read(variable: Any) -> Any:
        return variable.val if isinstance(variable, Literal) else values[variable]

    for equation in jaxpr.eqns:
        primitive, inputs = equation.primitive, list(map(read, equation.invars))
        if primitive.name == "jit":
            outputs = _evaluate(equation.params["jaxpr"], *inputs)
        elif primitive.name in _FASTER and equation.outvars[0].aval.dtype == jnp.float64:
            outputs = [_FASTER[primitive.name](*(jnp.asarray(x, jnp.float64) for x in inputs))]
        else:
            output = primitive.bind(*inputs, **equation.params)
            outputs = output if primitive.multiple_results else [output]
        values.update(zip(equation.outvars, outputs, strict=True))
    return list(map(read, jaxpr.outvars))


def rewritten(function: Callable[..., Array]) -> Callable[..., Array]:
    """The same function of arrays. One that is not plain arithmetic is left as it is."""

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Array:
        leaves = jax.tree.leaves((args, kwargs))
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            traced = jax.make_jaxpr(lambda a, k: function(*a, **k))(args, kwargs)
            if _is_plain(traced.jaxpr):
                return _evaluate(traced, *leaves)[0]
        return function(*args, **kwargs)

    return call


def vectorised(method: Callable[..., Array]) -> Callable[..., Array]:
    """`rewritten`, for a method."""

    @functools.wraps(method)
    def call(self: Any, *args: Any, **kwargs: Any) -> Array:
        return rewritten(functools.partial(method, self))(*args, **kwargs)

    return call
