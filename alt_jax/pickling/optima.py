"""The parts of an optimal plan: the problem that was posed, and where its search ended."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from alt_jax.inference.targets.estimands import OwnTarget, is_function
from alt_jax.pickling.parts import Parts
from alt_jax.planning.criteria import Goal
from alt_jax.planning.design_variables import Variables
from alt_jax.planning.information import Planner
from alt_jax.planning.level_ranges import LevelMoves
from alt_jax.planning.optimum import Optimum, search_of
from alt_jax.planning.search import Search


class _Resumed(Search):
    """A stored search. Setting one up compiles, so that waits until a curve is asked for."""

    def __init__(self, problem: Parts) -> None:
        self.problem, guesses = problem, dict(enumerate(problem["guesses"]))
        self._planner = Planner(problem["model"], problem["start"], guesses, problem["fixed"])
        self._criterion = problem["criterion"]
        if is_function(self._criterion):  # later changes to the user's code must not reach it
            self._criterion = OwnTarget("criterion", self._criterion, self._planner.space.names)

    @functools.cached_property
    def goal(self) -> Goal:  # type: ignore[override]
        floors = np.stack([self.problem["min_failures"], self.problem["min_share"]])
        return Goal(self._planner, self._criterion, self.problem["weights"], floors)

    @functools.cached_property
    def variables(self) -> Variables:  # type: ignore[override]
        return Variables(self._planner, self.problem["vary"], self.problem["bounds"])


def write_optimum(optimum: Optimum) -> Parts:
    search = search_of(optimum)
    problem = search.problem if isinstance(search, _Resumed) else _problem(search)
    return {"problem": problem, "position": optimum._x}


def read_optimum(state: Parts) -> Parts:
    return {"_search": _Resumed(state["problem"]), "_x": state["position"]}


def as_bounds(
    levels: np.ndarray, low: np.ndarray, high: np.ndarray, moving: Sequence[int] | None
) -> Any:
    """As `optimal_plan` takes them: a pair for each level that is `moving`, or one for all."""
    if moving is None:
        return low[0], high[0]
    return {tuple(levels[k].tolist()): (low[k], high[k]) for k in moving}


def _named_bounds(moves: LevelMoves) -> Any:
    """Only the stresses that have a range are named."""
    names = moves._columns.names

    def pair(k: int) -> list[dict[str, float]]:
        ranged = np.flatnonzero(moves._low[k] < moves._high[k])
        return [{names[j]: float(end[k, j]) for j in ranged} for end in (moves._low, moves._high)]

    levels = moves._columns.levels(moves._given)
    return pair(0) if moves._paired else {levels[k]: pair(k) for k, _, _ in moves._moves}


def _problem(search: Search) -> Parts:
    goal, moves, bounds = search.goal, search.variables._moves, None
    if moves is not None and moves._columns.names:
        bounds = _named_bounds(moves)
    elif moves is not None:
        moving = None if moves._paired else [level for level, _, _ in moves._moves]
        bounds = as_bounds(moves._given, moves._low, moves._high, moving)
    space, criterion = goal.planner.space, goal.criterion
    if isinstance(criterion, OwnTarget):
        _, criterion, _ = criterion._arguments
    guesses = space.to_params(goal.planner.points).T.tolist()
    return {
        "model": space.model,
        "start": goal.planner.plan,
        "guesses": [dict(zip(space.names, guess, strict=True)) for guess in guesses],
        "weights": goal.weights,
        "fixed": space.fixed,
        "criterion": criterion,
        "vary": search.variables.kinds,
        "bounds": bounds,
        "min_failures": goal.floors[0],
        "min_share": goal.floors[1],
    }
