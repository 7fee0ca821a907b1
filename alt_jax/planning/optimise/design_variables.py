"""The design variables: what the search may change in a plan, as a vector in a box."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.life.groups import rule_of
from alt_jax.life.plan import Group, Plan
from alt_jax.planning.allocation import grain_of
from alt_jax.planning.expected.at_risk import units_at_risk
from alt_jax.planning.expected.hazards import Lives
from alt_jax.planning.expected.information import Planner
from alt_jax.planning.expected.levels import steps_of
from alt_jax.planning.optimise.level_ranges import CURVE, LevelMoves
from alt_jax.stress.profiles import Cyclic, ProfileTable, Steps

KINDS = ("change_times", "levels", "free_levels", "allocation")
# A step takes between expit(∓this) of the time open to it, or less where lives are that short.
_LOGIT = 9.0
_HARDLY_ANY = 0.01  # of the failures


class PlanSweep(NamedTuple):
    """Plans along one variable, with the others held."""

    name: str
    chosen: float
    values: np.ndarray
    plans: list[Plan]


def _steps(stress: Any) -> Steps | None:
    inner = stress.profile if isinstance(stress, Cyclic) else stress
    return inner if isinstance(inner, Steps) else None


class Variables:
    """The map between plans and the vector `x` of design variables.

    `x` holds the logits of the steps' lengths, then the levels' places between their bounds, then
    the stick-breaking shares of units.
    """

    def __init__(self, planner: Planner, vary: Any, bounds: Any) -> None:
        kinds = validation.each(lambda x, _: validation.one_of(x, KINDS, "vary"), vary, "vary")
        free = "free_levels" in kinds  # which then are levels that each have their own bounds
        self.kinds = kinds = tuple(
            x for x in KINDS if x in {k.removeprefix("free_") for k in kinds}
        )
        self._planner, self._plan = planner, (plan := planner.plan)
        self.grain = grain_of(plan)
        self._refuse_idle(bounds)
        self._moves = LevelMoves(planner, bounds, free) if "levels" in kinds else None
        # Groups that share a profile keep sharing it.
        profiles = dict.fromkeys(group.stress for group in plan.groups)
        self._changes = {
            stress: np.array(steps.change_times)
            for stress in profiles
            if "change_times" in kinds and (steps := _steps(stress)) and steps.change_times
        }
        if "change_times" in kinds and not self._changes:
            raise InputError("The plan has no change times to vary: give a group Steps.")
        self._stops = {
            stress: min(
                max(rule_of(group).horizon for group in plan.groups if group.stress == stress),
                getattr(stress, "period", np.inf),
            )
            for stress in self._changes
        }
        self._spans_at: tuple[Any, Any] = (None, None)

        self.sizes = np.array([group.n for group in plan.groups])
        spare = self.sizes - 1 + 1e-9
        sticks = (spare / spare[::-1].cumsum()[::-1])[:-1] if "allocation" in kinds else []
        places = np.clip(self._moves.start, 0, 1) if self._moves else np.zeros(0)
        logits, least = self._logits(self._moves.levels(places) if self._moves else None)
        self._cuts = np.cumsum([len(logits), len(places)])
        self.lower = np.concatenate([least, np.zeros(len(places)), np.zeros(len(sticks))])
        self.upper = np.where(np.arange(len(self.lower)) < len(logits), _LOGIT, 1.0)
        self.start = np.clip(np.concatenate([logits, places, sticks]), self.lower, self.upper)
        # The variables that are left once the groups' sizes are settled.
        self.of_stress = np.arange(len(self.start)) < self._cuts[1]

    def plan(self, x: np.ndarray) -> Plan:
        """Return the plan at `x`, with the starting plan's group sizes."""
        return self._build(*self._decode(x))

    def shares(self, x: np.ndarray) -> np.ndarray:
        """Return the groups' sizes at `x`, not yet rounded. Each keeps at least one unit."""
        if "allocation" not in self.kinds:
            return self.sizes
        sticks = x[~self.of_stress]
        shares = np.append(sticks, 1.0) * np.cumprod(np.append(1.0, 1 - sticks))
        return 1 + shares * (self.sizes - 1).sum()

    def sweeps(self, x: np.ndarray, kind: str) -> Iterator[PlanSweep]:
        """Yield plans along each change time or each level, with the rest held at `x`."""
        levels, changes = self._decode(x)
        if kind == "levels" and self._moves:
            for *line, options in self._moves.sweeps(np.split(x, self._cuts)[1]):
                yield PlanSweep._make([*line, [self._build(each, changes) for each in options]])
            return
        for stress, times in changes.items():
            for k, time in enumerate(times):
                low = times[k - 1] if k else 0.0
                high = times[k + 1] if k + 1 < len(times) else self._stops[stress]
                high = min(high, low + 4 * (time - low), low + self._spans(levels)[stress][1, k])
                values = np.union1d(low + CURVE[1:-1] * (high - low), time)
                shifted = np.where(times == time, values[:, None], times)
                plans = [self._build(levels, changes | {stress: each}) for each in shifted]
                yield PlanSweep(f"change {k + 1}{self._whose(stress)}", time, values, plans)

    def notes(self, x: np.ndarray) -> Iterator[str]:
        """Yield a note for each step that all but vanishes, and those on the levels."""
        logits, places, _ = np.split(x, self._cuts)
        failures = self._planner.expect(self.plan(x)).by_step
        steps = ((stress, k) for stress, times in self._changes.items() for k in range(len(times)))
        for (stress, k), value, least in zip(steps, logits, self.lower, strict=False):
            side, lost = ("late", k + 2) if value > 0 else ("early", k + 1)
            own = failures[:, [group.stress == stress for group in self._plan.groups]].sum(axis=1)
            # Where few units fail early, a step near its least length may still hold many failures.
            empty = (own[:, lost - 1] < _HARDLY_ANY * own.sum(axis=1)).all()
            if empty and not least + 1 < value < _LOGIT - 1:
                yield (
                    f"Change {k + 1}{self._whose(stress)} is as {side} as it can be, so step "
                    f"{lost} all but vanishes."
                )
        if self._moves:
            yield from self._moves.notes(places)

    def _refuse_idle(self, bounds: Any) -> None:
        """Raise if `vary` or `bounds` cannot be applied to this plan."""
        if not self.kinds:
            raise InputError(f"vary is empty. Choose from: {', '.join(KINDS)}.")
        if "change_times" in self.kinds and not self._planner.counts_failures:
            raise InputError(
                "The change times of a degradation test are tied to its times of reading, so they "
                "do not vary here. Vary 'levels' or 'allocation', or use compare_plans."
            )
        if bounds is not None and "levels" not in self.kinds:
            raise InputError("bounds limit the levels, so they need 'levels' in vary.")
        if "allocation" in self.kinds and len(self._plan.groups) < 2:
            raise InputError("The plan has one group, so there is no allocation to vary.")
        if "allocation" in self.kinds and (
            self._plan.n % self.grain or self._plan.n < self.grain * len(self._plan.groups)
        ):
            raise InputError(
                f"To keep sets whole, units are allotted in lots of {self.grain}, so the plan's "
                f"{self._plan.n} units must make whole lots, at least one for each group."
            )

    def _whose(self, stress: Any) -> str:
        first = [group.stress for group in self._plan.groups].index(stress)
        return f" of group {first}" if len(self._changes) > 1 else ""

    def _moved(self, levels: list[Any] | None) -> dict[Any, Any]:
        """Return a map from the starting plan's levels to the new ones."""
        steady = self._planner.levels.steady
        return dict(zip(steady, levels or steady, strict=True))

    def _spans(self, levels: list[Any] | None) -> dict[Any, np.ndarray]:
        """Return, for each step, when hardly any and when all units would fail at its level."""
        if self._spans_at[1] is None or self._spans_at[0] != levels:
            planner, moved = self._planner, self._moved(levels)
            # Steps that never change level have the plan's shape, and so share its compilation.
            # But even such a step would have a lag.
            changes = range(
                1, planner.levels.member.shape[1] if planner.problem.structure.by_exposure else 1
            )
            table = ProfileTable.of(
                [Steps(changes, [x] * (len(changes) + 1)) for x in moved.values()]
            )
            endings = (units_at_risk(group).ending(8.0).max() for group in self._plan.groups)
            last = 20 if planner.simulated else min(max(endings), 20)
            hazards = [np.array([1e-4 * min(last, 1), last])] * (
                len(moved) * planner.points.shape[1]
            )
            found = Lives(planner.problem, table, np.inf, planner.points).at_hazards(hazards)
            times = np.reshape([reading.time for reading in found], (-1, len(moved), 2))
            short, long = np.fmax(times[..., 0], 1e-200), np.fmin(times[..., 1], 1e200)
            spans = np.stack([short.min(axis=0), long.max(axis=0)])
            rank = list(moved).index
            by_step = {s: spans[:, [rank(x) for x in steps_of(s)[:-1]]] for s in self._changes}
            self._spans_at = levels, by_step
        return self._spans_at[1]

    def _logits(self, levels: list[Any] | None) -> tuple[list[float], list[float]]:
        """Return the logits of the starting plan's step lengths, and their lower bounds."""
        logits, least = [], []
        for stress, times in self._changes.items():
            (short, long), stop = self._spans(levels)[stress], self._stops[stress]
            available = np.clip(stop - np.append(0.0, times[:-1]), 1e-200, long)
            logits.extend(logit(np.minimum(np.diff(times, prepend=0.0) / available, 1)))
            least.extend(np.minimum(np.log(short) - np.log(np.minimum(long, stop)), -_LOGIT))
        return logits, least

    def _decode(self, x: np.ndarray) -> tuple[list[Any] | None, dict[Any, np.ndarray]]:
        """Return the levels, if they vary, and each profile's change times at `x`."""
        logits, places, _ = np.split(x, self._cuts)
        levels, shares = self._moves.levels(places) if self._moves else None, iter(expit(logits))
        changes = {}
        for stress in self._changes:
            times = [0.0]
            for long in self._spans(levels)[stress][1]:
                length = next(shares) * min(long, self._stops[stress] - times[-1])
                times.append(times[-1] + max(length, 1e-14 * times[-1]))
            changes[stress] = np.array(times[1:])
        return levels, changes

    def _build(self, levels: list[Any] | None, changes: dict[Any, np.ndarray]) -> Plan:
        moved = self._moved(levels)

        def rebuilt(stress: Any) -> Any:
            if (steps := _steps(stress)) is None:
                return moved.get(stress, stress)
            steps = Steps(
                list(changes.get(stress, steps.change_times)),
                [moved[level] for level in steps_of(stress)] if levels else steps.levels,
            )
            return (
                dataclasses.replace(stress, profile=steps) if isinstance(stress, Cyclic) else steps
            )

        return Plan([Group(g.n, rebuilt(g.stress), g.censoring) for g in self._plan.groups])
