"""The expected information of a degradation test, by simulation."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from jax import Array

from alt_jax.degradation.layout import Layout, Sample, padded, schedules_of
from alt_jax.degradation.likelihood import Numbers, WearLikelihood
from alt_jax.degradation.model import Degradation, is_destructive
from alt_jax.degradation.problem import DegradationProblem
from alt_jax.degradation.sampling import WearSampler
from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.engine.lanes import Shared
from alt_jax.errors import InputError
from alt_jax.inference.draws import Draws, Source
from alt_jax.inference.interface import kind_of
from alt_jax.life.groups import profiles_of
from alt_jax.life.plan import Plan
from alt_jax.numerics.random import root_key
from alt_jax.planning.expected.information import Expectation, Fixed, Planner

# Each group's information is a mean over this many units for each of its lists of times.
_UNITS = 2048
_TILING = Tiling(64, _UNITS + 64)


class DegradationPlanner(Planner):
    """The planner of a `Degradation`. Where a life test counts failures, it counts units."""

    counts_failures = False

    def _set_up(self, model: Degradation, plan: Plan, fixed: Fixed) -> tuple[Any, bool]:
        if not isinstance(plan, Plan):
            raise InputError(f"plan must be a Plan, not {plan!r:.80}.")
        return kind_of(model).for_plan(model, plan, fixed), True

    def expect(self, plan: Plan) -> Expectation:
        information = [[x.mean(axis=-1) for x in self._observed(plan, u)] for u in self.points.T]
        by_step = np.broadcast_to(self._units(plan), (len(information), *self._units(plan).shape))
        by_level = np.einsum("tgs,gsl->tgl", by_step, self.levels.member)
        return Expectation(np.array(information), by_level, by_step)

    def noise(self, plan: Plan) -> np.ndarray:
        observed = np.moveaxis(np.sum([*self._observed(plan, self.points[:, 0])], axis=0), -1, 0)
        covariance = self.covariance(plan)[0]
        return covariance @ observed @ covariance / np.sqrt(_UNITS)

    def tables(self) -> tuple[pd.DataFrame, pd.DataFrame, float]:
        """Return the tables of `Assessment` by level and by group, and the test's duration."""
        layout = Layout.of(self.plan, is_destructive(self._worn.model))
        units = self.expect(self.plan).failures[0].sum(axis=0)
        groups = {"readings": np.bincount(layout.profile), "duration": layout.horizon}
        return pd.DataFrame({"units": units}), pd.DataFrame(groups), float(layout.horizon.max())

    @property
    def _worn(self) -> DegradationProblem:
        assert isinstance(self.problem, DegradationProblem)
        return self.problem

    def _units(self, plan: Plan) -> np.ndarray:
        """Return each group's units, shared among its steps by the time that each lasts."""
        table = profiles_of(plan)
        ends = np.minimum([x.censoring.times[-1] for x in plan.groups], table.periods)[:, None]  # type: ignore[union-attr]
        spent = np.diff(np.minimum(table.starts, ends), append=ends, axis=1)
        return spent / ends * [[group.n] for group in plan.groups]

    def _observed(self, plan: Plan, point: np.ndarray) -> Iterator[np.ndarray]:
        """Yield each group's observed information in simulated tests: (p, p, tests).

        One unit stands for all that are read at the same times. Every plan gets the same random
        numbers, so that a search sees little of their noise.
        """
        table, chunk = profiles_of(plan), Chunk(_TILING, _UNITS)
        for k, group in enumerate(plan.groups):
            times, counts = zip(*schedules_of(group, is_destructive(self._worn.model)), strict=True)
            unit = np.arange(len(times)).repeat(list(map(len, times)))
            layout = Layout(unit, np.concatenate(times), 0 * unit, table.take(np.array([k])), unit)
            grid = layout.grid(padded([layout.shape]))
            grid.count[: len(counts), 0] = counts
            problem = self._worn.under(layout.table, layout.horizon)
            draws = Draws.of_replicates(root_key(k, "planning"))
            drawn = WearSampler(problem, plan, grid).draw(chunk, Source.of(point[:, None]), draws)
            given = Shared(problem.numbers), drawn.sample, drawn.point
            information = chunk.fetch(chunk.run(_information, problem.likelihood, *given))
            if not np.isfinite(information).all():
                raise InputError("At this truth some readings cannot be computed. Check the truth.")
            yield information


def _information(
    likelihood: WearLikelihood, numbers: Numbers, sample: Sample, point: Array
) -> Array:
    return -likelihood.expansion(numbers, sample)(point).hessian


def planner_for(model: Any, plan: Plan, guesses: dict[Any, Any], fixed: Fixed) -> Planner:
    """Return the planner that suits the kind of model."""
    kind = DegradationPlanner if isinstance(model, Degradation) else Planner
    return kind(model, plan, guesses, fixed)
