"""The one sampler: from a plan, parameters and a seed to samples, which stay on the device."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax import limits
from alt_jax.engine.arrays import lookup, total
from alt_jax.engine.chunks import Chunk, Tiling, bucket, run
from alt_jax.engine.lanes import Lanes, Shared
from alt_jax.experiment.events import (
    Counted,
    Room,
    Script,
    Table,
    most_events,
    most_withdrawals,
    play,
)
from alt_jax.experiment.plan import Plan
from alt_jax.model.exposure import Form, Schedule
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import ROW_BLOCK, Rows, Sample
from alt_jax.numerics import random
from alt_jax.numerics.elementary import log
from alt_jax.numerics.interpolation import KNOTS, interpolation_error

# Plans with up to this many rows of failures share one compilation.
_LEAST_ROWS = 32
# How many parameter points one `Sampler.at` may hold.
MOST_SOURCES = 128
# In ln life. A table that is worse than this gives way to exact inversion.
TABLE_ERROR = 1e-9
# A row of failures is a time and a flag. Drawing and fitting it takes a few copies.
_BYTES_A_ROW, _COPIES_AT_WORK = 9, 4


class Source(NamedTuple):
    """Parameter points to simulate from, padded to `MOST_SOURCES`, with their tables if any."""

    points: np.ndarray  # (coordinates, points)
    tables: np.ndarray | None  # (points, knots)


class Draws(NamedTuple):
    """A numbered list of samples. Each is fixed by the key, its replicate and its resample."""

    key: np.ndarray
    replicates: np.ndarray  # of each source point
    resamples: np.int64  # at each point. With none, sample i is replicate i at the first point
    first: np.int64  # the number of the sample in a chunk's first lane

    @classmethod
    def of_replicates(cls, key: np.ndarray) -> "Draws":
        return cls.of_resamples(key, np.zeros(1), 0)

    @classmethod
    def of_resamples(cls, key: np.ndarray, replicates: np.ndarray, resamples: int) -> "Draws":
        return cls(key, _padded(replicates.astype(np.uint32)), np.int64(resamples), np.int64(0))

    def starting_at(self, first: int) -> "Draws":
        return self._replace(first=np.int64(first))


class Drawn(NamedTuple):
    sample: Sample
    point: Lanes  # at which each was drawn


class _Group(NamedTuple):
    schedule: Schedule
    script: Script
    events: int
    withdrawals: int
    inspections: tuple[float, ...]  # empty if failures are seen as they happen


class Sampler:
    """Draws samples of a plan, whose groups are the profiles of `parametrization`."""

    def __init__(self, parametrization: Parametrization, plan: Plan) -> None:
        _check_size(plan)
        self.parametrization, self.plan, self._groups = parametrization, plan, []
        for k, group in enumerate(plan.groups):
            rule = group._rule
            schedule = jax.tree.map(
                lambda x, k=k: x[..., [min(k, x.shape[-1] - 1)]], parametrization.schedule
            )
            sizes = most_events(group.n, rule), most_withdrawals(rule)
            inspections = rule.times if rule.inspected else ()
            self._groups.append(_Group(schedule, Script.of(group.n, rule), *sizes, inspections))
        watched = (group for group in self._groups if not group.inspections)
        self.rows = bucket(sum(_blocks(group.events) for group in watched), _LEAST_ROWS)

    @property
    def bytes_a_sample(self) -> int:
        """At least what one drawn sample takes."""
        rows = sum((0 if x.inspections else x.events) + x.withdrawals for x in self._groups)
        return _BYTES_A_ROW * rows

    @property
    def uses_tables(self) -> bool:
        form = self.parametrization.form
        return form.rescales_time and form.distribution._slow_to_invert

    def at(self, points: np.ndarray) -> Source:
        """Get ready to draw at up to `MOST_SOURCES` points, of shape (coordinates, points)."""
        if not self.uses_tables:
            return Source(_padded(points), None)
        form, tiling = self.parametrization.form, Tiling(1, MOST_SOURCES)
        if Tiling.many(len(KNOTS)).accelerated:
            tiling = Tiling(MOST_SOURCES, MOST_SOURCES, accelerated=True)
        found = run(log_lives, form, tiling, points[: max(len(form.own), 1)]).T
        tables = np.zeros((MOST_SOURCES, len(KNOTS)))
        tables[: len(found)] = found
        accurate = (interpolation_error(found) < TABLE_ERROR).all()
        return Source(_padded(points), tables if accurate else None)

    def draw(self, chunk: Chunk, source: Source, draws: Draws) -> Drawn:
        given = Shared((source.points, draws, np.int32(chunk.used - 1)))
        point, key, which = chunk.run(_address, None, given, chunk.positions)
        table = None if source.tables is None else Table(Shared(source.tables), which)
        return Drawn(self.play(chunk, point, key, table), point)

    def play(self, chunk: Chunk, point: Lanes, key: Lanes, table: Table | None) -> Sample:
        """A sample for each lane, from its coordinates and the two words of its key."""
        failures, survivors, intervals = [], [], []
        for k, group in enumerate(self._groups):
            rows = 0 if group.inspections else bucket(group.events, _LEAST_ROWS)
            events = (rows or bucket(group.events)) if chunk.tiling.accelerated else None
            room = Room(self.parametrization.form, rows, bucket(group.withdrawals), events)
            shared = map(Shared, (group.schedule, group.script, np.uint32(k)))
            failed, withdrawn = chunk.run(play, room, *shared, point, key, table)
            survivors.append(_Part(k, group.withdrawals, withdrawn))
            if group.inspections:
                intervals.append(_Part(k, len(group.inspections), failed))
            else:
                failures.append(_Part(k, _blocks(group.events), failed))
        ends = [(0.0, *group.inspections) for group in self._groups if group.inspections]
        return Sample(
            _stack(chunk, failures, _LEAST_ROWS),
            _stack(chunk, survivors),
            _between(chunk, _stack(chunk, intervals), ends),
        )


def log_lives(form: Form, point: Array) -> Array:
    """Each lane's table, at scale 1."""
    params = form.own_params(tuple(point))
    return log(form.distribution._life(jnp.asarray(KNOTS)[:, None], **params))


def is_finite(_: None, sample: Sample) -> Array:
    return jnp.isfinite(total(jnp.stack([total(rows.time) for rows in sample.kinds()])))


def _padded(values: np.ndarray) -> np.ndarray:
    return _filled(values, MOST_SOURCES)


def _address(
    _: None, given: tuple[Array, Draws, Array], position: Array
) -> tuple[Array, Array, Array]:
    """Each lane's point, key and source, worked out on the device so that none need be sent."""
    points, draws, last = given
    number, resampling = draws.first + jnp.minimum(position, last), draws.resamples > 0
    which = jnp.where(resampling, jax.lax.div(number, jnp.maximum(draws.resamples, 1)), 0)
    replicate = jnp.where(resampling, lookup(jnp.asarray(draws.replicates), which), number)
    resample = jnp.where(resampling, number - which * draws.resamples + 1, 0)
    key = random.derive((draws.key[0], draws.key[1]), replicate, resample)
    point = jnp.stack([lookup(row, which) for row in points])
    return point, jnp.stack(key), which.astype(jnp.int32)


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


class _Part(NamedTuple):
    group: int
    used: int  # of its rows
    rows: Counted


def _stack(chunk: Chunk, parts: list[_Part], least: int = 1) -> Rows | None:
    """The groups' rows in one table. Padding repeats the last row, with no unit."""
    if not parts:
        return None
    groups, used, rows = zip(*parts, strict=True)
    size = bucket(sum(used), least)
    profile = Shared(_filled(np.repeat(groups, used).astype(np.int32), size))
    whole = rows[0]
    if len(parts) > 1 or len(whole.time) != size:
        offsets = np.cumsum([0, *used], dtype=np.int32)
        whole = chunk.run(_concatenate, size, Shared(offsets), rows)
    return Rows(whole.time, whole.count, profile)


def _concatenate(size: int, offsets: Array, parts: tuple[Counted, ...]) -> Counted:
    """Each part is written over the unused rows of the one before."""

    def column(arrays: tuple[Array, ...]) -> Array:
        whole = jnp.zeros((size + max(map(len, arrays)), arrays[0].shape[1]), arrays[0].dtype)
        for k, array in enumerate(arrays):
            whole = jax.lax.dynamic_update_slice_in_dim(whole, array, offsets[k], 0)
        return whole[:size]

    time, count = map(column, zip(*parts, strict=True))
    used = jnp.arange(size)[:, None] < offsets[-1]
    last = jax.lax.dynamic_slice_in_dim(time, offsets[-1] - 1, 1)
    return Counted(jnp.where(used, time, last), jnp.where(used, count, jnp.zeros_like(count)))


def _between(chunk: Chunk, counts: Rows | None, ends: list[tuple[float, ...]]) -> Rows | None:
    """Counts of failures, with the inspections that each lies between."""
    if counts is None:
        return None
    lower, upper = np.hstack([x[:-1] for x in ends]), np.hstack([x[1:] for x in ends])
    times = Shared([_filled(x, len(counts.time)) for x in (lower, upper)])
    lower, upper = chunk.run(_in_each_lane, None, times, counts.count)
    return counts._replace(time=lower, upper=upper)


def _in_each_lane(_: None, times: list[Array], like: Array) -> list[Array]:
    return [jnp.broadcast_to(time[:, None], like.shape) for time in times]


def _filled(values: np.ndarray, size: int) -> np.ndarray:
    return values[..., np.arange(size).clip(max=values.shape[-1] - 1)]
