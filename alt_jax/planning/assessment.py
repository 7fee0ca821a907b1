"""The precision to expect of a plan, and the number of units that it needs."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from alt_jax import validation
from alt_jax.degradation.model import Degradation
from alt_jax.errors import InputError
from alt_jax.inference.targets.estimands import Targets
from alt_jax.inference.targets.scales import Values
from alt_jax.life.model import AnyModel
from alt_jax.life.plan import Plan
from alt_jax.planning.allocation import apportion, grain_of, resized
from alt_jax.planning.expected.degradation import DegradationPlanner, planner_for
from alt_jax.planning.expected.duration import expected_durations, no_failure
from alt_jax.planning.expected.group_information import follow
from alt_jax.planning.expected.information import Fixed, Planner, with_errors
from alt_jax.planning.expected.simulated import simulate_groups
from alt_jax.studies.reporting import measures

_MOST_UNITS = 1_000_000
# Rounding makes precision uneven in n, so a size is the smallest if this many below it all fail.
_LOOK_BACK = 24


@dataclass(frozen=True, eq=False, repr=False)
class Assessment:
    """The result of `assess_plan`.

    Attributes:
        targets: by target, its `truth`, its large-sample `std_error`, its working `scale` and the
            `working_se` on it, and the `lower` and `upper` ends of the interval that those give.
        levels: by stress level, the expected `failures` and the chance of `no_failure`.
        groups: by group, its `n`, expected `failures` and expected `duration`.
        duration: the expected time until the last group ends, if all start together.

    Under `Degradation`, `levels` counts `units`, and `groups` counts `readings` for `failures`.
    """

    targets: pd.DataFrame
    levels: pd.DataFrame
    groups: pd.DataFrame
    duration: float

    def __repr__(self) -> str:
        tables = (x.to_string(float_format="{:.4g}".format) for x in (self.targets, self.levels))
        title = f"{self.groups['n'].sum()} units, expected duration {self.duration:.4g}"
        return "\n\n".join([title, *tables])


def _normal_quantile(level: float) -> float:
    return float(ndtri((1 + validation.probability(level, "level")) / 2))


def _precision(target: Values, z: float) -> dict[str, Any]:
    """Return a target's row of `Assessment.targets`."""
    natural, working = target.natural(), target.working()
    lower, upper = working.back(working.value + np.array([-z, z]) * working.error)
    return {
        "truth": natural.value[0],
        "std_error": natural.error[0],
        "scale": working.scale,
        "working_se": working.error[0],
        "lower": lower,
        "upper": upper,
    }


def assess_plan(
    model: AnyModel | Degradation,
    plan: Plan,
    truth: Mapping[str, float],
    *,
    targets: Targets = None,
    level: float = 0.95,
    fixed: Fixed = None,
) -> Assessment:
    """Return the precision, failures and duration to expect of a plan, if `truth` holds.

    `targets` and the two-sided confidence `level` are as in `Fit.intervals`. Parameters in `fixed`
    are taken as known. Where a scheme needs simulation, the figures come with their Monte Carlo
    errors in `<name>_mcse`.

    >>> import alt_jax as aj
    >>> model = aj.Model(aj.Exponential(), aj.LogLinear())
    >>> plan = aj.step_stress(20, [1], levels=[1, 2], censoring=aj.TypeI(4))
    >>> aj.assess_plan(model, plan, {"a": 3, "b": 1}).levels.round(3)
            failures  no_failure
    stress
    1.0        2.532       0.067
    2.0       11.675       0.000
    """
    z, planner = _normal_quantile(level), planner_for(model, plan, {None: truth}, fixed)
    names, values, gradients = planner.linearise(targets)
    found = with_errors(values, gradients, planner.covariance(plan))
    precision = pd.DataFrame([_precision(x, z) for x in found], pd.Index(names, name="target"))
    if planner.simulated:
        # Half the relative error of a variance is that of its root.
        errors = np.einsum("ki,tij,kj->tk", gradients[0], planner.noise(plan), gradients[0]).std(
            axis=0
        )
        share = errors / np.maximum([2 * x.error[0] ** 2 for x in found], 1e-300)
        precision = precision.assign(
            **{f"{x}_mcse": precision[x] * share for x in ("std_error", "working_se")}
        )
    if isinstance(planner, DegradationPlanner):
        levels, groups, duration = planner.tables()
    else:
        levels, groups, duration = (_simulated if planner.simulated else _integrated)(planner)
    stresses = pd.Index(planner.levels.all, name="stress", tupleize_cols=False)
    groups.insert(0, "n", [group.n for group in plan.groups])
    return Assessment(precision, levels.set_axis(stresses), groups.rename_axis("group"), duration)


def _integrated(planner: Planner) -> tuple[pd.DataFrame, pd.DataFrame, float]:
    """Return the tables by level and by group, and the whole test's duration, by quadrature."""
    courses = follow(planner.problem, planner.plan, planner.points)
    failures = planner.expect(planner.plan).failures[0]
    none = np.prod(list(map(no_failure, courses, planner.levels.member)), axis=0)
    *durations, duration = expected_durations(planner, courses)
    levels = pd.DataFrame({"failures": failures.sum(axis=0), "no_failure": none})
    return levels, pd.DataFrame({"failures": failures.sum(axis=1), "duration": durations}), duration


def _simulated(planner: Planner) -> tuple[pd.DataFrame, pd.DataFrame, float]:
    """Return the tables by level and by group, and the whole test's duration, by simulation."""
    groups = simulate_groups(planner.problem, planner.plan, planner.points[:, 0])
    counts = np.einsum("gst,gsl->lt", [x.failures for x in groups], planner.levels.member)
    mean, columns = measures.mean, measures.columns
    levels = [columns(failures=mean(x), no_failure=measures.share(x == 0)) for x in counts]
    each = [
        columns(failures=mean(x.failures.sum(axis=0)), duration=mean(x.duration)) for x in groups
    ]
    duration = np.max([x.duration for x in groups], axis=0).mean()
    return pd.DataFrame(levels), pd.DataFrame(each), float(duration)


def sample_size(
    model: AnyModel | Degradation,
    plan: Plan,
    truth: Mapping[str, float],
    target: Any,
    *,
    factor: float | None = None,
    half_width: float | None = None,
    level: float = 0.95,
    fixed: Fixed = None,
) -> Plan:
    """Find the smallest plan, in `plan`'s proportions, that estimates `target` precisely enough.

    Its `n` is the sample size. The precision is that of the large-sample interval at the two-sided
    confidence `level`. Give one of:

    Args:
        factor: the interval is to lie within the estimate divided and multiplied by this. For a
            probability, that holds for its odds.
        half_width: z times the standard error is to be at most this, in the target's own unit.

    >>> import alt_jax as aj
    >>> model = aj.Model(aj.Exponential(), aj.LogLinear())
    >>> plan = aj.step_stress(100, [5], levels=[1, 2])
    >>> aj.sample_size(model, plan, {"a": 3, "b": 1}, "b", half_width=0.25).n
    246
    """
    z = _normal_quantile(level)
    if (factor is None) == (half_width is None):
        raise InputError("Say what precision you want with factor or half_width: give exactly one.")
    if factor is None:
        wanted = validation.positive(half_width, "half_width") / z
    elif validation.number(factor, "factor") > 1:
        wanted = math.log(factor) / z
    else:
        raise InputError(f"factor must be above 1, such as 1.5 for within 50%, not {factor}.")
    planner = planner_for(model, plan, {None: truth}, fixed)
    _, values, gradients = planner.linearise({"target": target})
    if factor is not None and values[0].scale == "identity":
        raise InputError("The target may have either sign, so give half_width in place of factor.")
    sizes, grain = [group.n for group in plan.groups], grain_of(plan)

    def of_size(n: int) -> Plan:
        return resized(plan, apportion(n + -n % grain, sizes, grain))

    def shortfall(covariance: np.ndarray | None) -> float:
        """Return the target's variance as a multiple of the variance wanted."""
        if covariance is None:
            return math.inf
        found = with_errors(values, gradients, covariance)[0]
        return (
            float((found.natural() if factor is None else found.working()).error[0] / wanted) ** 2
        )

    @functools.cache
    def enough(n: int) -> bool:
        if n < grain * len(sizes):
            return False
        information = planner.expect(of_size(n)).information
        return shortfall(planner.invert(information.sum(axis=1))) <= 1

    guess = plan.n * shortfall(planner.covariance(plan))
    if not guess:
        raise InputError("The target does not depend on any estimated parameter.")
    low = high = math.ceil(min(guess, 2 * _MOST_UNITS))
    step = 1
    while high <= _MOST_UNITS and not enough(high):
        low, high, step = high, high + step, 4 * step
    if high > _MOST_UNITS:
        raise InputError(
            f"That precision needs about {max(guess, high):.2g} units, more than {_MOST_UNITS:,}. "
            "Ask for less, or improve the plan with optimal_plan."
        )
    while enough(low):
        low, high, step = low - step, low, 4 * step
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    # Under simulation, looking back would only find lucky sizes.
    back = 0 if planner.simulated else _LOOK_BACK
    while smaller := [n for n in range(high - back, high) if enough(n)]:
        high = smaller[0]
    return of_size(high)
