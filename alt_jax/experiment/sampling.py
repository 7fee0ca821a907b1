"""The one sampler: it plays a test event by event, under any censoring rule.

The cumulative hazard at the next failure exceeds the last by an exponential divided by the number
at risk. So failures come in order, with no sort, and nothing is drawn after the test has stopped.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from alt_jax import limits
from alt_jax.experiment.censoring import Rule, rounded_share
from alt_jax.experiment.plan import Plan
from alt_jax.model.exposure import Form, Rescaled, Schedule, lifetime
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import ROW_BLOCK, Rows, Sample
from alt_jax.numerics import random
from alt_jax.numerics.arrays import largest, total
from alt_jax.numerics.elementary import log
from alt_jax.numerics.interpolation import KNOTS, interpolate, interpolation_error
from alt_jax.numerics.kernels import Tiling, bucket, run
from alt_jax.numerics.lanes import Shared

# Plans with up to this many rows of failures share one compilation.
_LEAST_ROWS = 32
# Likewise for the list of withdrawals, whose padding costs nothing.
_LEAST_REMOVALS = 128
# How many parameter points one `Sampler.at` may hold.
MOST_SOURCES = 128
# In ln life. A table that is worse than this gives way to exact inversion.
_TABLE_ERROR = 1e-9
# A row of failures is a time and a flag. Drawing and fitting it takes a few copies.
_BYTES_A_ROW, _COPIES_AT_WORK = 9, 4


class _Script(NamedTuple):
    """A rule as padded arrays. `…_row` says which row of survivors takes each withdrawal."""

    n: Any
    removals: Any
    removal_row: Any
    times: Any
    counts: Any
    fractions: Any
    time_row: Any
    quorum: Any  # the failures and the times that must be past before anything is withdrawn


class _Shape(NamedTuple):
    form: Form
    failure_rows: int  # 0 under inspections
    survivor_rows: int


def _script(n: int, rule: Rule) -> tuple[_Script, int, int]:
    """The arrays, and how many rows of failures and of survivors they can fill."""
    at_failure = np.array(rule.removals) > 0
    at_time = (np.array(rule.counts) > 0) | (np.array(rule.fractions) > 0)
    events = rule.most_failures(n) + max(len(rule.times) - (not rule.waits_for_both), 0)

    def padded(values: Any, size: int, fill: float = 0.0) -> np.ndarray:
        return np.concatenate([np.array(values, float), np.full(size - len(values), fill)])

    failures, times = bucket(len(rule.removals) + 1, _LEAST_REMOVALS), len(rule.times)
    times = bucket(times) if times else 0
    # A rule with both kinds of withdrawal ends at the first that happens, so they share a row.
    script = _Script(
        np.float64(n),
        padded(rule.removals, failures),
        padded(np.cumsum(at_failure) - 1, failures),
        padded(rule.times, times, np.inf),
        padded(rule.counts, times),
        padded(rule.fractions, times),
        padded(np.cumsum(at_time) - 1, times),
        np.array([len(rule.removals), len(rule.times)], np.int32) * rule.waits_for_both,
    )
    return script, 0 if rule.inspected else events, int(max(at_failure.sum(), at_time.sum(), 1))


def _log_lives(form: Form, point: Array) -> Array:
    return log(
        form.distribution._life(jnp.asarray(KNOTS)[:, None], **form.own_params(tuple(point)))
    )


def _play(
    shape: _Shape,
    schedule: Schedule,
    script: _Script,
    stream: Any,
    point: Array,
    draw: Array,
    table: Any,
) -> tuple[Any, ...]:
    """Times and counts of failures, then of survivors, for one group."""
    life = lifetime(shape.form, tuple(point), schedule.select())
    key = random.derive((stream[0], stream[1]), draw[0], draw[1])
    zero = jnp.zeros_like(point[:1])
    none = zero.astype(jnp.int32)
    timed = len(script.times) > 0
    if timed:
        listed = script.times[:, None]
        due = -life.log_survival(jnp.where(jnp.isfinite(listed), listed, listed[0]))
        due = jnp.where(jnp.isfinite(listed), due, jnp.inf)

    def time_at(hazard: Array) -> Array:
        if table is None:
            return life.life(hazard)
        assert isinstance(life, Rescaled)
        return life.time_at(jnp.exp(interpolate(table[0], table[1], hazard)))

    def event(state: Any) -> Any:
        i, hazard, now, alive, failed, passed, failures, survivors = state
        running, gap = alive > 0, random.exponential(random.derive(key, i + none, stream[2]))
        fails, hazard = running, hazard + gap / jnp.maximum(alive, 1)
        # A rule that withdraws at failures has at most one set time, so `failed` is i or i − 1.
        leaving, row = (
            jnp.where(failed == i, x.at[i].get(mode="clip"), x.at[i - 1].get(mode="clip"))
            for x in (script.removals, script.removal_row)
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
            time = jnp.minimum(time_at(hazard), deadline) if shape.failure_rows else deadline
            time = jnp.where(fails, time, deadline)
            passed += running & ~fails
        else:
            time = time_at(hazard)
        now, alive, failed = jnp.where(running, time, now), alive - fails, failed + fails
        ready = (failed >= script.quorum[0]) & (passed >= script.quorum[1])
        leaving = jnp.where(ready, jnp.minimum(leaving, alive), 0.0)

        here = (jnp.arange(shape.survivor_rows)[:, None] == row) & (leaving > 0)
        survivors = jnp.where(here, now, survivors[0]), jnp.where(here, leaving, survivors[1])
        if shape.failure_rows:
            failures = tuple(
                lax.dynamic_update_slice_in_dim(x, new.astype(x.dtype), i, 0)
                for x, new in zip(failures, (now, fails), strict=True)
            )
        else:
            failures = failures[0], failures[1] + (upcoming & fails)
        return i + 1, hazard, now, alive - leaving, failed, passed, failures, survivors

    def blank(rows: int, counts: Any = float) -> tuple[Array, Array]:
        return jnp.zeros((rows, zero.shape[1])), jnp.zeros((rows, zero.shape[1]), counts)

    # A row of failures holds one unit or none, and a byte is quicker to move than a float.
    failed = blank(shape.failure_rows, bool) if shape.failure_rows else blank(len(due))
    rows = failed, blank(shape.survivor_rows)
    _, _, end, *_, failures, survivors = lax.while_loop(
        lambda state: (state[3] > 0).any(),
        event,
        (0, zero, zero, zero + script.n, none, none, *rows),
    )
    return tuple((jnp.where(count > 0, time, end), count) for time, count in (failures, survivors))


class Source(NamedTuple):
    """Parameter points to simulate from, one a lane, with their tables of ln life if any."""

    point: np.ndarray
    tables: np.ndarray | None


class Sampler:
    """Draws samples of a plan, whose groups are the profiles of `parametrization`."""

    def __init__(self, parametrization: Parametrization, plan: Plan) -> None:
        _check_size(plan)
        self.form, self.plan = parametrization.form, plan
        self._groups = []
        for k, group in enumerate(plan.groups):
            schedule = jax.tree.map(
                lambda x, k=k: x[..., [min(k, x.shape[-1] - 1)]], parametrization.schedule
            )
            self._groups.append((schedule, *_script(group.n, group._rule)))
        self.rows = bucket(sum(_blocks(rows) for _, _, rows, _ in self._groups), _LEAST_ROWS)

    @property
    def bytes_a_sample(self) -> int:
        """At least what one drawn sample takes."""
        rows = sum(failures + survivors for _, _, failures, survivors in self._groups)
        return _BYTES_A_ROW * rows

    def at(self, point: np.ndarray) -> Source:
        """Get ready to draw at up to `MOST_SOURCES` points, of shape (coordinates, points)."""
        if not (self.form.rescales_time and self.form.distribution._slow_to_invert):
            return Source(point, None)
        own = point[: max(len(self.form.own), 1)]
        tables = np.zeros((MOST_SOURCES, len(KNOTS)))
        tables[: point.shape[1]] = run(_log_lives, self.form, Tiling(1, MOST_SOURCES), own).T
        accurate = (interpolation_error(tables[: point.shape[1]]) < _TABLE_ERROR).all()
        return Source(point, tables if accurate else None)

    def draw(
        self, source: Source, which: np.ndarray, key: np.ndarray, replicate: Any, resample: Any
    ) -> Sample:
        """A sample for each lane, at point `which` of the source. Resample 0 is the replicate."""
        draw = np.stack(np.broadcast_arrays(replicate, resample)).astype(np.uint32)
        table = None if source.tables is None else (Shared(source.tables), which.astype(np.int32))
        point, tiling = source.point.take(which, axis=1), Tiling.many(self.rows)
        failures, survivors, intervals = [], [], []
        for k, (schedule, script, failure_rows, survivor_rows) in enumerate(self._groups):
            room = bucket(failure_rows, _LEAST_ROWS) if failure_rows else 0
            shape = _Shape(self.form, room, bucket(survivor_rows))
            shared = map(Shared, (schedule, script, np.array([*key, k], np.uint32)))
            (time, count), withdrawn = run(_play, shape, tiling, *shared, point, draw, table)
            survivors.append((k, survivor_rows, *withdrawn))
            if failure_rows:
                failures.append((k, _blocks(failure_rows), time, count))
            else:
                ends = np.array([0.0, *self.plan.groups[k]._rule.times])[:, None] + 0 * count[0]
                intervals.append((k, len(ends) - 1, ends[:-1], count, ends[1:]))
        return Sample(_stack(failures, _LEAST_ROWS), _stack(survivors), _stack(intervals))


def _check_size(plan: Plan) -> None:
    """Units are played one at a time, and each failure but those in intervals takes a row."""
    rules = [group._rule for group in plan.groups]
    failures = [rule.most_failures(g.n) for rule, g in zip(rules, plan.groups, strict=True)]
    limits.check_count(sum(failures), "units that may fail", "Simulating this plan")
    rows = sum(most for most, rule in zip(failures, rules, strict=True) if not rule.inspected)
    limits.check_memory(
        _COPIES_AT_WORK * _BYTES_A_ROW * bucket(rows),
        f"Simulating {plan.n:,} units",
        "Use fewer, or stop at a number of failures.",
    )


def _blocks(rows: int) -> int:
    return -(-rows // ROW_BLOCK) * ROW_BLOCK


def _stack(groups: list[Any], least: int = 1) -> Rows | None:
    """One table from each group's number, rows used, times, counts and maybe upper times."""
    if not groups:
        return None
    numbers, used, *columns = zip(*groups, strict=True)
    size = bucket(sum(used), least)
    profile = np.full(size, numbers[-1], np.int32)
    profile[: sum(used)] = np.repeat(numbers, used)

    def stacked(parts: Any, repeat_last: bool) -> np.ndarray:
        if len(parts) == 1 and len(parts[0]) == size:
            return parts[0]
        kept = [part[:rows] for part, rows in zip(parts, used, strict=True)]
        padding = (size - sum(used), parts[0].shape[1])
        return np.concatenate(
            [*kept, np.broadcast_to(kept[-1][-1] if repeat_last else False, padding)]
        )

    time, count, *upper = (stacked(parts, k != 1) for k, parts in enumerate(columns))
    return Rows(time, count, Shared(profile), *upper)
