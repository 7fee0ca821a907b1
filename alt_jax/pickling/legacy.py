"""The reading of pickles that predate versioned states, and hold each result's old internals.

Every name in them must still resolve. An internal class serves only to carry its attributes, or
its items by position, until the result that holds it is turned into a state of version 1.
"""

import copy
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from alt_jax import validation
from alt_jax.life.model import AnyModel
from alt_jax.pickling import fits, optima
from alt_jax.pickling.moved import module_at
from alt_jax.pickling.parts import Parts
from alt_jax.pickling.states import KINDS, restore
from alt_jax.planning.comparison import compare_plans
from alt_jax.results.batch import fit_batch
from alt_jax.results.fit import fit
from alt_jax.results.pure import log_likelihood
from alt_jax.results.ranking import compare

# Public classes and functions, by the modules that they have left or may leave.
PUBLIC = {
    "experiment.simulation": ("Samples",),
    "inference.batch": ("Fits", "fit_batch"),
    "inference.bootstrap": ("Bootstrap",),
    "inference.comparison": ("compare",),
    "inference.fitting": ("Fit", "fit", "log_likelihood"),
    "inference.hypotheses": ("Evidence",),
    "inference.summary": ("Summary",),
    "inference.targets": ("Quantile", "Reliability", "MeanLife", "Acceleration"),
    "planning.assessment": ("Assessment",),
    "planning.checking": ("compare_plans",),
    "planning.optimum": ("Optimum",),
    "studies.grids": ("Grid",),
    "studies.results": ("Study",),
}
OBJECTS = {
    "model.design": ("ByLevel", "Regression"),
    "model.parametrization": ("Parametrization",),
    "planning.goal": ("Goal",),
    "planning.information": ("Planner",),
    "planning.levels": ("Levels",),
    "planning.moves": ("LevelMoves",),
    "planning.search": ("Search",),
    "planning.variables": ("Variables",),
    "studies.cells": ("Cell",),
}
# Named tuples and their lengths. While one keeps its path, a new field goes last, with a default.
TUPLES = {
    "inference.estimation": {"Estimates": 2},
    "model.exposure": {"Form": 3, "Ramps": 4, "Schedule": 7},
    "model.profiles": {"ProfileTable": 5},
    "model.sample": {"Rows": 4, "Sample": 3},
    "numerics.lanes": {"Shared": 1},
    "numerics.newton": {"Maximum": 6, "Space": 3},
    "studies.grids": {"Case": 4},
    "studies.scenario": {"Replicates": 6},
}


class _Object:
    """A stand-in for a class that is gone."""


class _Tuple(tuple):
    """A stand-in for a named tuple that is gone."""

    def __new__(cls, *items: Any) -> "_Tuple":
        return super().__new__(cls, items)


def register() -> None:
    """Make every name in old pickles resolve, and convert their results as they are opened."""
    public: dict[str, Any] = {name: kind.cls for name, kind in KINDS.items()}
    public |= {f.__name__: f for f in (compare, compare_plans, fit, fit_batch, log_likelihood)}
    for path, names in PUBLIC.items():
        _supply(path, {name: public[name] for name in names})
    for path, names in OBJECTS.items():
        _supply(path, dict.fromkeys(names, _Object))
    for path, lengths in TUPLES.items():
        _supply(path, dict.fromkeys(lengths, _Tuple))
    for kind, convert in _CONVERSIONS.items():
        public[kind].__setstate__ = _setter(kind, convert)


def _supply(path: str, members: dict[str, Any]) -> None:
    """Give a module those of the members that it lacks."""
    module = module_at(path)
    for name, member in members.items():
        vars(module).setdefault(name, member)


def _setter(kind: str, convert: Callable[[Any], Parts]) -> Callable[[Any, Parts], None]:
    """Return a `__setstate__` that fills an empty result from an old pickle. No others call it."""

    def set_state(result: Any, attributes: Parts) -> None:
        fields = {name: x for name, x in attributes.items() if not name.startswith("_")}
        state = {"fields": fields, "parts": convert(SimpleNamespace(**attributes))}
        vars(result).update(vars(restore(kind, 1, state)))

    return set_state


def _named(names: str, items: tuple[Any, ...]) -> Parts:
    return dict(zip(names.split(), items, strict=False))


def _model(space: Any) -> AnyModel:
    """Return an old parametrization's model, with the copy of the family made at its set-up."""
    model = copy.copy(space.model)
    validation.assign(model, distribution=space.design._family)
    return model


def _batch(old: Any) -> Parts:
    parametrization, (maximum, failures) = old._parametrization, old._estimates[:2]
    found = _named("point log_likelihood covariance status evaluations first_gradient", maximum)
    profiles, levels = (
        _named("starts levels rates periods numbered", parametrization.table),
        parametrization.design.levels,
    )
    estimates = found | {
        "model": _model(parametrization),
        "fixed": parametrization.fixed,
        "names": parametrization.names,
        "logged": parametrization.positive,
        "matrix": parametrization.matrix,
        "doubtful": np.ones(found["status"].shape, bool),  # not recorded, so take no shortcut
        "levels": levels,
        "failures": failures,
    }
    horizons = fits.ramp_horizons(levels, profiles["levels"][:, 0], profiles["rates"])
    return {"profiles": profiles, "horizons": horizons, "estimates": estimates}


def _samples(old: Any) -> Parts:
    def plain(rows: tuple[Any, ...]) -> Parts:
        time, count, (group, *_), upper = rows[:4]
        return {"time": time, "count": count, "group": group, "upper": upper}

    kinds = _named("failures survivors intervals", old._sample)
    return {kind: rows and plain(rows) for kind, rows in kinds.items()}


def _study(old: Any) -> Parts:
    results = "status estimate std_error ends failures resample_statuses"
    scenarios = [
        {
            "definition": _named("stream plan truth settings", cell.case),
            "targets": cell.targets,
            "true_values": cell.truth,
            "replications": cell.replications,
            "finished": cell.numbers,
            "results": _named(results, cell.replicates),
        }
        for cell in old._cells
    ]
    return {"model": old._model, "scenarios": scenarios}


def _optimum(old: Any) -> Parts:
    goal, variables = old._search.goal, old._search.variables
    parametrization, moves, bounds = goal.planner.space, variables._moves, None
    if moves is not None:
        moving = None if moves._paired else [level for level, _, _ in moves._moves]
        bounds = optima.as_bounds(moves._given, moves._low, moves._high, moving)
    guesses = parametrization.matrix @ goal.planner.points
    guesses[parametrization.positive] = np.exp(guesses[parametrization.positive])
    problem = {
        "model": _model(parametrization),
        "start": goal.planner.plan,
        "guesses": [
            dict(zip(parametrization.names, x, strict=True)) | parametrization.fixed
            for x in guesses.T.tolist()
        ],
        "weights": goal.weights,
        "fixed": parametrization.fixed,
        "criterion": goal.criterion,
        "vary": variables.kinds,
        "bounds": bounds,
        "min_failures": goal.floors[0],
        "min_share": goal.floors[1],
    }
    return {"problem": problem, "position": old._x}


# The batch inside a fit or a bootstrap is opened first, so it is already converted.
_CONVERSIONS: dict[str, Callable[[Any], Parts]] = {
    "Fits": _batch,
    "Fit": lambda old: {"estimates": fits.write_batch(old._lane)["estimates"]},
    "Bootstrap": lambda old: _batch(old) | {"fit": fits.write_batch(old._fit)},
    "Summary": lambda old: {"facts": old._facts},
    "Samples": _samples,
    "Study": _study,
    "Grid": lambda old: {"entries": old._entries},
    "Optimum": _optimum,
}
