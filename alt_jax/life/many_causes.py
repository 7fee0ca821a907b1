"""The coordinates of `CompetingRisks`: each cause's in turn, with the shared ones only once."""

import dataclasses
from collections.abc import Mapping
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from alt_jax import validation
from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes, Points
from alt_jax.errors import InputError
from alt_jax.inference.estimates import Estimates
from alt_jax.inference.interface import Search
from alt_jax.inference.parametrization import Parameter
from alt_jax.life.design.joint import ByCause, Member
from alt_jax.life.estimators.separate_causes import one_by_one, separates
from alt_jax.life.groups import horizons_of, profiles_of
from alt_jax.life.guidance import GuidedProblem
from alt_jax.life.likelihood.sample import Sample
from alt_jax.life.model import AnyModel, CompetingRisks, causes_of, checked_model
from alt_jax.life.one_cause import OneCause
from alt_jax.life.plan import Plan
from alt_jax.life.problem import Fixed, LifeProblem
from alt_jax.stress.columns import UNNAMED, Columns
from alt_jax.stress.profiles import ProfileTable


def problem_for(
    model: AnyModel, table: ProfileTable, horizon: ArrayLike, fixed: Fixed = None
) -> LifeProblem:
    """Set a model up for stress profiles, each of which is followed up to its `horizon`."""
    if isinstance(model := checked_model(model), CompetingRisks):
        return ManyCauses(model, table, horizon, fixed)
    return OneCause(model, table, horizon, fixed)


def problem_for_plan(
    model: AnyModel,
    plan: Plan,
    fixed: Mapping[str, float] | None = None,
    columns: Columns = UNNAMED,
) -> LifeProblem:
    """Set a model up for the stress profiles of a plan."""
    table = profiles_of(validation.instance(plan, Plan, "plan"), columns)
    return problem_for(model, table, horizons_of(plan), fixed)


class ManyCauses(GuidedProblem):
    """The problem of a `CompetingRisks` model, joined from a `OneCause` for each cause."""

    model: CompetingRisks

    def __init__(
        self, model: CompetingRisks, table: ProfileTable, horizon: ArrayLike, fixed: Fixed
    ) -> None:
        causes = {name: _set_up(model, name, table, horizon, fixed) for name in model.causes}
        _check_shared(model, causes)
        parameters: dict[str, Parameter] = {}
        places = {}
        for cause, part in causes.items():
            names = [_full_name(model, cause, name) for name in part.names]
            for name, parameter in zip(names, part.parameters, strict=True):
                if name in parameters and name not in model.shared:
                    raise InputError(f"Two parameters are named {name!r}. Rename a cause.")
                parameters.setdefault(name, parameter._replace(name=name))
            places[cause] = np.array(list(map(list(parameters).index, names)))
        matrix = np.zeros((len(parameters), len(parameters)))
        for cause, part in causes.items():
            matrix[np.ix_(places[cause], places[cause])] = part.matrix
        self._parts = [(causes[cause], places[cause]) for cause in causes_of(model)]
        self.blocks = [x._replace(places=at[x.places]) for y, at in self._parts for x in y.blocks]
        design = ByCause([Member(part.design, tuple(at.tolist())) for part, at in self._parts])
        kept = dataclasses.replace(model, causes={k: part.model for k, part in causes.items()})
        super().__init__(kept, design, table, horizon, list(parameters.values()), matrix, fixed)

    @property
    def parts(self) -> list[tuple[LifeProblem, np.ndarray]]:
        return list(self._parts)

    @property
    def needs_failure(self) -> np.ndarray:
        return np.any([part.needs_failure for part, _ in self._parts], axis=0)

    def maximise(
        self, search: Search, chunk: Chunk, sample: Sample, start: Points | None
    ) -> Estimates:
        if separates(self, sample):
            return one_by_one(search, self, chunk, sample, start)
        return super().maximise(search, chunk, sample, start)

    def guess_at(self, time: Lanes, xp: ModuleType = np) -> Lanes:
        """Return starting coordinates, as if the causes were equally frequent."""
        rows: dict[int, Lanes] = {}
        for part, places in self._parts:
            rows.update(zip(places, part.guess_at(time * len(self._parts), xp), strict=True))
        return xp.stack([rows[k] for k in range(len(rows))])


def _full_name(model: CompetingRisks, cause: str, name: str) -> str:
    return name if name in model.shared else f"{cause}_{name}"


def _set_up(
    model: CompetingRisks, cause: str, table: ProfileTable, horizon: ArrayLike, fixed: Fixed
) -> OneCause:
    """Return the problem of one cause, with those of the fixed parameters that belong to it."""
    part = OneCause(model.causes[cause], table, horizon, None, model.shared)
    if fixed is None or not hasattr(fixed, "keys"):
        return part
    names = {name: _full_name(model, cause, name) for name in part.names}
    own = {name: fixed[full] for name, full in names.items() if full in fixed}
    return OneCause(model.causes[cause], table, horizon, own, model.shared) if own else part


def _check_shared(model: CompetingRisks, causes: dict[str, OneCause]) -> None:
    """Raise unless each shared parameter is in two or more causes, and means the same in each."""
    every = dict.fromkeys(name for part in causes.values() for name in part.names)
    for name in model.shared:
        validation.one_of(name, every, "shared parameter")
        kinds = [
            (part.parameters[k], round(part.matrix[k, k], 12))
            for part in causes.values()
            for k in np.flatnonzero(np.array(part.names) == name)
        ]
        if len(kinds) < 2:
            raise InputError(f"Only one cause has the parameter {name!r}, so it cannot be shared.")
        if len(set(kinds)) > 1:
            raise InputError(
                f"{name!r} has another range or meaning in each cause, so it cannot be shared."
            )
