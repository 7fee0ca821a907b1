"""The chi-square bound of the qualification standards, for a life whose scale alone is unknown.

Let H be the cumulative hazard that the units have met, in all. With r failures, the scale's lower
bound is where 2H is the upper χ² quantile on 2r + 2 degrees of freedom, or on 2r if the test stops
at a failure. Its upper bound is where 2H is the lower quantile on 2r.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import gammainccinv, gammaincinv

from alt_jax.distributions.exponential import Exponential
from alt_jax.distributions.weibull import Weibull
from alt_jax.engine.lanes import Lanes, Shared
from alt_jax.errors import InputError
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.intervals.profile import in_own_units
from alt_jax.life.groups import rule_of
from alt_jax.life.lifetime.base import ModelStructure
from alt_jax.life.likelihood import general
from alt_jax.life.likelihood.sample import Rows, Sample
from alt_jax.life.model import Model
from alt_jax.life.observed.data import Data, is_truncated
from alt_jax.life.observed.infer_plan import plan_for
from alt_jax.life.plan import Plan
from alt_jax.life.problem import LifeProblem, of_life_test
from alt_jax.stress.schedule import Schedule

# A target is checked to be monotone at this many scales between the bounds.
_SCALES = 9
# With no failure, a target's limit is read from scales up to this far on in ln H, or in ln scale.
_FAR = 200.0


def chi_square_method(
    problem: LifeProblem, plan: Plan | None, data: Data | None
) -> tuple[Callable[[Fitted, Confidence], np.ndarray], list[str]]:
    """Return the method for a study's plan or for one data set, and notes on its use there."""
    check_model(problem)
    if data is None:
        assert plan is not None
        return functools.partial(_ends, at_a_failure=_stops_at_a_failure(plan)), []
    if data.cutoff is not None and np.isfinite(data.cutoff).any():
        raise InputError(
            "The chi-square bound needs the time on test of every unit, and with a cutoff the "
            "survivors are not on record. Use 'profile'."
        )
    at_a_failure, notes = False, []
    if not is_truncated(data):
        plan, assumed = plan_for(data, plan)
        at_a_failure, notes = _stops_at_a_failure(plan), [assumed] * bool(data.count @ data.event)
    if (np.isfinite(data.upper) & (data.count > 0)).any():
        notes.append("A failure in an interval is put at the end of it that widens the bound.")
    return functools.partial(_ends, at_a_failure=at_a_failure), notes


def check_model(problem: LifeProblem) -> None:
    """Refuse a model for which the bound does not hold, and say what to fix."""
    model = problem.model
    family = isinstance(model, Model) and not model.varying and type(model.distribution)
    if family not in (Exponential, Weibull):
        raise InputError(
            "The chi-square bound is for Exponential(), or Weibull() with a known shape, with one "
            "cause and nothing varying. Use 'calibrated'."
        )
    free = [name for name in problem.names if name not in problem.fixed]
    if free not in (["scale"], ["a"]):
        others = [name for name in free if name not in ("scale", "a")]
        remedy = (
            f"Hold {', '.join(others)} with fixed=, or use 'calibrated'."
            if len(free) - len(others) == 1
            else "Use a link with an intercept that is not fixed, or use 'calibrated'."
        )
        raise InputError(
            "The chi-square bound needs the shape and the link's slopes known, and one scale "
            f"unknown. {remedy}"
        )


def _stops_at_a_failure(plan: Plan) -> bool:
    """Return whether the plan sets the number of failures in every group."""
    rules = ((rule_of(group), group.n) for group in plan.groups)
    return all(
        rule.own is None and (not rule.set_times or rule.least_failures == rule.most_failures(n))
        for rule, n in rules
    )


def _ends(fitted: Fitted, confidence: Confidence, at_a_failure: bool) -> np.ndarray:
    """Return the bounds, of shape (targets, 2, samples), or NaN if a target is not monotone.

    A failure in an interval is put at whichever end of it gives the wider bound.
    """
    problem, chunk = of_life_test(fitted.estimands.problem), fitted.chunk
    point, shape = _some_point(fitted), problem.fixed.get("shape", 1.0)
    given = Shared(problem.schedule), fitted.sample, point
    failures, least, most = chunk.fetch(chunk.run(_totals, problem.structure, *given))
    with np.errstate(divide="ignore", invalid="ignore"):
        # H falls as scale^−shape, and half a χ² on 2r degrees is a gamma variable of shape r.
        degrees = np.maximum(failures + (not at_a_failure), 1)
        lower = np.log(least / gammainccinv(degrees, confidence.tail)) / shape
        upper = np.log(most / gammaincinv(failures, confidence.tail)) / shape
    far = _FAR / max(shape, 1.0)
    unbounded = np.stack([np.isneginf(lower), failures == 0])
    lower = np.where(unbounded[0], upper - far, lower)
    shifts = np.linspace(lower, np.where(unbounded[1], lower + far, upper), _SCALES)
    direction = np.linalg.solve(problem.matrix, problem.free * 1.0)
    points = point[:, None] + direction[:, None, None] * shifts
    values = fitted.estimands.evaluate(points.reshape(len(point), -1), chunk.tiling)
    values = values.reshape(-1, *shifts.shape).swapaxes(0, 1)

    with np.errstate(invalid="ignore"):
        steps = np.where(values[1:] == values[:-1], 0.0, np.diff(values, axis=0))
        steps[np.abs(steps) < 1e-9 * np.abs(values[1:]).clip(max=1e9)] = 0.0
        outward = np.stack([-steps[0], steps[-1]])
        ends = np.where(unbounded[:, None] & (outward != 0), outward * np.inf, values[[0, -1]])
    monotone = (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)
    return in_own_units(fitted, np.where(monotone, np.sort(ends, axis=0), np.nan))


def _some_point(fitted: Fitted) -> np.ndarray:
    """Return the estimates, or the guess where there is none. Any scale would serve."""
    guess = fitted.estimands.problem.usual_point[:, None]
    usable, point = fitted.estimates.usable, fitted.estimates.maximum.point
    return np.where(usable, np.asarray(point), guess)


def _totals(
    structure: ModelStructure, schedule: Schedule, sample: Sample, point: Array
) -> tuple[Array, ...]:
    """Return the failures, and the least and the most cumulative hazard that the rows allow."""

    def hazard(rows: Rows, time: Lanes) -> Array:
        count = jnp.where(time > 0, rows.count, jnp.zeros_like(rows.count))
        survivors = Rows(jnp.where(time > 0, time, 1.0), count, rows.profile, entry=rows.entry)
        return -general.value(structure, schedule, Sample(None, survivors, None), point)

    exact = sum(hazard(rows, rows.time) for rows in sample[:2] if rows is not None)
    rows = sample.intervals
    least, most = (
        (0 * point[0],) * 2 if rows is None else (hazard(rows, x) for x in (rows.time, rows.upper))
    )
    return jnp.asarray(sample.failed, float), exact + least, exact + most
