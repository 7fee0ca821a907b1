"""Simulation of one group, event by event, under withdrawals at failures and at set times.

The cumulative hazard at the next failure exceeds the last by an exponential divided by the number
at risk. So failures come in order, with no sort, and nothing is drawn after the test has stopped.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from alt_jax.distributions.base import life_at_hazard
from alt_jax.engine.arrays import largest, total
from alt_jax.engine.chunks import bucket
from alt_jax.engine.lanes import Lanes
from alt_jax.engine.tiles import if_any
from alt_jax.life.censoring.rules import Rule, rounded_share
from alt_jax.life.lifetime.base import ModelStructure
from alt_jax.life.lifetime.choice import lifetime
from alt_jax.numerics import random
from alt_jax.numerics.interpolation import KNOTS, interpolate
from alt_jax.stress.schedule import Schedule

# Rules with up to this many withdrawals at failures share one compilation, at no cost.
_LEAST_REMOVALS = 128


class RuleArrays(NamedTuple):
    """A censoring `Rule` as padded arrays. `…_row` says which survivors' row takes a withdrawal."""

    n: np.float64
    removals: np.ndarray
    removal_row: np.ndarray
    times: np.ndarray
    counts: np.ndarray
    fractions: np.ndarray
    time_row: np.ndarray
    quorum: np.ndarray  # the failures and the times that must be past before anything is withdrawn

    @classmethod
    def of(cls, n: int, rule: Rule) -> "RuleArrays":
        def padded(values: Sequence[float] | np.ndarray, size: int, fill: float = 0) -> np.ndarray:
            return np.concatenate([np.array(values, float), np.full(size - len(values), fill)])

        at_failure, at_time = _withdrawals(rule)
        failures = bucket(len(rule.removals) + 1, _LEAST_REMOVALS)
        times = bucket(len(rule.times)) if rule.times else 0
        quorum = (len(rule.removals), len(rule.times)) if rule.waits_for_both else (0, 0)
        # A rule with both kinds of withdrawal ends at the first that happens, so they share a row.
        return cls(
            np.float64(n),
            padded(rule.removals, failures),
            padded(np.cumsum(at_failure) - 1, failures),
            padded(rule.times, times, np.inf),
            padded(rule.counts, times),
            padded(rule.fractions, times),
            padded(np.cumsum(at_time) - 1, times),
            np.array(quorum, np.int32),
        )


def _withdrawals(rule: Rule) -> tuple[np.ndarray, np.ndarray]:
    """Return whether units may be withdrawn at each failure, and at each set time."""
    return np.array(rule.removals) > 0, (np.array(rule.counts) > 0) | (np.array(rule.fractions) > 0)


def most_events(n: int, rule: Rule) -> int:
    """Return the most failures and set times in a test. A final stop takes a failure's place."""
    times = len(rule.times) if rule.waits_for_both else max(len(rule.times) - 1, 0)
    return rule.most_failures(n * rule.size) + times


def most_withdrawals(rule: Rule) -> int:
    """Return how many rows of survivors the rule can fill."""
    at_failure, at_time = _withdrawals(rule)
    return max(int(at_failure.sum()), int(at_time.sum()), 1)


class GroupStructure(NamedTuple):
    """The static description of a group, for which its simulator is compiled."""

    structure: ModelStructure
    failure_rows: int  # 0 under inspections
    survivor_rows: int
    events: int | None  # a fixed length for the loop, so that an accelerator need not wait in it
    size: int = 1  # units in a set, which is simulated as one unit with their shortest life
    own: Any = None  # the trace of a user's scheme


class QuantileTable(NamedTuple):
    """Tables of ln life against cumulative hazard, (points, knots), and the row each lane uses."""

    log_lives: Any
    row: Lanes


class CountedRows(NamedTuple):
    """Simulated times with the number of units at each, in arrays of shape (rows, lanes)."""

    time: Lanes
    count: Any
    upper: Lanes | Any = None  # only for intervals
    cause: Lanes | Any = None  # only under competing risks


class SimulatedGroup(NamedTuple):
    """The simulated exact failures, right-censored units and interval-censored failures."""

    failures: CountedRows | None
    survivors: CountedRows
    intervals: CountedRows | None


class _TestState(NamedTuple):
    """The state of each lane's test between two events."""

    events: Array
    hazard: Array
    now: Array
    alive: Array
    failed: Array
    passed: Array  # how many set times are past
    failures: CountedRows  # a row for each event, or under inspections for each set time
    survivors: CountedRows


class Clock:
    """The conversion between time and cumulative hazard, for one unit or a set of units."""

    def __init__(
        self, sizes: GroupStructure, schedule: Schedule, point: Array, table: QuantileTable | None
    ) -> None:
        self._life = lifetime(sizes.structure, tuple(point), schedule.select())
        self._size, self._table = sizes.size, table

    def hazard(self, time: Array) -> Array:
        return -self._size * self._life.log_survival(time)

    def time(self, hazard: Array, after: Array | None = None) -> Array:
        """Invert `hazard`. Where events come in order, `after` is the time of the one before."""
        hazard = hazard / self._size if self._size > 1 else hazard
        if self._table is not None:
            return self._life.life_by(self._read, hazard)
        return self._life.drawn(hazard, after)

    def _read(self, hazard: Array) -> Array:
        """Return the life at scale 1 for a cumulative hazard, by interpolation in the table."""
        assert self._table is not None
        life, found = self._life, jnp.exp(interpolate(*self._table, hazard))
        if life.structure.by_exposure:
            return found
        # Under the tampered failure rate a unit may be far older, for its present stress, than any
        # that stayed there, and so lie beyond the table.
        beyond = (hazard < KNOTS[0]) | (hazard > KNOTS[-1])
        return if_any(beyond, lambda _: life_at_hazard(life.family, hazard, **life.params), found)


def simulate_by_event(
    sizes: GroupStructure,
    schedule: Schedule,
    rule_arrays: RuleArrays,
    group: Array,
    point: Array,
    key: Array,
    table: QuantileTable | None,
) -> SimulatedGroup:
    """Simulate group number `group` event by event. `key` has two words for each lane."""
    clock = Clock(sizes, schedule, point, table)
    zero = jnp.zeros_like(point[:1])
    none = zero.astype(jnp.int32)
    timed = len(rule_arrays.times) > 0
    if timed:
        set_times = rule_arrays.times[:, None]
        hazard_at_times = clock.hazard(jnp.where(jnp.isfinite(set_times), set_times, set_times[0]))
        hazard_at_times = jnp.where(jnp.isfinite(set_times), hazard_at_times, jnp.inf)

    def event(state: _TestState) -> _TestState:
        i, alive, passed = state.events, state.alive, state.passed
        gap = random.exponential(random.derive((key[0], key[1]), i + none, group))
        running = fails = alive > 0
        hazard = state.hazard + gap / jnp.maximum(alive, 1)
        # A rule that withdraws at failures has at most one set time, so `failed` is i or i − 1.
        leaving, row = (
            jnp.where(state.failed == i, x.at[i].get(mode="clip"), x.at[i - 1].get(mode="clip"))
            for x in map(jnp.asarray, (rule_arrays.removals, rule_arrays.removal_row))
        )
        if timed:
            upcoming = jnp.arange(len(hazard_at_times))[:, None] == passed
            limit, deadline = (
                -largest(jnp.where(upcoming, -x, -jnp.inf))[None]
                for x in (hazard_at_times, set_times)
            )
            count, fraction, time_row = (
                total(jnp.where(upcoming, x[:, None], 0.0))
                for x in (rule_arrays.counts, rule_arrays.fractions, rule_arrays.time_row)
            )
            # Whatever is drawn past a set time is discarded: the exponential has no memory.
            fails, hazard = running & (hazard <= limit), jnp.minimum(hazard, limit)
            leaving = jnp.where(fails, leaving, count + rounded_share(fraction, alive, jnp))
            row = jnp.where(fails, row, time_row)
            time = clock.time(hazard, state.now) if sizes.failure_rows else deadline
            time = jnp.where(fails, jnp.minimum(time, deadline), deadline)
            passed += running & ~fails
        else:
            time = clock.time(hazard, state.now)
        now, alive, failed = (
            jnp.where(running, time, state.now),
            alive - fails,
            state.failed + fails,
        )
        ready = (failed >= rule_arrays.quorum[0]) & (passed >= rule_arrays.quorum[1])
        leaving = jnp.where(ready, jnp.minimum(leaving, alive), 0.0)

        here = (jnp.arange(sizes.survivor_rows)[:, None] == row) & (leaving > 0)
        survivors = CountedRows(
            jnp.where(here, now, state.survivors.time),
            jnp.where(here, leaving, state.survivors.count),
        )
        if sizes.failure_rows:
            failures = CountedRows(
                lax.dynamic_update_slice_in_dim(state.failures.time, now, i, 0),
                lax.dynamic_update_slice_in_dim(state.failures.count, fails, i, 0),
            )
        else:
            failures = state.failures._replace(count=state.failures.count + (upcoming & fails))
        return _TestState(i + 1, hazard, now, alive - leaving, failed, passed, failures, survivors)

    def blank(rows: int, counts: type = float) -> CountedRows:
        return CountedRows(
            jnp.zeros((rows, zero.shape[1])), jnp.zeros((rows, zero.shape[1]), counts)
        )

    # A row of failures holds one unit or none, and a byte is quicker to move than a float.
    failures = (
        blank(sizes.failure_rows, bool) if sizes.failure_rows else blank(len(hazard_at_times))
    )
    first = _TestState(
        jnp.array(0),
        zero,
        zero,
        zero + rule_arrays.n,
        none,
        none,
        failures,
        blank(sizes.survivor_rows),
    )
    if sizes.events is None:
        last = lax.while_loop(lambda state: (state.alive > 0).any(), event, first)
    else:
        last = lax.fori_loop(0, sizes.events, lambda _, state: event(state), first)

    def padded(rows: CountedRows) -> CountedRows:
        return rows._replace(time=jnp.where(rows.count > 0, rows.time, last.now))

    if sizes.failure_rows:
        return SimulatedGroup(padded(last.failures), padded(last.survivors), None)
    # Padding repeats the first inspection's row.
    real = jnp.isfinite(set_times)
    lower = jnp.where(real, jnp.concatenate([jnp.zeros((1, 1)), set_times[:-1]]), 0.0) + zero
    upper = jnp.where(real, set_times, set_times[0]) + zero
    return SimulatedGroup(
        None, padded(last.survivors), CountedRows(lower, last.failures.count, upper)
    )
