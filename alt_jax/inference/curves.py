"""The fitted distribution at many times or probabilities, each a lane of one kernel."""

from typing import Any

import jax
import numpy as np
from jax import Array

from alt_jax.model.exposure import Form, Schedule, lifetime
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.profiles import ProfileTable
from alt_jax.numerics.kernels import Tiling, run


def _curve(static: tuple[Form, bool], schedule: Schedule, point: Array, number: Array) -> Array:
    form, inverse = static
    life = lifetime(form, tuple(point), jax.tree.map(lambda x: x[..., None, :], schedule))
    return (life.life(number[None]) if inverse else -life.log_survival(number[None]))[0]


def _along(
    static: tuple[Form, bool], schedule: Schedule, point: np.ndarray, profile: Any, numbers: Any
) -> np.ndarray:
    numbers, profile, lane = np.broadcast_arrays(numbers, profile, np.arange(point.shape[1]))
    # Both curves keep 0, infinity and NaN as they are.
    result, inner = numbers.astype(float), np.isfinite(numbers) & (numbers > 0)
    if inner.any():
        # Each lane brings its own profile, so that their number does not matter to the compiler.
        own = jax.tree.map(lambda x: x.take(profile[inner], axis=-1, mode="clip"), schedule)
        lanes = own, point[:, lane[inner]], result[inner]
        result[inner] = run(_curve, static, Tiling.many(1), *lanes)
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
