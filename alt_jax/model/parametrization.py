"""Between the user's named parameters and the coordinates in which we compute.

Coordinates are the distribution's own parameters, as logarithms where they are positive, and then
the link's coefficients for centred and scaled stress.
"""

import copy
import functools
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from alt_jax import validation
from alt_jax.engine.lanes import Lanes, Points
from alt_jax.errors import InputError
from alt_jax.model.design import MOST_FREE_LEVELS, ByLevel, Regression, describe, design_for
from alt_jax.model.identity import frozen
from alt_jax.model.links import Free
from alt_jax.model.model import Model
from alt_jax.model.profiles import ProfileTable
from alt_jax.numerics.newton import Space


class Parametrization:
    """A model, set up for the profiles of one test, each followed up to its time in `horizon`."""

    def __init__(
        self,
        model: Model,
        table: ProfileTable,
        horizon: ArrayLike,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        model = frozen(validation.instance(model, Model, "model"))
        self.model, self.table = model, table
        # With `a` fixed, stress is not centred, so that `a` stays a coordinate of its own.
        centred = not (fixed is not None and hasattr(fixed, "keys") and "a" in fixed)
        self.design = design = design_for(model, table, horizon, centred)
        self.form, self.schedule = design.form(table), design.schedule(table, horizon)

        own, family = self.form.own, model.distribution
        self.names = (*own, *design.names)
        if clash := set(own) & set(design.names):
            raise InputError(f"{family} and {model.link} both have a parameter {clash.pop()!r}.")
        self.nonnegative = np.array([name in family.nonnegative for name in self.names])
        plain = self.nonnegative | [name in family.real for name in self.names]
        self.positive = ~plain & [name in own or design.positive for name in self.names]
        # Maps coordinates to the parameters, or to the logarithms of the positive ones.
        self.matrix = np.eye(len(self.names))
        self.matrix[len(own) :, len(own) :] = design.to_parameters

        self.fixed = self.check({} if fixed is None else fixed, "fixed", complete=False)
        self.free = np.array([name not in self.fixed for name in self.names])
        bounds = self.nonnegative[:, None] if self.nonnegative.any() else None
        self.space = Space(self.free[:, None], ~plain[:, None], bounds)

    def under(self, table: ProfileTable, horizon: ArrayLike) -> "Parametrization":
        """The same coordinates, for other profiles."""
        other = copy.copy(self)
        other.table, other.form = table, self.design.form(table)
        other.schedule = self.design.schedule(table, horizon)
        return other

    def check(self, params: Any, role: str, complete: bool = True) -> dict[str, float]:
        """The user's parameter values, or an error that names the wrong one."""
        if not hasattr(params, "keys"):
            raise InputError(f"{role} must be a dict of {', '.join(self.names)}, not {params!r}.")
        checked = {}
        for name, value in dict(params).items():
            k = self.names.index(validation.one_of(name, self.names, f"parameter in {role}:"))
            check = validation.positive if self.positive[k] else validation.number
            checked[name] = check(value, f"{role}[{name!r}]")
            if self.nonnegative[k] and value < 0:
                raise InputError(f"{role}[{name!r}] must not be negative, but is {value}.")
        if complete and (missing := [name for name in self.names if name not in checked]):
            raise InputError(
                f"{role} lacks {', '.join(missing)}. This model and test have the parameters "
                f"{', '.join(self.names)}."
            )
        return checked

    def to_point(self, params: Mapping[str, Lanes], xp: ModuleType = np) -> Points:
        """Coordinates from parameters, with NumPy or with `jax.numpy`."""
        linear = [
            xp.log(params[name]) if positive else params[name]
            for name, positive in zip(self.names, self.positive, strict=True)
        ]
        return np.linalg.inv(self.matrix) @ xp.asarray(xp.broadcast_arrays(*linear), float)

    def to_params(self, point: Points, xp: ModuleType = np) -> Points:
        """Parameters from coordinates, both of shape (coordinates, lanes)."""
        linear = zip(xp.einsum("ij,jl->il", self.matrix, point), self.positive, strict=True)
        with np.errstate(over="ignore"):
            values = [xp.exp(row) if positive else row for row, positive in linear]
        for name, value in self.fixed.items():
            values[self.names.index(name)] = xp.full_like(values[0], value)
        return xp.stack(values)

    @property
    def free_own(self) -> np.ndarray:
        """Whether each coordinate is free and the distribution's own, as a shape is."""
        return self.free & (np.arange(len(self.names)) < len(self.form.own))

    @property
    def tilts(self) -> bool:
        """Whether life is a free line in one stress, over constant levels that are counted."""
        one_law = isinstance(self.design, Regression) and self.design.levels.shape[1] == 1
        free = self.free[len(self.form.own) :].all()
        return bool(one_law and free and self.schedule.constant and len(self.needs_failure) > 1)

    def guess(self, time: Lanes, xp: ModuleType = np) -> Lanes:
        """Starting coordinates for samples whose lives are about `time`, one a lane."""
        own, guesses = len(self.form.own), self.model.distribution.guess(time)
        params = dict.fromkeys(self.names, 1.0) | {name: guesses[name] for name in self.form.own}
        point = self.to_point(params | self.fixed, xp).reshape(len(self.names), -1)
        log_scale = xp.zeros_like(time)
        if self.form.driven:
            log_value = xp.log(guesses[self.form.driven])
            log_scale += log_value if self.form.has_one_shape else -log_value
        per_log_scale, per_held, base = self._towards_one_scale
        held = xp.where(self.free[own:, None], 0.0, point[own:, :1])
        coefficients = per_log_scale * log_scale + (per_held @ held + base)
        return xp.concatenate([xp.broadcast_to(point[:own], (own, len(time))), coefficients])

    @functools.cached_property
    def _towards_one_scale(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The coefficients that come nearest to one scale at every level are linear in its
        logarithm and in the fixed coefficients. These are the two slopes and the constant.
        """
        design, offset = self.design.rows(self.design.levels)
        free, solve = self.free[len(self.form.own) :], np.zeros(design.shape[::-1])
        solve[free] = np.linalg.pinv(design[:, free])
        per_held = np.eye(len(free)) - solve @ design
        return solve.sum(axis=1, keepdims=True), per_held, -solve @ offset[:, None]

    def refuse_unidentified(self) -> None:
        design = self.design.rows(self.design.levels)[0][:, self.free[len(self.form.own) :]]
        if design.size and np.linalg.matrix_rank(design, tol=1e-7) < design.shape[1]:
            levels = self.design.levels
            shown = ", ".join([*map(describe, levels[:6]), *(["…"] if len(levels) > 6 else [])])
            raise InputError(
                f"{self.model.link} cannot be identified from {len(levels)} stress level(s): "
                f"{shown}. Each stress must vary, and not in step with another. Add a level, or "
                "hold a parameter with fixed=."
            )

    @property
    def needs_failure(self) -> np.ndarray:
        """For each level that we count failures at, whether no failure there means no estimate."""
        count, free = len(self.design.levels), self.free[len(self.form.own) :]
        if count > MOST_FREE_LEVELS or self.table.ramped.any():
            return np.zeros(0, bool)
        if isinstance(self.model.link, Free) and len(free) == count:
            return free
        return np.full(count, isinstance(self.design, ByLevel) and free.all())
