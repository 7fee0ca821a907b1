"""Compiled calls of a distribution's methods, for users who pass plain numbers.

Outside a trace, JAX would compile each operation for each new shape, and each loop for each call.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.elementwise import evaluate
from alt_jax.engine.precision import demands_x64, double_precision
from alt_jax.engine.tracing import NUMBER, Traced, is_tracing


def is_built_in(family: type) -> bool:
    return family.__module__.startswith("alt_jax.distributions.")


def compiled_once(method: Callable[..., Array]) -> Callable[..., Any]:
    """Wrap a method so that calls on plain numbers share one compilation. Tracers pass through."""
    guarded = demands_x64(method)

    @functools.wraps(method)
    def call(family: Any, *args: Any, **params: Any) -> Any:
        given = (*args, *params.values())
        with double_precision():
            bound = None if is_tracing(given) else _bind(method, family, len(args), tuple(params))
            arrays = bound and _as_floats(given)
            found = evaluate(bound, *arrays) if bound and arrays else None
        if found is None:
            return guarded(family, *args, **params)
        return jax.device_put(found) if jax.enable_x64.value else found[()]

    return call


@dataclass(frozen=True)
class _Call:
    """A method, as a function of its positional arguments and then of those that are named."""

    method: Callable[..., Array]
    family: Any
    positional: int
    names: tuple[str, ...]

    def __call__(self, *numbers: Array) -> Array:
        named = dict(zip(self.names, numbers[self.positional :], strict=True))
        return self.method(self.family, *numbers[: self.positional], **named)


@dataclass(frozen=True)
class _Vectorised:
    """A traced function of scalars, mapped over arrays. Equal traces share compiled code."""

    traced: Traced

    def __call__(self, *numbers: Array) -> Array:
        return jax.vmap(self.traced)(*numbers)


def _bind(
    method: Callable[..., Array], family: Any, positional: int, names: tuple[str, ...]
) -> Callable[..., Array] | None:
    """Return the call as a key for compiled code, or None if it cannot be traced."""
    call = _Call(method, family, positional, names)
    if _is_wholly_built_in(family):
        return call
    # A user's family may read values that change, so its trace is what identifies it.
    try:
        traced = Traced(
            lambda *x: jnp.asarray(call(*x), float), *[NUMBER] * (positional + len(names))
        )
    except Exception:  # SciPy's functions, say, still serve for plain numbers
        return None
    return None if traced.result.shape else _Vectorised(traced)


def _is_wholly_built_in(family: Any) -> bool:
    """Return whether a family is built in, and so is any family that it extends."""
    inner = getattr(family, "distribution", None)
    return is_built_in(type(family)) and (inner is None or _is_wholly_built_in(inner))


def _as_floats(values: tuple[Any, ...]) -> list[np.ndarray] | None:
    arrays = [np.asarray(x) for x in values]
    return (
        [x.astype(float) for x in arrays] if all(x.dtype.kind in "biuf" for x in arrays) else None
    )
