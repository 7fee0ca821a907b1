"""One group's test under `Stages`, played failure by failure as in `events`.

With each number of failures goes a deadline, at which the test stops if it sees no more.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from alt_jax.engine.chunks import bucket
from alt_jax.experiment.events import Clock, Counted, Played, Room, Table
from alt_jax.experiment.rules import Stages
from alt_jax.model.schedule import Schedule
from alt_jax.numerics import random
from alt_jax.numerics.binomial import binomial

_LEAST_FAILURES = 128


class Agenda(NamedTuple):
    """`Stages` as padded arrays, by the number of failures so far."""

    n: np.float64
    deadlines: np.ndarray
    removals: np.ndarray  # at the next failure
    rows: np.ndarray  # of survivors, which take those. The stop has the last
    until: np.float64
    binomial: np.ndarray | None  # the chance, and how many units can be spared

    @classmethod
    def of(cls, n: int, stages: Stages, most: int) -> "Agenda":
        size, binomial = bucket(most + 1, _LEAST_FAILURES), None
        removals = np.pad(np.array(stages.removals, float), (0, size - len(stages.removals)))
        leaving = removals > 0
        if stages.chance is not None:
            leaving, binomial = (
                np.arange(size) < most - 1,
                np.array([stages.chance, n - most], float),
            )
        rows = np.where(leaving, np.cumsum(leaving) - 1, leaving.sum()).astype(np.int32)
        return cls(
            np.float64(n),
            stages.deadlines(size),
            removals,
            rows,
            np.float64(stages.until),
            binomial,
        )


class _Progress(NamedTuple):
    failed: Array
    hazard: Array
    now: Array
    alive: Array
    removed: Array
    stopped: Array  # how many were on test at the stop
    failures: Counted
    survivors: Counted


def play_stages(
    room: Room,
    schedule: Schedule,
    agenda: Agenda,
    group: Array,
    point: Array,
    key: Array,
    table: Table | None,
) -> Played:
    clock, zero = Clock(room, schedule, point, table), jnp.zeros_like(point[:1])

    def failure(state: _Progress) -> _Progress:
        i, running = state.failed, state.alive > 0
        deadline, following, leaving, row = (
            jnp.asarray(x).at[k].get(mode="clip")
            for x, k in (
                (agenda.deadlines, i),
                (agenda.deadlines, i + 1),
                (agenda.removals, i),
                (agenda.rows, i),
            )
        )
        words = random.derive((key[0], key[1]), i + zero.astype(jnp.int32), group)
        hazard = state.hazard + random.exponential(words) / jnp.maximum(state.alive, 1)
        time = clock.time(hazard, state.now)
        fails = running & (time <= deadline)
        now = jnp.where(fails, time, jnp.where(running, deadline, state.now))
        goes_on, alive = fails & (now < following), state.alive - fails
        if agenda.binomial is not None:
            chance, spare = agenda.binomial
            trials = jnp.where(goes_on, spare - state.removed, 0.0)
            leaving = binomial(random.uniform(random.derive(words, 0, 0)), trials, chance)
        leaving = jnp.where(goes_on & (now <= agenda.until), leaving, 0.0)
        return _Progress(
            i + 1,
            hazard,
            now,
            jnp.where(goes_on, alive - leaving, 0.0),
            state.removed + leaving,
            jnp.where(running & ~goes_on, alive, state.stopped),
            _written(state.failures, i, now, fails),
            _written(state.survivors, row, now, leaving),
        )

    def blank(rows: int, counts: type) -> Counted:
        return Counted(jnp.zeros((rows, zero.shape[1])), jnp.zeros((rows, zero.shape[1]), counts))

    rows = blank(room.failure_rows, bool), blank(room.survivor_rows, float)
    first = _Progress(jnp.array(0), zero, zero, zero + agenda.n, zero, zero, *rows)
    if room.events is None:
        last = lax.while_loop(lambda state: (state.alive > 0).any(), failure, first)
    else:
        last = lax.fori_loop(0, room.events, lambda _, state: failure(state), first)
    survivors = _written(last.survivors, jnp.asarray(agenda.rows)[-1], last.now, last.stopped)
    failures, survivors = (
        x._replace(time=jnp.where(x.count > 0, x.time, last.now))
        for x in (last.failures, survivors)
    )
    return Played(failures, survivors, None)


def _written(rows: Counted, row: Array, time: Array, count: Array) -> Counted:
    return Counted(
        *(
            lax.dynamic_update_slice_in_dim(x, y, row, 0)
            for x, y in zip(rows, (time, count), strict=False)
        )
    )
