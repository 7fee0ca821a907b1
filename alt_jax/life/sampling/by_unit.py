"""Simulation of one group, unit by unit, where each unit has a stop time of its own."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.arrays import lookup
from alt_jax.engine.chunks import bucket
from alt_jax.life.censoring.schemes import StopTimes
from alt_jax.life.sampling.by_event import (
    Clock,
    CountedRows,
    GroupStructure,
    QuantileTable,
    SimulatedGroup,
)
from alt_jax.numerics import random
from alt_jax.numerics.sequences import last_below
from alt_jax.stress.schedule import Schedule


class StopTimeArrays(NamedTuple):
    """A `StopTimes` scheme as padded arrays."""

    n: np.int32
    stops: np.ndarray  # a row for each unit
    unwatched: np.ndarray | None  # (2, spans): where each begins and ends

    @classmethod
    def of(cls, scheme: StopTimes, rows: int) -> "StopTimeArrays":
        stops = np.repeat(np.array(scheme.times, float), scheme.units)
        spans = np.full((2, bucket(len(scheme.unwatched))), np.inf)
        spans[:, : len(scheme.unwatched)] = np.array(scheme.unwatched, float).reshape(-1, 2).T
        padded = np.pad(stops, (0, rows - len(stops)), "edge")
        return cls(np.int32(len(stops)), padded, spans if scheme.unwatched else None)


def simulate_by_unit(
    sizes: GroupStructure,
    schedule: Schedule,
    stop_arrays: StopTimeArrays,
    group: Array,
    point: Array,
    key: Array,
    table: QuantileTable | None,
) -> SimulatedGroup:
    """Simulate each unit against its stop time. It has a row of every kind, and counts in one."""
    clock = Clock(sizes, schedule, point, table)
    unit, stop = jnp.arange(len(stop_arrays.stops))[:, None], stop_arrays.stops[:, None]
    hazard = random.exponential(random.derive((key[0], key[1]), unit, group))
    timed = jnp.isfinite(stop) & (stop > 0)
    limit = jnp.where(timed, clock.hazard(jnp.where(timed, stop, 1.0)), stop)
    failed, real = hazard <= limit, (unit < stop_arrays.n) & (stop > 0)
    time = clock.time(jnp.where(stop > 0, jnp.minimum(hazard, limit), hazard))
    time = jnp.where(
        failed | (stop == 0), jnp.minimum(time, jnp.where(stop > 0, stop, jnp.inf)), stop
    )
    survivors = CountedRows(time, (real & ~failed).astype(float))
    if stop_arrays.unwatched is None:
        return SimulatedGroup(CountedRows(time, real & failed), survivors, None)

    begins, ends = map(jnp.asarray, stop_arrays.unwatched)
    span = last_below(lambda k: lookup(begins, k), len(begins), time)
    lower, upper = lookup(begins, span), lookup(ends, span)
    unseen = real & failed & (lower < time) & (time <= upper)
    between = CountedRows(
        jnp.where(unseen, lower, 0.0),
        unseen.astype(float),
        jnp.where(unseen, jnp.minimum(upper, stop), time),
    )
    return SimulatedGroup(CountedRows(time, real & failed & ~unseen), survivors, between)
