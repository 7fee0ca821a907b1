"""Newton's method for many small maximisations at once, one in each lane."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple, TypeVar, cast

import jax.numpy as jnp
from jax import Array

from alt_jax.engine.arrays import every, largest, total
from alt_jax.engine.compilation import materialise
from alt_jax.engine.lanes import Lanes, Matrices, Points
from alt_jax.numerics.derivatives import Quadratic
from alt_jax.numerics.linalg import diagonal, invert, times

# The squared length of the last step, in standard errors. That step is still taken.
TOLERANCE = 1e-10
MAX_EVALUATIONS = 200
# A search that fails this far from its start, in a logarithm, was on its way to infinity.
FAR = 7.0
FIRST_REACH = 2.0
# A regular maximum is one or two steps from a Newton decrement this small, so a search that keeps
# having one is on a ridge. On a curved ridge, the decrement never falls to the tolerance.
_SLIGHT = 1e-6
# So is a search that has come far, has a decrement below this, and keeps gaining less than _SLIGHT.
# It has reached the end of what can be computed.
_LITTLE = 1e-3
_MOST_IDLE, _MOST_CREEPING = 5, 12
# With this variance in a logarithm, a step of a third is within the tolerance. So it is no maximum,
# even if by chance the curvature has just repeated itself.
_FLAT = 0.1 / TOLERANCE
# A ceiling lies this relative distance below a point at which the function may be infinite.
CEILING_MARGIN = 1e-12
# A search that is turned back from such a singularity when this near it has no other maximum.
_NEAR_A_SPIKE = 1e-8

Step = TypeVar("Step", bound=tuple)


class Outcome(IntEnum):
    """How a search ended, or that it is still running."""

    INTERIOR = 0
    BOUNDARY = 1
    UNBOUNDED = 2
    STALLED = 3
    SKIPPED = 4
    RUNNING = 99  # callers may add outcomes of their own below it


class Domain(NamedTuple):
    """The coordinates' bounds, and which are free. Arrays have shape (coordinates, 1 or lanes)."""

    free: Lanes  # the others keep their starting value
    logarithmic: Any  # steps in these are limited; the others have units that we do not know
    nonnegative: Lanes | Any  # None if no coordinate has a bound
    ceiling: Lanes | None = None  # infinite for a coordinate that has none, or None if none has

    def size(self, step: Array) -> Array:
        """Return the length of a step: its largest change in a logarithmic coordinate."""
        return largest(jnp.where(self.logarithmic, jnp.abs(step), 0.0))

    def at_bound(self, point: Points) -> Lanes:
        if self.nonnegative is None:
            return jnp.zeros(point.shape, bool)
        return self._at_floor(point) | self._at_ceiling(point)

    def spikes(self, point: Array, gradient: Lanes) -> Lanes:
        """Return whether each coordinate is at a ceiling, just beyond which the function is ±∞."""
        return self._at_ceiling(point) & ~(jnp.abs(gradient) * point * CEILING_MARGIN < 1e-6)

    def advance(self, point: Array, step: Array, reach: Array | float) -> Array:
        """Go along `step`, but no further than `reach` or the first bound."""
        step = step * jnp.minimum(1.0, reach / self.size(step))
        if self.nonnegative is None:
            return point + step
        ceiling = jnp.inf if self.ceiling is None else self.ceiling
        bound = jnp.where(step < 0, 0.0, ceiling)
        to_bound = (bound - point) / step
        to_bound = jnp.where(self.nonnegative & (to_bound > 0), to_bound, jnp.inf)
        share = jnp.minimum(1.0, -largest(-to_bound))
        moved = jnp.where(to_bound <= share, bound, point + share * step)
        return jnp.where(self.nonnegative & self.free, jnp.clip(moved, 0.0, ceiling), moved)

    def within_bounds(
        self, solve: Callable[[Lanes], Step], point: Array, gradient: Array | None = None
    ) -> Step:
        """Return `solve(free)`, holding any coordinate that is on a bound and would cross it.

        The first item that `solve` returns must be the step.
        """
        if self.nonnegative is None:
            return solve(self.free)

        def leaving(step: Array) -> Lanes:
            return (self._at_floor(point) & (step < 0)) | (self._at_ceiling(point) & (step > 0))

        free = self.free
        if gradient is not None:
            # On two bounds, holding one may turn the other's step outwards. The gradient tells.
            free = free & ~(leaving(gradient) & (total(self.at_bound(point).astype(jnp.int32)) > 1))
        return solve(free & ~leaving(solve(free)[0]))

    def _at_floor(self, point: Points) -> Lanes:
        return self.nonnegative & self.free & (point <= 0)

    def _at_ceiling(self, point: Points) -> Lanes:
        if self.ceiling is None:
            return jnp.zeros(point.shape, bool)
        return self.free & (point >= self.ceiling)


class Maximum(NamedTuple):
    """The best point that a search has found in each lane, and how the search ended."""

    point: Points
    value: Lanes
    covariance: Matrices  # the inverse of minus the Hessian
    outcome: Lanes
    evaluations: Lanes
    first_gradient: Points


class NewtonState(NamedTuple):
    """The state of a Newton search."""

    best: Maximum
    start: Points
    trial: Array
    decrement: Array  # the Newton decrement: twice the gain predicted for the last step
    idle: Array  # evaluations in a row with a decrement below 10·TOLERANCE
    creeping: Array  # evaluations in a row with a decrement, or if far a gain, below _SLIGHT

    @classmethod
    def starting_at(cls, start: Points, skip: Array) -> "NewtonState":
        """Return the first state. `start` has shape (coordinates, lanes)."""
        zero, far = jnp.zeros_like(start), jnp.full_like(start[0], jnp.inf)
        outcome = jnp.where(skip, Outcome.SKIPPED, Outcome.RUNNING).astype(jnp.int32)
        none, covariance = jnp.zeros_like(outcome), jnp.zeros((len(start), *start.shape))
        best = Maximum(start, -far, covariance, outcome, none, zero)
        return cls(best, start, cast(Array, start), far, none, none)

    @property
    def running(self) -> Array:
        return self.best.outcome == Outcome.RUNNING

    @property
    def result(self) -> Maximum:
        return self.best


def newton_step(local: Quadratic, point: Array, domain: Domain) -> tuple[Array, Array, Array]:
    """Return Newton's step, the inverse of −Hessian, and whether that is positive definite."""

    def solve(free: Lanes) -> tuple[Array, Array, Array]:
        covariance, definite = invert(-local.hessian, free)
        return times(covariance, local.gradient), covariance, definite

    return domain.within_bounds(solve, point, local.gradient)


def ascend(
    state: NewtonState, local: Quadratic, domain: Domain, tolerance: Array | float = TOLERANCE
) -> NewtonState:
    """Take one Newton iteration, given the function's derivatives at `state.trial`.

    Halving a step that went downhill is an ordinary iteration too.
    """
    best = state.best
    # Near the maximum, rounding in the value can exceed the gain.
    slack = jnp.where(state.decrement < _SLIGHT, _SLIGHT, 1e-13 * jnp.abs(local.value))
    uphill = local.finite() & (local.value > best.value - slack)
    if domain.ceiling is not None:
        uphill &= every(~domain.spikes(state.trial, local.gradient))
    uphill = materialise(uphill)
    step, covariance, definite = materialise(newton_step(local, state.trial, domain))
    decrement = materialise(jnp.where(uphill, total(step * local.gradient), state.decrement))

    # The gradient also vanishes on a ridge and on the way to infinity, but there the curvature
    # keeps changing.
    variance = diagonal(covariance)
    steady = every(jnp.abs(variance - diagonal(best.covariance)) <= 0.1 * variance)
    steady &= domain.size(variance) < _FLAT
    converged = uphill & definite & steady & (decrement < tolerance)
    idle = jnp.where(decrement < 10 * TOLERANCE, state.idle + 1, 0)

    taken = state.trial - best.point
    reach = jnp.maximum(2 * domain.size(taken), jnp.where(uphill, 0.5, 0.0))
    reach = jnp.where(best.evaluations == 0, FIRST_REACH, reach)
    point = jnp.where(uphill, state.trial, best.point)
    trial = domain.advance(point, jnp.where(uphill, step, taken / 2), reach)
    converged, point, trial = materialise((converged, point, trial))

    evaluations = best.evaluations + 1
    stuck = (evaluations >= MAX_EVALUATIONS) | (~uphill & every(trial == point))
    far = domain.size(point - state.start) > FAR
    held_up = far & (decrement < _LITTLE) & ~(uphill & (local.value > best.value + _SLIGHT))
    creeping = jnp.where((decrement < _SLIGHT) | held_up, state.creeping + 1, 0)
    escaped = (idle >= _MOST_IDLE) | (creeping >= _MOST_CREEPING) | (stuck & far)
    if_converged = jnp.where(every(~domain.at_bound(trial)), Outcome.INTERIOR, Outcome.BOUNDARY)
    outcome = jnp.where(
        escaped, Outcome.UNBOUNDED, jnp.where(stuck, Outcome.STALLED, Outcome.RUNNING)
    )
    value = jnp.where(uphill, local.value + jnp.where(converged, decrement / 2, 0.0), best.value)
    if domain.ceiling is not None:
        near = point >= domain.ceiling * (1 - _NEAR_A_SPIKE)
        singular = ~every(~(near & domain.spikes(state.trial, local.gradient)))
        # A value beside a singularity is no maximum, so it must lose to any true one.
        value, outcome = (
            jnp.where(singular, -jnp.inf, value),
            jnp.where(singular, Outcome.UNBOUNDED, outcome),
        )
    new = Maximum(
        jnp.where(converged, trial, point),
        value,
        jnp.where(uphill, covariance, best.covariance),
        jnp.where(converged, if_converged, outcome),
        evaluations,
        jnp.where(evaluations == 1, local.gradient, best.first_gradient),
    )
    return NewtonState(new, state.start, trial, decrement, idle, creeping)
