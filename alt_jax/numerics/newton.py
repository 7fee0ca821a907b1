"""Newton's method for many small maximisations at once, one a lane."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array

from alt_jax.engine.arrays import every, largest, total
from alt_jax.engine.compilation import stored
from alt_jax.engine.lanes import Lanes, Matrices, Points
from alt_jax.numerics.derivatives import Quadratic
from alt_jax.numerics.linalg import diagonal, invert, times

# The squared length of the last step, in standard errors. That step is still taken.
TOLERANCE = 1e-10
MAX_EVALUATIONS = 200
# A search that fails this far from its start, in a logarithm, was on its way to infinity.
FAR = 7.0
FIRST_REACH = 2.0
_MOST_IDLE = 5

Step = TypeVar("Step", bound=tuple)


class Outcome(IntEnum):
    INTERIOR = 0
    BOUNDARY = 1
    UNBOUNDED = 2
    STALLED = 3
    SKIPPED = 4
    RUNNING = 99  # callers may add outcomes of their own below it


class Space(NamedTuple):
    """What each coordinate is. Arrays have shape (coordinates, 1 or lanes)."""

    free: Lanes  # the others keep their starting value
    logarithmic: Lanes  # steps in these are limited; the others have units that we do not know
    nonnegative: Lanes  # None if no coordinate has a bound

    def size(self, step: Array) -> Array:
        return largest(jnp.where(self.logarithmic, jnp.abs(step), 0.0))

    def at_bound(self, point: Array) -> Array:
        if self.nonnegative is None:
            return jnp.zeros(point.shape, bool)
        return self.nonnegative & self.free & (point <= 0)

    def advance(self, point: Array, step: Array, reach: Array | float) -> Array:
        """Go along `step`, but no further than `reach` or the first bound."""
        step = step * jnp.minimum(1.0, reach / self.size(step))
        if self.nonnegative is None:
            return point + step
        room = jnp.where(self.nonnegative & (step < 0) & (point > 0), point / -step, jnp.inf)
        share = jnp.minimum(1.0, -largest(-room))
        moved = jnp.where(room <= share, 0.0, point + share * step)
        return jnp.where(self.nonnegative, jnp.maximum(moved, 0.0), moved)

    def within_bounds(self, solve: Callable[[Array], Step], point: Array) -> Step:
        """`solve(free)`, whose first item is a step, holding what would step across its bound."""
        solution = solve(self.free)
        if self.nonnegative is None:
            return solution
        return solve(self.free & ~(self.at_bound(point) & (solution[0] < 0)))


class Maximum(NamedTuple):
    point: Points
    value: Lanes
    covariance: Matrices  # the inverse of minus the Hessian
    outcome: Lanes
    evaluations: Lanes
    first_gradient: Points


class Climb(NamedTuple):
    """The state of a search."""

    best: Maximum
    start: Array
    trial: Array
    decrement: Array  # twice the gain that the last step promised
    idle: Array  # evaluations in a row that promised nothing

    @classmethod
    def starting_at(cls, start: Array, skip: Array) -> "Climb":
        """`start` has shape (coordinates, lanes)."""
        zero, far = jnp.zeros_like(start), jnp.full_like(start[0], jnp.inf)
        outcome = jnp.where(skip, Outcome.SKIPPED, Outcome.RUNNING).astype(jnp.int32)
        none, covariance = jnp.zeros_like(outcome), jnp.zeros((len(start), *start.shape))
        return cls(Maximum(start, -far, covariance, outcome, none, zero), start, start, far, none)

    @property
    def running(self) -> Array:
        return self.best.outcome == Outcome.RUNNING

    @property
    def result(self) -> Maximum:
        return self.best


def newton_step(local: Quadratic, point: Array, space: Space) -> tuple[Array, Array, Array]:
    """The step to the top of a quadratic, its covariance, and whether it has a top."""

    def solve(free: Array) -> tuple[Array, Array, Array]:
        covariance, definite = invert(-local.hessian, free)
        return times(covariance, local.gradient), covariance, definite

    return space.within_bounds(solve, point)


def ascend(
    evaluate: Callable[[Array], Quadratic], space: Space, state: Climb, tolerance: float = TOLERANCE
) -> Climb:
    """One evaluation. A step that went downhill is halved, as an ordinary iteration."""
    best, local = state.best, evaluate(state.trial)
    # Near the top, rounding in the value can exceed the gain.
    slack = jnp.where(state.decrement < 1e-6, 1e-6, 1e-13 * jnp.abs(local.value))
    uphill = stored(local.finite() & (local.value > best.value - slack))
    step, covariance, definite = stored(newton_step(local, state.trial, space))
    decrement = stored(jnp.where(uphill, total(step * local.gradient), state.decrement))

    # The gradient also vanishes on a ridge and on the way to infinity, but there the curvature
    # keeps changing.
    variance = diagonal(covariance)
    steady = every(jnp.abs(variance - diagonal(best.covariance)) <= 0.1 * variance)
    converged = uphill & definite & steady & (decrement < tolerance)
    idle = jnp.where(decrement < 10 * TOLERANCE, state.idle + 1, 0)

    taken = state.trial - best.point
    reach = jnp.maximum(2 * space.size(taken), jnp.where(uphill, 0.5, 0.0))
    reach = jnp.where(best.evaluations == 0, FIRST_REACH, reach)
    point = jnp.where(uphill, state.trial, best.point)
    trial = space.advance(point, jnp.where(uphill, step, taken / 2), reach)
    converged, point, trial = stored((converged, point, trial))

    evaluations = best.evaluations + 1
    stuck = (evaluations >= MAX_EVALUATIONS) | (~uphill & every(trial == point))
    escaped = (idle >= _MOST_IDLE) | (stuck & (space.size(point - state.start) > FAR))
    top = jnp.where(every(~space.at_bound(trial)), Outcome.INTERIOR, Outcome.BOUNDARY)
    outcome = jnp.where(
        escaped, Outcome.UNBOUNDED, jnp.where(stuck, Outcome.STALLED, Outcome.RUNNING)
    )
    new = Maximum(
        jnp.where(converged, trial, point),
        jnp.where(uphill, local.value + jnp.where(converged, decrement / 2, 0.0), best.value),
        jnp.where(uphill, covariance, best.covariance),
        jnp.where(converged, top, outcome),
        evaluations,
        jnp.where(evaluations == 1, local.gradient, best.first_gradient),
    )
    return Climb(new, state.start, trial, decrement, idle)
