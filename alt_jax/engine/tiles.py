"""Work through a chunk of lanes in *tiles*, which are small enough to stay in the cache."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from alt_jax.engine.arrays import lookup, slice_lanes, update_lanes
from alt_jax.engine.lanes import count_lanes, map_lanes, unshare

State = TypeVar("State")

_BLOCK = 64
# Whether the code being traced is for an accelerator. JAX's caches tell the two kinds apart.
_ACCELERATED = jax.make_user_context(default_value=False)


def for_accelerator() -> bool:
    """Whether to write for an accelerator, on which a loop of no fixed length waits for the host
    at every turn, and whole arrays are quicker than blocks of them.
    """
    return _ACCELERATED.value


def count_down(step: Callable[[Array, State], State], depth: Array, state: State) -> State:
    """`step(k, state)` for k from at least `depth` down to 1, as in a continued fraction."""

    def steps(top: Array | int, count: Array | int, state: State) -> State:
        return lax.fori_loop(0, count, lambda i, state: step(top - i, state), state)

    if not for_accelerator():
        return steps(depth, depth, state)
    # Nearly always the last block, whose length is fixed, is the only one.
    blocks = (depth - 1) // _BLOCK
    state = lax.fori_loop(
        0, blocks, lambda i, state: steps((blocks - i + 1) * _BLOCK, _BLOCK, state), state
    )
    return steps(_BLOCK, _BLOCK, state)


def if_any(wanted: Array, change: Callable[[State], State], state: State) -> State:
    """`change(state)` in the lanes that want it. A CPU skips the work in a tile where none does."""

    def changed(old: State) -> State:
        return choose(wanted, change(old), old)

    if for_accelerator():
        return changed(state)
    return lax.cond(wanted.any(), changed, lambda old: old, state)


class Iterative:
    """A search that repeats a step in each lane while `state.running`, and gives `state.result`.

    `run`'s last argument is a tuple, from which `begin` makes the first state, and with which
    `finish` has the last word on the result. From the others, `prepare` makes the step.
    """

    def __init__(
        self,
        prepare: Callable[..., Callable[[State], State]],
        begin: Callable[..., State],
        finish: Callable[..., Any] = lambda result, *_: result,
    ) -> None:
        self.__name__ = prepare.__name__
        self.prepare, self.begin, self.finish = prepare, begin, finish

    def __call__(self, static: Hashable, *arguments: Any) -> Any:
        *given, setting = arguments
        last = _repeat(self.prepare(static, *given), self.begin(*setting), 0)
        return self.finish(last.result, *setting)


def _repeat(step: Callable[[Any], Any], state: Any, leave: Any) -> Any:
    """Step until no more than `leave` lanes are running. The others are left as they ended."""
    return lax.while_loop(
        lambda state: state.running.sum() > leave,
        lambda state: choose(state.running, step(state), state),
        state,
    )


def choose(condition: Array, chosen: State, other: State) -> State:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b).astype(b.dtype), chosen, other)


def tiled(
    function: Callable[..., Any], static: Hashable, lanes: int, accelerated: bool
) -> Callable[..., Any]:
    """The function of a count of lanes in use and a chunk of arguments, with `lanes` to a tile."""

    def on_chunk(used: Array, chunk: Any) -> Any:
        width = count_lanes(chunk)
        if lanes == width:
            with _ACCELERATED(accelerated):
                return function(static, *unshare(chunk))
        if isinstance(function, Iterative) and lanes > 1:
            return _with_queue(function, static, lanes, used, chunk)
        return _in_order(function, static, lanes, used, chunk)

    return on_chunk


def _in_order(function: Any, static: Hashable, lanes: int, used: Array, chunk: Any) -> Any:
    on_tile = jax.jit(lambda tile: function(static, *unshare(tile)))

    def tile(i: Any) -> Any:
        return map_lanes(lambda x: slice_lanes(x, i * lanes, lanes), chunk)

    def fill(i: Array, output: Any) -> Any:
        return jax.tree.map(lambda x, y: update_lanes(x, y, i * lanes), output, on_tile(tile(i)))

    width, shapes = count_lanes(chunk), on_tile.eval_shape(tile(0))
    blank = jax.tree.map(lambda x: jnp.zeros((*x.shape[:-1], width), x.dtype), shapes)
    return lax.fori_loop(0, -(-used // lanes), fill, blank)


class _Queue(NamedTuple):
    head: Array  # the first lane that has not been visited
    waiting: Array
    lanes: Array  # those that wait
    states: Any


def _with_queue(function: Iterative, static: Hashable, lanes: int, used: Array, chunk: Any) -> Any:
    """A tile does not wait for its slowest lanes. They queue until there is a tile of them."""
    slots = jnp.arange(lanes, dtype=used.dtype)

    def visit(carry: _Queue) -> _Queue:
        head, waiting, queue, states = carry
        fresh = (head < used) & (waiting < lanes)
        size = jnp.minimum(jnp.where(fresh, used - head, waiting), lanes)
        waiting = jnp.where(fresh, waiting, waiting - size)
        # A short tile from the queue repeats its last lane.
        which = jnp.where(
            fresh, head + slots, lookup(queue, waiting + jnp.minimum(slots, size - 1))
        )
        *arguments, old = map_lanes(
            lambda x: lax.cond(
                fresh, lambda: slice_lanes(x, head, lanes), lambda: _gather(x, which)
            ),
            (*chunk[:-1], states),
        )
        after = jnp.where(fresh, head + lanes, head)
        last = waiting + jnp.maximum(used - after, 0) == 0
        step = function.prepare(static, *unshare(arguments))
        new = _repeat(step, old, jnp.where(last, 0, lanes // 2))
        running = new.running

        def enqueue(j: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            waiting, queue = carry
            return waiting + running[j], update_lanes(queue, slice_lanes(which, j, 1), waiting)

        def put(states: Any, part: Any, first: Array) -> Any:
            return jax.tree.map(lambda x, y: update_lanes(x, y, first), states, part)

        def put_lane(j: Array, states: Any) -> Any:
            return put(states, jax.tree.map(lambda x: slice_lanes(x, j, 1), new), which[j])

        # Loops of one turn or none, since XLA would copy the states in a branch.
        states = lax.fori_loop(
            0, fresh.astype(int), lambda _, states: put(states, new, head), states
        )
        states = lax.fori_loop(0, jnp.where(fresh, 0, size), put_lane, states)
        waiting, queue = lax.fori_loop(0, size, enqueue, (waiting, queue))
        return _Queue(after, waiting, queue, states)

    setting, none = unshare(chunk[-1]), jnp.zeros_like(used)
    first = _Queue(none, none, jnp.tile(slots, 2), function.begin(*setting))
    last = lax.while_loop(lambda queue: (queue.head < used) | (queue.waiting > 0), visit, first)
    return function.finish(last.states.result, *setting)


def _gather(array: Array, lanes: Array) -> Array:
    # With flat indices XLA reads along the lanes, which lie together in memory.
    rows = jnp.arange(array.size // array.shape[-1], dtype=lanes.dtype).reshape(
        *array.shape[:-1], 1
    )
    return lookup(array.reshape(-1), rows * array.shape[-1] + lanes)
