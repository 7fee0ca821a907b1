"""The built-in targets of a degradation model, which are those of the life that it implies."""

from dataclasses import dataclass
from typing import Any

from jax import Array

from alt_jax.degradation.model import WienerProcess
from alt_jax.degradation.problem import DegradationProblem
from alt_jax.errors import InputError
from alt_jax.inference.targets.stacks import Formula
from alt_jax.life import targets
from alt_jax.numerics.derivatives import Coordinates
from alt_jax.targets import BuiltInTarget, MeanLife, recipe_of


@dataclass(frozen=True)
class _OfLife:
    """A life's formula, as a function of all coordinates. `places` are those that it takes."""

    formula: Formula
    places: tuple[int, ...]

    def __call__(self, numbers: Any, point: Coordinates) -> Array:
        return self.formula(numbers, tuple(point[k] for k in self.places))


def bind_target(
    name: str, target: BuiltInTarget, problem: DegradationProblem
) -> tuple[Formula, Any, str]:
    """Return a built-in target's formula, the numbers that it reads, and its scale."""
    family, process = problem.family, problem.model.process
    if isinstance(process, WienerProcess):
        _check_for_wiener(name, target, problem)
    driven = "scale" if "scale" in family.parameters else "rate"
    formula, numbers, scale = targets.bind_target(name, target, problem.clock, (family, driven))
    places = (*range(len(family.parameters) - 1), *problem.blocks[0].places.tolist())
    return _OfLife(formula, places), numbers, scale


def _check_for_wiener(name: str, target: BuiltInTarget, problem: DegradationProblem) -> None:
    for profile in recipe_of(target).profiles:
        table = targets.table_for(name, profile, problem.clock)
        if table.starts.shape[1] > 1 or table.ramped.any():
            raise InputError(
                f"The target {name!r} is under a changing stress, where the life of a Wiener "
                "process has no closed form. Give a constant stress, or use another process."
            )
    if isinstance(target, MeanLife) and "spread" in problem.names:
        raise InputError(
            f"The target {name!r} is infinite: with a spread, some units drift away from the "
            "limit. Use Quantile(0.5, ...)."
        )
