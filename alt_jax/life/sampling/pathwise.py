"""One sample as a pure function of a key and a point, with its pathwise derivative.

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
from alt_jax.engine.mesh_calls import call_on_any_mesh
from alt_jax.engine.precision import double_precision, refuse_rounded
from alt_jax.errors import InputError
from alt_jax.life.groups import rule_of
from alt_jax.life.lifetime.choice import lifetime
from alt_jax.life.likelihood.sample import Sample
from alt_jax.life.sampling.by_event import CountedRows, QuantileTable, SimulatedGroup
from alt_jax.life.sampling.sampler import LifeSampler, tabulate
from alt_jax.numerics.derivatives import only_where
from alt_jax.numerics.interpolation import KNOTS


class Layout:
    """The rows that every sample of a plan has. A user's sample holds only what varies in them."""

    def __init__(self, sampler: LifeSampler) -> None:
        point, key = np.zeros((len(sampler.problem.names), 1)), np.zeros((2, 1), np.uint32)
        sample = sampler.simulate(OutlineChunk(), point, key, None)
        self.groups = [None if rows is None else rows.profile.value for rows in sample]
        self._kinds: list[Any] = list(map(type, sample))
        self.shapes = jax.tree.map(
            lambda x: ShapeDtypeStruct(x.shape[:-1], np.float64), varying_columns(sample)
        )

    def of_lanes(self, simulated: SimulatedGroup) -> Sample:
        """Return the `Sample` that the likelihood reads, by adding each row's group number."""
        kinds = (
            rows and kind(rows.time, rows.count, Shared(group), rows.upper, rows.cause)
            for rows, group, kind in zip(simulated, self.groups, self._kinds, strict=True)
        )
        return Sample(*kinds)


def varying_columns(sample: Sample) -> SimulatedGroup:
    """Return the columns that vary between samples, leaving out the group numbers."""
    kinds = [None if x is None else CountedRows(x.time, x.count, x.upper, x.cause) for x in sample]
    return SimulatedGroup._make(kinds)


class PathwiseSampler:
    """A sampler of one life test whose times can be differentiated in the point.

    `draw(key, point)` takes the two words of a key. At an invalid point the times are NaN.
    """

    def __init__(self, sampler: LifeSampler) -> None:
        layout = Layout(sampler)
        self._sampler, self._layout, self._problem = sampler, layout, sampler.problem
        self._simulate = Lanewise(self._simulate_lanes, layout.shapes, self._problem.schedule.long)
        self._differentiable = jax.custom_jvp(self._draw)
        self._differentiable.defjvp(self._draw_with_change)

    def draw(self, key: Array, point: Array) -> SimulatedGroup:
        return self._differentiable(key, point)

    def of_lanes(self, samples: SimulatedGroup) -> Sample:
        return self._layout.of_lanes(samples)

    def is_valid(self, sample: SimulatedGroup) -> Array:
        finite = [jnp.isfinite(rows.time).all(axis=0) for rows in sample if rows is not None]
        return functools.reduce(jnp.logical_and, finite)

    def checked(self, sample: SimulatedGroup) -> SimulatedGroup:
        if not isinstance(sample, SimulatedGroup):
            raise InputError(
                f"sample must come from this test's simulate, not be a {type(sample).__name__}. "
                "For Data, use aj.fit or aj.log_likelihood."
            )
        found, wanted = (jax.tree.map(np.shape, x) for x in (sample, self._layout.shapes))
        if found != wanted:
            raise InputError(
                f"sample must be one sample of this plan, with arrays of shapes "
                f"{[x.shape for x in jax.tree.leaves(self._layout.shapes)]}, not "
                f"{[np.shape(x) for x in jax.tree.leaves(sample)]}. For many, use jax.vmap."
            )
        for array in jax.tree.leaves(sample):
            refuse_rounded(array, "sample")
        return jax.tree.map(lambda x: x.astype(float), sample)

    def _draw(self, key: Array, point: Array) -> SimulatedGroup:
        valid = self._is_valid_point(point)
        # A test that waits for a failure might never end at a point that is not a number.
        sample = self._simulate(key, jnp.where(valid, point, self._problem.usual_point))
        return SimulatedGroup._make(
            None if rows is None else rows._replace(time=jnp.where(valid, rows.time, jnp.nan))
            for rows in sample
        )

    def _is_valid_point(self, point: Array) -> Array:
        return (jnp.isfinite(point) & ~(self._problem.nonnegative & (point < 0))).all()

    def _simulate_lanes(self, chunk: InlineChunk, key: Array, point: Array) -> SimulatedGroup:
        """Simulate a sample in each lane, from a quantile table if that is accurate and quicker."""

        def simulate(table: QuantileTable | None) -> SimulatedGroup:
            sample = self._sampler.simulate(chunk, chunk.spread(point), chunk.spread(key), table)
            return jax.tree.map(lambda x: x.astype(float), varying_columns(sample))

        worth_a_table = point.shape[-1] == 1 and chunk.used * self._sampler.rows > len(KNOTS)
        if not (self._sampler.uses_tables and worth_a_table):
            return simulate(None)
        one = InlineChunk(1, chunk.tiling.accelerated)
        values, accurate = one.run(tabulate, self._problem.structure, point)
        table = QuantileTable(Shared(values.T), jnp.zeros(chunk.width, jnp.int32))
        return lax.cond(accurate[0], lambda: simulate(table), lambda: simulate(None))

    @double_precision()
    def _draw_with_change(
        self, primals: tuple[Array, Array], tangents: tuple[Array, Array]
    ) -> tuple[SimulatedGroup, SimulatedGroup]:
        """Return a sample and its tangent, as the JVP rule of `draw`. Only times move."""
        sample, point = self.draw(*primals), primals[1]
        changes = jax.tree.map(jnp.zeros_like, sample)._asdict()
        # The ends of intervals are set times.
        for kind, group in zip(("failures", "survivors"), self._layout.groups, strict=False):
            if group is not None:
                change = self._time_change(getattr(sample, kind).time, group, point, tangents[1])
                changes[kind] = changes[kind]._replace(time=change)
        return sample, SimulatedGroup(**changes)

    def _time_change(self, time: Array, group: np.ndarray, point: Array, change: Array) -> Array:
        """Return the tangent of each time: dt = d ln S / hazard, with d ln S at fixed times."""
        is_set, since = self._set_times(lax.stop_gradient(time), group)

        def log_survival_since(
            point: Array, time: Array, since: Array | None
        ) -> tuple[Array, Array]:
            schedule = jax.tree.map(jnp.asarray, self._problem.schedule).select(jnp.asarray(group))
            life, time = (
                lifetime(self._problem.structure, tuple(point[:, None]), schedule),
                time[:, None],
            )
            value = life.log_survival(time)
            per_hazard = jnp.exp(value - life.log_density(time))
            if since is not None:
                earlier = life.log_survival(jnp.where(since[:, None] > 0, since[:, None], time))
                value -= jnp.where(since[:, None] > 0, earlier, 0.0)
            return value[:, 0], per_hazard[:, 0]

        def at(moved: Array) -> tuple[Array, Array]:
            moved = only_where(self._is_valid_point(point), moved)
            return call_on_any_mesh(log_survival_since, moved, time, since)

        _, slope, per_hazard = jax.jvp(at, (point,), (change,), has_aux=True)
        return jnp.where(is_set, 0.0, slope * jnp.where(is_set, 0.0, per_hazard))

    def _set_times(self, time: Array, group: np.ndarray) -> tuple[Array, Array | None]:
        """Return whether each time is a set time, and the last at which draws began afresh."""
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
