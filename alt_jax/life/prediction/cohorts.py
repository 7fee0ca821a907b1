"""The units of several cohorts, pooled so that their failures can be counted together.

At "time" u, each cohort has gone the share u of the way from its age to its own time. The pool
fails as a unit that is picked from it at random does.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.chunks import Tiling, bucket, run
from alt_jax.engine.lanes import Points, Shared
from alt_jax.life.lifetime.base import ModelStructure
from alt_jax.life.lifetime.choice import lifetime
from alt_jax.life.problem import LifeProblem
from alt_jax.life.targets import table_for
from alt_jax.numerics.derivatives import Coordinates
from alt_jax.numerics.elementary import expm1, log, log1p
from alt_jax.numerics.roots import solve_increasing


class Pool(NamedTuple):
    """The pool's ln S at u. Its numbers are each stress's schedule, ages, spans and weights."""

    structures: tuple[ModelStructure, ...]

    def __call__(self, numbers: Any, point: Coordinates, u: Array) -> Array:
        return log1p(-self.moments(numbers, point, u)[0])

    def moments(self, numbers: Any, point: Coordinates, u: Array) -> tuple[Array, Array]:
        """Return the mean, over all units, of the chance of failing by u, and of its square."""
        mean = square = jnp.zeros(())
        for structure, (schedule, age, span, weight) in zip(self.structures, numbers, strict=True):
            life = lifetime(structure, point, schedule.select())
            so_far = jnp.where(age > 0, life.log_survival(jnp.where(age > 0, age, span)), 0.0)
            chance = -expm1(life.log_survival(age + span * u) - so_far)
            mean, square = mean + (weight * chance).sum(0), square + (weight * chance**2).sum(0)
        return mean, square


def pool_of(name: str, cohorts: Sequence[Any], problem: LifeProblem) -> tuple[Pool, list[Any]]:
    """Return the pool of some `FailureCount`s, and its numbers."""
    structures, numbers, total = [], [], sum(x.units for x in cohorts)
    for stress in dict.fromkeys(x.stress for x in cohorts):
        own, table = [x for x in cohorts if x.stress == stress], table_for(name, stress, problem)
        rows = [(x.age, x.time - x.age, x.units / total) for x in own]
        rows += [(*rows[0][:2], 0.0)] * (bucket(len(rows)) - len(rows))
        structures.append(problem.design.structure(table))
        schedule = problem.design.schedule(table, max(x.time for x in own))
        numbers.append((schedule, *np.array(rows).T[..., None]))
    return Pool(tuple(structures)), numbers


def along(kernel: Any, pool: Pool, numbers: Any, point: Points, given: Any) -> np.ndarray:
    """Evaluate a kernel below at each number, whose last axis broadcasts with the points'."""
    given, lane = np.broadcast_arrays(given, np.arange(point.shape[1]))
    # Each keeps 0, infinity and NaN as they are.
    result, inner = given.astype(float), np.isfinite(given) & (given > 0)
    if inner.any():
        lanes = point[:, lane[inner]], result[inner]
        result[inner] = run(kernel, pool, Tiling.many(1), Shared(numbers), *lanes)
    return result


def hazard_at(pool: Pool, numbers: Any, point: Array, u: Array) -> Array:
    return -pool(numbers, tuple(point), u)


def time_at(pool: Pool, numbers: Any, point: Array, hazard: Array) -> Array:
    def log_hazard(log_u: Array) -> Array:
        return log(-pool(numbers, tuple(point), jnp.exp(log_u)))

    return jnp.exp(solve_increasing(log_hazard, log(hazard), jnp.zeros_like(hazard)))


def mean_square_at(pool: Pool, numbers: Any, point: Array, u: Array) -> Array:
    return pool.moments(numbers, tuple(point), u)[1]
