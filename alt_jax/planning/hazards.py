"""The hazard and its gradients along each profile. This is all that planning compiles."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.chunks import Tiling, run
from alt_jax.model.lifetimes import lifetime
from alt_jax.model.lives import Form
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.profiles import ProfileTable
from alt_jax.model.schedule import Schedule
from alt_jax.numerics.derivatives import Coordinates, partials

# A lane is this many points of one profile at one truth, so one kernel serves every plan size.
_ROWS = 64
_TILING = Tiling(1, 32)


class Reading(NamedTuple):
    """Points of one life distribution, on the last axis. Gradients are at a fixed time."""

    time: Any
    hazard: Any  # H = −ln S
    log_rate: Any  # ln h
    hazard_gradient: Any  # (coordinates, points)
    score: Any  # ∇ ln h


def _read(form: Form, schedule: Schedule, point: Array, value: Array, is_hazard: Array) -> Reading:
    schedule = jax.tree.map(lambda x: x[..., None, :], schedule)
    life = lifetime(form, tuple(point), schedule).life(jnp.where(is_hazard, value, 0.1))
    time = jnp.where(is_hazard, life, value)

    def hazards(u: Coordinates) -> tuple[Array, Array]:
        life = lifetime(form, u, schedule)
        hazard = -life.log_survival(time)
        return hazard, life.log_density(time) + hazard

    values, slopes = partials(hazards, tuple(point))
    return Reading(time, *values, *map(jnp.stack, zip(*slopes, strict=True)))


class Lives:
    """Each profile of a table at each of several points. A *case* is one such pair.

    Methods take a flat array for each case: all profiles at the first point, then at the next.
    """

    def __init__(
        self, space: Parametrization, table: ProfileTable, horizon: Any, points: np.ndarray
    ) -> None:
        self._form, self._points = space.design.form(table), points
        self._schedule, self._profiles = space.design.schedule(table, horizon), len(table.starts)

    def at_times(self, times: Sequence[np.ndarray]) -> list[Reading]:
        return self._at(times, False)

    def at_hazards(self, hazards: Sequence[np.ndarray]) -> list[Reading]:
        return self._at(hazards, True)

    def _at(self, values: Sequence[np.ndarray], is_hazard: bool) -> list[Reading]:
        lanes = [-(-len(value) // _ROWS) for value in values]
        if not any(lanes):
            return [Reading(*np.zeros((3, 0)), *np.zeros((2, len(self._points), 0)))] * len(values)
        padded = [np.resize(x, (count, _ROWS)) for x, count in zip(values, lanes, strict=True)]
        guess, profile = np.divmod(np.repeat(np.arange(len(values)), lanes), self._profiles)
        schedule = jax.tree.map(lambda x: x.take(profile, axis=-1, mode="clip"), self._schedule)
        arguments = self._points[:, guess], np.concatenate(padded).T, np.full(len(guess), is_hazard)
        found = run(_read, self._form, _TILING, schedule, *arguments)
        flat = [x.swapaxes(-1, -2).reshape(*x.shape[:-2], -1) for x in found]
        starts = _ROWS * (np.cumsum(lanes) - lanes)
        return [
            Reading(*(x[..., start : start + len(value)] for x in flat))
            for start, value in zip(starts, values, strict=True)
        ]
