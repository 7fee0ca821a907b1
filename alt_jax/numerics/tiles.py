"""Work through a chunk of lanes in *tiles*, which are small enough to stay in the cache."""

from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from alt_jax.numerics.arrays import lookup, slice_lanes, update_lanes
from alt_jax.numerics.lanes import count_lanes, map_lanes, unshare


class Iterative:
    """A search that repeats a step in each lane while `state.running`, and gives `state.result`.

    `run`'s last argument is a tuple, from which `begin` makes the first state. From the others,
    `prepare` makes the step from state to state.
    """

    def __init__(self, prepare: Callable[..., Any], begin: Callable[..., Any]) -> None:
        self.__name__, self.prepare, self.begin = prepare.__name__, prepare, begin

    def __call__(self, static: Hashable, *arguments: Any) -> Any:
        return _repeat(self.prepare(static, *arguments[:-1]), self.begin(*arguments[-1]), 0).result


def _repeat(step: Callable[[Any], Any], state: Any, leave: Any) -> Any:
    """Step until no more than `leave` lanes are running. The others are left as they ended."""
    return lax.while_loop(
        lambda state: state.running.sum() > leave,
        lambda state: choose(state.running, step(state), state),
        state,
    )


def choose(condition: Array, chosen: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b).astype(b.dtype), chosen, other)


def tiled(function: Callable[..., Any], static: Hashable, lanes: int) -> Callable[..., Any]:
    """The function of a count of lanes in use and a chunk of arguments, with `lanes` to a tile."""

    def on_chunk(used: Array, chunk: Any) -> Any:
        width = count_lanes(chunk)
        if lanes == width:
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


def _with_queue(function: Iterative, static: Hashable, lanes: int, used: Array, chunk: Any) -> Any:
    """A tile does not wait for its slowest lanes. They queue until there is a tile of them."""
    slots = jnp.arange(lanes, dtype=used.dtype)

    def visit(carry: Any) -> Any:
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
        last = waiting + jnp.maximum(used - head - fresh * lanes, 0) == 0
        step = function.prepare(static, *unshare(arguments))
        new = _repeat(step, old, jnp.where(last, 0, lanes // 2))
        running = new.running

        def enqueue(j: Array, carry: Any) -> Any:
            waiting, queue = carry
            return waiting + running[j], update_lanes(queue, slice_lanes(which, j, 1), waiting)

        def put(states: Any, part: Any, first: Array) -> Any:
            return jax.tree.map(lambda x, y: update_lanes(x, y, first), states, part)

        def put_lane(j: Array, states: Any) -> Any:
            return put(states, jax.tree.map(lambda x: slice_lanes(x, j, 1), new), which[j])

        # Loops of one turn or none, since XLA would copy the states in a branch.
        states = lax.fori_loop(0, 1 * fresh, lambda _, states: put(states, new, head), states)
        states = lax.fori_loop(0, size * ~fresh, put_lane, states)
        return head + fresh * lanes, *lax.fori_loop(0, size, enqueue, (waiting, queue)), states

    first = (0 * used, 0 * used, jnp.tile(slots, 2), function.begin(*chunk[-1]))
    return lax.while_loop(lambda carry: (carry[0] < used) | (carry[1] > 0), visit, first)[-1].result


def _gather(array: Array, lanes: Array) -> Array:
    # With flat indices XLA reads along the lanes, which lie together in memory.
    rows = jnp.arange(array.size // array.shape[-1], dtype=lanes.dtype).reshape(
        *array.shape[:-1], 1
    )
    return lookup(array.reshape(-1), rows * array.shape[-1] + lanes)
