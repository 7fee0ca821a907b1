"""A user's targets, bound to one model and test so that compiled code can evaluate them."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax import validation
from alt_jax.engine.arrays import total
from alt_jax.engine.chunks import Chunk, Tiling, in_chunks, run
from alt_jax.engine.lanes import Lanes, Shared, join
from alt_jax.engine.precision import double_precision
from alt_jax.engine.tracing import NUMBER, Traced
from alt_jax.errors import InputError
from alt_jax.inference.targets.quantities import Incidence, MeanLife, Target, recipe_of
from alt_jax.inference.targets.scales import Values
from alt_jax.model.competing import refuse_rough_hazards
from alt_jax.model.design import Design
from alt_jax.model.exposure import Remaining
from alt_jax.model.joint_designs import ByCause
from alt_jax.model.lifetimes import lifetime
from alt_jax.model.lives import Form
from alt_jax.model.model import causes_of
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.profiles import Profile, ProfileTable
from alt_jax.model.schedule import Schedule
from alt_jax.numerics.derivatives import Coordinates, partials
from alt_jax.numerics.newton import Maximum, Outcome
from alt_jax.numerics.rewriting import rewritten

Targets = Mapping[str, Target | Callable[..., Any] | str] | list[str] | None
# A target is a formula, by which compiled code is found, and numbers that the formula is given.
Numbers: TypeAlias = Annotated[Any, "a tree of arrays that all lanes share"]
Formula = Callable[[Numbers, Coordinates], Array]


def combine(weights: Array, point: Coordinates) -> Array:
    return total(jnp.stack([weight * u for weight, u in zip(weights, point, strict=True)]))


class _Numbers(NamedTuple):
    number: np.ndarray
    schedules: list[Schedule]
    age: np.ndarray | None  # None for 0, which needs less code


@dataclass(frozen=True)
class _BuiltIn:
    compute: Callable[..., Array]
    forms: tuple[Form, ...]

    def __call__(self, numbers: _Numbers, point: Coordinates) -> Array:
        pairs = zip(self.forms, numbers.schedules, strict=True)
        lives: list[Any] = [lifetime(form, point, schedule.select()) for form, schedule in pairs]
        if numbers.age is not None:
            lives = [Remaining(life, jnp.asarray(numbers.age)) for life in lives]
        return self.compute(numbers.number, *lives).reshape(-1)


class OwnTarget:
    """A user's function of the parameter dict, as it is now. Later changes do not reach it."""

    def __init__(self, name: str, function: Callable[..., Any], names: tuple[str, ...]) -> None:
        self._arguments = name, function, names
        self.traced = traced_in_parameters(f"The target {name!r}", function, names)

    def __reduce__(self) -> tuple[Any, ...]:
        return OwnTarget, self._arguments  # a trace cannot be pickled


@dataclass(frozen=True)
class _Function:
    """A user's target in our coordinates. A fresh lambda with the same trace compiles nothing."""

    function: Traced
    names: tuple[str, ...]
    positive: tuple[bool, ...]
    scale: str = "identity"

    def __call__(self, matrix: Array, point: Coordinates) -> Array:
        linear = (combine(row, point) for row in matrix)
        values = (
            jnp.exp(w) if positive else w for w, positive in zip(linear, self.positive, strict=True)
        )
        params = dict(zip(self.names, values, strict=True))
        value = jax.vmap(self.function)(params).astype(float)
        if self.scale == "logit":
            return jnp.log(value) - jnp.log1p(-value)
        return jnp.log(value) if self.scale == "log" else value


def target_values(
    formulas: tuple[Formula, ...], numbers: tuple[Numbers, ...], point: Coordinates
) -> Array:
    """Shape (targets, lanes)."""
    values = (formula(given, point) for formula, given in zip(formulas, numbers, strict=True))
    return jnp.stack([jnp.broadcast_to(value, point[0].shape) for value in values])


def _evaluate(formulas: tuple[Formula, ...], numbers: tuple[Numbers, ...], point: Array) -> Array:
    return target_values(formulas, numbers, tuple(point))


class Linearised(NamedTuple):
    """Targets near an estimate, by the delta method."""

    value: Lanes  # (targets, lanes)
    error: Lanes
    influence: Lanes  # (targets, coordinates, lanes): the covariance times the gradient


def _with_gradients(
    formulas: tuple[Formula, ...], numbers: tuple[Numbers, ...], point: Array
) -> tuple[Array, Array]:
    """Of shapes (targets, lanes) and (coordinates, targets, 1 or lanes)."""
    if all(formula is combine for formula in formulas):  # many parameters need no more code
        weights = jnp.stack(numbers, axis=1)[..., None]
        return total(weights * point[:, None]), weights
    value, slopes = partials(functools.partial(target_values, formulas, numbers), tuple(point))
    return value, jnp.stack(slopes)


def _linearise(
    formulas: tuple[Formula, ...],
    numbers: tuple[Numbers, ...],
    unlogged: Array,
    point: Array,
    covariance: Array,
    outcome: Array,
) -> Linearised:
    usable = outcome <= Outcome.BOUNDARY
    # A runaway point could make a target's own search slow.
    point = jnp.where(usable, point, 1.0)
    value, gradients = _with_gradients(formulas, numbers, point)
    influence = total(covariance[:, None] * gradients[:, :, None])
    error = jnp.sqrt(total(gradients * influence.swapaxes(0, 1)))
    value = jnp.where(unlogged[:, None], jnp.exp(value), value)
    error = jnp.where(unlogged[:, None], error * value, error)
    return Linearised(
        jnp.where(usable, value, jnp.nan),
        jnp.where(outcome == Outcome.INTERIOR, error, jnp.nan),
        influence,
    )


class Estimands:
    """Named targets. By default they are the parameters that are not fixed."""

    def __init__(self, parametrization: Parametrization, targets: Targets = None) -> None:
        self.parametrization = parametrization
        if targets is None:
            targets = [name for name in parametrization.names if name not in parametrization.fixed]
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

    @property
    def built_in(self) -> np.ndarray:
        """Whether each target is a parameter or one of ours, and not a user's function."""
        return np.array([not isinstance(formula, _Function) for formula in self.formulas])

    @property
    def unitless(self) -> np.ndarray:
        """Whether each target is computed as a logarithm or a logit."""
        return np.isin(self.scales, ("log", "logit", "fraction"))

    def at(self, chunk: Chunk, maximum: Maximum, unlogged: np.ndarray | None = None) -> Linearised:
        """On the chunk's device. NaN where there is no estimate, and errors NaN on a boundary.

        `unlogged` marks the logarithms whose values and errors are wanted in their own units.
        """
        given = maximum.point, maximum.covariance, maximum.outcome
        return chunk.run(_linearise, self.formulas, *self._shared(unlogged), *given)

    def of_few(self, maximum: Maximum) -> Linearised:
        """`at`, for NumPy arrays of a few samples."""
        return self.of_many(maximum, Tiling.few(1))

    def of_many(self, maximum: Maximum, tiling: Tiling) -> Linearised:
        return join([chunk.fetch(self.at(chunk, x)) for chunk, x in in_chunks(tiling, maximum)])

    def linearise(self, point: Lanes, covariance: Lanes, tiling: Tiling) -> Linearised:
        """At any points."""
        regular = np.full(point.shape[1], Outcome.INTERIOR, np.int32)
        given = *self._shared(), point, covariance, regular
        return run(_linearise, self.formulas, tiling, *given)

    def evaluate(self, point: np.ndarray, tiling: Tiling) -> np.ndarray:
        """The values alone, of shape (targets, points), on their `scales`."""
        return run(_evaluate, self.formulas, tiling, Shared(self.numbers), point)

    def values(self, linearised: Linearised) -> list[Values]:
        return list(map(Values, self.scales, linearised.value, linearised.error))

    def _shared(self, unlogged: np.ndarray | None = None) -> tuple[Shared, Shared]:
        marks = np.zeros(len(self.names), bool) if unlogged is None else unlogged
        return Shared(self.numbers), Shared(marks)

    def _bind(self, item: tuple[str, Any]) -> tuple[Formula, Numbers, str]:
        name, target = item
        space = self.parametrization
        if isinstance(target, str):
            k = space.names.index(validation.one_of(target, space.names, "parameter"))
            scales = ("identity", "nonnegative"), ("log", "fraction")
            return (
                combine,
                space.matrix[k],
                scales[int(space.positive[k])][int(space.nonnegative[k])],
            )
        if isinstance(target, Target):
            return _bound(name, target, space)
        if is_function(target):
            target = OwnTarget(name, target, space.names)
        if not isinstance(target, OwnTarget):
            raise InputError(
                f"The target {name!r} is {target!r}. Give Quantile(...), Reliability(...), "
                "MeanLife(...), Acceleration(...), or a JAX function of the parameter dict. An "
                "event, such as a FailureTime, goes to predict."
            )
        formula = _Function(target.traced, space.names, tuple(space.positive.tolist()))
        scale = _scale_of(formula, tuple(space.nonnegative.tolist()))
        return replace(formula, scale=scale), space.matrix, scale


def _bound(name: str, target: Target, space: Parametrization) -> tuple[Formula, Numbers, str]:
    recipe, forms, schedules = recipe_of(target), [], []
    for profile, causes in zip(recipe.profiles, recipe.causes, strict=True):
        table, design = table_for(name, profile, space), _design_for(name, causes, space)
        forms.append(design.form(table))
        schedules.append(design.schedule(table, recipe.horizon))
    if isinstance(target, Incidence):
        refuse_rough_hazards(forms[0], schedules[0], f"The target {name!r}")
    if isinstance(target, MeanLife) and len(forms[0].causes) > 1 and table.cyclic:
        raise InputError(
            f"The target {name!r} is a mean under a Cyclic profile, which is summed for one cause "
            "at a time. Give cause=, or use Quantile."
        )
    age = np.full((1, 1), recipe.age) if recipe.age else None
    numbers = _Numbers(np.full((1, 1), recipe.number), schedules, age)
    return _BuiltIn(recipe.compute, tuple(forms)), numbers, recipe.scale


def _design_for(name: str, causes: Any, space: Parametrization) -> Design:
    """Of the model in which only those causes act."""
    if causes is None:
        return space.design
    if not isinstance(space.design, ByCause):
        raise InputError(
            f"The target {name!r} names a cause, but the model has none. Fit CompetingRisks."
        )
    known = causes_of(space.model)
    chosen = validation.each(lambda x, _: validation.one_of(x, known, "cause"), causes, "cause")
    return ByCause(
        [x for cause, x in zip(known, space.design.members, strict=True) if cause in chosen]
    )


def table_for(name: str, profile: Profile | None, parametrization: Parametrization) -> ProfileTable:
    """The profile of a target or an event. None stands for the test's only one."""
    if profile is not None:
        return ProfileTable.of([profile])
    table = parametrization.table.distinct()[0]
    if len(table.starts) > 1:
        raise InputError(f"The test has several stresses, so the target {name!r} needs one.")
    return table


def is_function(target: object) -> bool:
    return callable(target) and not isinstance(target, type | Target)


def traced_in_parameters(
    subject: str, function: Callable[..., Any], names: tuple[str, ...]
) -> Traced:
    """A user's function from the parameter dict to one number."""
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


@functools.lru_cache(maxsize=256)
def _scale_of(formula: _Function, bounded: tuple[bool, ...]) -> str:
    """Whether a function is a probability, or positive, all over the parameter space.

    Its sign at the estimate would not do: a difference of two scales may be positive there.
    """
    spread = np.repeat([0.3, 3.0, 30.0], 1000)
    probes = np.random.default_rng(0).standard_normal((len(bounded), len(spread))) * spread
    params = {
        key: np.exp(-np.abs(probe) if is_positive and is_bounded else probe)
        if is_positive or is_bounded
        else probe * spread
        for key, probe, is_positive, is_bounded in zip(
            formula.names, probes, formula.positive, bounded, strict=True
        )
    }
    with double_precision():
        values = np.asarray(jax.jit(jax.vmap(formula.function))(params))
    values = values[~np.isnan(values)]
    if (values < 0).any():
        return "identity"
    if (values < 1 + 1e-12).all() and (values < 1).any():
        return "logit"
    return "nonnegative" if any(bounded) else "log"
