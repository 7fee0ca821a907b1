"""Choose the device that computes."""

import contextlib
import functools
import warnings
from typing import Protocol

import jax
import numpy as np

from alt_jax.engine.precision import double_precision

# Enough to prepare chunks while a GPU computes. Each thread holds a chunk in the GPU's memory.
THREADS_A_GPU = 4


class Device(Protocol):
    """What we use of `jax.Device`, which is not a type to a type checker."""

    id: int
    platform: str
    device_kind: str
    client: object

    def memory_stats(self) -> dict[str, int] | None: ...
    def __hash__(self) -> int: ...


def is_accelerator(device: Device) -> bool:
    return device.platform != "cpu"


def available() -> list[Device]:
    """Return the devices for batches: the user's choice, or else all local ones.

    The CPU stands in for any that has no float64.
    """
    return [_usable(device) for device in _chosen() or jax.local_devices()]


def current() -> Device:
    """Return this thread's device for batches."""
    return _usable((_chosen() or jax.local_devices())[0])


def cpu() -> Device:
    """Return the device for small work, which an accelerator would only delay: a CPU if any."""
    for device in _chosen():
        if device.platform == "cpu":
            return device
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS leaves it out
        return jax.local_devices()[0]


def memory_a_thread(device: Device) -> int | None:
    """Return the bytes that one call on an accelerator may use for its work, if that is known."""
    limit = (device.memory_stats() or {}).get("bytes_limit")
    # Half is left for the chunks' arguments and results.
    return limit and limit // (2 * THREADS_A_GPU)


def on_cpu() -> contextlib.AbstractContextManager[None]:
    """Return a context in which the calling thread computes nothing on an accelerator."""
    return jax.default_device(cpu())


def _chosen() -> list[Device]:
    """Return the devices that `jax.default_device` names, if any."""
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
    """Return whether a device has true float64, and does not refuse it or imitate it.

    An imitation has fewer digits or a smaller range.
    """
    numbers = np.array([1 + 2.0**-51, 1e300])
    try:
        with double_precision():
            return np.array_equal(jax.device_put(numbers, device) * 2, numbers * 2)
    except (RuntimeError, TypeError, ValueError):
        return False
