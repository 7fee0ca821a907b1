"""The coordinates of a `Model`."""

import functools
from collections.abc import Collection, Mapping
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit

from alt_jax.distributions.exponential import Exponential
from alt_jax.distributions.extended import has_threshold
from alt_jax.engine.lanes import Lanes
from alt_jax.errors import InputError
from alt_jax.inference.parametrization import Parameter
from alt_jax.life.design.formula import ByFormula
from alt_jax.life.design.joint import Varied, refuse_unfit_profiles
from alt_jax.life.design.matrices import MOST_FREE_LEVELS, ByLevel, Design, Regression
from alt_jax.life.guidance import GuidedProblem
from alt_jax.life.lifetime.base import ModelStructure
from alt_jax.life.model import Model, has_formula, laws_of
from alt_jax.life.problem import Block, Fixed
from alt_jax.life.snapshot import frozen
from alt_jax.stress.formula import Formula
from alt_jax.stress.links import Free
from alt_jax.stress.profiles import ProfileTable

# A varying parameter is positive, so one whose guess is 0 starts at this share of a life.
_SLIGHT = 1e-4


class OneCause(GuidedProblem):
    """The problem of a `Model`. `tied` names any parameters that it shares with other causes."""

    model: Model

    def __init__(
        self,
        model: Model,
        table: ProfileTable,
        horizon: ArrayLike,
        fixed: Fixed = None,
        tied: Collection[str] = (),
    ) -> None:
        model = frozen(model)
        refuse_unfit_profiles(model, table)
        held = {*tied, *(fixed.keys() if fixed is not None and hasattr(fixed, "keys") else ())}
        self.link = design = _design_for(model, table, horizon, held)
        varying = {
            name: _design_for(Model(Exponential(), link), table, horizon, held, name)
            for name, link in (model.varying or {}).items()
        }
        if varying or has_threshold(model.distribution):
            design = Varied(self.link, varying)
        structure, family = design.structure(table), model.distribution
        parameters = own_parameters(structure)
        self.blocks = []
        for sets, link in [(None, self.link), *varying.items()]:
            places = len(parameters) + np.arange(len(link.names))
            positive = link.positive and sets not in family.real
            if sets and structure.is_fraction(sets) and link.positive:
                parameters += [
                    Parameter(name_of_coefficient(f"{sets}_odds", x), True) for x in link.names
                ]
            else:
                parameters += [
                    Parameter(name_of_coefficient(sets, x), positive) for x in link.names
                ]
            self.blocks.append(Block(link, places, sets))
        names = [parameter.name for parameter in parameters]
        if clash := [name for name in names if names.count(name) > 1]:
            advice = f" Rename the column, or write I({clash[0]})." if has_formula(model) else ""
            raise InputError(
                f"{family} and {model.link} both have a parameter {clash[0]!r}.{advice}"
            )
        matrix = np.diag(
            [-1.0 if x.own and structure.is_fraction(x.name) else 1.0 for x in parameters]
        )
        for link, places, _ in self.blocks:
            matrix[places[:, None], places] = link.to_parameters
        super().__init__(model, design, table, horizon, parameters, matrix, fixed)
        self.alone = self.free & [name not in tied for name in names]

    @property
    def has_free_slope(self) -> bool:
        link, places, _ = self.blocks[0]
        one_law = isinstance(link, Regression) and link.levels.shape[1] == 1 and len(places) == 2
        free = self.alone[places].all()
        return bool(one_law and free and self.schedule.constant and len(self.needs_failure) > 1)

    @property
    def needs_failure(self) -> np.ndarray:
        count, free = len(self.link.levels), self.alone[self.blocks[0].places]
        if count > MOST_FREE_LEVELS or self.table.ramped.any():
            return np.zeros(0, bool)
        if isinstance(self.model.link, Free) and len(free) == count:
            return free
        return np.full(count, isinstance(self.link, ByLevel) and free.all())

    def guess_at(self, time: Lanes, xp: ModuleType = np) -> Lanes:
        own, guesses = len(self.structure.own), self.model.distribution.guess(time)
        params = self.valid_params | {name: guesses[name] for name in self.structure.own}
        point = self.to_point(params | self.fixed, xp).reshape(len(self.names), -1)
        rows = [xp.broadcast_to(point[:own], (own, len(time)))]
        for (_, places, sets), slopes in zip(self.blocks, self._towards_one_value, strict=True):
            per_value, per_held, base = slopes
            value = xp.zeros_like(time) + self._linear_guess(sets, guesses, time, xp)
            held = xp.where(self.free[places, None], 0.0, point[places, :1])
            rows.append(per_value * value + (per_held @ held + base))
        return xp.concatenate(rows)

    def _linear_guess(
        self, sets: str | None, guesses: Mapping[str, Lanes], time: Lanes, xp: ModuleType
    ) -> Lanes | float:
        """Return the starting value of a link's linear predictor, the same at every level."""
        structure = self.structure
        if sets is None:
            value = xp.log(guesses[structure.driven]) if structure.driven else 0.0
            return value if structure.scales_time else -value
        if structure.is_fraction(sets):
            return logit(guesses[sets])
        if sets in structure.distribution.real:
            return guesses[sets]
        return xp.log(xp.where(guesses[sets] > 0, guesses[sets], _SLIGHT * time))

    @functools.cached_property
    def _towards_one_value(self) -> list[tuple[np.ndarray, ...]]:
        """The result of `_nearest_to_level` for each link."""
        return [_nearest_to_level(link, self.free[places]) for link, places, _ in self.blocks]


def own_parameters(structure: ModelStructure) -> list[Parameter]:
    """Return the parameters of a family that no link sets."""
    family = structure.distribution
    return [
        Parameter(
            name,
            positive=name not in (*family.real, *family.nonnegative, *family.bounds),
            nonnegative=name in family.nonnegative or structure.is_fraction(name),
            own=True,
            range=structure.ranges.get(name),
        )
        for name in structure.own
    ]


def _design_for(
    model: Model,
    table: ProfileTable,
    horizon: ArrayLike,
    held: Collection[str],
    sets: str | None = None,
) -> Design:
    """Return the design of a link that sets the scale, or the varying parameter `sets`."""
    if isinstance(model.link, Formula):
        return ByFormula(
            model, model.link, table, lambda name: name_of_coefficient(sets, name) in held
        )
    if laws_of(model, 1):
        # With `a` held, stress is not centred, so that `a` stays a coordinate of its own.
        return Regression(model, table, horizon, name_of_coefficient(sets, "a") not in held)
    return ByLevel(model, table)


def _nearest_to_level(link: Design, free: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the least-squares map to a link's coefficients from one value at every level.

    The coefficients are linear in that value and in the fixed coefficients. The result holds those
    two slopes and the constant.
    """
    design, offset = link.rows(link.levels)
    solve = np.zeros(design.shape[::-1])
    solve[free] = np.linalg.pinv(design[:, free])
    per_held = np.eye(len(free)) - solve @ design
    return solve.sum(axis=1, keepdims=True), per_held, -solve @ offset[:, None]


def name_of_coefficient(parameter: str | None, coefficient: str) -> str:
    """Return the name of a link's coefficient, where the link sets a varying parameter.

    For the shape, `scale_2` and `power` become `shape_2` and `shape_power`.
    """
    if parameter is None:
        return coefficient
    if coefficient == "scale" or coefficient.removeprefix("scale_").isdigit():
        return parameter + coefficient.removeprefix("scale")
    return f"{parameter}_{coefficient}"
