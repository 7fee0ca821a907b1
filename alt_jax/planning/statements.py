"""`solve_parameters`, which turns what an engineer knows of a product into a guess for planning."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import special

from alt_jax import validation
from alt_jax.custom.model import CustomModel
from alt_jax.custom.problem import CustomProblem
from alt_jax.engine.chunks import Tiling
from alt_jax.errors import InputError
from alt_jax.inference.interface import Problem, kind_of
from alt_jax.inference.parametrization import Fixed
from alt_jax.inference.targets.estimands import Estimands
from alt_jax.inference.targets.scales import SCALES, ScaleKey
from alt_jax.life.censoring.schemes import Inspections
from alt_jax.life.plan import Group, Plan
from alt_jax.life.problem import LifeProblem
from alt_jax.stress.profiles import Mission
from alt_jax.targets import BuiltInTarget, MeanLife, Quantile, recipe_of

_STARTS, _SPREAD = 20, 1.5
# A statement holds within this on its scale, and a slope below this share of the largest is 0.
_HOLDS, _FLAT = 1e-7, 1e-6
_STEP, _FAR_OFF = 1e-5, 1e3


def solve_parameters(
    model: Any, statements: Sequence[tuple[Any, float]], *, fixed: Fixed = None
) -> dict[str, float]:
    """Return the parameters at which each statement holds, as a `truth` for planning.

    Args:
        statements: pairs of a target and its value, with times in any one unit. A target may also
            be a parameter's name or a JAX function. Each free parameter needs a statement.
        fixed: the parameters that are known already.

    >>> import alt_jax as aj
    >>> said = [(aj.Reliability(1000, 120), 0.3), (aj.Quantile(0.1, 60), 20_000)]
    >>> model = aj.Model(aj.Weibull(), aj.Arrhenius("C"))
    >>> guess = aj.solve_parameters(model, said, fixed={"shape": 2})
    >>> round(guess["activation_energy"], 2)
    0.79
    """
    targets, values = zip(*_pairs(statements), strict=True)
    problem = problem_of(model, list(_stresses(targets)), fixed)
    estimands = Estimands(problem, {f"statements[{k}]": x for k, x in enumerate(targets)})
    on_scales = map(computed, estimands.names, estimands.scales, values)
    wanted = np.array(list(map(_straightened, estimands.scales, on_scales)))
    first, free = _first_point(problem, targets, values), problem.free

    def at(points: np.ndarray) -> np.ndarray:
        whole = first[:, None].repeat(points.shape[1], axis=1)
        whole[free] = points
        found = map(_straightened, estimands.scales, estimands.evaluate(whole, Tiling.few(1)))
        return np.nan_to_num(list(found) - wanted[:, None], nan=_FAR_OFF).clip(-_FAR_OFF, _FAR_OFF)

    def slopes(point: np.ndarray) -> np.ndarray:
        step = _STEP * np.eye(len(point))
        above, below = point[:, None] + step, np.maximum(point[:, None] - step, floors[:, None])
        return np.subtract(*np.hsplit(at(np.hstack([above, below])), 2)) / np.diag(above - below)

    floors, best = np.where(problem.nonnegative, 0.0, -np.inf)[free], first[free]
    misses, random = at(best[:, None])[:, 0], np.random.default_rng(0)
    for k in range(_STARTS if free.any() else 0):
        start = first[free] + bool(k) * _SPREAD * random.standard_normal(free.sum())
        start = np.where(floors == 0, np.abs(start), start)
        from scipy import optimize  # slow to import

        found = optimize.least_squares(
            lambda x: at(x[:, None])[:, 0], start, slopes, (floors, np.inf), xtol=1e-14, gtol=1e-14
        )
        if found.fun @ found.fun < misses @ misses:
            best, misses = found.x, found.fun
        if np.abs(misses).max() < _HOLDS:
            break
    _refuse_contradiction(estimands, targets, values, misses)
    if free.any():
        _refuse_open(problem, slopes(best))
    first[free] = best
    return dict(zip(problem.names, problem.to_params(first[:, None])[:, 0].tolist(), strict=True))


def problem_of(model: Any, stresses: Sequence[Any], fixed: Fixed) -> Problem:
    """Set a model up for some stresses, with no test. A `Mission` counts as its levels."""
    if isinstance(model, CustomModel):
        return CustomProblem(model, None, fixed)
    given = (x.levels if isinstance(x, Mission) else [x] for x in stresses if x is not None)
    each = dict.fromkeys(stress for some in given for stress in some) or [None]
    plan = Plan([Group(1, stress, Inspections([1.0])) for stress in each])
    return kind_of(model).for_plan(model, plan, fixed)


def computed(name: str, scale: ScaleKey, value: float) -> float:
    """Return a target's value on its computing scale, or raise if it is out of range."""
    least, most = SCALES[scale].least, SCALES[scale].most
    closed = {"nonnegative": least, "squared": least, "fraction": most}.get(str(scale))
    if not (least < value < most or value == closed):
        within = f"between {least:g} and {most:g}" if math.isfinite(most) else f"above {least:g}"
        raise InputError(f"The value of {name} must lie {within}, not be {value:g}.")
    if not isinstance(scale, str):
        return float(scale.to_coordinate(value))
    inverses = {"log": np.log, "fraction": np.log, "logit": special.logit, "squared": np.square}
    return float(inverses.get(scale, float)(value))


def _straightened(scale: ScaleKey, value: Any) -> Any:
    """Turn the logit of a probability into its ln(−ln), which is nearly linear in ln scale."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(np.logaddexp(0, -value)) if scale == "logit" else value


def _pairs(statements: Any) -> list[tuple[Any, float]]:
    given = list(statements.items()) if hasattr(statements, "items") else statements
    given = list(given) if validation.is_sequence(given) else []
    if not given or not all(isinstance(x, tuple | list) and len(x) == 2 for x in given):
        raise InputError(
            "statements must be a list of (target, value) pairs, such as "
            f"[(Reliability(1000, 120), 0.3)], not {statements!r:.80}."
        )
    return [
        (x, validation.number(y, f"The value of statements[{k}]")) for k, (x, y) in enumerate(given)
    ]


def _stresses(targets: Sequence[Any]) -> Iterator[Any]:
    for target in targets:
        yield from recipe_of(target).profiles if isinstance(target, BuiltInTarget) else ()


def _first_point(problem: Problem, targets: Sequence[Any], values: Sequence[float]) -> np.ndarray:
    """Return a start at which life is about as long as the times in the statements."""
    times = [getattr(x, "time", y) for x, y in zip(targets, values, strict=True) if _is_timed(x)]
    life = np.exp(np.log(times or [1.0]).mean(keepdims=True))
    if isinstance(problem, LifeProblem):
        return np.array(problem.guess_at(life)[:, 0])
    own = {"a": math.log(life[0]), "scale": life[0]}
    own = {
        name: x for name, x in own.items() if name in problem.names and name not in problem.ranges
    }
    return np.array(problem.to_point(problem.valid_params | own | problem.fixed))


def _is_timed(target: Any) -> bool:
    return isinstance(target, Quantile | MeanLife) or hasattr(target, "time")


def _refuse_contradiction(
    estimands: Estimands, targets: Sequence[Any], values: Sequence[float], misses: np.ndarray
) -> None:
    if len(wrong := np.flatnonzero(np.abs(misses) >= _HOLDS)):
        worst = wrong[np.abs(misses[wrong]) > 0.01 * np.abs(misses).max()]
        said = "; ".join(f"{targets[k]} = {values[k]:g}" for k in worst)
        raise InputError(
            f"These statements contradict each other, or the model or fixed=: {said}. Give just "
            f"one statement for each of the {estimands.problem.free.sum()} free parameter(s), and "
            "check that fewer units survive a longer time."
        )


def _refuse_open(problem: Problem, slopes: np.ndarray) -> None:
    """Raise if the parameters can move in some direction that changes no statement."""
    _, sizes, directions = np.linalg.svd(slopes)
    if len(flat := directions[(sizes > _FLAT * max(sizes[0], 1.0)).sum() :]):
        moves = np.abs(problem.matrix[:, problem.free] @ flat.T).max(axis=1)
        names = [name for name, move in zip(problem.names, moves, strict=True) if move > 1e-4]
        raise InputError(
            f"The statements leave {', '.join(names)} open. Give {len(flat)} more, at another time "
            "or stress, or give what you know in fixed=."
        )
