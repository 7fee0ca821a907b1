"""The criterion that an optimal plan minimises, and its constraints."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.inference.targets.estimands import UsersTarget, is_function
from alt_jax.life.plan import Plan
from alt_jax.planning.expected.information import Planner
from alt_jax.planning.expected.levels import Levels, label
from alt_jax.targets import BuiltInTarget, recipe_of

# A constraint counts as met within this share of its value.
TOLERANCE = 1e-6


class Merit(NamedTuple):
    """A plan's log criterion, and the slack in each constraint."""

    loss: float  # the weighted mean of ln criterion, infinite if the model is not identified
    slack: np.ndarray  # for each constraint, what is attained over what is asked, less 1

    @property
    def violation(self) -> float:
        return float(np.maximum(-self.slack - TOLERANCE, 0.0).sum())

    @property
    def rank(self) -> tuple[bool, float, float]:
        """A sort key, lowest for the best: identified first, then by violation, then by loss."""
        return self.loss == np.inf, self.violation, self.loss


def checked_weights(weights: Any, guesses: Mapping[Any, Any]) -> np.ndarray:
    if weights is None:
        weights = [1.0] * len(guesses)
    elif isinstance(weights, Mapping):
        if set(weights) != set(guesses):
            raise InputError(f"weights has {list(weights)}, but the guesses are {list(guesses)}.")
        weights = [weights[name] for name in guesses]
    checked = np.array(validation.each(validation.positive, weights, "weights"))
    if len(checked) != len(guesses):
        raise InputError(f"There are {len(checked)} weights for {len(guesses)} guess(es) of truth.")
    return checked / checked.sum()


def checked_floors(levels: Levels, min_failures: Any, min_share: Any) -> np.ndarray:
    """Return the least failures and the least share at each level, of shape (2, levels)."""
    floors = np.zeros((2, len(levels.all)))
    for row, name, given in zip(
        floors, ("min_failures", "min_share"), (min_failures, min_share), strict=True
    ):
        values = validation.each(validation.number, given, name)
        if validation.is_sequence(given) and len(values) != len(row):
            raise InputError(
                f"{name} has {len(values)} items for the {len(row)} levels "
                f"{', '.join(map(label, levels.all))}. Give one number, or one for each."
            )
        if min(values) < 0:
            raise InputError(f"{name} must not be negative, but is {given}.")
        row[:] = values
    if floors[1].sum() > 1 + TOLERANCE:
        raise InputError(
            f"min_share adds up to {floors[1].sum():g} over {len(levels.all)} levels, which is "
            "more than all units. Ask for less."
        )
    return floors


class Goal:
    """A design criterion, averaged over weighted guesses, with lower bounds (`floors`) by level."""

    def __init__(
        self, planner: Planner, criterion: Any, weights: np.ndarray, floors: np.ndarray
    ) -> None:
        if is_function(criterion):  # an optimum comes back to it later
            criterion = UsersTarget("criterion", criterion, planner.problem.names)
        self.planner, self.criterion, self.weights, self.floors = (
            planner,
            criterion,
            weights,
            floors,
        )
        self._determinant = isinstance(criterion, str) and criterion == "D"
        self._gradients = self._bind(criterion)

    def at(self, points: np.ndarray) -> "Goal":
        """Return this goal under other guesses."""
        return Goal(self.planner.at(points), self.criterion, self.weights, self.floors)

    def judge(self, plan: Plan, sizes: np.ndarray | None = None) -> Merit:
        """Return a plan's merit, with each group scaled to any `sizes`, which need not be whole."""
        actual = np.array([group.n for group in plan.groups])
        sizes, resident = actual if sizes is None else sizes, self.planner.levels.resident
        asked = self.floors > 0
        try:
            information, failures, _ = self.planner.expect(plan)
        except InputError:  # a search may stray beyond floating point
            return Merit(np.inf, np.full(asked.sum(), -1.0))
        failures = failures * (sizes / actual)[:, None]
        units = np.where(resident, sizes[:, None], failures)
        attained = np.stack([failures, units / actual.sum()]).sum(axis=2).min(axis=1)
        covariance = self.planner.invert(np.einsum("g,tgij->tij", sizes / actual, information))
        loss = np.inf if covariance is None else float(self.weights @ self._logs(covariance))
        return Merit(loss, attained[asked] / self.floors[asked] - 1)

    def error(self, plan: Plan) -> float:
        """Return the relative Monte Carlo error of a simulated criterion, at the first guess."""
        rows = self._gradients[0]
        spread, draws = (
            rows @ x @ rows.T for x in (self.planner.covariance(plan)[0], self.planner.noise(plan))
        )
        scale = (
            np.linalg.inv(spread) / len(rows)
            if self._determinant
            else np.eye(len(rows)) / np.trace(spread)
        )
        return float(np.einsum("ij,tji->t", scale, draws).std())

    def tight(self, merit: Merit, below: float) -> Iterator[tuple[str, int, float]]:
        """Yield the text, level and attained value of each constraint with slack under `below`."""
        for (kind, level), slack in zip(np.argwhere(self.floors > 0), merit.slack, strict=True):
            if slack < below:
                floor = self.floors[kind, level]
                yield f"{('min_failures', 'min_share')[kind]}={floor:g}", level, floor * (1 + slack)

    def _logs(self, covariance: np.ndarray) -> np.ndarray:
        """Return ln criterion under each guess."""
        of_quantities = self._gradients @ covariance @ self._gradients.swapaxes(1, 2)
        if self._determinant:
            return np.linalg.slogdet(of_quantities)[1] / of_quantities.shape[1]
        return np.log(np.einsum("tkk->t", of_quantities))

    def _bind(self, criterion: Any) -> np.ndarray:
        """Return the gradients that the criterion needs: (guesses, quantities, coordinates)."""
        problem, points = self.planner.problem, self.planner.points
        if isinstance(criterion, str):
            validation.one_of(criterion, ["D", "A", *problem.names], "criterion")
            if criterion in ("D", "A"):
                rows = problem.matrix[problem.free]
                if criterion == "A":
                    unit = np.eye(len(problem.names))
                    lives = (x.rows(x.levels)[0] @ unit[places] for x, places, _ in problem.blocks)
                    rows = np.vstack([problem.matrix[problem.own], *lives])
                # A nonnegative parameter is its own coordinate, but is judged by its logarithm.
                units = np.where(
                    (problem.nonnegative & ~problem.positive & problem.free)[:, None], points, 1.0
                )
                units = units * [[1 + x.squared] for x in problem.parameters]
                return rows / units.T[:, None]
        if isinstance(criterion, BuiltInTarget) and None in recipe_of(criterion).profiles:
            raise InputError(f"{criterion} needs a stress, such as the one in use.")
        _, (target,), gradients = self.planner.linearise({"criterion": criterion})
        if not (gradients * problem.free).any(axis=(1, 2)).all():
            raise InputError("The criterion does not depend on any estimated parameter.")
        slope = target._replace(error=np.ones(points.shape[1])).working().error
        return gradients * slope[:, None, None]
