"""Observations as compiled code sees them, and sums over their rows."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from alt_jax.cause_names import MASKED
from alt_jax.engine.arrays import total
from alt_jax.engine.lanes import Lanes
from alt_jax.engine.tiles import for_accelerator

# Simulated rows come in multiples of this.
ROW_BLOCK = 4
# Rows in a block of a tile, and of one lane. A higher block's work overflows the first-level cache.
_HEIGHT, _LONE_HEIGHT = 2, 1024
# An interval is narrow if its width is below this share of its upper end.
NARROW = 1e-5


class Rows(NamedTuple):
    """Observations of one kind, of shape (rows, lanes). Padding has count 0 and a harmless time."""

    time: Lanes
    count: Any  # floats, or booleans where a row holds one unit or none
    profile: Any  # indices into the schedule; of shape (rows,) if all lanes agree
    upper: Lanes | Any = None  # only for intervals
    cause: Lanes | Any = None  # under competing risks, the number of a failure's cause, or MASKED
    rival: Lanes | None = None  # in one cause's likelihood, whether a failure is from another cause
    entry: Lanes | None = None  # only in truncated data, with 0 for none
    cutoff: Lanes | None = None  # only in truncated data, with infinity for none

    def only(self, chosen: Lanes) -> "Rows":
        """Return the rows with a count of 0 wherever they are not `chosen`."""
        return self._replace(count=jnp.where(chosen, self.count, jnp.zeros_like(self.count)))


class Unmasked(Rows):
    """Failures whose causes are all known. They are compiled with no code for masked ones."""

    __slots__ = ()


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
    def truncated(self) -> bool:
        return any(x.entry is not None or x.cutoff is not None for x in self.kinds())

    def failing(self) -> list[Rows]:
        """Return the kinds of row that hold failures: exact ones and intervals."""
        return [rows for rows in (self.failures, self.intervals) if rows is not None]

    def from_cause(self, number: int, or_masked: bool = False) -> "Sample":
        """Return the sample with a count of 0 in the rows of failures from other causes."""

        def chosen(rows: Rows) -> Rows:
            return rows.only((rows.cause == number) | (or_masked & (rows.cause == MASKED)))

        failures, survivors, intervals = self
        return Sample(failures and chosen(failures), survivors, intervals and chosen(intervals))

    @property
    def failed(self) -> Lanes:
        """The number of units that failed in each sample."""
        return functools.reduce(operator.add, (total(1.0 * rows.count) for rows in self.failing()))

    def typical_life(self) -> Lanes:
        """Return the time on test per failure: an exponential fit's scale, ignoring stress."""

        def on_test(rows: Rows) -> Lanes:
            time = rows.time if rows.upper is None else (rows.time + rows.upper) / 2
            return total(rows.count * time)

        total_time = functools.reduce(operator.add, map(on_test, self.kinds()))
        return total_time.clip(min=1e-300) / self.failed.clip(min=1)


class Blocks:
    """Rows split into blocks that stay in a CPU's cache. Blocks of only padding are skipped."""

    def __init__(self, rows: Any, lanes: int | None = None, height: int | None = None) -> None:
        """Split `rows`, which has a `time`, a `count` and more. Many `lanes` may share them."""
        size, lanes = len(rows.time), lanes or rows.time.shape[1]
        most = size if for_accelerator() else _HEIGHT if lanes > 1 else _LONE_HEIGHT
        self.rows, self.height = rows, height or (size if size <= most else math.gcd(size, most))
        self.size = size // self.height

        def link(after: Array, i: Array) -> tuple[Array, Array]:
            return jnp.where((total(self.block(i).count) > 0).any(), i, after), after

        # A linked list, not a branch in the loop: XLA then moves what all rows share out of it.
        if self.size > 1:
            self.first, self.next = lax.scan(
                link, jnp.array(self.size), jnp.arange(self.size), reverse=True
            )

    def block(self, i: Any) -> Rows:
        return jax.tree.map(
            lambda x: lax.dynamic_slice_in_dim(
                x, i * self.height, self.height, allow_negative_indices=False
            ),
            self.rows,
        )

    def add(self, sums: Any, function: Callable[[Any], Any]) -> Any:
        """Return `sums` plus the total of `function` over the blocks."""
        return self.fold(sums, lambda sums, block: jax.tree.map(jnp.add, sums, function(block)))

    def fold(self, state: Any, step: Callable[[Any, Any], Any]) -> Any:
        """Return the state after `step(state, block)` has been applied to each block in turn."""
        if self.size == 1:
            return step(state, self.rows)
        if for_accelerator():
            return lax.fori_loop(0, self.size, lambda i, state: step(state, self.block(i)), state)

        def visit(carried: tuple[Array, Any]) -> tuple[Array, Any]:
            i, state = carried
            return self.next[i], step(state, self.block(i))

        return lax.while_loop(lambda carried: carried[0] < self.size, visit, (self.first, state))[1]
