"""Run a user's function on many samples: traced and mapped in JAX, or in Python one at a time."""

import functools
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
from jax import errors

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Shared
from alt_jax.engine.tracing import Traced
from alt_jax.errors import InputError
from alt_jax.inference.interface import Origin, Problem

_BRANCH = (
    "has a Python `if`, `while`, `and`, `or`, `min` or `max` on a value that JAX traces. Write "
    "jnp.where(condition, a, b), & and |, jnp.minimum or jnp.maximum"
)
_SHAPE = (
    "makes an array whose shape depends on random numbers, on the parameters or on the sample's "
    "values. Shapes must follow from the plan alone: keep a row for every unit, mark the rows that "
    "count, and sum with jnp.where(marked, term, 0)"
)
_NUMPY = "passes a traced value to NumPy, SciPy or math. Use jax.numpy and jax.scipy"
_LONGEST_NOTE = 200


def traced(
    name: str, parameters: Iterable[str], function: Callable[..., Any], *examples: Any
) -> Traced:
    """Trace the user's code called `name`, or raise an `InputError` that says what to write."""
    try:
        return Traced(function, *examples)
    except InputError:
        raise
    except (TypeError, IndexError, KeyError, ValueError, AttributeError) as error:
        message = (str(error).splitlines() or [""])[0]
        if isinstance(error, errors.TracerBoolConversionError) or "truth value" in message:
            raise InputError(f"{name} {_BRANCH}.") from error
        if _is_about_a_shape(error):
            raise InputError(f"{name} {_SHAPE}.") from error
        if isinstance(error, errors.TracerArrayConversionError | errors.ConcretizationTypeError):
            raise InputError(f"{name} {_NUMPY}.") from error
        if isinstance(error, KeyError):
            message += f". The parameters are {', '.join(parameters)}"
        raise InputError(f"{name} raised {type(error).__name__}: {message}") from error


def _is_about_a_shape(error: Exception) -> bool:
    """Return whether JAX raised the error because an array's shape depends on a traced value."""
    kinds = errors.NonConcreteBooleanIndexError, errors.TracerIntegerConversionError
    signs = (
        "Shapes must be",
        "slice indices must",
        "Slice entries must",
        "size argument",
        "arange",
        "repeat",
    )
    return isinstance(error, kinds) or any(sign in str(error)[:400] for sign in signs)


class Mapped:
    """A user's JAX function of one sample, laid out as in `aj.pure`, mapped over a chunk's lanes.

    It is traced at the first call, so every call must have the same problem and shapes.
    """

    def __init__(self, name: str, function: Callable[..., Any], origin: Origin) -> None:
        self._name, self._function, self._origin = name, function, origin
        self._traced: Traced | None = None

    def __call__(
        self, problem: Problem, chunk: Chunk, sample: Any, own: Any = (), shared: Any = ()
    ) -> Any:
        """Return `function(sample, *own, *shared)` in each lane. Only `own` arrays have lanes."""
        arrays, as_pure = problem.kind.pure_samples(problem, chunk, sample, self._origin)
        if self._traced is None:

            def of_one(arrays: Any, own: Any, shared: Any) -> Any:
                return self._function(as_pure(arrays), *own, *shared)

            one = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[:-1], x.dtype), (arrays, own))
            self._traced = traced(self._name, problem.names, of_one, *one, shared)
        return chunk.fetch(chunk.run(_over_lanes, self._traced, arrays, own, Shared(shared)))


def _over_lanes(function: Traced, arrays: Any, own: Any, shared: Any) -> Any:
    return jax.vmap(function, in_axes=(-1, -1, None), out_axes=-1)(arrays, own, shared)


def datasets_of(problem: Problem, chunk: Chunk, sample: Any, origin: Origin) -> Sequence[Any]:
    """Return a chunk's samples as the data sets that a user's Python function is given."""
    if origin.datasets is not None:
        return origin.datasets
    return problem.kind.samples(problem.model, origin.plan, chunk.fetch(sample))


def call(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a user's function under a lock of its own, since it need not be thread-safe."""
    with _lock(id(function)):
        return function(*arguments)


@functools.lru_cache(maxsize=1024)
def _lock(_: int) -> Any:
    return threading.RLock()


def note_on(error: Exception) -> str:
    """Return an exception as one short line, to be kept beside the sample that raised it."""
    return " ".join(f"{type(error).__name__}: {error}".split())[:_LONGEST_NOTE]
