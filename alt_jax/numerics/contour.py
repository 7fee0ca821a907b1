"""The largest value of a target on the region where a function stays above a floor.

That is one end of a profile-likelihood interval. As in Venzon and Moolgavkar's method, each step
moves the target and the other coordinates together, so an end costs about as much as one fit.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from alt_jax.numerics.arrays import total
from alt_jax.numerics.compilation import stored
from alt_jax.numerics.derivatives import Quadratic
from alt_jax.numerics.linalg import diagonal, invert, times
from alt_jax.numerics.newton import FAR, MAX_EVALUATIONS, Space
from alt_jax.numerics.tiles import choose

# A search that is still inside the region after moving this far in a logarithm has no end.
_ENDLESS = 150.0


class _Move(NamedTuple):
    step: Array
    shift: Array  # of the target
    gain: Array  # twice what the other coordinates can still add to the function
    gap: Array  # the profile's height above the floor
    slope: Array  # of the profile
    settled: Array  # near enough to the profile to trust the gap
    arrived: Array


class Search(NamedTuple):
    """The state of a search. `result` is infinite if the floor is never reached, NaN on failure."""

    top: Any
    top_target: Any
    floor: Any
    point: Any
    target: Any
    least: Any  # the next trial must keep its merit above this
    slope: Any  # the merit is the function less this multiple of the target's change
    inside: Any  # the end lies between these two
    outside: Any
    trial: Any
    result: Any
    running: Any
    evaluations: Any

    @classmethod
    def starting_at(cls, top: Array, target: Array, floor: Array, trial: Array) -> "Search":
        zero = jnp.zeros_like(floor)
        return cls(
            top,
            target,
            floor,
            point=top,
            target=target,
            least=floor - 4,
            slope=zero,
            inside=target,
            outside=zero + jnp.inf,
            trial=trial,
            result=zero + jnp.nan,
            running=jnp.isfinite(floor) & jnp.isfinite(target),
            evaluations=zero.astype(jnp.int32),
        )


def _move(
    local: Quadratic, target: Quadratic, point: Array, floor: Array, space: Space, room: Array
) -> _Move:
    """The step to where the profile meets the floor, shifting the target by `room` at most."""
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
        pinned = total(along * normal) == 0
        along = jnp.where(pinned, 0.0, along / total(along * normal))
        ascent = times(inverse, local.gradient)
        across = ascent - along * total(ascent * normal)
        along, across = stored((along, across))
        gain, slope = total(across * local.gradient), total(along * local.gradient)
        bend = total(along * times(curvature, along))
        gap = local.value + gain / 2 - floor
        descent = jnp.sqrt(jnp.maximum(slope * slope + 2 * bend * gap, 0.0)) - slope
        shift = jnp.where(descent > 0, 2 * gap / descent, jnp.sign(gap) * jnp.inf)
        settled = definite & (gain < 0.5)
        near = (jnp.abs(gap) < 3e-3) & (space.size(shift * along) < 1e-2)
        arrived = settled & (gain < 1e-5) & jnp.where(pinned, gap > 0, near)
        shift = jnp.where(arrived, shift, jnp.clip(shift, room[0], room[1]))
        shift = jnp.where(settled & ~pinned, shift, 0.0)
        return _Move(across + shift * along, shift, gain, gap, slope, settled, arrived)

    return space.within_bounds(solve, point)


def approach(
    evaluate: Callable[[Array], Quadratic],
    evaluate_target: Callable[[Array], Quadratic],
    space: Space,
    state: Search,
) -> Search:
    """One evaluation on the way to the end."""
    local, target = evaluate(state.trial), evaluate_target(state.trial)
    here, floor = target.value, state.floor
    merit = local.value - state.slope * (here - state.target)
    accepted = stored(local.finite() & target.finite() & (merit >= state.least))

    inside = jnp.where(
        accepted & (local.value > floor), jnp.maximum(state.inside, here), state.inside
    )
    travelled = here - state.top_target
    outward = jnp.where(travelled > 0, 3 * travelled, 1e100)
    room = jnp.stack([inside - here, jnp.minimum(state.outside - here, outward)])
    move = stored(_move(local, target, state.trial, floor, space, 0.9 * room))
    beyond = accepted & move.settled & (move.gap < -2 * move.gain) & (here > inside)
    outside = jnp.where(beyond, jnp.minimum(state.outside, here), state.outside)
    # A later point may show that a supposed outer bound was only a poor local maximum.
    outside = jnp.where(outside - inside <= 1e-3 * jnp.abs(travelled), jnp.inf, outside)

    allowance = jnp.minimum(2.0, 4 * (jnp.abs(move.gap) + move.gain))
    least = jnp.where(move.settled, jnp.minimum(local.value, floor) - allowance, local.value)
    taken = state.trial - state.point
    point, here, least, slope, step = choose(
        accepted,
        (state.trial, here, least - 1e-9, jnp.where(move.settled, 0.0, move.slope), move.step),
        (state.point, state.target, state.least, state.slope, taken / 2),
    )
    trial = space.advance(point, step, jnp.maximum(2 * space.size(taken), 1.0))

    evaluations = state.evaluations + 1
    distance = jnp.where(jnp.isinf(outside), space.size(point - state.top), 0.0)
    stuck = (evaluations >= MAX_EVALUATIONS) | (
        ~accepted & (space.size(taken) < 1e-9) & (evaluations > 40)
    )
    endless = ((distance > _ENDLESS) & (here >= inside)) | (stuck & (distance > FAR))
    endless |= (target.value == jnp.inf) & (local.value > floor)
    arrived = accepted & move.arrived
    end = jnp.where(arrived, here + move.shift, jnp.where(endless, jnp.inf, jnp.nan))
    running = ~(arrived | endless | stuck)
    return Search(
        *state[:3], point, here, least, slope, inside, outside, trial, end, running, evaluations
    )
