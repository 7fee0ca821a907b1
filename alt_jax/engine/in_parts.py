"""Run a search from Python, with its function and its step compiled apart.

XLA compiles a program whole, so a search that is one program compiles the likelihood again inside
itself. In parts, all searches share one compiled likelihood, and all models share each search's
step. That costs a few calls from Python for each iteration, so large jobs do not use it.
"""

from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np

from alt_jax.engine.lanes import count_lanes, take
from alt_jax.engine.precision import double_precision
from alt_jax.engine.tiles import Iterative, choose, little_work

Chunk = Any  # `chunks.Chunk`, whose module imports this one

# Every call writes its chunk's full width, so these chunks are narrow.
_WIDTH = 1024 - 64
# Lanes that have ended are still evaluated, until only this share is running.
_SHARE_LEFT = 0.7


@double_precision()  # once, and not for each call
def search_in_parts(chunk: Chunk, method: Iterative, evaluator: Any, *arguments: tuple) -> Any:
    """Return what `method` gives for the lanes of a chunk, as NumPy arrays."""
    data, given, setting = chunk.fetch(arguments)
    width, lanes = min(chunk.width, _WIDTH), np.arange(chunk.used)

    def on_each_lane(function: Callable[..., Any], *arguments: Any) -> Any:
        parts = (take(arguments, slice(first, first + width)) for first in lanes[::width])
        pairs = ((chunk.narrowed(width, count_lanes(part)), part) for part in parts)
        found = [narrow.fetch(narrow.run(function, method, *part)) for narrow, part in pairs]
        return jax.tree.map(lambda *x: np.concatenate(x, axis=-1), *found)

    state = on_each_lane(_begin, setting)
    # An outline shows no lane as running, and must still make each call once.
    running = lanes[state.running] if state.running.any() else lanes[:1]
    while len(running):
        for some in np.split(running, range(width, len(running), width)):
            narrow = chunk.narrowed(width, len(some))
            new = _iterate(narrow, method, evaluator, *take((data, given, state), some))
            for old, values in zip(jax.tree.leaves(state), jax.tree.leaves(new), strict=True):
                old[..., some] = values
        running = lanes[state.running]
    return on_each_lane(_finish, state.result, setting) if method.finish else state.result


def _iterate(
    chunk: Chunk, method: Iterative, evaluator: Any, data: tuple, given: tuple, state: Any
) -> Any:
    """Step until the lanes have ended, or so many that it pays to gather the rest anew."""

    def part(prepare: Callable[..., Any], static: Hashable, *arguments: Any) -> Any:
        return chunk.repeated(_evaluate, (prepare, static, chunk.tiling.little), arguments)

    evaluate = evaluator(part, *chunk.place(data))
    step, state = chunk.repeated(_step, method, chunk.place(given)), chunk.place(state)
    leave = _SHARE_LEFT * chunk.used if chunk.used > chunk.tiling.lanes > 1 else 0
    while True:
        state, running = step(state, evaluate(state.trial))
        if np.count_nonzero(chunk.fetch(running)) <= leave:
            return chunk.fetch(state)


def _evaluate(static: tuple[Any, Hashable, bool], arguments: tuple, *more: Any) -> Any:
    prepare, its_static, little = static
    with little_work(little):
        return prepare(its_static, *arguments)(*more)


def _step(method: Iterative, given: tuple, state: Any, evaluated: tuple) -> tuple[Any, Any]:
    """Return the next state, in which ended lanes are as they were, and which lanes still run."""
    new: Any = choose(state.running, method.step(state, *evaluated, *given), state)
    return new, new.running


def _begin(method: Iterative, setting: tuple) -> Any:
    return method.begin(*setting)


def _finish(method: Iterative, result: Any, setting: tuple) -> Any:
    return method.finished(result, setting)
