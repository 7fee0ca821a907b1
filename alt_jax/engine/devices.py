"""Which device computes."""

import contextlib
import functools
import warnings
from typing import Any

import jax
import numpy as np

from alt_jax.engine.precision import double_precision

Device = Any  # `jax.Device` is not a type to a type checker


def is_accelerator(device: Device) -> bool:
    return device.platform != "cpu"


def available() -> list[Device]:
    """The devices for batches: the user's choice, or else all local ones, if they have float64."""
    return [_usable(device) for device in _chosen() or jax.local_devices()]


def current() -> Device:
    """This thread's device for batches."""
    return _usable((_chosen() or jax.local_devices())[0])


def cpu() -> Device:
    """The device for little work, which would only wait on an accelerator."""
    for device in _chosen():
        if device.platform == "cpu":
            return device
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS leaves it out
        return jax.local_devices()[0]


def on_cpu() -> contextlib.AbstractContextManager[None]:
    """Within this, the calling thread computes nothing on an accelerator."""
    return jax.default_device(cpu())


def _chosen() -> list[Device]:
    chosen = jax.default_device.value
    if isinstance(chosen, str):
        return list(jax.local_devices(backend=chosen))
    return [] if chosen is None else [chosen]


def _usable(device: Device) -> Device:
    if device.platform == "cpu" or _has_float64(device):
        return device
    _warn_once(device.device_kind)
    return cpu()


@functools.cache
def _warn_once(kind: str) -> None:
    warnings.warn(f"{kind} has no double precision, so alt_jax computes on the CPU.", stacklevel=2)


@functools.cache
def _has_float64(device: Device) -> bool:
    """Some devices refuse float64. Others imitate it, with fewer digits or a smaller range."""
    numbers = np.array([1 + 2.0**-51, 1e300])
    try:
        with double_precision():
            return np.array_equal(jax.device_put(numbers, device) * 2, numbers * 2)
    except (RuntimeError, TypeError, ValueError):
        return False
