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
# A regular maximum is one or two steps from a promise this slight, so a search that keeps making
# them is on a ridge. On a curved one, the promises never fall to the tolerance.
_SLIGHT = 1e-6
_MOST_IDLE, _MOST_CREEPING = 5, 12
# A ceiling lies this share below a point at which the function may be infinite.
HAIR = 1e-12
# A search that is turned back from such a spike when it is this share below it has no other top.
_NEAR_A_SPIKE = 1e-8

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
    ceiling: Lanes = None  # infinite for a coordinate that has none, or None if none has

    def size(self, step: Array) -> Array:
        return largest(jnp.where(self.logarithmic, jnp.abs(step), 0.0))

    def at_bound(self, point: Array) -> Array:
        if self.nonnegative is None:
            return jnp.zeros(point.shape, bool)
        return self._at_floor(point) | self._at_ceiling(point)

    def spikes(self, point: Array, gradient: Array) -> Array:
        """In each coordinate, whether the function goes to ±∞ just beyond its ceiling there."""
        return self._at_ceiling(point) & ~(jnp.abs(gradient) * point * HAIR < 1e-6)

    def advance(self, point: Array, step: Array, reach: Array | float) -> Array:
        """Go along `step`, but no further than `reach` or the first bound."""
        step = step * jnp.minimum(1.0, reach / self.size(step))
        if self.nonnegative is None:
            return point + step
        ceiling = jnp.inf if self.ceiling is None else self.ceiling
        bound = jnp.where(step < 0, 0.0, ceiling)
        room = (bound - point) / step
        room = jnp.where(self.nonnegative & (room > 0), room, jnp.inf)
        share = jnp.minimum(1.0, -largest(-room))
        moved = jnp.where(room <= share, bound, point + share * step)
        return jnp.where(self.nonnegative & self.free, jnp.clip(moved, 0.0, ceiling), moved)

    def within_bounds(self, solve: Callable[[Array], Step], point: Array) -> Step:
        """`solve(free)`, whose first item is a step, holding what would step across its bound."""
        solution = solve(self.free)
        if self.nonnegative is None:
            return solution
        step = solution[0]
        leaving = (self._at_floor(point) & (step < 0)) | (self._at_ceiling(point) & (step > 0))
        return solve(self.free & ~leaving)

    def _at_floor(self, point: Array) -> Array:
        return self.nonnegative & self.free & (point <= 0)

    def _at_ceiling(self, point: Array) -> Array:
        if self.ceiling is None:
            return jnp.zeros(point.shape, bool)
        return self.free & (point >= self.ceiling)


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
    creeping: Array  # the same, for next to nothing

    @classmethod
    def starting_at(cls, start: Array, skip: Array) -> "Climb":
        """`start` has shape (coordinates, lanes)."""
        zero, far = jnp.zeros_like(start), jnp.full_like(start[0], jnp.inf)
        outcome = jnp.where(skip, Outcome.SKIPPED, Outcome.RUNNING).astype(jnp.int32)
        none, covariance = jnp.zeros_like(outcome), jnp.zeros((len(start), *start.shape))
        best = Maximum(start, -far, covariance, outcome, none, zero)
        return cls(best, start, start, far, none, none)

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
    slack = jnp.where(state.decrement < _SLIGHT, _SLIGHT, 1e-13 * jnp.abs(local.value))
    uphill = local.finite() & (local.value > best.value - slack)
    if space.ceiling is not None:
        uphill &= every(~space.spikes(state.trial, local.gradient))
    uphill = stored(uphill)
    step, covariance, definite = stored(newton_step(local, state.trial, space))
    decrement = stored(jnp.where(uphill, total(step * local.gradient), state.decrement))

    # The gradient also vanishes on a ridge and on the way to infinity, but there the curvature
    # keeps changing.
    variance = diagonal(covariance)
    steady = every(jnp.abs(variance - diagonal(best.covariance)) <= 0.1 * variance)
    converged = uphill & definite & steady & (decrement < tolerance)
    idle = jnp.where(decrement < 10 * TOLERANCE, state.idle + 1, 0)
    creeping = jnp.where(decrement < _SLIGHT, state.creeping + 1, 0)

    taken = state.trial - best.point
    reach = jnp.maximum(2 * space.size(taken), jnp.where(uphill, 0.5, 0.0))
    reach = jnp.where(best.evaluations == 0, FIRST_REACH, reach)
    point = jnp.where(uphill, state.trial, best.point)
    trial = space.advance(point, jnp.where(uphill, step, taken / 2), reach)
    converged, point, trial = stored((converged, point, trial))

    evaluations = best.evaluations + 1
    stuck = (evaluations >= MAX_EVALUATIONS) | (~uphill & every(trial == point))
    escaped = (idle >= _MOST_IDLE) | (creeping >= _MOST_CREEPING)
    escaped |= stuck & (space.size(point - state.start) > FAR)
    top = jnp.where(every(~space.at_bound(trial)), Outcome.INTERIOR, Outcome.BOUNDARY)
    outcome = jnp.where(
        escaped, Outcome.UNBOUNDED, jnp.where(stuck, Outcome.STALLED, Outcome.RUNNING)
    )
    value = jnp.where(uphill, local.value + jnp.where(converged, decrement / 2, 0.0), best.value)
    if space.ceiling is not None:
        near = point >= space.ceiling * (1 - _NEAR_A_SPIKE)
        spiked = ~every(~(near & space.spikes(state.trial, local.gradient)))
        # Its value is no maximum's, so it must lose to any that is.
        value, outcome = (
            jnp.where(spiked, -jnp.inf, value),
            jnp.where(spiked, Outcome.UNBOUNDED, outcome),
        )
    new = Maximum(
        jnp.where(converged, trial, point),
        value,
        jnp.where(uphill, covariance, best.covariance),
        jnp.where(converged, top, outcome),
        evaluations,
        jnp.where(evaluations == 1, local.gradient, best.first_gradient),
    )
    return Climb(new, state.start, trial, decrement, idle, creeping)
