"""Work through a chunk of lanes in *tiles*, which are small enough to stay in the cache."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from alt_jax.engine.arrays import lookup, slice_lanes, update_lanes
from alt_jax.engine.lanes import count_lanes, map_lanes, unshare

State = TypeVar("State")

_BLOCK = 64
# Whether the code being traced is for an accelerator. JAX's caches tell the two kinds apart.
_ACCELERATED = jax.make_user_context(default_value=False)
# Within `with little_work(True)`, code is traced to compile quickly, and not to run quickly.
little_work = jax.make_user_context(default_value=False)


def for_little_work() -> bool:
    """Return whether the code being traced will take longer to compile than it will ever run."""
    return little_work.value


def for_accelerator() -> bool:
    """Return whether the code being traced is for an accelerator.

    There a loop of no fixed length waits for the host at every iteration, and whole arrays are
    quicker than blocks of them.
    """
    return _ACCELERATED.value


def count_down(
    step: Callable[[Array, State], State], depth: Array, state: State, most: int | None = None
) -> State:
    """Apply `step(k, state)` for k from at least `depth` down to 1, as in a continued fraction.

    `most` is the greatest depth that is ever needed, if there is one.
    """

    def steps(top: Array | int, count: Array | int, state: State) -> State:
        return lax.fori_loop(0, count, lambda i, state: step(top - i, state), state)

    if not for_accelerator():
        return steps(depth, depth, state)
    if most is not None:
        return steps(most, most, state)
    # Nearly always the last block, whose length is fixed, is the only one.
    blocks = (depth - 1) // _BLOCK
    state = lax.fori_loop(
        0, blocks, lambda i, state: steps((blocks - i + 1) * _BLOCK, _BLOCK, state), state
    )
    return steps(_BLOCK, _BLOCK, state)


def if_any(wanted: Array, change: Callable[[State], State], state: State) -> State:
    """Apply `change(state)` in the `wanted` lanes. A CPU skips the work in a tile with none."""

    def changed(old: State) -> State:
        return choose(wanted, change(old), old)

    if for_accelerator():
        return changed(state)
    return lax.cond(wanted.any(), changed, lambda old: old, state)


class Part(Protocol):
    """A way to set up one part of a search: within its trace, or as compiled code of its own."""

    def __call__(self, prepare: Callable[..., Any], static: Hashable, *arguments: Any) -> Any:
        """Return `prepare(static, *arguments)`, which is a function of further arrays."""


def inline(prepare: Callable[..., Any], static: Hashable, *arguments: Any) -> Any:
    """Set up a `Part` within the code that is being traced."""
    return prepare(static, *arguments)


class Iterative:
    """A search that evaluates a function at `state.trial` and steps, while `state.running`.

    A call takes an evaluator, which is static, and three tuples: `data`, `given` and `setting`.

    - `begin(*setting)` makes the first state, and `finish(state.result, *setting)` the result.
    - `evaluator(part, *data)` returns a function from a point to a tuple. It computes only through
      `part`, so that `in_parts` can run it from Python.
    - `step(state, *that tuple, *given)` returns the next state. It knows no model.
    """

    def __init__(
        self,
        step: Callable[..., State],
        begin: Callable[..., State],
        finish: Callable[..., Any] | None = None,
    ) -> None:
        self.__name__ = step.__name__
        self.step, self.begin, self.finish = step, begin, finish

    def __call__(self, evaluator: Any, data: tuple, given: tuple, setting: tuple) -> Any:
        last = _repeat(self.stepper(evaluator, data, given), self.begin(*setting))
        return self.finished(last.result, setting)

    def stepper(self, evaluator: Any, data: tuple, given: tuple) -> Callable[[Any], Any]:
        """Return one whole iteration, as a function of the state."""
        evaluate = evaluator(inline, *data)
        return lambda state: self.step(state, *evaluate(state.trial), *given)

    def finished(self, result: Any, setting: tuple) -> Any:
        return self.finish(result, *setting) if self.finish else result


def _repeat(
    step: Callable[[Any], Any], state: Any, leave: Array | int = 0, real: Array | bool = True
) -> Any:
    """Step until at most `leave` of the `real` lanes are running. Ended lanes keep their state."""
    return lax.while_loop(
        lambda state: (state.running & real).sum() > leave,
        lambda state: choose(state.running, step(state), state),
        state,
    )


def choose(condition: Array, chosen: State, other: State) -> State:
    """Apply `jnp.where` to each pair of arrays of two trees, keeping the types of `other`."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b).astype(b.dtype), chosen, other)


def tiled(
    function: Callable[..., Any],
    static: Hashable,
    lanes: int,
    accelerated: bool,
    quick: bool = False,
) -> Callable[..., Any]:
    """Return a function of (lanes in use, arguments) that runs `function` a tile at a time."""

    def on_chunk(used: Array, chunk: Any) -> Any:
        width = count_lanes(chunk)
        with _ACCELERATED(accelerated), little_work(quick):
            if lanes == width:
                return function(static, *unshare(chunk))
            if isinstance(function, Iterative) and lanes > 1 and not accelerated:
                return _with_queue(function, static, lanes, used, chunk)
            return _in_order(function, static, lanes, used, chunk)

    return on_chunk


def _in_order(function: Any, static: Hashable, lanes: int, used: Array, chunk: Any) -> Any:
    """Run a function on each tile that is in use, one after another."""
    on_tile = jax.jit(lambda tile: function(static, *unshare(tile)))

    def fill(i: Array, output: Any) -> Any:
        return _put(output, on_tile(_slice(chunk, i * lanes, lanes)), i * lanes)

    blank = _blank(on_tile.eval_shape(_slice(chunk, 0, lanes)), count_lanes(chunk))
    return lax.fori_loop(0, -(-used // lanes), fill, blank)


class _Queue(NamedTuple):
    """The state of the loop in `_with_queue`."""

    head: Array  # the first lane that has not been visited
    waiting: Array  # how many lanes are in the queue
    lanes: Array  # their positions in the chunk, in an array two tiles long
    states: Any  # the states of their searches
    results: Any  # of the whole chunk


def _with_queue(function: Iterative, static: Hashable, lanes: int, used: Array, chunk: Any) -> Any:
    """Run a search tile by tile, queueing each tile's slowest lanes until they fill a tile."""
    slots, (*given, setting) = jnp.arange(lanes, dtype=used.dtype), chunk

    def begin(first: Array | int) -> Any:
        return function.begin(*unshare(_slice(setting, first, lanes)))

    def visit(queue: _Queue) -> _Queue:
        head = queue.head
        fresh = (head < used) & (queue.waiting < lanes)
        size = jnp.minimum(jnp.where(fresh, used - head, queue.waiting), lanes)
        waiting = jnp.where(fresh, queue.waiting, queue.waiting - size)
        # A short tile from the queue repeats its last lane.
        places = waiting + jnp.minimum(slots, size - 1)
        which = jnp.where(fresh, head + slots, lookup(queue.lanes, places))
        arguments = map_lanes(
            lambda x: lax.cond(fresh, lambda: _slice(x, head, lanes), lambda: gather(x, which)),
            given,
        )
        old = choose(fresh, begin(head), gather(queue.states, places))
        after = jnp.where(fresh, head + lanes, head)
        last, real = (waiting == 0) & (after >= used), slots < size
        step = function.stepper(static, *unshare(arguments))
        new = _repeat(step, old, jnp.where(last, 0, lanes // 2), real)

        def put_lane(j: Array, results: Any) -> Any:
            return _put(results, _slice(new.result, j, 1), which[j])

        # Loops that may run no iteration stand in for branches, where XLA would copy the results.
        results = lax.fori_loop(
            0, fresh.astype(int), lambda _, old: _put(old, new.result, head), queue.results
        )
        results = lax.fori_loop(0, jnp.where(fresh, 0, size), put_lane, results)
        count, order = _compact(new.running & real)
        slow = gather((which, new), order)
        waiters, states = _put((queue.lanes, queue.states), slow, waiting)
        return _Queue(after, waiting + count, waiters, states, results)

    none, state = jnp.zeros_like(used), jax.eval_shape(begin, 0)
    first = _Queue(
        none,
        none,
        jnp.tile(slots, 2),
        _blank(state, 2 * lanes),
        _blank(state.result, count_lanes(chunk)),
    )
    last = lax.while_loop(lambda queue: (queue.head < used) | (queue.waiting > 0), visit, first)
    return function.finished(last.results, unshare(setting))


def _compact(chosen: Array) -> tuple[Array, Array]:
    """Return how many lanes are chosen, and an array that begins with their positions."""

    def note(j: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
        count, order = found
        return count + chosen[j], update_lanes(order, j[None], count)

    first = jnp.int32(0), jnp.zeros(len(chosen), jnp.int32)
    return lax.fori_loop(jnp.int32(0), jnp.int32(len(chosen)), note, first)


def _blank(like: Any, lanes: int) -> Any:
    return jax.tree.map(lambda x: jnp.zeros((*x.shape[:-1], lanes), x.dtype), like)


def _slice(tree: State, first: Array | int, lanes: int) -> State:
    return map_lanes(lambda x: slice_lanes(x, first, lanes), tree)


def _put(tree: State, part: State, first: Array) -> State:
    return jax.tree.map(lambda x, y: update_lanes(x, y, first), tree, part)


def gather(tree: State, lanes: Array) -> State:
    """Return the given lanes of each array that is not `Shared`, within compiled code."""

    def gather_one(array: Array) -> Array:
        # With flat indices XLA reads along the lanes, which lie together in memory.
        rows = jnp.arange(array.size // array.shape[-1], dtype=lanes.dtype)
        return lookup(
            array.reshape(-1), rows.reshape(*array.shape[:-1], 1) * array.shape[-1] + lanes
        )

    return map_lanes(gather_one, tree)
