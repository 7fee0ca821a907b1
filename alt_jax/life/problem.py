"""A life-test model, set up for the stress profiles of one test.

Its coordinates are the distribution's own parameters, and then each link's coefficients for
centred and scaled stress.
"""

import copy
import functools
from types import ModuleType
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from alt_jax.engine.lanes import Lanes, Points
from alt_jax.errors import InputError
from alt_jax.inference.interface import Problem
from alt_jax.inference.parametrization import Fixed, Parameter
from alt_jax.life.design.matrices import Design
from alt_jax.life.likelihood.general import LifeLikelihood
from alt_jax.life.likelihood.sample import Sample
from alt_jax.life.model import AnyModel, is_users
from alt_jax.stress.profiles import ProfileTable


class Block(NamedTuple):
    """A link, and where its coefficients lie among the coordinates."""

    design: Design
    places: np.ndarray
    sets: str | None  # the varying parameter, or None for the scale


class LifeProblem(Problem):
    """A life-test model, set up for the profiles of `table`, each up to its time in `horizon`.

    Attributes:
        structure: what compiled code must know of the model.
        schedule: the profiles and the design matrix, as the arrays that such code reads.
        alone: in one cause, whether each parameter is free and shared with no other cause.
    """

    model: AnyModel
    blocks: list[Block]
    alone: np.ndarray

    def __init__(
        self,
        model: AnyModel,
        design: Design,
        table: ProfileTable,
        horizon: ArrayLike,
        parameters: list[Parameter],
        matrix: np.ndarray,
        fixed: Fixed,
    ) -> None:
        self.design, self.is_users = design, is_users(model)
        self._follow(table, horizon)
        super().__init__(model, parameters, matrix, fixed)

    def _follow(self, table: ProfileTable, horizon: ArrayLike) -> None:
        """Set the profiles, and the structure, schedule and likelihood that depend on them."""
        self.table, self.structure = table, self.design.structure(table)
        self.schedule = self.numbers = self.design.schedule(table, horizon)
        self.likelihood = LifeLikelihood(self.structure)

    def under(self, table: ProfileTable, horizon: ArrayLike) -> "LifeProblem":
        """Return a problem with the same coordinates, for other profiles."""
        other = copy.copy(self)
        other._follow(table, horizon)
        return other

    @property
    def levels(self) -> int:  # type: ignore[override]
        return len(self.needs_failure)

    @property
    def shapes(self) -> np.ndarray:
        return self.free_own

    @functools.cached_property
    def thresholds(self) -> np.ndarray:
        places = self.structure.thresholds
        return self.free & np.array([k in places for k in range(len(self.names))])

    @property
    def usual_point(self) -> Points:
        return self.guess_at(np.ones(1))[:, 0]

    def has_density(self, sample: Sample) -> Lanes | np.bool_ | bool:
        return sample.failures is not None and sample.failures.count.any(axis=0)

    def has_no_failure(self, sample: Sample) -> Lanes:
        return sample.failed == 0

    def refuse_unidentified(self) -> None:
        for design, places, sets in self.blocks:
            design.refuse_unidentified(self.free[places], sets)

    @property
    def parts(self) -> list[tuple["LifeProblem", np.ndarray]]:
        """Each cause's problem and its coordinates' indices. A plain model is its only part."""
        return [(self, np.arange(len(self.names)))]

    @property
    def has_free_slope(self) -> bool:
        """Whether ln scale is a line in one stress, wholly free, over several constant levels."""
        raise NotImplementedError

    @property
    def needs_failure(self) -> np.ndarray:
        """Whether an estimate needs a failure at each level. Empty if levels are not counted."""
        raise NotImplementedError

    def guess_at(self, life: Lanes, xp: ModuleType = np) -> Points:
        """Return starting coordinates for samples whose lives are about `life`."""
        raise NotImplementedError


def refuse_other_parameters(replayed: Problem, fitted: Problem) -> None:
    """Raise if a plan's stresses give the model other parameters than the fit has."""
    if replayed.names != fitted.names:
        raise InputError(
            f"Under the plan the model has the parameters {', '.join(replayed.names)}, and the "
            f"fit has {', '.join(fitted.names)}. Give a plan with the data's stresses."
        )


def of_life_test(problem: Problem, subject: str = "This") -> LifeProblem:
    """Return the problem, or refuse another kind of model where a life test is needed."""
    if not isinstance(problem, LifeProblem):
        raise InputError(
            f"{subject} needs the times and stresses of a life test, which {problem.model!r:.80} "
            "does not have. It takes a Model or CompetingRisks."
        )
    return problem
