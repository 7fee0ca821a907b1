"""What a GPU would meet, counted with its code forced on the CPU. Nothing here times a GPU."""

import contextlib
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from unittest import mock

import jax
from jax._src.lax.control_flow import loops
from jax.stages import Compiled

from alt_jax.engine import chunks, devices


@dataclass
class Counts:
    moved: int = 0  # bytes between the host and compiled code, either way
    moved_shapes: set[tuple[int, ...]] = field(default_factory=set)
    computed: int = 0  # lanes, over all compiled calls
    used: int = 0
    # From each drawing of a chunk to the next: turns of loops of no fixed length, and their starts.
    turns: list[int] = field(default_factory=list)
    entries: list[int] = field(default_factory=list)

    def move(self, tree: Any) -> None:
        for array in jax.tree.leaves(tree):
            self.moved += array.nbytes
            self.moved_shapes.add(array.shape)


def as_on_a_gpu() -> Any:
    return mock.patch.object(devices, "is_accelerator", lambda _: True)


def _from_host(tree: Any) -> list[Any]:
    return [leaf for leaf in jax.tree.leaves(tree) if not isinstance(leaf, jax.Array)]


@contextlib.contextmanager
def counting() -> Iterator[Counts]:
    """Count the work of accelerated chunks. They are compiled anew, with a counter in each loop."""
    counts, fetch, loop = Counts(), chunks.Chunk.fetch, loops.while_loop
    replace, kernel = chunks._replace, chunks._kernel.__wrapped__
    kernels: dict[Any, Any] = {}

    def note(going_on: Any) -> None:
        (counts.turns if going_on else counts.entries)[-1] += 1

    def counted_loop(condition: Any, body: Any, state: Any) -> Any:
        def counted(state: Any) -> Any:
            jax.debug.callback(note, going_on := condition(state))
            return going_on

        return loop(counted, body, state)

    def counted_kernel(*key: Any) -> Any:
        function, _, tiling, *_ = key
        if not tiling.accelerated:
            return uncounted(*key)
        compiled = kernels.setdefault(key, kernel(*key))

        def call(used: int, arguments: Any) -> Any:
            if function.__name__ == "_address" or not counts.turns:
                counts.turns.append(0)
                counts.entries.append(0)
            counts.move(_from_host(arguments))
            counts.computed += tiling.width
            counts.used += int(used)
            with (
                mock.patch.object(loops, "while_loop", counted_loop),
                mock.patch.object(jax.lax, "while_loop", counted_loop),
            ):
                result = compiled(used, arguments)
            jax.effects_barrier()
            return result

        return call

    def counted_fetch(chunk: chunks.Chunk, tree: Any) -> Any:
        if chunk.tiling.accelerated:
            sent = jax.tree.leaves(chunk.trimmed(tree))
            counts.move([leaf for leaf in sent if isinstance(leaf, jax.Array)])
        return fetch(chunk, tree)

    def sending(function: Any) -> Any:
        return lambda *arguments: (counts.move(_from_host(arguments)), function(*arguments))[1]

    uncounted = chunks._kernel
    jax.clear_caches()
    with (
        mock.patch.dict(os.environ, ALT_JAX_THREADS="1"),
        mock.patch.multiple(chunks, _kernel=counted_kernel, _replace=sending(replace)),
        mock.patch.object(chunks.Chunk, "fetch", counted_fetch),
    ):
        yield counts
    jax.clear_caches()  # the counters must not stay in traces that others share


def share_outside(work: Any) -> float:
    """The share of its time that `work()`, on one thread, spends outside our kernels.

    By the clock, since the system books the time of XLA's own threads after a call has returned.
    """
    inside, call, replace = [0.0], Compiled.__call__, chunks._replace

    def timing(function: Any) -> Any:
        def timed(*arguments: Any) -> Any:
            started = time.perf_counter()
            result = jax.block_until_ready(function(*arguments))
            inside[0] += time.perf_counter() - started
            return result

        return timed

    with (
        mock.patch.dict(os.environ, ALT_JAX_THREADS="1"),
        mock.patch.object(Compiled, "__call__", timing(call)),
        mock.patch.object(chunks, "_replace", timing(replace)),
    ):
        started = time.perf_counter()
        work()
        return 1 - inside[0] / (time.perf_counter() - started)
