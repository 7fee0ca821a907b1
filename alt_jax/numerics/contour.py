"""Maximise a target over the region where a function stays above a floor, by a quick method.

That is one end of a profile-likelihood interval. As in Venzon and Moolgavkar's method, each step
moves the target and the other coordinates together, so an end costs about as much as one fit. The
search has no safeguard, and gives up as soon as it is not converging. `barrier` has a safe method.
"""

from typing import NamedTuple, cast

import jax.numpy as jnp
from jax import Array

from alt_jax.engine.arrays import total
from alt_jax.engine.compilation import materialise
from alt_jax.engine.lanes import Lanes, Points
from alt_jax.numerics.derivatives import Quadratic
from alt_jax.numerics.linalg import diagonal, invert, times
from alt_jax.numerics.newton import FIRST_REACH, Domain

_MOST_EVALUATIONS = 12


class End(NamedTuple):
    """One end of an interval: the target's largest value, and the point at which it is reached."""

    value: Lanes  # of the target: infinite if it has no bound, NaN if the search failed
    point: Points


class Approach(NamedTuple):
    """The state of the search for one end of an interval."""

    result: End
    floor: Array
    running: Array
    evaluations: Array

    @classmethod
    def starting_at(cls, point: Array, floor: Array) -> "Approach":
        """Return the first state. A lane whose floor is NaN is skipped."""
        unknown = End(jnp.full_like(floor, jnp.nan), point)
        return cls(unknown, floor, jnp.isfinite(floor), jnp.zeros(floor.shape, jnp.int32))

    @property
    def trial(self) -> Array:
        return cast(Array, self.result.point)


class _Move(NamedTuple):
    """A step in the coordinates, the change in the target, and whether the search has converged."""

    step: Array
    shift: Array
    arrived: Array


def _move(local: Quadratic, target: Quadratic, point: Array, floor: Array, domain: Domain) -> _Move:
    """Return the step to where the profile of the quadratic approximation meets the floor."""
    normal = target.gradient
    weight = jnp.where(domain.free, normal / (jnp.abs(diagonal(local.hessian)) + 1e-150), 0.0)
    interior_weight = jnp.where(domain.at_bound(point), 0.0, weight)
    multiplier = total(interior_weight * local.gradient) / (
        total(interior_weight * normal) + 1e-300
    )
    curvature = multiplier * target.hessian - local.hessian
    # Adding curvature across the target's level set changes no step, and allows a convex profile.
    augmented = curvature + 1e3 * normal[:, None] * (normal / total(weight * normal))

    def solve(free: Lanes) -> _Move:
        inverse, definite = invert(augmented, free)
        along = times(inverse, normal)
        pinned = total(along * normal) == 0  # the target is on a bound
        along = jnp.where(pinned, 0.0, along / total(along * normal))
        ascent = times(inverse, local.gradient)
        along, across = materialise((along, ascent - along * total(ascent * normal)))
        # The profile is gap + slope·shift − profile_curvature·shift²/2 above the floor, once the
        # other coordinates have added gain/2.
        gain, slope = total(across * local.gradient), total(along * local.gradient)
        profile_curvature = total(along * times(curvature, along))
        gap = local.value + gain / 2 - floor
        descent = jnp.sqrt(jnp.maximum(slope * slope + 2 * profile_curvature * gap, 0.0)) - slope
        settled = definite & (gain < 0.5)
        shift = jnp.where(descent > 0, 2 * gap / descent, jnp.nan)
        shift = jnp.where(settled & ~pinned, shift, 0.0)
        near = (jnp.abs(gap) < 3e-3) & (slope < 0) & (domain.size(shift * along) < 1e-2)
        arrived = settled & (gain < 1e-5) & jnp.where(pinned, gap > 0, near)
        return _Move(across + shift * along, shift, arrived)

    return domain.within_bounds(solve, point)


def approach(state: Approach, local: Quadratic, target: Quadratic, domain: Domain) -> Approach:
    """Take one step, given the derivatives of the function and the target at `state.trial`."""
    point = state.trial
    move = materialise(_move(local, target, point, state.floor, domain))
    end = End(
        jnp.where(move.arrived, target.value + move.shift, jnp.nan),
        domain.advance(point, move.step, FIRST_REACH),
    )
    evaluations = state.evaluations + 1
    may_continue = jnp.isfinite(total(end.point)) & (evaluations < _MOST_EVALUATIONS)
    return Approach(end, state.floor, may_continue & ~move.arrived, evaluations)
