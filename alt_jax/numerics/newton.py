"""Newton's method for many small maximisations at once, one a lane."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from alt_jax.numerics.derivatives import Quadratic
from alt_jax.numerics.elementary import total
from alt_jax.numerics.linalg import diagonal, invert, times

# The squared length of the last step, in standard errors. That step is still taken.
TOLERANCE = 1e-10
MAX_EVALUATIONS = 200
# A search that fails this far from its start, in a logarithm, was on its way to infinity.
FAR = 7.0
FIRST_REACH = 2.0


class Outcome(IntEnum):
    INTERIOR = 0
    BOUNDARY = 1
    UNBOUNDED = 2
    STALLED = 3
    SKIPPED = 4
    RUNNING = 5


class Space(NamedTuple):
    """What each coordinate is. Arrays have shape (coordinates, 1)."""

    free: Any  # the others keep their starting value
    logarithmic: Any  # steps in these are limited; the others have units that we do not know
    nonnegative: Any  # None if no coordinate has a bound

    def size(self, step: Array) -> Array:
        return jnp.where(self.logarithmic, jnp.abs(step), 0.0).max(axis=0)

    def at_bound(self, point: Array) -> Array:
        if self.nonnegative is None:
            return jnp.zeros(point.shape, bool)
        return self.nonnegative & self.free & (point <= 0)

    def advance(self, point: Array, step: Array, reach: Array) -> Array:
        """Go along `step`, but no further than `reach` or the first bound."""
        step = step * jnp.minimum(1.0, reach / self.size(step))
        if self.nonnegative is None:
            return point + step
        room = jnp.where(self.nonnegative & (step < 0) & (point > 0), point / -step, jnp.inf)
        share = jnp.minimum(1.0, room.min(axis=0))
        moved = jnp.where(room <= share, 0.0, point + share * step)
        return jnp.where(self.nonnegative, jnp.maximum(moved, 0.0), moved)

    def within_bounds(self, solve: Callable[[Array], Any], point: Array) -> Any:
        """`solve(free)`, whose first item is a step, holding what would step across its bound."""
        solution = solve(self.free)
        if self.nonnegative is None:
            return solution
        return solve(self.free & ~(self.at_bound(point) & (solution[0] < 0)))


class Maximum(NamedTuple):
    point: Any
    value: Any
    covariance: Any  # the inverse of minus the Hessian
    outcome: Any
    evaluations: Any
    first_gradient: Any


class _State(NamedTuple):
    best: Maximum
    decrement: Array
    trial: Array


def choose(condition: Array, chosen: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)


def newton_step(local: Quadratic, point: Array, space: Space) -> tuple[Array, Array, Array]:
    """The step to the top of a quadratic, its covariance, and whether it has a top."""

    def solve(free: Array) -> tuple[Array, Array, Array]:
        covariance, definite = invert(-local.hessian, free)
        return times(covariance, local.gradient), covariance, definite

    return space.within_bounds(solve, point)


def maximize(
    evaluate: Callable[[Array], Quadratic], start: Array, space: Space, skip: Array
) -> Maximum:
    """Climb from `start`, of shape (coordinates, lanes), in the lanes that are not skipped.

    One flat loop: a step that goes downhill is halved as an ordinary iteration.
    """

    def iterate(state: _State) -> _State:
        best, local = state.best, evaluate(state.trial)
        # Near the top, rounding in the value can exceed the gain.
        slack = jnp.where(state.decrement < 1e-6, 1e-6, 1e-13 * jnp.abs(local.value))
        uphill = local.finite() & (local.value > best.value - slack)
        step, covariance, definite = newton_step(local, state.trial, space)
        decrement = total(step * local.gradient)

        # The gradient also vanishes on a ridge and on the way to infinity, but there the
        # curvature keeps changing.
        variance = diagonal(covariance)
        steady = (jnp.abs(variance - diagonal(best.covariance)) <= 0.1 * variance).all(axis=0)
        converged = uphill & definite & steady & (decrement < TOLERANCE)
        flat = uphill & (decrement < 1e-4 * TOLERANCE) & (state.decrement < 1e-2 * TOLERANCE)

        taken = state.trial - best.point
        reach = jnp.maximum(2 * space.size(taken), jnp.where(uphill, 0.5, 0.0))
        reach = jnp.where(best.evaluations == 0, FIRST_REACH, reach)
        point = jnp.where(uphill, state.trial, best.point)
        step = jnp.where(uphill, step, taken / 2)
        trial = space.advance(point, step, reach)

        evaluations = best.evaluations + 1
        stuck = (evaluations >= MAX_EVALUATIONS) | (~uphill & (trial == point).all(axis=0))
        outcome = jnp.where(stuck, Outcome.STALLED, Outcome.RUNNING)
        outcome = jnp.where(flat, Outcome.UNBOUNDED, outcome)
        outcome = jnp.where(converged, Outcome.INTERIOR, outcome)
        new = Maximum(
            point,
            jnp.where(uphill, local.value, best.value),
            jnp.where(uphill, covariance, best.covariance),
            outcome.astype(jnp.int32),
            evaluations,
            jnp.where(evaluations == 1, local.gradient, best.first_gradient),
        )
        decrement = jnp.where(uphill, decrement, state.decrement)
        return choose(best.outcome == Outcome.RUNNING, _State(new, decrement, trial), state)

    zero, far = jnp.zeros_like(start), jnp.full_like(start[0], jnp.inf)
    outcome = jnp.where(skip, Outcome.SKIPPED, Outcome.RUNNING).astype(jnp.int32)
    first = Maximum(start, -far, zero[:, None] * zero, outcome, jnp.zeros_like(outcome), zero)
    end = lax.while_loop(
        lambda state: (state.best.outcome == Outcome.RUNNING).any(),
        iterate,
        _State(first, far, start),
    )
    best = end.best
    converged = best.outcome == Outcome.INTERIOR
    point = jnp.where(converged, end.trial, best.point)
    escaped = (best.outcome == Outcome.STALLED) & (space.size(point - start) > FAR)
    outcome = jnp.where(escaped, Outcome.UNBOUNDED, best.outcome)
    outcome = jnp.where(converged & space.at_bound(point).any(axis=0), Outcome.BOUNDARY, outcome)
    value = jnp.where(converged, best.value + end.decrement / 2, best.value)
    return best._replace(point=point, value=value, outcome=outcome.astype(jnp.int32))
