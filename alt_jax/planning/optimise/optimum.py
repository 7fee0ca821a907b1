"""`optimal_plan` and its result."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from alt_jax import validation
from alt_jax.degradation.model import Degradation
from alt_jax.errors import InputError
from alt_jax.life.model import AnyModel
from alt_jax.life.plan import Plan
from alt_jax.planning.allocation import apportion, resized
from alt_jax.planning.expected.degradation import planner_for
from alt_jax.planning.expected.guesses import named_guesses
from alt_jax.planning.expected.information import Fixed, Planner
from alt_jax.planning.expected.levels import label, steps_of
from alt_jax.planning.optimise.criteria import TOLERANCE, Goal, checked_floors, checked_weights
from alt_jax.planning.optimise.design_variables import PlanSweep, Variables
from alt_jax.planning.optimise.level_ranges import CURVE
from alt_jax.planning.optimise.search import Candidate, Search

FACTORS = (2 / 3, 0.8, 1.0, 1.25, 1.5)


@dataclass(frozen=True, eq=False, repr=False)
class Optimum:
    """The result of `optimal_plan`.

    Attributes:
        plan: the best plan found, with as many units as the starting plan.
        criterion: its value of the criterion.
        efficiency: the starting plan's criterion over this one's. At 1.25, the starting plan needs
            about 25% more units to do as well. A constraint that it breaks can put this below 1.
        notes: where the plan lies on a bound or a constraint, or has degenerated.
    """

    plan: Plan
    criterion: float
    efficiency: float
    notes: tuple[str, ...]
    _search: Search
    _x: np.ndarray

    def curve(self, against: str | None = None) -> pd.DataFrame:
        """Return the criterion along each change time, level or group's share, the rest held.

        `against` is one of the things that varied, by default the first. The columns are
        `variable`, `value`, `criterion`, whether the plan is `feasible` under the constraints, and
        whether it is the `chosen` one.
        """
        variables, sizes = self._search.variables, np.array([g.n for g in self.plan.groups])
        against = "levels" if against == "free_levels" else against or variables.kinds[0]
        kind = validation.one_of(against, variables.kinds, "varied quantity")
        sweeps = (
            self._allocations(sizes) if kind == "allocation" else variables.sweeps(self._x, kind)
        )
        rows = []
        for name, chosen, values, plans in sweeps:
            for value, plan in zip(values, plans, strict=True):
                merit = self._search.goal.judge(
                    plan if kind == "allocation" else resized(plan, sizes)
                )
                rows.append(
                    (name, value, math.exp(merit.loss), not merit.violation, value == chosen)
                )
        return pd.DataFrame(rows, columns=["variable", "value", "criterion", "feasible", "chosen"])

    def sensitivity(self, factors: Sequence[float] = FACTORS) -> pd.DataFrame:
        """Return what happens if one parameter is truly each of `factors` times its guess.

        The columns are `parameter`, `factor`, this plan's `criterion`, that of the `best` plan near
        it had the truth been known (NaN if none meets the constraints), and `efficiency`, which is
        best/criterion and can pass 1 where this plan breaks a constraint. For `a` the factor
        multiplies life. A law's slope turns about the middle of the starting plan's stresses, so
        that life there stays as guessed.
        """
        factors = validation.each(validation.positive, factors, "factors")
        planner, rows = self._search.goal.planner, []
        problem = planner.problem
        intercepts = [x.places[0] for x in problem.blocks if x.design.names[:1] == ("a",)]
        for k in np.flatnonzero(problem.free):
            logged = problem.unitless[k] or k in intercepts
            for factor in factors:
                points = planner.points.copy()
                slope = problem.matrix[k] @ points / problem.matrix[k, k]
                points[k] += math.log(factor) if logged else (factor - 1) * slope
                if problem.fractions[k]:
                    points[k] = np.maximum(planner.points[k] - math.log(factor), 0.0)
                goal = self._search.goal.at(points)
                own, best = (
                    goal.judge(self.plan),
                    Search(goal, self._search.variables).near(self._x),
                )
                merit = min(own, best.merit, key=lambda merit: merit.rank)
                least = math.nan if merit.violation else math.exp(merit.loss)
                rows.append((problem.names[k], factor, math.exp(own.loss), least))
        table = pd.DataFrame(rows, columns=["parameter", "factor", "criterion", "best"])
        return table.assign(efficiency=table["best"] / table["criterion"])

    def _allocations(self, sizes: np.ndarray) -> Iterator[PlanSweep]:
        """Yield plans along each group's share of the units, with the others in proportion."""
        n, groups, grain = sizes.sum(), len(sizes), self._search.variables.grain
        for k in range(groups if groups > 2 else 1):
            counts = np.union1d(
                grain * (1 + CURVE * (n // grain - groups)).round().astype(int), sizes[k]
            )
            options = (
                np.insert(apportion(n - m, np.delete(sizes, k), grain), k, m) for m in counts
            )
            plans = [self._search.plan(self._x, each) for each in options]
            yield PlanSweep(f"share of group {k}", sizes[k] / n, counts / n, plans)

    def __repr__(self) -> str:
        title = f"Optimum(criterion={self.criterion:.4g}, efficiency={self.efficiency:.4g})"
        return "\n  ".join([title, *map(str, self.plan.groups), *self.notes])


def search_of(optimum: Optimum) -> Search:
    return optimum._search


def optimal_plan(
    model: AnyModel | Degradation,
    plan: Plan,
    truth: Mapping[str, Any] | Sequence[Mapping[str, float]],
    *,
    criterion: Any,
    vary: str | Sequence[str],
    bounds: Any = None,
    min_failures: float | Sequence[float] = 0,
    min_share: float | Sequence[float] = 0,
    weights: Sequence[float] | Mapping[str, float] | None = None,
    fixed: Fixed = None,
) -> Optimum:
    """Find the variant of `plan` that minimises a large-sample criterion, if `truth` holds.

    Args:
        truth: the guessed parameters, or a list or named dict of guesses. With several, the
            criterion is their weighted geometric mean, and constraints hold under each.
        criterion: a target, a parameter's name or a JAX function of the parameters, for its
            variance on the working scale. "D" is the p-th root of the determinant of the p
            parameters' covariance, with positive ones as logarithms. "A" is the sum of the
            variances of the distribution's own parameters, likewise, and of ln scale at each level
            of the starting plan.
        vary: one or more of "change_times", "levels" and "allocation". With "free_levels" in
            place of "levels", every level moves on its own, in each stress that has bounds.
        bounds: for "levels", `(lowest, highest)`: the outer levels move within them, and the inner
            keep their relative places. Or a dict from levels of the plan to such pairs, to move
            just those, each on its own. With named stresses, `{"volts": (20, 50)}` moves only that.
        min_failures: the least expected number of failures at a level: one number for all, or one
            for each level in increasing order.
        min_share: likewise, the least share of all units. A constant-stress group counts wholly at
            its level, and a stepped group's units count where they are expected to fail.
        weights: of the guesses; by default equal.
        fixed: parameters that are taken as known.

    >>> import alt_jax as aj
    >>> model = aj.Model(aj.Exponential(), aj.LogLinear())
    >>> plan = aj.step_stress(100, [5], levels=[1, 2])
    >>> median = aj.Quantile(0.5, stress=0)
    >>> best = aj.optimal_plan(model, plan, {"a": 3, "b": 1}, criterion=median, vary="change_times")
    >>> print(f"{best.plan.groups[0].stress.change_times[0]:.2f} {best.efficiency:.2f}")
    8.12 1.12
    """
    guesses = named_guesses(truth)
    planner = planner_for(model, plan, guesses, fixed)
    floors = checked_floors(planner.levels, min_failures, min_share)
    if not planner.counts_failures and floors[0].any():
        raise InputError("A degradation test needs no failures. Use min_share for min_failures.")
    goal = Goal(planner, criterion, checked_weights(weights, guesses), floors)
    search = Search(goal, Variables(planner, vary, bounds))
    found = search.run()
    best = search.plan(found.x, found.sizes)
    planner.covariance(best)  # says why, if even the best plan cannot identify the model
    names = _level_names(planner, best)
    if found.merit.violation:
        unmet = (
            f"{asked} at stress {names[level]}, where it reaches {attained:.3g}"
            for asked, level, attained in goal.tight(found.merit, -TOLERANCE)
        )
        raise InputError(
            f"No plan was found that meets the constraints. The nearest misses {'; '.join(unmet)}. "
            "Ask for less, add units or time, or let more vary."
        )
    efficiency = math.exp(goal.judge(plan).loss - found.merit.loss)
    notes = tuple(_notes(search, found, best, names))
    return Optimum(best, math.exp(found.merit.loss), efficiency, notes, search, found.x)


def _level_names(planner: Planner, plan: Plan) -> list[str]:
    """Return a label for the stress to which each level of the starting plan has moved."""
    places = planner.levels.member.transpose(2, 0, 1)
    first = (np.argwhere(place)[0] for place in places)
    return [label(steps_of(plan.groups[group].stress)[step]) for group, step in first]


def _notes(search: Search, found: Candidate, plan: Plan, names: list[str]) -> Iterator[str]:
    yield from search.variables.notes(found.x)
    if search.goal.planner.simulated:
        error = search.goal.error(plan)
        yield f"The criterion is simulated. Its Monte Carlo error is {error:.2%}."
    for k, group in enumerate(plan.groups):
        if group.n == 1 and "allocation" in search.variables.kinds:
            yield f"Group {k} keeps only the one unit that it must. min_share can keep more."
    for asked, level, _ in search.goal.tight(found.merit, 1e-4):
        yield f"{asked} binds at stress {names[level]}."
    failures = search.goal.planner.expect(plan).failures.sum(axis=1).min(axis=0)
    for name, expected in zip(names, failures, strict=True):
        if expected < 1 - 1e-4 and search.goal.planner.counts_failures:
            yield (
                f"Only {expected:.2g} failures are expected at stress {name}, too few for "
                "large-sample figures. Set min_failures, and check with compare_plans."
            )
