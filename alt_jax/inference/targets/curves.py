"""The fitted distribution at many times or probabilities."""

from typing import Any

import jax
import numpy as np
from jax import Array

from alt_jax.engine.chunks import Tiling, bucket, run
from alt_jax.engine.lanes import Shared
from alt_jax.model.lifetimes import lifetime
from alt_jax.model.lives import Form
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.profiles import ProfileTable
from alt_jax.model.schedule import Schedule

_LEAST_ROWS = 64


def _curve(static: tuple[Form, bool], schedule: Schedule, point: Array, numbers: Array) -> Array:
    form, inverse = static
    life = lifetime(form, tuple(point), schedule)
    return life.life(numbers) if inverse else -life.log_survival(numbers)


def _on_own(static: tuple[Form, bool], schedule: Schedule, point: Array, number: Array) -> Array:
    own = jax.tree.map(lambda x: x[..., None, :], schedule)
    return _curve(static, own, point, number[None])[0]


def _on_shared(
    static: tuple[Form, bool], schedule: Schedule, point: Array, profile: Array, numbers: Array
) -> Array:
    return _curve(static, schedule.select(profile), point, numbers)


def _along_long(
    static: tuple[Form, bool],
    schedule: Schedule,
    point: np.ndarray,
    profile: np.ndarray,
    numbers: np.ndarray,
) -> np.ndarray:
    """All numbers of a point are rows of one lane, so that its steps are added up only once."""
    by_point = [x.reshape(-1, point.shape[1]) for x in (profile.astype(np.int32), numbers)]
    rows = len(by_point[0])
    size = bucket(rows, _LEAST_ROWS)
    padded = (np.pad(x, [(0, size - rows), (0, 0)], "edge") for x in by_point)
    tiling = Tiling.few(size) if point.shape[1] == 1 else Tiling.many(size)
    found = run(_on_shared, static, tiling, Shared(schedule), point, *padded)
    return found[:rows].reshape(numbers.shape)


def _along(
    static: tuple[Form, bool], schedule: Schedule, point: np.ndarray, profile: Any, numbers: Any
) -> np.ndarray:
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


def cumulative_hazard(
    parametrization: Parametrization, point: np.ndarray, profile: Any, time: Any
) -> np.ndarray:
    """−ln S(time) under the test's profiles, by number. The last axes broadcast with `point`'s."""
    return _along((parametrization.form, False), parametrization.schedule, point, profile, time)


def hazard_at(
    parametrization: Parametrization,
    point: np.ndarray,
    table: ProfileTable,
    profile: Any,
    time: Any,
) -> np.ndarray:
    """−ln S(time) under the profiles of `table`, by number."""
    design = parametrization.design
    return _along((design.form(table), False), design.schedule(table, 0.0), point, profile, time)


def life_at(
    parametrization: Parametrization, point: np.ndarray, table: ProfileTable, hazard: Any
) -> np.ndarray:
    """When the cumulative hazard is reached. The last axis runs over the profiles of `table`."""
    design, profile = parametrization.design, np.arange(len(table.starts))
    return _along(
        (design.form(table), True), design.schedule(table, np.inf), point, profile, hazard
    )
