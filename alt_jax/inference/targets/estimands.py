"""A user's targets, bound to one problem so that compiled code can evaluate them."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax import validation
from alt_jax.engine.arrays import total
from alt_jax.engine.chunks import Chunk, Tiling, bucket, run
from alt_jax.engine.lanes import Lanes, Points, Shared
from alt_jax.engine.tracing import NUMBER, Traced
from alt_jax.errors import InputError
from alt_jax.inference.interface import Problem, Target
from alt_jax.inference.parametrization import Parameter
from alt_jax.inference.targets.scales import ScaleKey, Values
from alt_jax.inference.targets.stacks import Formula, Stack, Stacks, fill_in
from alt_jax.numerics.derivatives import Coordinates, partials
from alt_jax.numerics.newton import Maximum, Outcome
from alt_jax.numerics.rewriting import rewritten

Targets = Mapping[str, Target | Callable[..., Any] | str] | list[str] | None


def combine(weights: Array, point: Coordinates) -> Array:
    """Return the linear combination of the coordinates with these weights, in each lane."""
    return total(jnp.stack([weight * u for weight, u in zip(weights, point, strict=True)]))


def params_at(
    parameters: tuple[Parameter, ...], matrix: Array, point: Coordinates
) -> dict[str, Array]:
    """Return the parameters by name in each lane, in compiled code."""
    pairs = zip(parameters, matrix, strict=True)
    return {x.name: x.to_value(combine(row, point), jnp) for x, row in pairs}


class UsersTarget:
    """A user's function of the parameter dict, traced once so later changes do not affect it."""

    def __init__(self, name: str, function: Callable[..., Any], names: tuple[str, ...]) -> None:
        self._arguments = name, function, names
        self.traced = traced_in_parameters(f"The target {name!r}", function, names)

    def __reduce__(self) -> tuple[Any, ...]:
        return UsersTarget, self._arguments  # a trace cannot be pickled


@dataclass(frozen=True)
class _Function:
    """A user's target as a function of the coordinates. Equal traces share their compiled code."""

    function: Traced
    parameters: tuple[Parameter, ...]
    scale: str = "identity"

    def __call__(self, matrix: Array, point: Coordinates) -> Array:
        value = jax.vmap(self.function)(params_at(self.parameters, matrix, point)).astype(float)
        if self.scale == "logit":
            return jnp.log(value) - jnp.log1p(-value)
        return jnp.log(value) if self.scale == "log" else value


def _linear_values(weights: Array, point: Array) -> Array:
    return total(weights.T[..., None] * point[:, None])


def _evaluate(
    formulas: tuple[Formula, ...], stacks: tuple[Stack, ...], weights: Array, point: Array
) -> Array:
    def value(formula: Formula, numbers: Any) -> Array:
        return jnp.broadcast_to(formula(numbers, tuple(point)), point[0].shape)

    return fill_in(value, formulas, stacks, _linear_values(weights, point))


class Linearised(NamedTuple):
    """The targets' values at an estimate, with their standard errors by the delta method."""

    value: Lanes  # (targets, lanes)
    error: Lanes
    influence: Lanes  # (targets, coordinates, lanes): the covariance times the gradient


def _linearise(
    formulas: tuple[Formula, ...],
    stacks: tuple[Stack, ...],
    weights: Array,
    unlogged: Array,
    point: Array,
    covariance: Array,
    outcome: Array,
) -> Linearised:
    usable = outcome <= Outcome.BOUNDARY
    # The point of a failed search could make a target's own search slow.
    point = jnp.where(usable, point, 1.0)

    def with_gradient(formula: Formula, numbers: Any) -> tuple[Array, Array]:
        value, slopes = partials(
            lambda u: jnp.broadcast_to(formula(numbers, u), u[0].shape), tuple(point)
        )
        return value, jnp.stack(slopes)

    value, gradients = _linear_values(weights, point), weights[..., None]
    if stacks:
        gradients = jnp.broadcast_to(gradients, (len(weights), *point.shape))
        value, gradients = fill_in(with_gradient, formulas, stacks, (value, gradients))
    gradients = gradients.swapaxes(0, 1)
    influence = total(covariance[:, None] * gradients[:, :, None])
    # A mean that does not exist has the logarithm ∞, but may keep a finite slope in ln scale.
    influence = jnp.where(jnp.isinf(value)[:, None] & (influence != 0), jnp.nan, influence)
    error = jnp.sqrt(total(gradients * influence.swapaxes(0, 1)))
    value = jnp.where(unlogged[:, None], jnp.exp(value), value)
    error = jnp.where(unlogged[:, None], error * value, error)
    return Linearised(
        jnp.where(usable, value, jnp.nan),
        jnp.where(outcome == Outcome.INTERIOR, error, jnp.nan),
        influence,
    )


class Estimands:
    """Named targets, bound to a problem. By default they are the parameters that are not fixed."""

    def __init__(self, problem: Problem, targets: Targets = None) -> None:
        self.problem = problem
        if targets is None:
            targets = [name for name in problem.names if name not in problem.fixed]
            if not targets:
                raise InputError("Every parameter is fixed, so there is none to estimate.")
        if isinstance(targets, list | tuple) and all(isinstance(name, str) for name in targets):
            targets = {name: name for name in targets}
        if (
            not isinstance(targets, Mapping)
            or not targets
            or not all(isinstance(k, str) for k in targets)
        ):
            raise InputError(
                "targets must be a dict from names to targets, such as "
                f"{{'B10': Quantile(0.1, stress)}}, or a list of parameter names, not {targets!r}."
            )
        self.names = tuple(targets)
        self.formulas, self.numbers, self.scales = zip(
            *map(self._bind, targets.items()), strict=True
        )
        linear = [formula is combine for formula in self.formulas]
        self.stacked = Stacks.of([None if x is combine else x for x in self.formulas], self.numbers)
        # Of shape (targets, coordinates), with zeros for a target that is not linear in them.
        self.weights = np.zeros((len(linear), len(problem.names)))
        self.weights[linear] = np.reshape(
            [*compress(self.numbers, linear)], (-1, self.weights.shape[1])
        )

    @property
    def built_in(self) -> np.ndarray:
        """Whether each target is a parameter or a built-in target, and not a user's function."""
        return np.array([not isinstance(formula, _Function) for formula in self.formulas])

    @property
    def unitless(self) -> np.ndarray:
        """Whether each target is computed as a logarithm or a logit."""
        return ~(
            self.on_scale("identity") | self.on_scale("nonnegative") | self.on_scale("squared")
        )

    def on_scale(self, scale: str) -> np.ndarray:
        """Return whether each target is computed on the scale of that name."""
        return np.array([own == scale for own in self.scales])

    def are_parameter(self, k: int) -> np.ndarray:
        """Return whether each target is the parameter at position k."""
        return (self.weights == self.problem.matrix[k]).all(axis=1)

    def at(self, chunk: Chunk, maximum: Maximum, unlogged: np.ndarray | None = None) -> Linearised:
        """Return the targets and their standard errors at a chunk's estimates, on its device.

        Both are NaN where there is no estimate, and errors are NaN on a boundary too. `unlogged`
        marks the logarithms whose values and errors are wanted in their own units.
        """
        marks = np.zeros(len(self.names), bool) if unlogged is None else unlogged
        shared = map(Shared, (self.stacked.stacks, self.weights, marks))
        given = maximum.point, maximum.covariance, maximum.outcome
        return chunk.run(_linearise, self.stacked.formulas, *shared, *given)

    def of_few(self, maximum: Maximum) -> Linearised:
        """Linearise the targets at the estimates of a few samples, given as NumPy arrays."""
        return self.of_many(maximum, Tiling.few(1))

    def of_many(self, maximum: Maximum, tiling: Tiling) -> Linearised:
        return self.linearise(maximum.point, maximum.covariance, tiling, maximum.outcome)

    def linearise(
        self, point: Lanes, covariance: Lanes, tiling: Tiling, outcome: Lanes | None = None
    ) -> Linearised:
        """Linearise the targets at points, taken for interior maxima unless `outcome` is given."""
        if outcome is None:
            outcome = np.full(point.shape[1], Outcome.INTERIOR, np.int32)
        stacks, weights = self._padded()
        given = stacks, weights, Shared(np.zeros(len(weights.value), bool)), point, covariance
        found = run(_linearise, self.stacked.formulas, tiling, *given, outcome)
        return Linearised(*(x[: len(self.names)] for x in found))

    def evaluate(self, point: Points, tiling: Tiling) -> np.ndarray:
        """Return the targets' values alone, of shape (targets, points), on their `scales`."""
        found = run(_evaluate, self.stacked.formulas, tiling, *self._padded(), point)
        return found[: len(self.names)]

    def values(self, linearised: Linearised) -> list[Values]:
        return list(map(Values, self.scales, linearised.value, linearised.error))

    def _padded(self) -> tuple[Shared, Shared]:
        """Return the stacks, and the weights padded so that nearby sizes share compiled code."""
        spare = bucket(len(self.names)) - len(self.names)
        return Shared(self.stacked.stacks), Shared(np.pad(self.weights, [(0, spare), (0, 0)]))

    def _bind(self, item: tuple[str, Any]) -> tuple[Formula, Any, ScaleKey]:
        """Return a named target's formula, the numbers that it reads, and its scale."""
        name, target = item
        problem = self.problem
        if isinstance(target, str):
            k = problem.names.index(validation.one_of(target, problem.names, "parameter"))
            scales, parameter = (
                (("identity", "nonnegative"), ("log", "fraction")),
                problem.parameters[k],
            )
            scale = parameter.range or scales[parameter.positive][parameter.nonnegative]
            return combine, problem.matrix[k], "squared" if parameter.squared else scale
        if isinstance(target, Target):
            return problem.kind.target(problem, name, target)
        if is_function(target):
            target = UsersTarget(name, target, problem.names)
        if not isinstance(target, UsersTarget):
            raise InputError(
                f"The target {name!r} is {target!r}. Give Quantile(...), Reliability(...), "
                "MeanLife(...), Acceleration(...), or a JAX function of the parameter dict. An "
                "event, such as a FailureTime, goes to predict."
            )
        formula = _Function(target.traced, tuple(problem.parameters))
        scale = _scale_of(formula)
        return replace(formula, scale=scale), problem.matrix, scale


def is_function(target: object) -> bool:
    return callable(target) and not isinstance(target, type | Target)


def traced_in_parameters(
    subject: str, function: Callable[..., Any], names: tuple[str, ...]
) -> Traced:
    """Trace a user's function from the parameter dict to one number, or raise an `InputError`."""
    try:
        traced = Traced(rewritten(function), dict.fromkeys(names, NUMBER))
    except KeyError as error:
        raise InputError(f"{subject} asks for {error}; the parameters are {names}.") from error
    except TypeError as error:
        raise InputError(
            f"{subject} must be a JAX function of the parameter dict: use jax.numpy in place of "
            f"math, numpy and `if`. It raised: {str(error).splitlines()[0]}"
        ) from error
    if getattr(traced.result, "shape", None) != ():
        raise InputError(f"{subject} must return one number, not {traced.result}.")
    return traced


def _at_each(function: Traced, params: dict[str, Array]) -> Array:
    return jax.vmap(function)(params)


@functools.lru_cache(maxsize=256)
def _scale_of(formula: _Function) -> str:
    """Choose a function's scale, by whether it is a probability, or positive, at all parameters.

    Its sign at the estimate would not do: a difference of two scales may be positive there.
    """
    spread = np.repeat([0.3, 3.0, 30.0], 1000)
    probes = (
        np.random.default_rng(0).standard_normal((len(formula.parameters), len(spread))) * spread
    )

    def anywhere(parameter: Parameter, probe: np.ndarray) -> np.ndarray:
        if parameter.nonnegative:
            return np.exp(-np.abs(probe) if parameter.positive else probe)
        return (
            parameter.to_value(probe) if parameter.positive or parameter.range else probe * spread
        )

    params = {
        x.name: anywhere(x, probe) for x, probe in zip(formula.parameters, probes, strict=True)
    }
    whole = Tiling(len(spread), len(spread), quick=True)
    values = run(_at_each, formula.function, whole, params)
    values = values[~np.isnan(values)]
    if (values < 0).any():
        return "identity"
    if (values < 1 + 1e-12).all() and (values < 1).any():
        return "logit"
    return "nonnegative" if any(x.nonnegative for x in formula.parameters) else "log"
