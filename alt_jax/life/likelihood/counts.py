"""The failures of a sample at each stress level, and the ceiling that they put on a threshold."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from alt_jax.engine.arrays import total
from alt_jax.engine.lanes import Lanes
from alt_jax.life.lifetime.base import ModelStructure
from alt_jax.life.likelihood.sample import Blocks, NarrowIntervals, Rows, Sample
from alt_jax.numerics.newton import CEILING_MARGIN
from alt_jax.stress.schedule import Schedule


def ceilings(structure: ModelStructure, sample: Sample, size: int) -> Array | None:
    """Return each coordinate's upper bound: for a threshold, just short of the first failure."""
    if not structure.thresholds:
        return None

    def first_failure(cause: int | None) -> Array:
        kinds = (sample if cause is None else sample.from_cause(cause)).failing()
        ends = (
            jnp.where(x.count > 0, x.time if x.upper is None else x.upper, jnp.inf) for x in kinds
        )
        return functools.reduce(jnp.minimum, (x.min(axis=0) for x in ends))

    firsts = {
        k: first_failure(cause) * (1 - CEILING_MARGIN) for k, cause in structure.thresholds.items()
    }
    return jnp.stack(jnp.broadcast_arrays(*(firsts.get(k, jnp.inf) for k in range(size))))


def failures_by_level(schedule: Schedule, sample: Sample, levels: int) -> Array:
    """Return the number of failures at each stress level, of shape (levels, lanes).

    A failure in an interval is shared among the levels by the time spent at each.
    """

    def by_level(profile: Schedule, by_step: Array) -> Array:
        at_level = profile.level[:, :, None] == jnp.arange(levels)[:, None]
        return total(total(jnp.where(at_level, by_step[:, :, None], 0.0)))

    def count_block(block: Rows) -> Array:
        profile = schedule.select(block.profile)
        if profile.long:
            return (_shares_by_level(block, profile, levels) * block.count).sum(axis=1)
        shares = _shares(block, profile.during, profile.durations, profile)
        by_step = shares * block.count.astype(float)  # a sum of booleans would be their `or`
        return total(by_step.swapaxes(0, 1)) if alike else by_level(profile, by_step)

    # Where all rows have the same level in a step, steps become levels once a sample.
    alike = schedule.level.shape[-1] == 1 and not schedule.long
    counts = jnp.zeros((len(schedule.start) if alike else levels, sample.kinds()[0].time.shape[-1]))
    for rows in sample.failing():
        counts = Blocks(rows).add(counts, count_block)
    return by_level(schedule.select(), counts[:, None]) if alike else counts


def _shares_by_level(rows: Rows, schedule: Schedule, levels: int) -> Lanes:
    """Return each failure's share in each stress level, on a long schedule."""
    ranks = jnp.arange(levels)

    def during(time: Array) -> Array:
        return schedule.pick(schedule.level, time) == ranks[:, None, None]

    def durations(time: Array) -> Array:
        return jax.vmap(lambda rank: schedule.accumulated(schedule.level == rank, time))(ranks)

    return _shares(rows, during, durations, schedule)


def _shares(
    rows: Rows,
    during: Callable[[Array], Lanes],
    durations: Callable[[Array], Array],
    schedule: Schedule,
) -> Lanes:
    """Return each failure's share in each part of a cycle, a part being a step or a level.

    `during` says which part a time is in, and `durations` gives the time spent in each by then.
    """

    def so_far(time: Lanes) -> Array:
        cycles, into = schedule.fold(time)
        spent = durations(into)
        return spent if cycles is None else spent + cycles * durations(schedule.span)

    if rows.upper is None:
        return during(schedule.fold(rows.time)[1])
    spent = so_far(rows.upper) - so_far(rows.time)
    if not isinstance(rows, NarrowIntervals):
        return spent / (rows.upper - rows.time)
    # Rounding may leave more or less time than the interval is wide, or none.
    spent = jnp.maximum(spent, 0.0)
    return jnp.where(total(spent) > 0, spent / total(spent), during(schedule.fold(rows.upper)[1]))
