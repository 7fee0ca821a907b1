"""Derivatives of Σ count·ln(S(lower) − S(upper)), with ln S taken once at each end.

Under inspections an interval begins where the one before it ends. So the ends are visited in turn,
and each hands its derivatives to the next.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeGuard

import jax
import jax.numpy as jnp
from jax import Array

from alt_jax.engine.compilation import materialise
from alt_jax.engine.tiles import for_accelerator
from alt_jax.life.likelihood.sample import Blocks, NarrowIntervals, Rows
from alt_jax.numerics.derivatives import Expansion, Quadratic, partials, unpack, weighted, zero_sums
from alt_jax.numerics.elementary import log1mexp
from alt_jax.numerics.linalg import MOST_UNROLLED

Sums = list[Array]  # a value, gradient and Hessian, as `unpack` reads them


class _Ends(NamedTuple):
    """The lower and the upper end of each interval in turn, of shape (2 · rows, lanes)."""

    time: Array
    count: Any  # whether ln S is needed there
    profile: Any
    failed: Array  # in the interval that ends there
    from_zero: Array  # whether that interval begins at time 0


def applies(rows: Rows | None, size: int) -> TypeGuard[Rows]:
    """Return whether to take this path. It goes row by row, which pays only in a tile on a CPU."""
    plain = rows is not None and not isinstance(rows, NarrowIntervals) and rows.time.shape[1] > 1
    return plain and size <= MOST_UNROLLED and not for_accelerator()


def expansion(log_survival: Callable[[Array, Rows], Sums], rows: Rows) -> Expansion:
    """Return the intervals' expansion, given that of Σ count·ln S over rows at a point."""
    ends = Blocks(_ends(rows), height=1)

    def evaluate(point: Array) -> Quadratic:
        def visit(state: tuple[Sums, Sums], end: _Ends) -> tuple[Sums, Sums]:
            sums, last = state
            here = materialise(
                log_survival(point, Rows(end.time, jnp.ones_like(end.time), end.profile))
            )
            lower = [jnp.where(end.from_zero[0], 0.0, x) for x in last]
            terms = weighted(end.failed[0], _log_difference(lower, here, len(point)))
            return [*map(jnp.add, sums, terms)], here

        return unpack(ends.fold((zero_sums(point),) * 2, visit)[0], len(point))

    return evaluate


def _ends(rows: Rows) -> _Ends:
    def in_turn(lower: Any, upper: Any) -> Array:
        return jnp.stack([lower, upper], axis=1).reshape(-1, *upper.shape[1:])

    profile, from_zero = rows.profile.reshape(len(rows.time), -1), rows.time == 0
    adjoins = (rows.time[1:] == rows.upper[:-1]) & (profile[1:] == profile[:-1])
    used = rows.count > 0
    # Whether each row takes its lower end from the row before, and whether it hands one on.
    takes, hands_on = (jnp.pad(adjoins & used[1:], [pad, (0, 0)]) for pad in ((1, 0), (0, 1)))
    return _Ends(
        in_turn(jnp.where(from_zero, rows.upper, rows.time), rows.upper),
        in_turn(used & ~from_zero & ~takes, used | hands_on),
        in_turn(rows.profile, rows.profile),
        in_turn(jnp.zeros_like(rows.count), rows.count),
        in_turn(from_zero, from_zero),
    )


def _log_difference(lower: Sums, upper: Sums, size: int) -> Sums:
    """Apply the chain rule to ln(S(lower) − S(upper)) = ln S(lower) + ln(1 − e^change)."""
    change = jax.tree.map(jnp.subtract, upper, lower)
    (value, [slope]), [(_, [bend])] = partials(
        lambda x: partials(lambda y: log1mexp(y[0]), x), change[:1]
    )
    (slope, bend), gradient = materialise((slope, bend)), change[1 : 1 + size]
    outer = [0.0] * size + [bend * x * y for i, x in enumerate(gradient) for y in gradient[: i + 1]]
    rest = zip(lower[1:], change[1:], outer, strict=True)
    return [lower[0] + value, *(x + slope * y + z for x, y, z in rest)]
