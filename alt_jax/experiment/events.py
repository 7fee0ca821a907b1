"""One group's test, played event by event under a rule of withdrawals at failures and set times.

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
from alt_jax.experiment.rules import Rule, rounded_share
from alt_jax.model.lifetimes import lifetime
from alt_jax.model.lives import Form
from alt_jax.model.schedule import Schedule
from alt_jax.numerics import random
from alt_jax.numerics.interpolation import KNOTS, interpolate

# Rules with up to this many withdrawals at failures share one compilation, at no cost.
_LEAST_REMOVALS = 128


class Script(NamedTuple):
    """A rule as padded arrays. `…_row` says which row of survivors takes each withdrawal."""

    n: np.float64
    removals: np.ndarray
    removal_row: np.ndarray
    times: np.ndarray
    counts: np.ndarray
    fractions: np.ndarray
    time_row: np.ndarray
    quorum: np.ndarray  # the failures and the times that must be past before anything is withdrawn

    @classmethod
    def of(cls, n: int, rule: Rule) -> "Script":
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
    """Whether units may leave at each failure, and at each set time."""
    return np.array(rule.removals) > 0, (np.array(rule.counts) > 0) | (np.array(rule.fractions) > 0)


def most_events(n: int, rule: Rule) -> int:
    """Failures and set times. Where the last time ends the test, it takes a failure's place."""
    times = len(rule.times) if rule.waits_for_both else max(len(rule.times) - 1, 0)
    return rule.most_failures(n * rule.size) + times


def most_withdrawals(rule: Rule) -> int:
    at_failure, at_time = _withdrawals(rule)
    return max(int(at_failure.sum()), int(at_time.sum()), 1)


class Room(NamedTuple):
    """All that compiled code must know of a group."""

    form: Form
    failure_rows: int  # 0 under inspections
    survivor_rows: int
    events: int | None  # a fixed length for the loop, so that an accelerator need not wait in it
    size: int = 1  # of a set, which is played as one unit with the shortest of its lives
    own: Any = None  # the trace of a user's scheme


class Table(NamedTuple):
    """Tables of ln life against cumulative hazard, of shape (points, knots), and each lane's."""

    log_lives: Lanes
    row: Lanes


class Counted(NamedTuple):
    """Of shape (rows, lanes)."""

    time: Lanes
    count: Lanes
    upper: Lanes = None  # only for intervals
    cause: Lanes = None  # only under competing risks


class Played(NamedTuple):
    failures: Counted | None
    survivors: Counted
    intervals: Counted | None


class _Progress(NamedTuple):
    events: Array
    hazard: Array
    now: Array
    alive: Array
    failed: Array
    passed: Array  # set times
    failures: Counted  # a row for each event, or under inspections for each set time
    survivors: Counted


class Clock:
    """Between the time and the cumulative hazard of a unit, or of a set of them."""

    def __init__(self, room: Room, schedule: Schedule, point: Array, table: Table | None) -> None:
        self._life = lifetime(room.form, tuple(point), schedule.select())
        self._size, self._table = room.size, table

    def hazard(self, time: Array) -> Array:
        return -self._size * self._life.log_survival(time)

    def time(self, hazard: Array, after: Array | None = None) -> Array:
        """`after` is the time of the event before, where events come in order."""
        hazard = hazard / self._size if self._size > 1 else hazard
        if self._table is not None:
            return self._life.life_by(self._read, hazard)
        return self._life.drawn(hazard, after)

    def _read(self, hazard: Array) -> Array:
        assert self._table is not None
        life, found = self._life, jnp.exp(interpolate(*self._table, hazard))
        if life.form.tamper is None:
            return found
        # A tampered unit may be far older, for its present stress, than any that stayed there.
        beyond = (hazard < KNOTS[0]) | (hazard > KNOTS[-1])
        return if_any(beyond, lambda _: life_at_hazard(life.family, hazard, **life.params), found)


def play(
    room: Room,
    schedule: Schedule,
    script: Script,
    group: Array,
    point: Array,
    key: Array,
    table: Table | None,
) -> Played:
    """The rows of group number `group`. `key` has two words a lane."""
    clock = Clock(room, schedule, point, table)
    zero = jnp.zeros_like(point[:1])
    none = zero.astype(jnp.int32)
    timed = len(script.times) > 0
    if timed:
        listed = script.times[:, None]
        due = clock.hazard(jnp.where(jnp.isfinite(listed), listed, listed[0]))
        due = jnp.where(jnp.isfinite(listed), due, jnp.inf)

    def event(state: _Progress) -> _Progress:
        i, alive, passed = state.events, state.alive, state.passed
        gap = random.exponential(random.derive((key[0], key[1]), i + none, group))
        running = fails = alive > 0
        hazard = state.hazard + gap / jnp.maximum(alive, 1)
        # A rule that withdraws at failures has at most one set time, so `failed` is i or i − 1.
        leaving, row = (
            jnp.where(state.failed == i, x.at[i].get(mode="clip"), x.at[i - 1].get(mode="clip"))
            for x in map(jnp.asarray, (script.removals, script.removal_row))
        )
        if timed:
            upcoming = jnp.arange(len(due))[:, None] == passed
            limit, deadline = (
                -largest(jnp.where(upcoming, -x, -jnp.inf))[None] for x in (due, listed)
            )
            count, fraction, time_row = (
                total(jnp.where(upcoming, x[:, None], 0.0))
                for x in (script.counts, script.fractions, script.time_row)
            )
            # Whatever is drawn past a set time is discarded: the exponential has no memory.
            fails, hazard = running & (hazard <= limit), jnp.minimum(hazard, limit)
            leaving = jnp.where(fails, leaving, count + rounded_share(fraction, alive, jnp))
            row = jnp.where(fails, row, time_row)
            time = clock.time(hazard, state.now) if room.failure_rows else deadline
            time = jnp.where(fails, jnp.minimum(time, deadline), deadline)
            passed += running & ~fails
        else:
            time = clock.time(hazard, state.now)
        now, alive, failed = (
            jnp.where(running, time, state.now),
            alive - fails,
            state.failed + fails,
        )
        ready = (failed >= script.quorum[0]) & (passed >= script.quorum[1])
        leaving = jnp.where(ready, jnp.minimum(leaving, alive), 0.0)

        here = (jnp.arange(room.survivor_rows)[:, None] == row) & (leaving > 0)
        survivors = Counted(
            jnp.where(here, now, state.survivors.time),
            jnp.where(here, leaving, state.survivors.count),
        )
        if room.failure_rows:
            failures = Counted(
                lax.dynamic_update_slice_in_dim(state.failures.time, now, i, 0),
                lax.dynamic_update_slice_in_dim(state.failures.count, fails, i, 0),
            )
        else:
            failures = state.failures._replace(count=state.failures.count + (upcoming & fails))
        return _Progress(i + 1, hazard, now, alive - leaving, failed, passed, failures, survivors)

    def blank(rows: int, counts: type = float) -> Counted:
        return Counted(jnp.zeros((rows, zero.shape[1])), jnp.zeros((rows, zero.shape[1]), counts))

    # A row of failures holds one unit or none, and a byte is quicker to move than a float.
    failures = blank(room.failure_rows, bool) if room.failure_rows else blank(len(due))
    first = _Progress(
        jnp.array(0), zero, zero, zero + script.n, none, none, failures, blank(room.survivor_rows)
    )
    if room.events is None:
        last = lax.while_loop(lambda state: (state.alive > 0).any(), event, first)
    else:
        last = lax.fori_loop(0, room.events, lambda _, state: event(state), first)

    def padded(rows: Counted) -> Counted:
        return rows._replace(time=jnp.where(rows.count > 0, rows.time, last.now))

    if room.failure_rows:
        return Played(padded(last.failures), padded(last.survivors), None)
    # Padding repeats the first inspection's row.
    real = jnp.isfinite(listed)
    lower = jnp.where(real, jnp.concatenate([jnp.zeros((1, 1)), listed[:-1]]), 0.0) + zero
    upper = jnp.where(real, listed, listed[0]) + zero
    return Played(None, padded(last.survivors), Counted(lower, last.failures.count, upper))
