"""One group's test, played unit by unit, where each has a stop time of its own."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.arrays import lookup
from alt_jax.engine.chunks import bucket
from alt_jax.experiment.censoring import StopTimes
from alt_jax.experiment.events import Clock, Counted, Played, Room, Table
from alt_jax.model.schedule import Schedule
from alt_jax.numerics import random
from alt_jax.numerics.sequences import last_below


class Roster(NamedTuple):
    """`StopTimes` as padded arrays."""

    n: np.int32
    stops: np.ndarray  # a row for each unit
    unwatched: np.ndarray | None  # (2, spans): where each begins and ends

    @classmethod
    def of(cls, scheme: StopTimes, rows: int) -> "Roster":
        stops = np.repeat(np.array(scheme.times, float), scheme.units)
        spans = np.full((2, bucket(len(scheme.unwatched))), np.inf)
        spans[:, : len(scheme.unwatched)] = np.array(scheme.unwatched, float).reshape(-1, 2).T
        padded = np.pad(stops, (0, rows - len(stops)), "edge")
        return cls(np.int32(len(stops)), padded, spans if scheme.unwatched else None)


def play_units(
    room: Room,
    schedule: Schedule,
    roster: Roster,
    group: Array,
    point: Array,
    key: Array,
    table: Table | None,
) -> Played:
    """Each unit has a row of every kind, and is counted in one."""
    clock = Clock(room, schedule, point, table)
    unit, stop = jnp.arange(len(roster.stops))[:, None], roster.stops[:, None]
    hazard = random.exponential(random.derive((key[0], key[1]), unit, group))
    timed = jnp.isfinite(stop) & (stop > 0)
    limit = jnp.where(timed, clock.hazard(jnp.where(timed, stop, 1.0)), stop)
    failed, real = hazard <= limit, (unit < roster.n) & (stop > 0)
    time = clock.time(jnp.where(stop > 0, jnp.minimum(hazard, limit), hazard))
    time = jnp.where(
        failed | (stop == 0), jnp.minimum(time, jnp.where(stop > 0, stop, jnp.inf)), stop
    )
    survivors = Counted(time, (real & ~failed).astype(float))
    if roster.unwatched is None:
        return Played(Counted(time, real & failed), survivors, None)

    begins, ends = map(jnp.asarray, roster.unwatched)
    span = last_below(lambda k: lookup(begins, k), len(begins), time)
    lower, upper = lookup(begins, span), lookup(ends, span)
    unseen = real & failed & (lower < time) & (time <= upper)
    between = Counted(
        jnp.where(unseen, lower, 0.0),
        unseen.astype(float),
        jnp.where(unseen, jnp.minimum(upper, stop), time),
    )
    return Played(Counted(time, real & failed & ~unseen), survivors, between)
