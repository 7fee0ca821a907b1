"""The built-in targets of a user's model, from its `log_survival`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.custom import tracing
from alt_jax.custom.model import gives
from alt_jax.custom.problem import CustomProblem, params_at
from alt_jax.distributions.means import mean_beyond
from alt_jax.engine.tracing import Traced
from alt_jax.errors import InputError
from alt_jax.inference.parametrization import Parameter
from alt_jax.inference.targets.stacks import Formula
from alt_jax.numerics.derivatives import Coordinates
from alt_jax.numerics.elementary import log
from alt_jax.numerics.roots import solve_increasing
from alt_jax.targets import (
    Acceleration,
    BuiltInTarget,
    Hazard,
    MeanLife,
    Quantile,
    Reliability,
    log_quantile,
    log_ratio_of_medians,
    logit_reliability,
    recipe_of,
)


class _Life:
    """The distribution of the life that remains at `age`. Times have shape (rows, 1 or lanes)."""

    def __init__(
        self, traced: Traced, params: dict[str, Array], stress: Any, age: Array | None
    ) -> None:
        self._traced, self._params, self._stress, self._age = traced, params, stress, age
        self._lanes = len(next(iter(params.values())))

    def _from_new(self, time: Array) -> Array:
        of_lanes = jax.vmap(lambda t, params: self._traced(t, params, self._stress))
        time = jnp.broadcast_to(time, (len(time), self._lanes))
        return jax.vmap(of_lanes, in_axes=(0, None))(time, self._params)

    def log_survival(self, time: Array) -> Array:
        if self._age is None:
            return self._from_new(time)
        return self._from_new(self._age + time) - self._from_new(self._age)

    def life(self, hazard: Array) -> Array:
        """Return the remaining life at which the cumulative hazard from `age` reaches `hazard`."""

        def log_hazard(log_time: Array) -> Array:
            return log(-self.log_survival(jnp.exp(log_time)))

        return jnp.exp(solve_increasing(log_hazard, log(hazard), jnp.zeros((len(hazard), 1))))


def _log_hazard(time: Array, life: _Life) -> Array:
    time = jnp.asarray(time)
    return log(-jax.jvp(life.log_survival, (time,), (time,))[1]) - log(time)


def _log_mean(_: Array, life: _Life) -> Array:
    return log(mean_beyond(life.life, jnp.zeros(1)))


_FORMULAS: dict[type, Callable[..., Array]] = {
    Quantile: log_quantile,
    Reliability: logit_reliability,
    Hazard: _log_hazard,
    MeanLife: _log_mean,
    Acceleration: log_ratio_of_medians,
}


@dataclass(frozen=True)
class _Formula:
    """A built-in target as a function of the coordinates, computed from the user's ln S."""

    compute: Callable[..., Array]
    traces: tuple[Traced, ...]  # of ln S, at each of the target's stresses
    parameters: tuple[Parameter, ...]

    def __call__(self, numbers: tuple[Array, list[Any], Array | None], point: Coordinates) -> Array:
        (number, stresses, age), params = numbers, params_at(self.parameters, point)
        lives = (
            _Life(x, params, stress, age) for x, stress in zip(self.traces, stresses, strict=True)
        )
        return self.compute(number, *lives).reshape(-1)


def bind_target(
    name: str, target: BuiltInTarget, problem: CustomProblem
) -> tuple[Formula, Any, str]:
    """Return the target's formula, the numbers that it reads, and its scale."""
    model, recipe = problem.model, recipe_of(target)
    if target.cause is not None:
        raise InputError(
            f"The target {name!r} names a cause, which a CustomModel does not know. Give it as a "
            "function of the parameters."
        )
    if not gives(model, "log_survival"):
        raise InputError(
            f"The target {name!r} needs a method log_survival(self, time, params, stress) of "
            f"{type(model).__name__}. Or give it as a function of the parameters."
        )
    compute = next(formula for kind, formula in _FORMULAS.items() if isinstance(target, kind))
    traces = tuple(tracing.log_survival(model, stress) for stress in recipe.profiles)
    age = np.full((1, 1), recipe.age) if recipe.age else None
    numbers = np.full((1, 1), recipe.number), list(map(tracing.numbers_of, recipe.profiles)), age
    return _Formula(compute, traces, tuple(problem.parameters)), numbers, recipe.scale
