"""The search for the best plan: a Sobol scan, SLSQP from its best points, then whole units."""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from alt_jax.life.plan import Plan
from alt_jax.planning.allocation import apportion, resized
from alt_jax.planning.optimise.criteria import TOLERANCE, Goal, Merit
from alt_jax.planning.optimise.design_variables import Variables

_COARSE_POINTS = 128  # for one variable, and twice that for more
_STARTS = 4
# Starts differ by at least this share of some variable's range.
_APART = 0.08
# Stands for the infinite loss of a plan that cannot identify the model.
_HOPELESS = 1e3


class Candidate(NamedTuple):
    """A vector of design variables, the groups' sizes, and the merit of that plan."""

    x: np.ndarray
    sizes: np.ndarray | None  # None while they need not be whole
    merit: Merit


def _best(*candidates: Candidate) -> Candidate:
    return min(candidates, key=lambda candidate: candidate.merit.rank)


class Search:
    """The minimisation of a `Goal` over a plan's design `Variables`."""

    def __init__(self, goal: Goal, variables: Variables) -> None:
        self.goal, self.variables = goal, variables

    def plan(self, x: np.ndarray, sizes: np.ndarray | None) -> Plan:
        plan = self.variables.plan(x)
        return plan if sizes is None else resized(plan, sizes)

    def run(self) -> Candidate:
        from scipy.stats import qmc

        variables = self.variables
        ranges, size = variables.upper - variables.lower, len(variables.start)
        spread = qmc.Sobol(size, scramble=False).random(_COARSE_POINTS * min(size, 2))
        coarse = [self._at(x, None) for x in variables.lower + ranges * spread]
        starts: list[np.ndarray] = []
        for x, _, merit in sorted(coarse, key=lambda candidate: candidate.merit.rank):
            apart = all(np.abs((x - other) / ranges).max() > _APART for other in starts)
            if apart and len(starts) < _STARTS and merit.loss < np.inf:
                starts.append(x)
        found = _best(*(self._descend(x, None) for x in [*starts, variables.start]))
        # Under a constraint, moving a unit may pay only once the stresses have adjusted to it.
        found = self._whole(found, self._descend if self.goal.floors.any() else self._at)
        return _best(found, self._at(variables.start, variables.sizes))

    def near(self, x: np.ndarray) -> Candidate:
        """Return the best candidate that a local search from `x` finds."""
        return self._whole(self._descend(x, None), self._at)

    def _at(self, x: np.ndarray, sizes: np.ndarray | None) -> Candidate:
        shares = self.variables.shares(x) if sizes is None else None
        return Candidate(x, sizes, self.goal.judge(self.plan(x, sizes), shares))

    def _whole(self, found: Candidate, judge: Callable[..., Candidate]) -> Candidate:
        """Round the sizes, then move one unit at a time while that helps."""
        variables = self.variables
        if "allocation" not in variables.kinds:
            return found._replace(sizes=variables.sizes)
        grain, groups = variables.grain, len(variables.sizes)
        best = self._descend(
            found.x, apportion(variables.sizes.sum(), variables.shares(found.x), grain)
        )
        if self.goal.planner.simulated:  # what one unit changes is lost in the noise
            return best
        moves = [a - b for a, b in itertools.permutations(np.eye(groups, dtype=int), 2)]
        while True:
            options = (best.sizes + move for move in moves)
            moved = _best(best, *(judge(best.x, sizes) for sizes in options if sizes.all()))
            if moved is best:
                return best
            best = self._descend(moved.x, moved.sizes)

    def _descend(self, x: np.ndarray, sizes: np.ndarray | None) -> Candidate:
        """Run SLSQP from `x`, and return the best point on its path, which includes the start."""
        from scipy.optimize import minimize

        free = self.variables.of_stress | (sizes is None)
        lower, upper = self.variables.lower[free], self.variables.upper[free]

        @functools.cache
        def at(values: tuple[float, ...]) -> Candidate:
            moved = x.copy()
            moved[free] = values
            return self._at(moved, sizes)

        def measures(u: np.ndarray) -> np.ndarray:
            loss, slack = at(tuple(np.clip(u, lower, upper))).merit
            return np.append(min(loss, _HOPELESS), slack + TOLERANCE / 100)

        path, jacobian = [at(tuple(x[free]))], functools.partial(_slopes, measures, upper)
        options = {"ftol": 1e-11, "maxiter": 60}
        if self.goal.planner.simulated:
            jacobian = functools.partial(_wide_slopes, measures, lower, upper)
            options = {"ftol": 1e-4, "maxiter": 12}
        if not free.any() or path[0].merit.loss == np.inf:
            return path[0]
        # SLSQP would spend all its steps on a broken constraint that nothing moves.
        if not jacobian(x[free])[1:][path[0].merit.slack < -TOLERANCE].any(axis=1).all():
            return path[0]

        def visit(u: np.ndarray) -> None:
            u = np.where(u < lower + 1e-8, lower, np.where(u > upper - 1e-8, upper, u))
            path.append(at(tuple(u)))

        limits = {
            "type": "ineq",
            "fun": lambda u: measures(u)[1:],
            "jac": lambda u: jacobian(u)[1:],
        }
        result = minimize(
            lambda u: measures(u)[0],
            x[free],
            jac=lambda u: jacobian(u)[0],
            method="SLSQP",
            bounds=np.column_stack([lower, upper]),
            constraints=[limits] if self.goal.floors.any() else [],
            callback=visit,
            options=options,
        )
        visit(result.x)
        return _best(*reversed(path))


def _slopes(
    function: Callable[[np.ndarray], np.ndarray], upper: np.ndarray, u: np.ndarray
) -> np.ndarray:
    """Return the Jacobian by one-sided differences that stay inside the box."""
    steps = np.where(u + 1e-6 > upper, -1e-6, 1e-6)
    changes = np.column_stack([function(u + step) - function(u) for step in np.diag(steps)])
    return changes / steps


def _wide_slopes(
    function: Callable[[np.ndarray], np.ndarray],
    lower: np.ndarray,
    upper: np.ndarray,
    u: np.ndarray,
) -> np.ndarray:
    """Return the Jacobian by central differences that span a simulated criterion's small jumps."""
    ends = [
        (np.maximum(u - x, lower), np.minimum(u + x, upper)) for x in np.diag((upper - lower) / 80)
    ]
    return np.column_stack(
        [(function(high) - function(low)) / (high - low).sum() for low, high in ends]
    )
