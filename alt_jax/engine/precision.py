"""Compute in double precision without changing the user's JAX settings."""

import functools
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from alt_jax.engine.forks import refuse_if_forked
from alt_jax.errors import InputError

_SETTINGS: tuple[tuple[Any, object], ...] = (
    (jax.enable_x64, True),
    (jax.numpy_rank_promotion, "allow"),
    (jax.numpy_dtype_promotion, "standard"),
    # Infinities and NaN are ordinary values here, as at a trial step that is then halved.
    (jax.debug_nans, False),
    (jax.debug_infs, False),
)
_GUARDS = [
    f"jax_transfer_guard_{way}" for way in ("host_to_device", "device_to_device", "device_to_host")
]


@contextmanager
def double_precision() -> Iterator[None]:
    """Apply the JAX settings that our code is written for, in this thread only."""
    refuse_if_forked()  # all computing comes through here
    with ExitStack() as stack:
        # This is entered for every compiled call, and reading a setting is quicker than setting it.
        for setting, value in _SETTINGS:
            if setting.value != value:
                stack.enter_context(setting(value))
        if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            stack.enter_context(jax.disable_jit(False))
        if any(getattr(jax.config, name) for name in _GUARDS):
            stack.enter_context(jax.transfer_guard("allow"))
        yield


def demands_x64(function: Callable[..., Any]) -> Callable[..., Any]:
    """Guard a JAX function that users may call or trace.

    With x64 off, plain numbers are computed in double precision and come back as NumPy. Traced
    ones have been rounded already, so they are refused.
    """

    @functools.wraps(function)
    def guarded(*args: Any, **kwargs: Any) -> Any:
        if jax.enable_x64.value:
            with double_precision():
                return function(*args, **kwargs)
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((args, kwargs))):
            raise InputError(
                f"{function.__name__} needs double precision (x64) to be traced. Call it inside "
                "`with jax.enable_x64(True):`, or set jax.config.update('jax_enable_x64', True)."
            )
        with double_precision():
            return np.asarray(function(*args, **kwargs))[()]

    return guarded


def refuse_rounded(value: object, name: str) -> None:
    """Raise an `InputError` if a value is floating-point but not float64."""
    dtype = getattr(value, "dtype", np.dtype(float))
    if jnp.issubdtype(dtype, jnp.floating) and dtype != np.float64:
        raise InputError(
            f"{name} has been rounded to {dtype}. Make it with double precision (x64) turned on."
        )
