"""Observations as compiled code sees them, and sums over their rows."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from alt_jax.numerics.arrays import total

ROW_BLOCK = 4
_LONE_ROW_BLOCK = 1024
# An interval is narrow if its width is below this share of its upper end.
NARROW = 1e-5


class Rows(NamedTuple):
    """Observations of one kind, of shape (rows, lanes). Padding has count 0 and a harmless time."""

    time: Any
    count: Any  # floats, or booleans where a row holds one unit or none
    profile: Any  # indices into the schedule; of shape (rows,) if all lanes agree
    upper: Any = None


class NarrowIntervals(Rows):
    """Intervals of which some are narrow. Only these are compiled with the code for that."""

    __slots__ = ()


class Sample(NamedTuple):
    """Many samples side by side. A kind of row that none can have is None."""

    failures: Rows | None
    survivors: Rows | None
    intervals: Rows | None

    def kinds(self) -> list[Rows]:
        return [rows for rows in self if rows is not None]

    @property
    def rows(self) -> int:
        return max(len(rows.time) for rows in self.kinds())

    @property
    def failed(self) -> Any:
        """How many units failed in each sample."""
        kinds = (rows for rows in (self.failures, self.intervals) if rows is not None)
        return sum(rows.count.sum(axis=0) for rows in kinds)


class Blocks:
    """Rows in blocks that stay in the cache. Blocks of mere padding are skipped."""

    def __init__(self, rows: Rows) -> None:
        size, lanes = rows.time.shape
        self.rows, self.height = rows, min(size, ROW_BLOCK if lanes > 1 else _LONE_ROW_BLOCK)
        self.size = size // self.height

        def link(after: Array, i: Array) -> tuple[Array, Array]:
            return jnp.where((total(self.block(i).count) > 0).any(), i, after), after

        # A linked list, not a branch in the loop: XLA then moves what all rows share out of it.
        if self.size > 1:
            self.first, self.next = lax.scan(link, self.size, jnp.arange(self.size), reverse=True)

    def block(self, i: Any) -> Rows:
        return jax.tree.map(
            lambda x: lax.dynamic_slice_in_dim(
                x, i * self.height, self.height, allow_negative_indices=False
            ),
            self.rows,
        )

    def add(self, sums: Any, function: Callable[[Rows], Any]) -> Any:
        if self.size == 1:
            return jax.tree.map(jnp.add, sums, function(self.rows))

        def visit(state: tuple[Array, Any]) -> tuple[Array, Any]:
            i, sums = state
            return self.next[i], jax.tree.map(jnp.add, sums, function(self.block(i)))

        return lax.while_loop(lambda state: state[0] < self.size, visit, (self.first, sums))[1]
