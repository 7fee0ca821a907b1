"""Fits under a hypothesis: that a target has some value, or that a failure comes at some time.

Each subtracts a penalty from the log-likelihood, so that the unconstrained Newton solver serves.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.arrays import total
from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes, Points, Shared
from alt_jax.engine.tiles import Part
from alt_jax.inference.interface import Problem
from alt_jax.inference.solvers.newton import Climber, Evaluate, Surface
from alt_jax.inference.targets.estimands import Estimands
from alt_jax.inference.targets.stacks import Formula
from alt_jax.numerics.derivatives import Coordinates, Quadratic, expand, partials
from alt_jax.numerics.linalg import times
from alt_jax.numerics.newton import Maximum, Outcome

# The penalty on a target has this many times the log-likelihood's curvature. A steeper one slows
# Newton's method for a nonlinear target. The constraint's remaining violation is corrected for.
_STIFFNESS = 50.0
# Newton's tolerance, in squared standard errors. A signed root needs only three decimals.
_TOLERANCE = 1e-5

Given = tuple[np.ndarray, np.ndarray]  # the two numbers that state each lane's hypothesis


class Constrained(NamedTuple):
    """The best fit under each lane's hypothesis."""

    value: np.ndarray  # the log-likelihood, or NaN if the search failed
    point: Points
    error: np.ndarray  # the target's standard error there, at most the one given; NaN for an event


class Constraint(Protocol):
    """A family of hypotheses, one for each value of a number."""

    def given(self, value: np.ndarray, error: np.ndarray) -> Given:
        """Return the numbers that state the hypotheses for the observed samples."""

    def replayed(self, given: Given, point: Points, p: np.ndarray) -> Given:
        """Restate the hypotheses for resamples drawn at `point`, with futures at quantile p."""

    def side(self, chunk: Chunk, top: Maximum, given: Given) -> np.ndarray:
        """Return the sign of the hypothesised value minus its estimate by the fit `top`."""

    def fit(
        self, chunk: Chunk, sample: Any, given: Given, start: Points, skip: Lanes
    ) -> Constrained:
        """Maximise the likelihood under the hypotheses, in the lanes that are not skipped."""


class _TargetFunction(NamedTuple):
    """A target as a function of the coordinates. Calling it gives the quadratic penalty.

    A logit may grow exponentially in the coordinates, so its asinh is constrained instead.
    """

    formula: Formula
    logit: bool

    def value(self, numbers: Any, point: Coordinates) -> Array:
        value = jnp.broadcast_to(self.formula(numbers, point), point[0].shape)
        return jnp.arcsinh(value) if self.logit else value

    def __call__(self, numbers: Any, given: tuple[Array, Array], point: Coordinates) -> Array:
        value, error = given
        return _STIFFNESS / error**2 / 2 * (self.value(numbers, point) - value) ** 2


class HeldTarget:
    """The hypothesis that target number `k` has a value, which is on the scale of `held`."""

    def __init__(self, estimands: Estimands, k: int) -> None:
        self._problem, self._numbers = estimands.problem, estimands.numbers[k]
        self._target = _TargetFunction(estimands.formulas[k], estimands.scales[k] == "logit")

    def held(self, value: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Convert values and errors from the target's computing scale to the constraint's."""
        if self._target.logit:
            return np.arcsinh(value), error / np.hypot(1, value)
        return value, error

    def computed(self, value: Lanes, error: np.ndarray) -> tuple[Lanes, np.ndarray]:
        """Convert values and errors back to the target's computing scale."""
        return (np.sinh(value), error * np.cosh(value)) if self._target.logit else (value, error)

    def given(self, value: np.ndarray, error: np.ndarray) -> Given:
        return value, error

    def replayed(self, given: Given, point: Points, p: np.ndarray) -> Given:
        return given

    def side(self, chunk: Chunk, top: Maximum, given: Given) -> np.ndarray:
        with np.errstate(invalid="ignore"):  # both may be infinite
            return np.sign(given[0] - self._linearised(chunk, top)[0])

    def fit(
        self, chunk: Chunk, sample: Any, given: Given, start: Points, skip: Lanes
    ) -> Constrained:
        lanes = sample, given, (start, skip)
        found = penalised_climb(self._problem, self._target, self._numbers, chunk, lanes)
        (value, error), (reached, variance) = given, self._linearised(chunk, found)
        # The penalty is 0 where the constraint holds exactly. The quadratic approximation at the
        # penalised maximum gives the drop to there.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            drop = np.where(variance > 0, (reached - value) ** 2 / (2 * variance), 0.0)
            information = np.where(variance > 0, 1 / variance - _STIFFNESS / error**2, 0.0)
            error = np.fmin(error, 1 / np.sqrt(information))
        return Constrained(height_of(chunk, found) - drop, found.point, error)

    def _linearised(self, chunk: Chunk, found: Maximum) -> tuple[np.ndarray, np.ndarray]:
        given = Shared(self._numbers), found.point, found.covariance, found.outcome
        return chunk.fetch(chunk.run(_value_and_variance, self._target, *given))


def _value_and_variance(
    target: _TargetFunction, numbers: Any, point: Array, covariance: Array, outcome: Array
) -> tuple[Array, Array]:
    # The point of a failed search could make a target's own search slow.
    point = jnp.where(outcome <= Outcome.UNBOUNDED, point, 1.0)
    value, slopes = partials(lambda u: target.value(numbers, u), tuple(point))
    gradient = jnp.stack(slopes)
    return value, total(gradient * times(covariance, gradient))


def height_of(chunk: Chunk, found: Maximum) -> np.ndarray:
    """Return the value of each search that reached a maximum or a supremum, and otherwise NaN."""
    value, outcome = chunk.fetch((found.value, found.outcome))
    return np.where((outcome <= Outcome.UNBOUNDED) & np.isfinite(value), value, np.nan)


def penalised_climb(
    problem: Problem,
    penalty: Any,
    numbers: Any,
    chunk: Chunk,
    lanes: tuple[Any, Given, tuple[Points, Lanes]],
) -> Maximum:
    """Maximise log-likelihood − penalty. `lanes` is (sample, hypotheses, (start, skip))."""
    sample, given, (start, skip) = lanes
    plain = Surface.of_likelihood(problem)
    surface = plain._replace(
        evaluator=_Penalised(plain.evaluator, penalty),
        numbers=(*plain.numbers, numbers),
        tolerance=_TOLERANCE,
    )
    free, unused = chunk.filled(problem.domain.free), chunk.filled(np.zeros(1))
    return Climber(surface, chunk, (sample, given)).climb_all(free, start, skip, unused)[0]


@dataclass(frozen=True)
class _Penalised:
    """The evaluator of the log-likelihood less a penalty."""

    log_likelihood: Callable[..., Evaluate]
    penalty: Callable[..., Array]

    def __call__(self, part: Part, lanes: tuple[Any, Given], of_model: Any, own: Any) -> Evaluate:
        sample, given = lanes
        evaluate = self.log_likelihood(part, sample, of_model)
        less_penalty = part(_less_penalty, self.penalty, own, given)

        def penalised(point: Array) -> tuple[Quadratic, Array | None]:
            local, ceiling = evaluate(point)
            return less_penalty(point, local), ceiling

        return penalised


def _less_penalty(
    penalty: Callable[..., Array], numbers: Any, given: Given
) -> Callable[[Array, Quadratic], Quadratic]:
    cost = functools.partial(expand, functools.partial(penalty, numbers, given))
    return lambda point, local: Quadratic(*map(jnp.subtract, local, cost(point)))
