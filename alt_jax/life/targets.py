"""The built-in targets of a life test, as formulas in its coordinates."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.inference.targets.stacks import Formula
from alt_jax.life.design.joint import ByCause
from alt_jax.life.design.matrices import Design
from alt_jax.life.lifetime.base import ModelStructure, Steady
from alt_jax.life.lifetime.choice import lifetime
from alt_jax.life.lifetime.competing import log_hazard, refuse_rough_hazards
from alt_jax.life.lifetime.exposure import Remaining, Rescaled, Restarted
from alt_jax.life.lifetime.mean_life import cyclic_mean, stepwise_mean
from alt_jax.life.model import causes_of
from alt_jax.life.problem import LifeProblem
from alt_jax.numerics.derivatives import Coordinates
from alt_jax.numerics.elementary import log, log1mexp
from alt_jax.stress.profiles import Profile, ProfileTable
from alt_jax.stress.schedule import Schedule
from alt_jax.targets import (
    Acceleration,
    BuiltInTarget,
    Hazard,
    Incidence,
    MeanLife,
    Quantile,
    Reliability,
    log_quantile,
    log_ratio_of_medians,
    logit_reliability,
    recipe_of,
)


class _Numbers(NamedTuple):
    """The arrays that a built-in target's formula reads."""

    number: np.ndarray  # the target's argument, such as a probability or a time
    schedules: list[Schedule]
    age: np.ndarray | None  # None for 0, which needs less code


@dataclass(frozen=True)
class _BuiltIn:
    """A target's formula: `compute`, applied to the lifetime under each of its profiles."""

    compute: Callable[..., Array]
    structures: tuple[ModelStructure, ...]

    def __call__(self, numbers: _Numbers, point: Coordinates) -> Array:
        pairs = zip(self.structures, numbers.schedules, strict=True)
        lives: list[Any] = [
            lifetime(structure, point, schedule.select()) for structure, schedule in pairs
        ]
        if numbers.age is not None:
            lives = [Remaining(life, jnp.asarray(numbers.age)) for life in lives]
        return self.compute(numbers.number, *lives).reshape(-1)


def bind_target(
    name: str, target: BuiltInTarget, problem: LifeProblem, family: tuple[Any, ...] = ()
) -> tuple[Formula, Any, str]:
    """Return a built-in target's formula, the numbers that it reads, and its scale.

    `family` may give another distribution than the problem's, and the parameter that the link sets.
    """
    recipe, structures, schedules = recipe_of(target), [], []
    for profile, causes in zip(recipe.profiles, recipe.causes, strict=True):
        table, design = table_for(name, profile, problem), _design_for(name, causes, problem)
        structures.append(ModelStructure(*family, *design.structure(table)[len(family) :]))
        schedules.append(design.schedule(table, recipe.horizon))
    if isinstance(target, Incidence):
        refuse_rough_hazards(structures[0], schedules[0], f"The target {name!r}")
    if isinstance(target, MeanLife) and len(structures[0].causes) > 1 and table.cyclic:
        raise InputError(
            f"The target {name!r} is a mean under a Cyclic profile, which is summed for one cause "
            "at a time. Give cause=, or use Quantile."
        )
    age = np.full((1, 1), recipe.age) if recipe.age else None
    numbers = _Numbers(np.full((1, 1), recipe.number), schedules, age)
    return _BuiltIn(_formula_of(target), tuple(structures)), numbers, recipe.scale


def _design_for(name: str, causes: Any, problem: LifeProblem) -> Design:
    """Return the design of the model in which only `causes` act. None stands for all."""
    if causes is None:
        return problem.design
    if not isinstance(problem.design, ByCause):
        raise InputError(
            f"The target {name!r} names a cause, but the model has none. Fit CompetingRisks."
        )
    known = causes_of(problem.model)
    chosen = validation.each(lambda x, _: validation.one_of(x, known, "cause"), causes, "cause")
    return ByCause(
        [x for cause, x in zip(known, problem.design.members, strict=True) if cause in chosen]
    )


def table_for(name: str, profile: Profile | None, problem: LifeProblem) -> ProfileTable:
    """Return the profile of a target or an event as a table. None means the test's only one."""
    if profile is not None:
        return ProfileTable.of([profile])
    table = problem.table.distinct()[0]
    if len(table.starts) > 1:
        raise InputError(f"The test has several stresses, so the target {name!r} needs one.")
    return table


def _formula_of(target: BuiltInTarget) -> Callable[..., Array]:
    """Return the function from a target's number, and a life under each profile, to its value."""
    formulas: dict[type, Callable[..., Array]] = {
        Quantile: log_quantile,
        Reliability: logit_reliability,
        Hazard: _log_hazard,
        Incidence: _logit_incidence,
        MeanLife: _log_mean,
        Acceleration: _log_acceleration,
    }
    return next(formula for kind, formula in formulas.items() if isinstance(target, kind))


def _log_hazard(time: Array, life: Any) -> Array:
    return log_hazard(life, time)


def _logit_incidence(time: Array, whole: Any, part: Any) -> Array:
    """Return the logit of the probability of failing by `time` from the causes in `part`."""
    share = whole.log_share(0 * time, time, functools.partial(log_hazard, part))
    chance = log1mexp(whole.log_survival(time)) + share
    return chance - log1mexp(chance)


def _log_mean(_: Array, life: Any) -> Array:
    if life.schedule.period is not None:
        return log(cyclic_mean(life))
    if isinstance(life, Rescaled) and life.schedule.constant:
        return log(life.family.mean(**life.params)) - life.log_rates[0]
    if isinstance(life, Restarted) and life.schedule.constant:
        return log(Steady(life, life.settings.map(lambda x: x[0])).mean())
    return log(stepwise_mean(life))


def _log_acceleration(number: Array, raised: Any, use: Any) -> Array:
    plain = all(life.schedule.constant and life.schedule.period is None for life in (raised, use))
    if plain and isinstance(use, Rescaled):
        return raised.log_rates[0] - use.log_rates[0]
    return log_ratio_of_medians(number, raised, use)
