"""Compile a loop of small array operations into one native function.

By default XLA schedules each operation on its thread pool, which costs more than an operation on
one tile. It has a second way, meant for tiny loops, which we ask for by attribute. That way is not
a public interface, so it is used only between versions of jaxlib that the tests have passed on.
"""

import contextlib
import functools
import re
import threading
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Executor
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib.version
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.stages import Lowered, Wrapped

from alt_jax.engine import cache, waiting
from alt_jax.engine.devices import Device
from alt_jax.engine.garbage import collection_paused
from alt_jax.engine.heap import keep_freed_memory, released_if_long
from alt_jax.engine.jaxprs import with_each_trace
from alt_jax.engine.precision import double_precision
from alt_jax.engine.reductions import without_library_calls
from alt_jax.engine.shared_terms import with_shared_terms_stored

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


def materialise(tree: Any) -> Any:
    """Return the arrays unchanged, but make XLA compute them once and store them.

    Otherwise XLA repeats cheap work in every loop that uses it. A call that is not inlined stops
    that. `optimization_barrier` would too, but not before jaxlib 0.12.
    """
    return jax.tree.map(lambda x: _STORED.bind(jnp.asarray(x)), tree) if _TESTED else tree


def _apart(array: Any) -> Any:
    return set_xla_metadata(_identity(array), inlineable="false")


# As a primitive it is one step of a trace, and of each derivative of that trace.
_identity, _STORED = jax.jit(lambda x: x), Primitive("alt_jax_materialise")
_STORED.def_impl(lambda x: x)
_STORED.def_abstract_eval(lambda x: x)
ad.deflinear2(_STORED, lambda cotangent, _: [_STORED.bind(cotangent)])
batching.defvectorized(_STORED)
mlir.register_lowering(_STORED, lambda _, x: [x])
mlir.register_lowering(_STORED, mlir.lower_fun(_apart, multiple_results=False), platform="cpu")
_storing_shared_terms = functools.partial(with_shared_terms_stored, _STORED)


def together(tree: Any) -> Any:
    """Broadcast the arrays, and make XLA compute them in one loop that shares their cheap work.

    XLA has such loops only for a reduction of several arrays, so each number's bits are joined by
    "or" to a copy of themselves, which compiles to nothing. With more than about six results
    and ten operands, jaxlib 0.10 no longer vectorises the loop.
    """

    @jax.custom_jvp
    def as_one(tree: Any) -> Any:
        arrays, structure = jax.tree.flatten(tree)
        bits = [lax.bitcast_convert_type(x, jnp.uint64) for x in arrays]
        twice = [jnp.broadcast_to(x[..., None], (*x.shape, 2)) for x in bits]
        zeros = [jnp.uint64(0)] * len(bits)
        bits = lax.reduce(twice, zeros, lambda a, b: [*map(lax.bitwise_or, a, b)], [bits[0].ndim])
        return jax.tree.unflatten(
            structure, [lax.bitcast_convert_type(x, jnp.float64) for x in bits]
        )

    as_one.defjvp(lambda values, tangents: (as_one(*values), *tangents))
    arrays, structure = jax.tree.flatten(tree)
    tree = jax.tree.unflatten(structure, jnp.broadcast_arrays(*arrays))
    return lax.platform_dependent(tree, cpu=as_one, default=lambda x: x) if _TESTED else tree


def _versions(function: Callable[..., Any]) -> tuple[Wrapped, Wrapped]:
    """Return two jitted versions of a function: for XLA's thread pool, and as native code.

    Each returns a pair, whose first item is the function's result.
    """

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
    """Return `function(*arguments)`, as native code if possible, within a user's CPU program."""
    if _TESTED:
        _, native = _versions(without_library_calls(function))
        text = native.trace(*arguments).lower(lowering_platforms=("cpu",)).as_text()
        if not _NEEDS_RUNTIME.search(text) and "stablehlo.dot" not in text:
            return native(*arguments)[0]
    return function(*arguments)


def _compiled_with(options: dict[str, Any], lowered: Lowered) -> Any:
    """Compile with as many of XLA's private options as this version knows."""
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        known = {name: x for name, x in options.items() if f"'{name}'" not in str(error)}
        if known == options:
            raise
        return _compiled_with(known, lowered)


@functools.lru_cache(maxsize=32)
def jitted(function: Callable[..., Any], static: Hashable) -> Wrapped:
    """Return `function(static, ...)` under `jit`.

    With `static_argnums`, JAX would keep thousands of executables, and each has memory maps.
    """
    return jax.jit(functools.partial(function, static))


def traced_once(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function under `jit`, with its first two arguments static, so kernels share a trace.

    With `static_argnums`, JAX would keep the traces of thousands of models.
    """

    def spread(static: tuple[Hashable, Hashable], *arguments: Any) -> Any:
        return function(*static, *arguments)

    return lambda first, second, *arguments: jitted(spread, (first, second))(*arguments)


class Compiled:
    """A function that is compiled on its first call. Other threads wait for that compilation."""

    def __init__(
        self, function: Callable[..., Any], *, native: bool, quick: bool, device: Device
    ) -> None:
        self._function, self._native, self._quick = function, native and _TESTED, quick
        self._device, self._lock = device, threading.Lock()
        if self._native:
            function = with_each_trace(_storing_shared_terms, function)
        self._versions: Any = _versions(function)
        self._executable: Any = None
        self._entry: cache.Entry | None = None
        self._outline: Any = None
        self._begun = False

    def __call__(self, *arguments: Any) -> Any:
        if self._executable is None:
            self._prepare(arguments)
        with double_precision():
            return self._executable(*arguments)[0]

    def working_bytes(self, *arguments: Any) -> int:
        """Return the memory that a call needs besides its arguments and results."""
        self._prepare(arguments)
        return getattr(self._executable.memory_analysis(), "temp_size_in_bytes", 0)

    def outline(self, *arguments: Any) -> Any:
        """Return the shapes and types of the result. Compiling will use the same trace."""
        if self._outline is None:  # once known, it does not wait for a compilation
            with self._in_turn(arguments) as entry:
                stage = self._executable
                if stage is None:
                    plain, native = self._versions
                    with waiting.compiling(entry.is_lasting):
                        stage = (native if self._native else plain).trace(*arguments)
                self._outline = stage.out_info[0]
        return self._outline

    def compile_on(self, pool: Executor, *arguments: Any) -> None:
        """Lower in this thread, and compile on `pool`.

        Lowering holds the interpreter lock, and JAX caches its result for the pool to use.
        """
        if self._begun:
            return
        with self._in_turn(arguments) as entry:
            if self._executable is None:
                with waiting.compiling(entry.is_lasting):
                    self._lowered(arguments)
                pool.submit(self._prepare, arguments)  # if this fails, so will the first call
            self._begun = True

    def _prepare(self, arguments: Any) -> None:
        with self._in_turn(arguments) as entry:
            if self._executable is None:
                with waiting.compiling(entry.is_lasting), released_if_long():
                    self._executable = self._compile(arguments)
                entry.store(self._executable)
            self._versions = None  # JAX keeps their traces for as long as they live

    @contextlib.contextmanager
    def _in_turn(self, arguments: Any) -> Iterator[cache.Entry]:
        """Wait for other threads, and take the code from the cache if it is there."""
        with self._lock, double_precision(), jax.default_device(self._device), collection_paused():
            if self._entry is None:
                keep_freed_memory()
                recipe = self._function, self._native, self._quick
                self._entry = cache.Entry(recipe, arguments, self._device)
                self._executable = self._entry.load()
            yield self._entry

    def _compile(self, arguments: Any) -> Any:
        lowered, options = self._lowered(arguments)
        return _compiled_with(options or {}, lowered)

    def _lowered(self, arguments: Any) -> tuple[Lowered, dict[str, Any] | None]:
        """Return the lowered function and the compiler's options for it."""
        plain, native = self._versions
        if self._native:
            lowered = native.lower(*arguments)
            if not _NEEDS_RUNTIME.search(lowered.as_text()):
                # Level 1 vectorises; higher levels only take longer to compile.
                level: dict[str, Any] = {"xla_backend_optimization_level": 0 if self._quick else 1}
                return lowered, _OPTIONS | level | (_QUICKER if self._quick else {})
        return plain.lower(*arguments), None
