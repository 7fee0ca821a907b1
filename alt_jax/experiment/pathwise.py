"""One sample as a pure function of a key and a point, with its derivative along the sample's path.

Each failure keeps its cumulative hazard as the point moves. Where units may leave at set times the
sampler draws afresh from each, so there it keeps the hazard that it has gathered since the last.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, ShapeDtypeStruct, lax

from alt_jax.engine.batching import InlineChunk, Lanewise, OutlineChunk
from alt_jax.engine.lanes import Shared
from alt_jax.engine.precision import double_precision
from alt_jax.errors import InputError
from alt_jax.experiment.events import Counted, Played, Table
from alt_jax.experiment.groups import rule_of
from alt_jax.experiment.sampling import Sampler, tabulate
from alt_jax.model.lifetimes import lifetime
from alt_jax.model.sample import Sample
from alt_jax.numerics.interpolation import KNOTS


class Layout:
    """The rows that every sample of a plan has. A user's sample holds only what varies in them."""

    def __init__(self, sampler: Sampler) -> None:
        point, key = np.zeros((len(sampler.parametrization.names), 1)), np.zeros((2, 1), np.uint32)
        sample = sampler.play(OutlineChunk(), point, key, None)
        self.groups = [None if rows is None else rows.profile.value for rows in sample]
        self._kinds: list[Any] = list(map(type, sample))
        self.shapes = jax.tree.map(
            lambda x: ShapeDtypeStruct(x.shape[:-1], np.float64), _varying(sample)
        )

    def of_lanes(self, played: Played) -> Sample:
        """With the group of each row, for a chunk."""
        kinds = (
            rows and kind(rows.time, rows.count, Shared(group), rows.upper, rows.cause)
            for rows, group, kind in zip(played, self.groups, self._kinds, strict=True)
        )
        return Sample(*kinds)

    def of_one(self, played: Played) -> Sample:
        """As a chunk of one lane."""
        return self.of_lanes(jax.tree.map(lambda x: x[:, None], played))


def _varying(sample: Sample) -> Played:
    kinds = [None if x is None else Counted(x.time, x.count, x.upper, x.cause) for x in sample]
    return Played._make(kinds)


def has_finite_times(played: Played) -> Array:
    """For one sample, or for each lane."""
    finite = [jnp.isfinite(rows.time).all(axis=0) for rows in played if rows is not None]
    return functools.reduce(jnp.logical_and, finite)


def only_where(wanted: Array, array: Array) -> Array:
    """The same values, with a derivative of 0 elsewhere, so that a NaN there spoils no sum."""
    return jnp.where(wanted, array, lax.stop_gradient(array))


class PathwiseSampler:
    """`draw(key, point)` takes the two words of a key. At an invalid point the times are NaN."""

    def __init__(self, sampler: Sampler, layout: Layout) -> None:
        self._sampler, self._layout, self._space = sampler, layout, sampler.parametrization
        self._play = Lanewise(self._play_lanes, layout.shapes, self._space.schedule.long)
        self.draw = jax.custom_jvp(self._draw)
        self.draw.defjvp(self._draw_with_change)

    def _draw(self, key: Array, point: Array) -> Played:
        valid = self._is_valid(point)
        # A test that waits for a failure might never end at a point that is not a number.
        played = self._play(key, jnp.where(valid, point, self._space.guess(np.ones(1))[:, 0]))
        return Played._make(
            None if rows is None else rows._replace(time=jnp.where(valid, rows.time, jnp.nan))
            for rows in played
        )

    def _is_valid(self, point: Array) -> Array:
        return (jnp.isfinite(point) & ~(self._space.nonnegative & (point < 0))).all()

    def _play_lanes(self, chunk: InlineChunk, key: Array, point: Array) -> Played:
        def play(table: Table | None) -> Played:
            sample = self._sampler.play(chunk, chunk.spread(point), chunk.spread(key), table)
            return jax.tree.map(lambda x: x.astype(float), _varying(sample))

        repaid = point.shape[-1] == 1 and chunk.used * self._sampler.rows > len(KNOTS)
        if not (self._sampler.uses_tables and repaid):
            return play(None)
        one = InlineChunk(1, chunk.tiling.accelerated)
        values, accurate = one.run(tabulate, self._space.form, point)
        table = Table(Shared(values.T), jnp.zeros(chunk.width, jnp.int32))
        return lax.cond(accurate[0], lambda: play(table), lambda: play(None))

    @double_precision()
    def _draw_with_change(
        self, primals: tuple[Array, Array], tangents: tuple[Array, Array]
    ) -> tuple[Played, Played]:
        played, point = self.draw(*primals), primals[1]
        changes = jax.tree.map(jnp.zeros_like, played)._asdict()
        # The ends of intervals are set times.
        for kind, group in zip(("failures", "survivors"), self._layout.groups, strict=False):
            if group is not None:
                change = self._time_change(getattr(played, kind).time, group, point, tangents[1])
                changes[kind] = changes[kind]._replace(time=change)
        return played, Played(**changes)

    def _time_change(self, time: Array, group: np.ndarray, point: Array, change: Array) -> Array:
        """dt = d ln S / hazard rate, with d ln S taken at fixed times."""
        schedule = jax.tree.map(jnp.asarray, self._space.schedule).select(jnp.asarray(group))
        is_set, since = self._set_times(lax.stop_gradient(time), group)
        valid, time = self._is_valid(point), time[:, None]

        def log_survival_since(point: Array) -> tuple[Array, Array]:
            life = lifetime(self._space.form, tuple(only_where(valid, point)[:, None]), schedule)
            value = life.log_survival(time)
            per_hazard = jnp.exp(value - life.log_density(time))
            if since is not None:
                earlier = life.log_survival(jnp.where(since[:, None] > 0, since[:, None], time))
                value -= jnp.where(since[:, None] > 0, earlier, 0.0)
            return value[:, 0], per_hazard[:, 0]

        _, slope, per_hazard = jax.jvp(log_survival_since, (point,), (change,), has_aux=True)
        return jnp.where(is_set, 0.0, slope * jnp.where(is_set, 0.0, per_hazard))

    def _set_times(self, time: Array, group: np.ndarray) -> tuple[Array, Array | None]:
        """Whether each time is a set one, and the last before it from which draws began afresh."""
        is_set, since, afresh = jnp.zeros(time.shape, bool), jnp.zeros_like(time), False
        for k, rule in enumerate(map(rule_of, self._sampler.plan.groups)):
            if rule.own is not None:
                raise InputError(
                    f"A sample under {rule.own} has no derivative in the truth, since it is not "
                    "known which of its times move. Take differences over the same keys."
                )
            if not (times := rule.set_times):
                continue
            marks = jnp.array([0.0, *times])
            last = marks[jnp.searchsorted(marks, time, side="right") - 1]
            is_set |= (group == k) & (last == time)
            if len(rule.times) > 1 or rule.waits_for_both:
                since, afresh = jnp.where(group == k, last, since), True
        return is_set, since if afresh else None
