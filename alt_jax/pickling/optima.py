"""The pickled state of an optimal plan: the problem that was posed, and where its search ended."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from alt_jax.inference.targets.estimands import UsersTarget, is_function
from alt_jax.pickling.parts import Parts
from alt_jax.planning.expected.degradation import planner_for
from alt_jax.planning.optimise.criteria import Goal
from alt_jax.planning.optimise.design_variables import Variables
from alt_jax.planning.optimise.level_ranges import LevelMoves
from alt_jax.planning.optimise.optimum import Optimum, search_of
from alt_jax.planning.optimise.search import Search


class _Resumed(Search):
    """An unpickled search. Setting one up compiles, so that waits until it is first used."""

    def __init__(self, posed: Parts) -> None:
        self.posed, guesses = posed, dict(enumerate(posed["guesses"]))
        self._planner = planner_for(posed["model"], posed["start"], guesses, posed["fixed"])
        self._criterion = posed["criterion"]
        if is_function(self._criterion):  # later changes to the user's code must not reach it
            self._criterion = UsersTarget("criterion", self._criterion, self._planner.problem.names)

    @functools.cached_property
    def goal(self) -> Goal:  # type: ignore[override]
        floors = np.stack([self.posed["min_failures"], self.posed["min_share"]])
        return Goal(self._planner, self._criterion, self.posed["weights"], floors)

    @functools.cached_property
    def variables(self) -> Variables:  # type: ignore[override]
        return Variables(self._planner, self.posed["vary"], self.posed["bounds"])


def write_optimum(optimum: Optimum) -> Parts:
    search = search_of(optimum)
    posed = search.posed if isinstance(search, _Resumed) else _posed(search)
    return {"problem": posed, "position": optimum._x}


def read_optimum(state: Parts) -> Parts:
    return {"_search": _Resumed(state["problem"]), "_x": state["position"]}


def as_bounds(
    levels: np.ndarray, low: np.ndarray, high: np.ndarray, moving: Sequence[int] | None
) -> Any:
    """Return `bounds` for `optimal_plan`: a pair for each level in `moving`, or one for all."""
    if moving is None:
        return low[0], high[0]
    return {tuple(levels[k].tolist()): (low[k], high[k]) for k in moving}


def _named_bounds(moves: LevelMoves) -> Any:
    """Return `bounds` for named stresses, listing only those that have a range."""
    names = moves._columns.names

    def pair(k: int) -> list[dict[str, float]]:
        ranged = np.flatnonzero(moves._low[k] < moves._high[k])
        return [{names[j]: float(end[k, j]) for j in ranged} for end in (moves._low, moves._high)]

    levels = moves._columns.levels(moves._given)
    return pair(0) if moves._paired else {levels[k]: pair(k) for k, _, _ in moves._moves}


def _posed(search: Search) -> Parts:
    """Return the arguments from which the search can be set up again."""
    goal, moves, bounds = search.goal, search.variables._moves, None
    if moves is not None and moves._columns.names:
        bounds = _named_bounds(moves)
    elif moves is not None:
        moving = None if moves._paired else [level for level, _, _ in moves._moves]
        bounds = as_bounds(moves._given, moves._low, moves._high, moving)
    problem, criterion = goal.planner.problem, goal.criterion
    if isinstance(criterion, UsersTarget):
        _, criterion, _ = criterion._arguments
    guesses = problem.to_params(goal.planner.points).T.tolist()
    return {
        "model": problem.model,
        "start": goal.planner.plan,
        "guesses": [dict(zip(problem.names, guess, strict=True)) for guess in guesses],
        "weights": goal.weights,
        "fixed": problem.fixed,
        "criterion": criterion,
        "vary": search.variables.kinds,
        "bounds": bounds,
        "min_failures": goal.floors[0],
        "min_share": goal.floors[1],
    }
