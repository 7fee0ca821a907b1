"""The one sampler: from a plan, parameters and a seed to samples, which stay on the device."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax import limits
from alt_jax.distributions.base import is_slow_to_invert, life_at_hazard
from alt_jax.engine.arrays import largest, lookup, total
from alt_jax.engine.chunks import Chunk, Tiling, bucket
from alt_jax.engine.compilation import stored
from alt_jax.engine.lanes import Lanes, Shared
from alt_jax.engine.tracing import Traced
from alt_jax.experiment import own_scheme
from alt_jax.experiment.attribution import attributed
from alt_jax.experiment.events import (
    Counted,
    Played,
    Room,
    Script,
    Table,
    most_events,
    most_withdrawals,
    play,
)
from alt_jax.experiment.groups import rule_of
from alt_jax.experiment.plan import Plan
from alt_jax.experiment.rules import Rule
from alt_jax.experiment.stages import Agenda, play_stages
from alt_jax.experiment.units import Roster, play_units
from alt_jax.model.lives import Form
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import ROW_BLOCK, Rows, Sample
from alt_jax.model.schedule import Schedule
from alt_jax.numerics import random
from alt_jax.numerics.elementary import log
from alt_jax.numerics.interpolation import KNOTS, is_accurate

# Plans with up to this many rows of failures share one compilation.
_LEAST_ROWS = 32
# How many parameter points one `Sampler.at` may hold.
MOST_SOURCES = 256
# In ln life. A table that is worse than this gives way to exact inversion.
_TABLE_ERROR = 1e-9
# A row of failures is a time and a flag. Drawing and fitting it takes a few copies.
_BYTES_A_ROW, _COPIES_AT_WORK = 9, 4


class Source(NamedTuple):
    """Parameter points to simulate from, padded to `MOST_SOURCES`, with their tables if any."""

    points: np.ndarray  # (coordinates, points)
    tables: Array | np.ndarray | None  # (points, knots)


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
    duration: Lanes = None


class _Group(NamedTuple):
    schedule: Schedule
    rule: Rule
    play: Callable[..., Played]
    script: Script | Roster | Agenda | None
    rows: tuple[int, int, int]  # that failures, survivors and intervals can fill
    events: int = 0
    own: Traced | None = None

    @classmethod
    def of(cls, schedule: Schedule, units: int, rule: Rule) -> "_Group":
        n, group = units // rule.size, functools.partial(cls, schedule, rule)
        if rule.own is not None:
            own = own_scheme.trace(rule, n)
            rows = _blocks(n), _blocks(n), _blocks(n) * (len(own.result) == 3)
            return group(own_scheme.play_own, None, rows, own=own)
        if rule.stops is not None:
            rows = _blocks(n), _blocks(n), _blocks(n) * bool(rule.stops.unwatched)
            return group(play_units, Roster.of(rule.stops, bucket(n, _LEAST_ROWS)), rows)
        if rule.stages is not None:
            agenda = Agenda.of(n, rule.stages, most := rule.most_failures(units))
            return group(play_stages, agenda, (_blocks(most), int(agenda.rows.max()) + 1, 0))
        events, survivors = most_events(n, rule), most_withdrawals(rule)
        rows = (
            (0, survivors, len(rule.times)) if rule.inspected else (_blocks(events), survivors, 0)
        )
        return group(play, Script.of(n, rule), rows, events)


class Sampler:
    """Draws samples of a plan, whose groups are the profiles of `parametrization`."""

    def __init__(self, parametrization: Parametrization, plan: Plan) -> None:
        _check_size(plan)
        self.parametrization, self.plan, self._groups = parametrization, plan, []
        for k, group in enumerate(plan.groups):
            schedule = jax.tree.map(
                lambda x, k=k: x[..., [min(k, x.shape[-1] - 1)]], parametrization.schedule
            )
            self._groups.append(_Group.of(schedule, group.n, rule_of(group)))
        self.rows = bucket(sum(group.rows[0] for group in self._groups), _LEAST_ROWS)

    @property
    def bytes_a_sample(self) -> int:
        """At least what one drawn sample takes."""
        return _BYTES_A_ROW * sum(sum(group.rows) for group in self._groups)

    @property
    def uses_tables(self) -> bool:
        form = self.parametrization.form
        return form.has_one_shape and is_slow_to_invert(form.distribution)

    def at(self, points: np.ndarray) -> Source:
        """Get ready to draw at up to `MOST_SOURCES` points, of shape (coordinates, points)."""
        if not self.uses_tables:
            return Source(_padded(points), None)
        form, accelerated = self.parametrization.form, Tiling.many(len(KNOTS)).accelerated
        whole = Tiling(MOST_SOURCES, MOST_SOURCES, accelerated=accelerated)
        chunk = Chunk(whole if accelerated else whole._replace(lanes=1), points.shape[1])
        tables, accurate = chunk.run(tabulate, form, points[: max(len(form.own), 1)])
        if not chunk.fetch(accurate).all():
            return Source(_padded(points), None)
        return Source(_padded(points), Chunk(whole, chunk.used).run(_by_point, None, tables))

    def rehearse(self, chunk: Chunk) -> Drawn:
        """The calls of `draw`, for a chunk that computes nothing."""
        points = np.empty((len(self.parametrization.names), MOST_SOURCES))
        tables = np.empty((MOST_SOURCES, len(KNOTS))) if self.uses_tables else None
        return self.draw(chunk, Source(points, tables), Draws.of_replicates(random.root_key(0, "")))

    def draw(self, chunk: Chunk, source: Source, draws: Draws) -> Drawn:
        given = Shared((source.points, draws, np.int32(chunk.used - 1)))
        point, key, which = chunk.run(_address, None, given, chunk.positions)
        table = None if source.tables is None else Table(Shared(source.tables), which)
        sample = self.play(chunk, point, key, table)
        if any(x.own for x in self._groups) and np.isnan(durations(chunk, sample)).any():
            for k, group in enumerate(self._groups):
                if group.own:
                    faults = self._run(own_scheme.first_fault, k, chunk, point, key, table)
                    own_scheme.refuse_faults(group.rule, *chunk.fetch(faults))
        return Drawn(sample, point)

    def play(self, chunk: Chunk, point: Lanes, key: Lanes, table: Table | None) -> Sample:
        """A sample for each lane, from its coordinates and the two words of its key."""
        kinds: tuple[list[_Part], ...] = [], [], []
        for k, group in enumerate(self._groups):
            played = self._run(group.play, k, chunk, point, key, table)
            if group.rule.size > 1:
                played, mates = chunk.run(
                    _whole_sets, None, Shared(np.float64(group.rule.size)), played
                )
                kinds[1].append(_Part(k, group.rows[0], mates))
            for parts, used, rows in zip(kinds, group.rows, played, strict=True):
                if used:
                    parts.append(_Part(k, used, rows))
        failures, others = (
            _stack(chunk, kinds[0], _LEAST_ROWS),
            (_stack(chunk, x) for x in kinds[1:]),
        )
        return attributed(self.parametrization, chunk, Sample(failures, *others), point, key)

    def _run(self, function: Callable[..., Any], k: int, chunk: Chunk, *lanes: Any) -> Any:
        group = self._groups[k]
        failures, survivors, _ = group.rows
        failures = bucket(failures, _LEAST_ROWS) if failures else 0
        events = (failures or bucket(group.events)) if chunk.tiling.accelerated else None
        room = Room(
            self.parametrization.form,
            failures,
            bucket(survivors),
            events,
            group.rule.size,
            group.own,
        )
        return chunk.run(
            function, room, *map(Shared, (group.schedule, group.script, np.uint32(k))), *lanes
        )


def _whole_sets(_: None, size: Array, played: Played) -> tuple[Played, Counted]:
    """Counts of units from counts of sets, and the units that leave with each failed one."""
    failures, survivors, _intervals = played
    assert failures is not None
    mates = failures._replace(count=failures.count * (size - 1))
    return played._replace(survivors=survivors._replace(count=survivors.count * size)), mates


def tabulate(form: Form, point: Array) -> tuple[Array, Array]:
    """Each lane's table of ln life at scale 1, and whether it is accurate enough to use."""
    params = form.own_params(tuple(point))
    table = stored(log(life_at_hazard(form.distribution, jnp.asarray(KNOTS)[:, None], **params)))
    return table, is_accurate(table, _TABLE_ERROR)


def _by_point(_: None, tables: Array) -> Array:
    return tables.T


def durations(chunk: Chunk, sample: Sample) -> np.ndarray:
    """When each test ended. It is not finite if any time in it is not."""
    return chunk.fetch(chunk.run(_duration, None, sample))


def _duration(_: None, sample: Sample) -> Array:
    def last(rows: Rows) -> Array:
        end = rows.time if rows.upper is None else rows.upper
        return largest(jnp.where(rows.count > 0, end, 0.0)) + 0 * total(rows.time)

    return functools.reduce(jnp.maximum, map(last, sample.kinds()))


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
    rules = [rule_of(group) for group in plan.groups]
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
    whole = rows[0]
    if len(parts) > 1 or len(whole.time) != size:
        offsets = np.cumsum([0, *used], dtype=np.int32)
        whole = chunk.run(_concatenate, size, Shared(offsets), rows)
    return Rows(whole.time, whole.count, _profiles(groups, used, size), whole.upper)


@functools.lru_cache(maxsize=16)
def _profiles(groups: tuple[int, ...], used: tuple[int, ...], size: int) -> Shared:
    return Shared(_filled(np.repeat(groups, used).astype(np.int32), size))


def _concatenate(size: int, offsets: Array, parts: tuple[Counted, ...]) -> Counted:
    """Each part is written over the unused rows of the one before."""

    used = jnp.arange(size)[:, None] < offsets[-1]

    def column(*arrays: Array) -> Array:
        whole = jnp.zeros((size + max(map(len, arrays)), arrays[0].shape[1]), arrays[0].dtype)
        for k, array in enumerate(arrays):
            whole = jax.lax.dynamic_update_slice_in_dim(whole, array, offsets[k], 0)
        return jnp.where(
            used, whole[:size], jax.lax.dynamic_slice_in_dim(whole, offsets[-1] - 1, 1)
        )

    rows = jax.tree.map(column, *parts)
    return rows._replace(count=jnp.where(used, rows.count, jnp.zeros_like(rows.count)))


def _filled(values: np.ndarray, size: int) -> np.ndarray:
    return values[..., np.arange(size).clip(max=values.shape[-1] - 1)]
