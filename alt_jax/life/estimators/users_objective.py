"""A user's objective, mapped over the groups and the samples of a life test."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Matrices
from alt_jax.engine.tracing import Traced
from alt_jax.errors import InputError
from alt_jax.inference.estimator import Estimator, GroupRows
from alt_jax.inference.estimators.own_objective import TracedObjective, total_objective
from alt_jax.life.estimators.grouping import by_group
from alt_jax.life.estimators.objectives import Prepared, summed
from alt_jax.life.lifetime.base import Lifetime, ModelStructure
from alt_jax.life.lifetime.choice import lifetime
from alt_jax.life.likelihood.sample import Sample
from alt_jax.life.problem import LifeProblem
from alt_jax.numerics.derivatives import Coordinates, Expansion
from alt_jax.numerics.newton import Maximum
from alt_jax.stress.schedule import Schedule


class UsersObjective(NamedTuple):
    """A user's objective, as `Maximiser` takes it."""

    own: TracedObjective

    def prepare(self, problem: LifeProblem, chunk: Chunk, sample: Sample) -> Prepared:
        if problem.structure.causes:
            raise InputError(
                f"{self.own.name} sees the whole unit's life and no causes, so it cannot tell "
                "CompetingRisks apart. Give your estimator as a function of the Data."
            )
        rows, profiles = by_group(problem, chunk, sample)
        return Prepared(
            _Mapped(self.own.traced(len(rows.time)), self.own.estimator), profiles, rows
        )

    def covariance(
        self, problem: LifeProblem, chunk: Chunk, prepared: Prepared, found: Maximum
    ) -> Matrices:
        return np.full_like(found.covariance, np.nan)


class _OneLife:
    """One group's lifetime as a user's objective sees it. Times have any shape, and may be 0."""

    def __init__(self, life: Lifetime) -> None:
        self._life = life

    def log_survival(self, time: Array) -> Array:
        begun = jnp.asarray(time) > 0
        values = self._life.log_survival(jnp.where(begun, time, 1.0).reshape(-1, 1))
        return jnp.where(begun, values.reshape(begun.shape), 0.0)

    def log_density(self, time: Array) -> Array:
        time = jnp.asarray(time, float)
        return self._life.log_density(time.reshape(-1, 1)).reshape(time.shape)


@dataclass(frozen=True)
class _Mapped:
    """The expansion of a user's objective, summed over groups. Its trace keys compiled code."""

    trace: Traced
    estimator: Estimator = field(compare=False)

    def __call__(
        self, structure: ModelStructure, schedule: Schedule, profiles: Array, rows: GroupRows
    ) -> Expansion:
        def of_group(profile: Array, rows: GroupRows, point: Coordinates) -> Array:
            life = lifetime(structure, [u[None] for u in point], schedule.select(profile[None]))
            return total_objective(self.estimator, _OneLife(life), rows)

        of_lanes = jax.vmap(jax.vmap(of_group, (0, 1, None)), (None, -1, -1), -1)
        return summed(lambda u: of_lanes(profiles, rows, u)[None], (rows.count > 0).any(axis=0))
