"""The largest value of a target on the region where a function stays above a floor: the quick way.

That is one end of a profile-likelihood interval. As in Venzon and Moolgavkar's method, each step
moves the target and the other coordinates together, so an end costs about as much as one fit. The
search has no safeguard, and gives up as soon as it is not closing in.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from alt_jax.engine.arrays import total
from alt_jax.engine.compilation import stored
from alt_jax.engine.lanes import Lanes, Points
from alt_jax.numerics.derivatives import Expansion, Quadratic
from alt_jax.numerics.linalg import diagonal, invert, times
from alt_jax.numerics.newton import FIRST_REACH, Space

_MOST_EVALUATIONS = 12


class End(NamedTuple):
    value: Lanes  # of the target: infinite if it has no bound, NaN if the search failed
    point: Points


class Approach(NamedTuple):
    """The state of a search."""

    result: End
    floor: Array
    running: Array
    evaluations: Array

    @classmethod
    def starting_at(cls, point: Array, floor: Array) -> "Approach":
        """A lane whose floor is NaN is skipped."""
        unknown = End(jnp.full_like(floor, jnp.nan), point)
        return cls(unknown, floor, jnp.isfinite(floor), jnp.zeros(floor.shape, jnp.int32))


class _Move(NamedTuple):
    step: Array
    shift: Array  # of the target
    arrived: Array


def _move(local: Quadratic, target: Quadratic, point: Array, floor: Array, space: Space) -> _Move:
    """The step to where the profile meets the floor."""
    normal = target.gradient
    weight = jnp.where(space.free, normal / (jnp.abs(diagonal(local.hessian)) + 1e-150), 0.0)
    loose = jnp.where(space.at_bound(point), 0.0, weight)
    multiplier = total(loose * local.gradient) / (total(loose * normal) + 1e-300)
    curvature = multiplier * target.hessian - local.hessian
    # Stiffening across the target's level set changes no step, and lets the profile be convex.
    stiff = curvature + 1e3 * normal[:, None] * (normal / total(weight * normal))

    def solve(free: Array) -> _Move:
        inverse, definite = invert(stiff, free)
        along = times(inverse, normal)
        pinned = total(along * normal) == 0  # the target is on a bound
        along = jnp.where(pinned, 0.0, along / total(along * normal))
        ascent = times(inverse, local.gradient)
        along, across = stored((along, ascent - along * total(ascent * normal)))
        # The profile is gap + slope·shift − bend·shift²/2 above the floor, once the other
        # coordinates have added gain/2.
        gain, slope = total(across * local.gradient), total(along * local.gradient)
        bend = total(along * times(curvature, along))
        gap = local.value + gain / 2 - floor
        descent = jnp.sqrt(jnp.maximum(slope * slope + 2 * bend * gap, 0.0)) - slope
        settled = definite & (gain < 0.5)
        shift = jnp.where(descent > 0, 2 * gap / descent, jnp.nan)
        shift = jnp.where(settled & ~pinned, shift, 0.0)
        near = (jnp.abs(gap) < 3e-3) & (slope < 0) & (space.size(shift * along) < 1e-2)
        arrived = settled & (gain < 1e-5) & jnp.where(pinned, gap > 0, near)
        return _Move(across + shift * along, shift, arrived)

    return space.within_bounds(solve, point)


def approach(
    evaluate: Expansion,
    evaluate_target: Expansion,
    space: Space,
    state: Approach,
) -> Approach:
    """One evaluation on the way to the end."""
    point = state.result.point
    target = evaluate_target(point)
    move = stored(_move(evaluate(point), target, point, state.floor, space))
    end = End(
        jnp.where(move.arrived, target.value + move.shift, jnp.nan),
        space.advance(point, move.step, FIRST_REACH),
    )
    evaluations = state.evaluations + 1
    hopeful = jnp.isfinite(total(end.point)) & (evaluations < _MOST_EVALUATIONS)
    return Approach(end, state.floor, hopeful & ~move.arrived, evaluations)
