"""The cumulative hazard of a fitted model and its inverse, at many times or probabilities."""

from typing import Any

import jax
import numpy as np
from jax import Array

from alt_jax.engine.chunks import Tiling, bucket, run
from alt_jax.engine.lanes import Points, Shared
from alt_jax.life.lifetime.base import ModelStructure
from alt_jax.life.lifetime.choice import lifetime
from alt_jax.life.problem import LifeProblem
from alt_jax.stress.profiles import ProfileTable
from alt_jax.stress.schedule import Schedule

_LEAST_ROWS = 64


def _curve(
    static: tuple[ModelStructure, bool], schedule: Schedule, point: Array, numbers: Array
) -> Array:
    """Return the cumulative hazard at times, or with `inverse` the time at cumulative hazards."""
    structure, inverse = static
    life = lifetime(structure, tuple(point), schedule)
    return life.life(numbers) if inverse else -life.log_survival(numbers)


def _on_own(
    static: tuple[ModelStructure, bool], schedule: Schedule, point: Array, number: Array
) -> Array:
    """Evaluate `_curve` at one number in each lane, which brings its own profile."""
    own = jax.tree.map(lambda x: x[..., None, :], schedule)
    return _curve(static, own, point, number[None])[0]


def _on_shared(
    static: tuple[ModelStructure, bool],
    schedule: Schedule,
    point: Array,
    profile: Array,
    numbers: Array,
) -> Array:
    """Evaluate `_curve` at rows of numbers, whose profiles are looked up in one schedule."""
    return _curve(static, schedule.select(profile), point, numbers)


def _along_long(
    static: tuple[ModelStructure, bool],
    schedule: Schedule,
    point: Points,
    profile: np.ndarray,
    numbers: np.ndarray,
) -> np.ndarray:
    """Evaluate `_curve` on a long schedule, with a lane a point so its steps are summed once."""
    by_point = [x.reshape(-1, point.shape[1]) for x in (profile.astype(np.int32), numbers)]
    rows = len(by_point[0])
    size = bucket(rows, _LEAST_ROWS)
    padded = (np.pad(x, [(0, size - rows), (0, 0)], "edge") for x in by_point)
    tiling = Tiling.few(size) if point.shape[1] == 1 else Tiling.many(size)
    found = run(_on_shared, static, tiling, Shared(schedule), point, *padded)
    return found[:rows].reshape(numbers.shape)


def _along(
    static: tuple[ModelStructure, bool],
    schedule: Schedule,
    point: Points,
    profile: Any,
    numbers: Any,
) -> np.ndarray:
    """Evaluate `_curve` on NumPy arrays, broadcasting the numbers, profiles and points."""
    numbers, profile, lane = np.broadcast_arrays(numbers, profile, np.arange(point.shape[1]))
    # Both curves keep 0, infinity and NaN as they are.
    result, inner = numbers.astype(float), np.isfinite(numbers) & (numbers > 0)
    if inner.any() and schedule.long:
        found = _along_long(static, schedule, point, profile, np.where(inner, result, 1.0))
        result[inner] = found[inner]
    elif inner.any():
        # Each lane brings its own profile, so that their number does not matter to the compiler.
        own = jax.tree.map(lambda x: x.take(profile[inner], axis=-1, mode="clip"), schedule)
        lanes = own, point[:, lane[inner]], result[inner]
        result[inner] = run(_on_own, static, Tiling.many(1), *lanes)
    return result


def cumulative_hazard(problem: LifeProblem, point: Points, profile: Any, time: Any) -> np.ndarray:
    """Return −ln S(time) under the test's numbered profiles. Last axes broadcast with `point`."""
    return _along((problem.structure, False), problem.schedule, point, profile, time)


def cumulative_hazard_at(
    problem: LifeProblem,
    point: Points,
    table: ProfileTable,
    profile: Any,
    time: Any,
) -> np.ndarray:
    """Return −ln S(time) under the profiles of `table`, which `profile` picks by number."""
    design = problem.design
    return _along(
        (design.structure(table), False), design.schedule(table, 0.0), point, profile, time
    )


def life_at(problem: LifeProblem, point: Points, table: ProfileTable, hazard: Any) -> np.ndarray:
    """Return the time at each cumulative hazard. The last axis runs over `table`'s profiles."""
    design, profile = problem.design, np.arange(len(table.starts))
    return _along(
        (design.structure(table), True), design.schedule(table, np.inf), point, profile, hazard
    )
