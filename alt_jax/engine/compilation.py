"""Compile a loop of small array operations into one native function.

By default XLA schedules each operation on its thread pool, which costs more than an operation on
one tile. It has a second way, meant for tiny loops, which we ask for by attribute. That way is not
a public interface, so it is used only between versions of jaxlib that the tests have passed on.
"""

import functools
import re
import threading
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib.version
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jax.stages import Lowered, Wrapped

from alt_jax.engine.cache import cached
from alt_jax.engine.devices import Device
from alt_jax.engine.precision import double_precision
from alt_jax.engine.reductions import without_library_calls

_VERSION = jaxlib.version.__version_info__[:2]
_TESTED = (0, 10) <= _VERSION <= (0, 12)
_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "",
}
# Fewer, larger fusions compile sooner. Later versions have no such option.
_QUICKER = {"xla_cpu_use_fusion_emitters": False} if _VERSION == (0, 10) else {}
# A user's function may hold operations that only the thread pool can run.
_NEEDS_RUNTIME = re.compile(r"stablehlo\.(custom_call|scatter|sort|fft|conv(?!ert)|rng|chol|tri)")


def stored(tree: Any) -> Any:
    """The same arrays, computed once. Otherwise XLA repeats cheap work in every loop that uses it.

    A call that is not inlined does this. `optimization_barrier` would, but not before jaxlib 0.12.
    """

    def apart(tree: Any) -> Any:
        return set_xla_metadata(jax.jit(lambda x: x)(tree), inlineable="false")

    return jax.lax.platform_dependent(tree, cpu=apart, default=lambda x: x) if _TESTED else tree


def together(tree: Any) -> Any:
    """The same arrays at their common shape, computed in one loop, which shares their cheap work.

    XLA has such loops only for a reduction of several arrays. With more than about six results and
    ten operands, jaxlib 0.10 no longer vectorises one.
    """

    def as_one(tree: Any) -> Any:
        arrays, structure = jax.tree.flatten(tree)
        twice = [jnp.broadcast_to(x[..., None], (*x.shape, 2)) for x in arrays]
        zeros = [jnp.zeros((), x.dtype) for x in arrays]
        last = jax.lax.reduce(twice, zeros, lambda _, later: later, [arrays[0].ndim])
        return jax.tree.unflatten(structure, last)

    arrays, structure = jax.tree.flatten(tree)
    tree = jax.tree.unflatten(structure, jnp.broadcast_arrays(*arrays))
    return jax.lax.platform_dependent(tree, cpu=as_one, default=lambda x: x) if _TESTED else tree


def _versions(function: Callable[..., Any]) -> tuple[Wrapped, Wrapped]:
    """The function for the thread pool, and as one native function. Its result is their first."""

    @jax.jit
    def plain(*arguments: Any) -> Any:
        # XLA aborts the process if the native function has an argument that it never reads.
        read = sum(x.ravel()[0].astype(float) for x in jax.tree.leaves(arguments) if x.size)
        return function(*arguments), read

    @jax.jit
    def native(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)

        def inner(*filled: Any) -> Any:
            given = iter(filled)
            every = [next(given) if x.size else jnp.zeros(x.shape, x.dtype) for x in leaves]
            return plain(*jax.tree.unflatten(structure, every))

        output = jax.jit(inner)(*(x for x in leaves if x.size))
        return set_xla_metadata(output, xla_cpu_small_call="true", inlineable="false")

    return plain, native


def call_natively(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)` within a program for the CPU that someone else compiles."""
    if _TESTED:
        _, native = _versions(without_library_calls(function))
        text = native.trace(*arguments).lower(lowering_platforms=("cpu",)).as_text()
        if not _NEEDS_RUNTIME.search(text) and "stablehlo.dot" not in text:
            return native(*arguments)[0]
    return function(*arguments)


@functools.cache
def _keep_freed_memory() -> None:
    """Once glibc has freed a block this large, it keeps smaller ones for reuse.

    Otherwise each chunk's buffers go back to the system, and cost page faults when next used.
    """
    np.empty(30 << 20, np.uint8)


class Compiled:
    """Compiles on first call. Threads that arrive meanwhile wait and do not compile again."""

    def __init__(
        self, function: Callable[..., Any], *, native: bool, quick: bool, device: Device
    ) -> None:
        self._function, self._native, self._quick = function, native and _TESTED, quick
        self._device, self._lock = device, threading.Lock()
        self._versions: Any = _versions(function)
        self._executable: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if self._executable is None:
            self._prepare(arguments)
        with double_precision():
            return self._executable(*arguments)[0]

    def outline(self, *arguments: Any) -> Any:
        """The shapes and types of the result. Compiling will use the same trace."""
        with self._lock, double_precision(), jax.default_device(self._device):
            if self._executable is not None:
                return self._executable.out_info[0]
            plain, native = self._versions
            return (native if self._native else plain).trace(*arguments).out_info[0]

    def compile_on(self, pool: Executor, *arguments: Any) -> None:
        """Do here the part that holds the interpreter, which JAX keeps, and the rest there."""
        with self._lock, double_precision(), jax.default_device(self._device):
            if self._executable is None:
                self._lowered(arguments)
                pool.submit(self._prepare, arguments)  # if this fails, so will the first call

    def _prepare(self, arguments: Any) -> None:
        with self._lock, double_precision(), jax.default_device(self._device):
            if self._executable is None:
                _keep_freed_memory()
                recipe = self._function, self._native, self._quick
                self._executable = cached(self._compile, recipe, arguments, self._device)
                self._versions = None  # JAX keeps their traces for as long as they live

    def _compile(self, arguments: Any) -> Any:
        lowered, options = self._lowered(arguments)
        return lowered.compile(options)

    def _lowered(self, arguments: Any) -> tuple[Lowered, dict[str, Any] | None]:
        """With the compiler's options for it."""
        plain, native = self._versions
        if self._native:
            lowered = native.lower(*arguments)
            if not _NEEDS_RUNTIME.search(lowered.as_text()):
                # Level 1 vectorises; higher levels only take longer to compile.
                level: dict[str, Any] = {"xla_backend_optimization_level": 0 if self._quick else 1}
                return lowered, _OPTIONS | level | (_QUICKER if self._quick else {})
        return plain.lower(*arguments), None
