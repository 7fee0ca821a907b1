"""Each group's failures in order of time, and their plotting positions."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes, map_lanes, unshare
from alt_jax.life.likelihood.sample import Rows, Sample
from alt_jax.life.problem import LifeProblem


def in_order(problem: LifeProblem, chunk: Chunk, sample: Sample) -> Sample:
    """Return the sample with one index for each distinct profile, sorted by that and by time.

    Padding may lie anywhere. Nearly all samples have their failures in this order already, and
    those stay on the device.
    """
    same = problem.table.distinct()[1]
    first = np.unique(same, return_index=True)[1][same].astype(np.int32)
    distinct = (first == np.arange(len(first))).all()
    if distinct and (
        not sample.failures or chunk.fetch(chunk.run(_is_sorted, None, sample.failures)).all()
    ):
        return sample

    def sort(rows: Rows) -> Rows:
        profile = np.broadcast_to(
            first[unshare(rows.profile)].reshape(len(rows.time), -1), rows.time.shape
        )
        order = np.lexsort((rows.time, profile), axis=0)
        return map_lanes(
            lambda x: np.take_along_axis(x, order, axis=0), rows._replace(profile=profile)
        )

    return chunk.place(Sample(*(rows and sort(rows) for rows in chunk.fetch(sample))))


def _is_sorted(_: None, rows: Rows) -> Array:
    def step(state: Any, row: Rows) -> tuple[Any, None]:
        (good, profile, time), real = state, row.count > 0
        follows = (row.profile > profile) | ((row.profile == profile) & (row.time >= time))
        last = jnp.where(real, row.profile, profile), jnp.where(real, row.time, time)
        return (good & (follows | ~real), *last), None

    zero = jnp.zeros_like(rows.time[0])
    return lax.scan(step, (zero == 0, zero, zero), rows)[0][0]


def positions(chunk: Chunk, ordered: Sample) -> Lanes:
    """Return each failure's plotting position. Tied units get the mean of theirs.

    It is 1 − Π r/(r + 1) over the group's failures so far, where r units are at risk.
    """
    return chunk.run(_positions, None, ordered)


def _positions(_: None, sample: Sample) -> Array:
    exact, *others = sample.kinds()
    profile, zero = exact.profile.reshape(len(exact.time), -1), jnp.zeros_like(exact.time[0])

    def add(others_at_risk: Array, row: Rows) -> tuple[Array, None]:
        return others_at_risk + jnp.where(
            (row.profile == profile) & (row.time >= exact.time), row.count, 0.0
        ), None

    others_at_risk = jnp.zeros_like(exact.time)
    for rows in others:
        others_at_risk = lax.scan(add, others_at_risk, rows)[0]

    def carried(state: tuple[Array, Array], row: Rows, fresh: float) -> tuple[Array, Array]:
        """Return a row's group and its running value, which restarts at `fresh` in a new group."""
        group = jnp.where(row.count > 0, row.profile, state[0])
        return group, jnp.where(group == state[0], state[1], fresh)

    def count_back(state: tuple[Array, Array], row: Rows) -> tuple[tuple[Array, Array], Array]:
        group, later = carried(state, row, 0.0)
        return (group, later + row.count), later + row.count

    def step(
        state: tuple[Array, Array], given: tuple[Rows, Array]
    ) -> tuple[tuple[Array, Array], Array]:
        row, at_risk = given
        group, surviving = carried(state, row, 1.0)
        each = surviving / (at_risk + 1)
        return (group, surviving - row.count * each), 1 - surviving + (row.count + 1.0) / 2 * each

    to_fail = lax.scan(count_back, (zero - 1, zero), exact, reverse=True)[1]
    return lax.scan(step, (zero - 1, zero), (exact, to_fail + others_at_risk))[1]
