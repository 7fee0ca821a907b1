"""Simulation of one group under `Stages`, failure by failure, by the method of `by_event`.

With each number of failures goes a deadline, at which the test stops if it sees no more.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from alt_jax.engine.chunks import bucket
from alt_jax.life.censoring.rules import Stages
from alt_jax.life.sampling.by_event import (
    Clock,
    CountedRows,
    GroupStructure,
    QuantileTable,
    SimulatedGroup,
)
from alt_jax.numerics import random
from alt_jax.numerics.binomial import binomial
from alt_jax.stress.schedule import Schedule

_LEAST_FAILURES = 128


class StageArrays(NamedTuple):
    """A `Stages` rule as padded arrays, indexed by the number of failures so far."""

    n: np.float64
    deadlines: np.ndarray
    removals: np.ndarray  # at the next failure
    rows: np.ndarray  # the survivors' row that takes each removal; the last is for the stop
    until: np.float64
    binomial: np.ndarray | None  # the chance of removal, and how many units may be removed in all

    @classmethod
    def of(cls, n: int, stages: Stages, most: int) -> "StageArrays":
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


class _StageState(NamedTuple):
    """The state of each lane's test between two failures."""

    failed: Array
    hazard: Array
    now: Array
    alive: Array
    removed: Array
    stopped: Array  # how many were on test at the stop
    failures: CountedRows
    survivors: CountedRows


def simulate_by_failure(
    sizes: GroupStructure,
    schedule: Schedule,
    stage_arrays: StageArrays,
    group: Array,
    point: Array,
    key: Array,
    table: QuantileTable | None,
) -> SimulatedGroup:
    """Simulate group number `group` failure by failure, until it reaches a deadline."""
    clock, zero = Clock(sizes, schedule, point, table), jnp.zeros_like(point[:1])

    def failure(state: _StageState) -> _StageState:
        i, running = state.failed, state.alive > 0
        deadline, following, leaving, row = (
            jnp.asarray(x).at[k].get(mode="clip")
            for x, k in (
                (stage_arrays.deadlines, i),
                (stage_arrays.deadlines, i + 1),
                (stage_arrays.removals, i),
                (stage_arrays.rows, i),
            )
        )
        words = random.derive((key[0], key[1]), i + zero.astype(jnp.int32), group)
        hazard = state.hazard + random.exponential(words) / jnp.maximum(state.alive, 1)
        time = clock.time(hazard, state.now)
        fails = running & (time <= deadline)
        now = jnp.where(fails, time, jnp.where(running, deadline, state.now))
        goes_on, alive = fails & (now < following), state.alive - fails
        if stage_arrays.binomial is not None:
            chance, spare = stage_arrays.binomial
            trials = jnp.where(goes_on, spare - state.removed, 0.0)
            leaving = binomial(random.uniform(random.derive(words, 0, 0)), trials, chance)
        leaving = jnp.where(goes_on & (now <= stage_arrays.until), leaving, 0.0)
        return _StageState(
            i + 1,
            hazard,
            now,
            jnp.where(goes_on, alive - leaving, 0.0),
            state.removed + leaving,
            jnp.where(running & ~goes_on, alive, state.stopped),
            _written(state.failures, i, now, fails),
            _written(state.survivors, row, now, leaving),
        )

    def blank(rows: int, counts: type) -> CountedRows:
        return CountedRows(
            jnp.zeros((rows, zero.shape[1])), jnp.zeros((rows, zero.shape[1]), counts)
        )

    rows = blank(sizes.failure_rows, bool), blank(sizes.survivor_rows, float)
    first = _StageState(jnp.array(0), zero, zero, zero + stage_arrays.n, zero, zero, *rows)
    if sizes.events is None:
        last = lax.while_loop(lambda state: (state.alive > 0).any(), failure, first)
    else:
        last = lax.fori_loop(0, sizes.events, lambda _, state: failure(state), first)
    survivors = _written(last.survivors, jnp.asarray(stage_arrays.rows)[-1], last.now, last.stopped)
    failures, survivors = (
        x._replace(time=jnp.where(x.count > 0, x.time, last.now))
        for x in (last.failures, survivors)
    )
    return SimulatedGroup(failures, survivors, None)


def _written(rows: CountedRows, row: Array, time: Array, count: Array) -> CountedRows:
    """Return `rows` with the time and count of one row replaced."""
    return CountedRows(
        *(
            lax.dynamic_update_slice_in_dim(x, y, row, 0)
            for x, y in zip(rows, (time, count), strict=False)
        )
    )
