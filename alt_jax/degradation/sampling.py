"""Simulated readings, under a plan or at the times and stresses of other readings."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.degradation.layout import Grid, Layout, Sample, padded
from alt_jax.degradation.likelihood import Numbers, WearLikelihood
from alt_jax.degradation.model import Degradation, as_read, is_destructive, origin_of
from alt_jax.degradation.problem import DegradationProblem
from alt_jax.degradation.processes.base import Stream
from alt_jax.degradation.readings import Readings, rows_of
from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Shared, count_lanes, take
from alt_jax.engine.precision import refuse_rounded
from alt_jax.errors import InputError
from alt_jax.inference.draws import Drawn, Draws, Source, address
from alt_jax.inference.interface import Sampler
from alt_jax.life.observed.data import stress_at


class WearSampler(Sampler):
    """The sampler of a degradation model. `grid` has the times, and one lane for all samples."""

    problem: DegradationProblem

    def __init__(self, problem: DegradationProblem, plan: Any, grid: Grid | None = None) -> None:
        if grid is None:
            layout = Layout.of(plan, is_destructive(problem.model))
            grid = layout.grid(padded([layout.shape]))
        self.problem, self.plan, self.grid = problem, plan, grid
        self.rows, self.bytes_a_sample = problem.likelihood.rows(Sample(grid)), grid.time.nbytes

    def draw(self, chunk: Chunk, source: Source, draws: Draws) -> Drawn:
        (point, key, _), problem = address(chunk, source, draws), self.problem
        given = Shared(problem.numbers), Shared(self.grid), key, point
        values = chunk.run(_draw, (problem.likelihood, False), *given)
        name = "step" if problem.mechanism.by_steps else "level"
        return Drawn(Sample(Shared(self.grid), **{name: values}), point)

    def durations(self, chunk: Chunk, sample: Sample, truth: Any) -> np.ndarray:
        if not np.isfinite(chunk.fetch(chunk.run(_sums, None, sample[1:]))).all():
            raise InputError(f"At {dict(truth)} some readings overflow. Check the truth.")
        return np.full(chunk.used, self.grid.time.max())


def _draw(
    static: tuple[WearLikelihood, bool], numbers: Numbers, grid: Grid, key: Array, point: Array
) -> Array:
    likelihood, smooth = static
    params, units = likelihood.at(numbers, Sample(grid), tuple(point))
    return likelihood.mechanism.draw(params, units, Stream.over(key, units), smooth).swapaxes(0, 1)


def _sums(_: None, values: Any) -> Array:
    return jax.tree.leaves(values)[0].sum(axis=(0, 1))


class PureReadings(NamedTuple):
    """One sample for `aj.pure`, with a row for each unit. A short row repeats its last time."""

    time: Array
    value: Array
    present: Array  # false where a row is padded


def pure_samples(
    problem: DegradationProblem, sample: Sample, sources: Sequence[Any]
) -> tuple[Sample, Callable[[Sample], PureReadings]]:
    """Return what `Kind.pure_samples` does, for samples of these plans or readings."""
    if sample.exact is not None:
        raise InputError(
            "Your method in JAX reads a sample as aj.pure lays it out, where every reading is "
            "exact. Use a Python function."
        )
    model, shared = problem.model, isinstance(sample.grid, Shared)
    units, readings = np.max([Layout.of(x, is_destructive(model)).shape for x in sources], axis=0)

    def as_pure(one: Sample) -> PureReadings:
        grid = Grid(*(x[..., 0] for x in sample.grid.value)) if shared else one.grid
        level = one.level if one.step is None else jnp.cumsum(one.step, axis=1)
        columns = grid.time, as_read(model, level, jnp), grid.present & (grid.count > 0)[:, None]
        return PureReadings(*(jnp.asarray(x)[:units, :readings] for x in columns))

    return sample._replace(grid=None) if shared else sample, as_pure


class PureWearSampler:
    """The `PureSampler` of a degradation model."""

    def __init__(self, problem: DegradationProblem, plan: Any) -> None:
        layout = Layout.of(plan, is_destructive(problem.model))
        self._problem, self._grid = problem, layout.grid(layout.shape)

    def draw(self, key: Array, point: Array) -> PureReadings:
        problem = self._problem
        numbers, grid = jax.tree.map(jnp.asarray, (problem.numbers, self._grid))
        drawn = _draw((problem.likelihood, True), numbers, grid, key[:, None], point[:, None])
        level = jnp.cumsum(drawn, axis=1) if problem.mechanism.by_steps else drawn
        value = as_read(problem.model, level, jnp)
        return PureReadings(grid.time[..., 0], value[..., 0], grid.present[..., 0])

    def checked(self, sample: Any) -> PureReadings:
        shape = self._grid.time.shape[:2]
        if not isinstance(sample, PureReadings) or any(np.shape(x) != shape for x in sample):
            raise InputError(
                f"sample must be one sample of this plan, as simulate gives it, with arrays of the "
                f"shape {shape}. For many, use jax.vmap."
            )
        for array in sample:
            refuse_rounded(array, "sample")
        return sample

    def of_lanes(self, samples: PureReadings) -> Sample:
        model, xp = self._problem.model, samples.value.__array_namespace__()
        level = (xp.log(samples.value) if model.log else samples.value) - origin_of(model)
        count, profile = (Shared(x) for x in self._grid[2:])
        return Sample(Grid(samples.time, samples.present, count, profile), level)  # type: ignore[arg-type]

    def is_valid(self, sample: PureReadings) -> Array:
        return jnp.isfinite(sample.value).all()


@dataclass(frozen=True, eq=False)
class SimulatedReadings(Sequence):
    """Simulated tests of one plan, stored side by side for `fit_batch`. Items are `Readings`."""

    model: Degradation
    plan: Any
    level: np.ndarray | None = field(repr=False)  # see `Sample`
    step: np.ndarray | None = field(repr=False)

    def __len__(self) -> int:
        return count_lanes((self.level, self.step))

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, int) and (isinstance(index, slice) or np.ndim(index)):
            return SimulatedReadings(self.model, self.plan, *take((self.level, self.step), index))
        level, step = take((self.level, self.step), operator.index(index))  # type: ignore[arg-type]
        plan, layout = self.plan, Layout.of(self.plan, is_destructive(self.model))
        level = step.cumsum(axis=1) if level is None else level
        value, rows = as_read(self.model, level[layout.unit, layout.place]), layout.rows
        if isinstance(plan, Readings):
            unit, stress = (
                None if plan.unit is None else plan.unit[rows],
                stress_at(rows_of(plan), rows),
            )
        else:
            several = len(plan.groups) > 1
            stress = [plan.groups[k].stress for k in rows] if several else plan.groups[0].stress
            unit = layout.unit + 1
        return Readings(layout.time, value, unit=unit, stress=stress)

    def __repr__(self) -> str:
        return f"Samples({len(self)} of {self.plan})"
