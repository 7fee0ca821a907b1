"""Demonstration tests: how many units, for how long, show that a requirement is met.

A test passes with at most c failures among n units. It has the confidence γ if a product that only
just meets the requirement passes with a binomial chance of at most 1 − γ.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from alt_jax import validation
from alt_jax.engine.chunks import Tiling
from alt_jax.errors import InputError
from alt_jax.inference.targets.estimands import Estimands
from alt_jax.inference.targets.scales import SCALES
from alt_jax.life.censoring.schemes import TypeI
from alt_jax.life.lifetime.curves import cumulative_hazard_at, life_at
from alt_jax.life.model import AnyModel, checked_model
from alt_jax.life.plan import Group, Plan
from alt_jax.life.problem import of_life_test
from alt_jax.life.snapshot import frozen
from alt_jax.life.targets import table_for
from alt_jax.planning.statements import computed, problem_of
from alt_jax.stress.profiles import Mission, as_profile
from alt_jax.targets import Hazard, MeanLife, Quantile, Reliability

Requirement = Reliability | Quantile | MeanLife | Hazard

_MOST_UNITS = 10**9
# The logarithms of life that are tried, relative to 1, and the halvings of the step between two.
_SHIFTS, _HALVINGS = np.arange(-60, 100.0), 52


@dataclass(frozen=True, eq=False, repr=False)
class Demonstration:
    """A test of `units` for `time` at `stress`, which passes with at most `failures`.

    The other attributes are the arguments of `demonstration`.
    """

    model: AnyModel
    target: Requirement
    required: float
    known: Mapping[str, float]
    stress: Any
    confidence: float
    units: int
    time: float
    failures: int

    @property
    def plan(self) -> Plan:
        return Plan([Group(self.units, self.stress, TypeI(self.time))])

    def chance_of_passing(self, value: Any) -> Any:
        """Return the chance that a product passes, if the target's true value is each of these."""
        values = validation.column(value, "value")
        failing = _Products(self).failing(values.ravel(), self.time).reshape(values.shape)
        return _passing(self.units, self.failures, failing)[()]

    def value_that_passes(self, chance: Any) -> Any:
        """Return the target's true value at which a product passes with each of these chances."""
        chances = np.array(validation.each(validation.probability, chance, "chance"))
        failing = special.betainccinv(self.failures + 1, self.units - self.failures, chances)
        return _Products(self).values(failing, self.time).reshape(np.shape(chance))[()]

    def __repr__(self) -> str:
        where = "" if self.stress is None else f" at {self.stress}"
        most = "most" if isinstance(self.target, Hazard) else "least"
        return (
            f"Demonstration({self.units} units for {self.time:.6g}{where}, with at most "
            f"{self.failures} failure(s): {self.target} is at {most} {self.required:g}, with "
            f"{100 * self.confidence:g}% confidence)"
        )


def demonstration(
    model: AnyModel,
    target: Requirement,
    required: float,
    *,
    known: Mapping[str, float] | None = None,
    stress: Any = None,
    confidence: float,
    units: int | None = None,
    time: float | None = None,
    failures: int = 0,
) -> Demonstration:
    """Return the least test that shows a requirement: the units for a time, or the reverse.

    Args:
        target, required: a `Reliability`, `Quantile` or `MeanLife` of at least `required`, or a
            `Hazard` of at most that.
        known: every parameter but the scale or `a`, such as the shape and the activation energy.
            The confidence holds only if they are right.
        stress: the level or profile of the test. By default it is the target's.
        confidence: as a fraction.
        units, time: give one. The time is in the target's unit.
        failures: how many may fail in a test that passes.

    >>> import alt_jax as aj
    >>> asked = aj.Model(aj.Weibull()), aj.Reliability(1000), 0.9
    >>> test = aj.demonstration(*asked, known={"shape": 2}, confidence=0.9, time=2000)
    >>> test.units, test.chance_of_passing([0.9, 0.99]).round(2).tolist()
    (6, [0.08, 0.79])
    """
    if not isinstance(target, Requirement):
        raise InputError(
            f"target must be a Reliability, Quantile, MeanLife or Hazard, not {target!r:.80}."
        )
    if (units is None) == (time is None):
        raise InputError("Give units= to find the time, or time= to find the units, but not both.")
    if isinstance(stress := target.stress if stress is None else as_profile(stress), Mission):
        raise InputError(
            "A test cannot follow a Mission. Give its own level or profile as stress=."
        )
    required, failures = (
        validation.number(required, "required"),
        validation.whole(failures, "failures", 0),
    )
    confidence = validation.probability(confidence, "confidence")
    asked = frozen(checked_model(model)), target, required, {} if known is None else known
    test = Demonstration(*asked, stress, confidence, units=0, time=0.0, failures=failures)
    products = _Products(test)
    test = replace(test, known=products.problem.fixed)
    if units is None:
        time = validation.positive(time, "time")
        return replace(
            test, time=time, units=_units(test, products.failing([required], time)[0], time)
        )
    if (units := validation.whole(units, "units")) <= failures:
        raise InputError(
            f"With {failures} failure(s) allowed, {units} unit(s) always pass. Give more."
        )
    share = special.betaincinv(failures + 1, units - failures, confidence)
    if not 0 < (time := products.time_until(required, share)) < math.inf:
        raise InputError(
            f"No test of {units} unit(s) can show this: a product that only just meets it never "
            f"loses the {share:.3g} of its units that it would have to. Give more units."
        )
    return replace(test, time=time, units=units)


def _passing(units: Any, failures: int, failing: Any) -> np.ndarray:
    """Return the binomial chance of at most so many failures."""
    return np.asarray(special.betaincc(failures + 1, units - failures, failing))


def _units(test: Demonstration, failing: float, time: float) -> int:
    """Return the fewest units for which a product that only just complies passes seldom enough."""

    def is_enough(units: int) -> bool:
        return bool(_passing(units, test.failures, failing) <= (1 - test.confidence) * (1 + 1e-12))

    low, high = test.failures, _MOST_UNITS
    if not is_enough(high):
        raise InputError(
            f"No test of time {time:g} can show this: a product that only just meets it fails by "
            f"then with a chance of {failing:.2g}. Give a longer time, or a higher stress."
        )
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high


class _Products:
    """The products that have the known parameters, and differ only in the length of their lives."""

    def __init__(self, test: Demonstration) -> None:
        stresses = [test.target.stress, test.stress]
        self.problem = problem = of_life_test(problem_of(test.model, stresses, test.known))
        self._target = test.target
        free = [name for name in problem.names if name not in problem.fixed]
        lengths = [x for x in free if x in ("scale", "a", problem.structure.driven)]
        lengths = lengths or [x for x in free if x.endswith(("_scale", "_a"))][:1]
        if not lengths:
            raise InputError(
                "The test must be left one scale to show, so leave 'scale' or 'a' out of known=. "
                "For a test at another stress than the target's, give the model a law of stress."
            )
        if others := [name for name in free if name != lengths[0]]:
            example = ", ".join(f"{name!r}: ..." for name in others)
            raise InputError(
                f"A test that only counts failures cannot tell {', '.join(others)}. Give "
                f"known={{{example}}}, from earlier tests of such products."
            )
        self._estimands = Estimands(problem, {"the requirement": test.target})
        self._table = table_for("the test", test.stress, problem)
        self._direction = np.linalg.solve(problem.matrix, problem.free * 1.0)[:, None]

    def failing(self, values: Any, time: float) -> np.ndarray:
        """Return the share that fails by `time` in the test, where the target has each value."""
        self.problem.design.schedule(self._table, time)  # refuses a ramp that leaves its range
        hazard = cumulative_hazard_at(self.problem, self._points(values), self._table, 0, time)
        return -np.expm1(-hazard)

    def time_until(self, value: float, share: float) -> float:
        """Return when that share has failed in the test, where the target has that value."""
        return float(
            life_at(self.problem, self._points([value]), self._table, -np.log1p(-share))[0]
        )

    def values(self, failing: np.ndarray, time: float) -> np.ndarray:
        """Return the target where each share fails by `time` in the test, or NaN if none does."""

        def hazard(points: np.ndarray) -> np.ndarray:
            return cumulative_hazard_at(self.problem, points, self._table, 0, time)

        points, crossings = self._solve(hazard, -np.log1p(-failing))
        found = SCALES[self._estimands.scales[0]].to_natural(self._target_at(points))
        return np.where(crossings == 1, found, np.nan)

    def _target_at(self, points: np.ndarray) -> np.ndarray:
        return self._estimands.evaluate(points, Tiling.few(1))[0]

    def _points(self, values: Any) -> np.ndarray:
        """Return the points at which the target has these values."""
        name, (scale,) = str(self._target), self._estimands.scales
        wanted = np.array([computed(name, scale, value) for value in values])
        points, crossings = self._solve(self._target_at, wanted)
        for value, count in zip(values, crossings, strict=True):
            if count != 1:
                raise InputError(
                    f"No test can show {name} = {value:g}: with the known parameters, "
                    f"{'several lengths of life give' if count else 'no length of life gives'} "
                    "that value. Give another requirement, or other known parameters."
                )
        return points

    def _solve(
        self, function: Callable[[np.ndarray], np.ndarray], wanted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return points at which `function` is as wanted, by bisection, and how many there are."""

        def points(shifts: np.ndarray) -> np.ndarray:
            return self.problem.usual_point[:, None] + self._direction * shifts

        grid = function(points(_SHIFTS))
        shifts, grid = _SHIFTS[~np.isnan(grid)], grid[~np.isnan(grid)]
        crossings = np.diff(grid[:, None] > wanted, axis=0)
        k = crossings.argmax(axis=0)
        low, high, above = shifts[k], shifts[k + 1], grid[k] > wanted
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            same = (function(points(middle)) > wanted) == above
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        return points((low + high) / 2), crossings.sum(axis=0)
