"""The hazard and its gradients along each profile. This is all that planning compiles."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.chunks import Tiling, run
from alt_jax.life.lifetime.base import ModelStructure
from alt_jax.life.lifetime.choice import lifetime
from alt_jax.life.problem import LifeProblem
from alt_jax.numerics.derivatives import Coordinates, partials
from alt_jax.stress.profiles import ProfileTable
from alt_jax.stress.schedule import Schedule

# A lane is this many points of one profile at one truth, so one kernel serves every plan size.
_ROWS = 64
_TILING = Tiling(1, 32)


class LifePoints(NamedTuple):
    """A life distribution's hazards and their gradients at fixed times, along the last axis."""

    time: Any
    hazard: Any  # H = −ln S
    log_rate: Any  # ln h
    hazard_gradient: Any  # (coordinates, points)
    score: Any  # ∇ ln h


def _read(
    structure: ModelStructure, schedule: Schedule, point: Array, value: Array, is_hazard: Array
) -> LifePoints:
    """Evaluate `LifePoints` at `value`: a cumulative hazard where `is_hazard`, or else a time."""
    schedule = jax.tree.map(lambda x: x[..., None, :], schedule)
    life = lifetime(structure, tuple(point), schedule).life(jnp.where(is_hazard, value, 0.1))
    time = jnp.where(is_hazard, life, value)

    def hazards(u: Coordinates) -> tuple[Array, Array]:
        life = lifetime(structure, u, schedule)
        hazard = -life.log_survival(time)
        return hazard, life.log_density(time) + hazard

    values, gradients = partials(hazards, tuple(point))
    return LifePoints(time, *values, *map(jnp.stack, zip(*gradients, strict=True)))


class Lives:
    """The life distributions under each profile of a table, at each of several points.

    Methods take a flat array for each such pair: all profiles at the first point, then at the next.
    """

    def __init__(
        self, problem: LifeProblem, table: ProfileTable, horizon: Any, points: np.ndarray
    ) -> None:
        self._form, self._points = problem.design.structure(table), points
        self._schedule, self._profiles = problem.design.schedule(table, horizon), len(table.starts)

    def at_times(self, times: Sequence[np.ndarray]) -> list[LifePoints]:
        return self._at(times, False)

    def at_hazards(self, hazards: Sequence[np.ndarray]) -> list[LifePoints]:
        return self._at(hazards, True)

    def _at(self, values: Sequence[np.ndarray], is_hazard: bool) -> list[LifePoints]:
        lanes = [-(-len(value) // _ROWS) for value in values]
        if not any(lanes):
            return [LifePoints(*np.zeros((3, 0)), *np.zeros((2, len(self._points), 0)))] * len(
                values
            )
        padded = [np.resize(x, (count, _ROWS)) for x, count in zip(values, lanes, strict=True)]
        guess, profile = np.divmod(np.repeat(np.arange(len(values)), lanes), self._profiles)
        schedule = jax.tree.map(lambda x: x.take(profile, axis=-1, mode="clip"), self._schedule)
        arguments = self._points[:, guess], np.concatenate(padded).T, np.full(len(guess), is_hazard)
        found = run(_read, self._form, _TILING, schedule, *arguments)
        flat = [x.swapaxes(-1, -2).reshape(*x.shape[:-2], -1) for x in found]
        starts = _ROWS * (np.cumsum(lanes) - lanes)
        return [
            LifePoints(*(x[..., start : start + len(value)] for x in flat))
            for start, value in zip(starts, values, strict=True)
        ]
