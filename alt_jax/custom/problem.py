"""A user's model as a `Problem`: its likelihood, mapped over samples, and its starts."""

import copy
import math
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax import validation
from alt_jax.custom import tracing
from alt_jax.custom.model import CustomModel, gives
from alt_jax.engine.chunks import Chunk, Tiling, run
from alt_jax.engine.lanes import Points, Shared, count_lanes
from alt_jax.engine.precision import double_precision
from alt_jax.engine.tracing import Traced
from alt_jax.errors import InputError
from alt_jax.inference.estimates import Estimates
from alt_jax.inference.interface import Likelihood, Problem
from alt_jax.inference.parametrization import Fixed, Parameter
from alt_jax.inference.screening import ALWAYS, Screening, Start
from alt_jax.numerics.derivatives import Coordinates
from alt_jax.ranges import ranges_of

# Further starts move one logarithm or logit at a time by these.
_SHIFTS = (-2.3, 2.5)
# In a batch, a fit gets further starts if the standard error of a logarithm or a logit is above the
# first of these. Above the second, its profile ends are sought all over the likelihood region.
_DOUBTFUL_ERROR, _LOOSE_ERROR = 1.0, 0.4


def params_at(parameters: tuple[Parameter, ...], point: Coordinates) -> dict[str, Array]:
    """Return the parameters by name. Each has a coordinate of its own."""
    return {x.name: x.to_value(u, jnp) for x, u in zip(parameters, point, strict=True)}


@dataclass(frozen=True)
class CustomLikelihood(Likelihood):
    """A user's `log_likelihood`, mapped over lanes. Its trace is the key to the compiled code."""

    traced: Traced
    parameters: tuple[Parameter, ...]

    def log_likelihood(self, numbers: None, sample: Any, point: Coordinates) -> Array:
        params = params_at(self.parameters, point)
        if count_lanes(sample) == len(point[0]):
            return jax.vmap(self.traced, in_axes=-1)(params, sample)
        return jax.vmap(self.traced, in_axes=(0, None))(
            params, jax.tree.map(lambda x: x[..., 0], sample)
        )


class CustomProblem(Problem):
    """A user's model, set up for samples of one shape. Its hints are the first guesses.

    `shapes_of_a_sample` is a tree of `ShapeDtypeStruct`, or None if no sample will be read.
    """

    model: CustomModel

    def __init__(self, model: CustomModel, shapes_of_a_sample: Any, fixed: Fixed) -> None:
        parameters, self.sample_shapes = _parameters_of(model), shapes_of_a_sample
        with double_precision():
            model = copy.deepcopy(model)
        super().__init__(model, parameters, np.eye(len(parameters)), fixed)
        if shapes_of_a_sample is not None:
            traced = tracing.log_likelihood(model, shapes_of_a_sample)
            self.likelihood = CustomLikelihood(traced, tuple(parameters))
            defaults = self.valid_params | dict.fromkeys(model.real, 0.0)
            self._guess = tracing.guess(model, shapes_of_a_sample, defaults), tuple(parameters)
            self._usual = self.to_point(defaults | self.fixed)

    def hints(self, sample: Any) -> Points:
        rows, lanes = self.likelihood.rows(sample), count_lanes(sample)
        tiling = Tiling.few(rows) if lanes == 1 else Tiling.many(rows)
        return run(_screen, self._guess, tiling, self._settings(1), sample).hints

    def guess(self, hints: Points, xp: ModuleType = np) -> Points:
        return hints

    def screen(self, chunk: Chunk, sample: Any) -> Screening:
        return chunk.run(_screen, self._guess, self._settings(chunk.tiling.lanes), sample)

    def _settings(self, lanes: int) -> Shared:
        # One data set can afford every start.
        trusted_variance = np.float64(ALWAYS if lanes == 1 else _DOUBTFUL_ERROR**2)
        return Shared((self.free[:, None], self._usual[:, None], trusted_variance))

    def further_starts(self, hints: Points, xp: ModuleType = np) -> list[Start]:
        each = np.eye(len(self.names), dtype=bool)[..., None]
        starts = [Start(hints, self.shapes[:, None])]
        starts += [Start(xp.where(k, 0.0, hints), k) for k in each[self.nonnegative & self.free]]
        return starts + [
            Start(hints + k * shift, k) for k in each[self.shapes] for shift in _SHIFTS
        ]

    def may_have_several_extremes(self, sample: Any, estimates: Estimates) -> np.ndarray:
        variances = np.einsum("iil->il", estimates.maximum.covariance)[self.shapes]
        return (variances.max(axis=0, initial=0) > _LOOSE_ERROR**2) | estimates.doubtful


def _screen(
    static: tuple[Traced, tuple[Parameter, ...]], settings: tuple[Array, Array, Array], sample: Any
) -> Screening:
    """Return the samples' screening, whose hints are the user's guesses as valid points."""
    (guess, parameters), (free, usual, trusted_variance) = static, settings
    values = jax.vmap(guess, in_axes=-1)(sample)
    point = jnp.stack([x.to_linear(values[x.name], jnp) for x in parameters])
    # A guess may be out of range, as a mean over no failures is.
    floors = np.array([0.0 if x.nonnegative else -math.inf for x in parameters])[:, None]
    point = jnp.where(free & jnp.isfinite(point) & (point >= floors), point, usual)
    none = jnp.zeros_like(point[0])
    return Screening(
        failures=point[:0], lacking=none > 0, trusted_variance=none + trusted_variance, hints=point
    )


def _parameters_of(model: CustomModel) -> list[Parameter]:
    """Return the parameters that the model declares, or raise if the declaration is faulty."""
    names, kind = model.parameters, type(model).__name__
    listed = validation.is_sequence(names) and all(isinstance(x, str) for x in names)
    if not (listed and 0 < len(names) == len(set(names)) and gives(model, "log_likelihood")):
        raise InputError(
            f"{kind} needs a tuple of distinct `parameters`, such as ('shape', 'scale'), and a "
            "method log_likelihood(self, params, sample)."
        )
    for group in "real", "nonnegative":
        if isinstance(members := getattr(model, group), str):
            raise InputError(f"{kind}.{group} must be a tuple. Write ({members!r},).")
        for name in members:
            validation.one_of(name, names, f"parameter in {kind}.{group}:")
    if both := set(model.real) & set(model.nonnegative):
        raise InputError(f"{min(both)!r} is in both {kind}.real and {kind}.nonnegative.")
    ranges = ranges_of(model)
    others = {*model.real, *model.nonnegative, *ranges}
    return [
        Parameter(x, x not in others, x in model.nonnegative, True, ranges.get(x)) for x in names
    ]
