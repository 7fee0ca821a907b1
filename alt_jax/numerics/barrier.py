"""The largest value of a target on the region where a function stays above a floor: the sure way.

Newton's method climbs target + weight·ln(height above the floor), and the weight shrinks each time
it nears the top. No step leaves the region or goes downhill, so neither a kink in the target nor a
bend in the region can lead the search astray. It costs about five times the quick way.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from alt_jax.engine.arrays import total
from alt_jax.engine.compilation import stored
from alt_jax.engine.lanes import Lanes
from alt_jax.engine.tiles import choose
from alt_jax.numerics.contour import End
from alt_jax.numerics.derivatives import Expansion, Quadratic
from alt_jax.numerics.linalg import diagonal, invert, times
from alt_jax.numerics.newton import FAR, Space

_MOST_EVALUATIONS = 600
# The weight is what the target can still gain. The search ends when that is this share of its rise.
_TOLERANCE = 1e-5
# A point is near the top when Newton's step promises under half this multiple of the weight.
_CENTRED = 0.05
# The weight shrinks by the height, within these limits: more, and the next step would hit the wall.
_SHRINKAGE = (0.03, 0.25)
# So many steps in a row that gain less than this multiple of the weight mean a kink, or the end of
# what can be computed.
_MOST_FAILURES, _PROGRESS = 14, 0.01
# Held coordinates are let go near this height, or after this many rounds if the wall is not met.
_HELD_AIM, _HELD_ROUNDS = 0.03, 6
# A search that ends below this height was stopped by the floor, and is extrapolated to it.
_AT_WALL = 0.01
# A search that is still inside the region after moving this far in a logarithm has no end.
_ENDLESS = 150.0


class Goal(NamedTuple):
    """What one lane seeks. The target is climbed as asinh((target − centre)/unit), which tames
    one that grows exponentially.
    """

    floor: Lanes
    origin: Lanes  # the target at the function's maximum
    centre: Lanes
    unit: Lanes
    ceiling: Lanes  # a target beyond this counts as infinite
    held: Lanes  # coordinates that stay put at first, so that each start keeps to its own side

    def tamed(self, target: Array) -> Array:
        return jnp.arcsinh((target - self.centre) / self.unit)


class Attempt(NamedTuple):
    end: End  # at the last point that was accepted
    merit: Array  # of several attempts, the one with the most has the answer


class Barrier(NamedTuple):
    """The state of a search."""

    result: Attempt
    start: Array
    trial: Array
    value: Array  # of the tamed target
    height: Array
    aim: Array  # the height at which the weight is meant to hold the search
    weight: Array
    rounds: Array  # how often the weight has shrunk
    failures: Array
    evaluations: Array
    running: Array

    @classmethod
    def starting_at(cls, point: Array) -> "Barrier":
        """`point` must lie inside the region."""
        zero, none = jnp.zeros_like(point[0]), jnp.zeros(point[0].shape, jnp.int32)
        return cls(
            Attempt(End(zero + jnp.nan, point), zero - jnp.inf),
            start=point,
            trial=point,
            value=zero - jnp.inf,
            height=zero + 1,
            aim=zero,
            weight=zero,
            rounds=none,
            failures=none,
            evaluations=none,
            running=none == 0,
        )


def _outer(vector: Array) -> Array:
    return vector[:, None] * vector


def _tame(target: Quadratic, goal: Goal) -> Quadratic:
    size = jnp.hypot(goal.unit, target.value - goal.centre)
    gradient = target.gradient / size
    hessian = target.hessian / size - (target.value - goal.centre) / size * _outer(gradient)
    return Quadratic(goal.tamed(target.value), gradient, hessian)


def press(
    evaluate: Expansion,
    evaluate_target: Expansion,
    space: Space,
    goal: Goal,
    state: Barrier,
) -> Barrier:
    """One evaluation. A step that fails is shortened, as an ordinary iteration."""
    local, untamed = evaluate(state.trial), evaluate_target(state.trial)
    target, height = stored((_tame(untamed, goal), local.value - goal.floor))
    finite = local.finite() & target.finite()
    # After too many failures the last point is evaluated again, and the weight shrinks there.
    first, again = state.evaluations == 0, state.failures >= _MOST_FAILURES
    gained = target.value - state.value + state.weight * jnp.log(height / state.height)
    accepted = stored(finite & (height > 0) & ((gained > -1e-4 * state.weight) | again))
    idle = jnp.where(gained > _PROGRESS * state.weight, 0, state.failures + 1)
    jammed = idle >= _MOST_FAILURES

    holding = (state.rounds < _HELD_ROUNDS) & goal.held.any(axis=0)
    variances = jnp.where(space.free, 1 / (jnp.abs(diagonal(local.hessian)) + 1e-150), 0.0)
    spread = jnp.sqrt(height * total(target.gradient**2 * variances))
    weight = jnp.where(first, spread + 1e-12, state.weight)
    # Near the wall the search can only crawl, so on a long way it keeps further off.
    aim = jnp.where(first, height / 4, jnp.minimum(1.1 * state.aim, jnp.maximum(state.aim, 0.25)))
    crawling = (height < aim / 3) & (height < 1.3 * state.height) & ~jammed & ~holding
    weight = jnp.where(crawling, 2 * weight, weight)
    push = local.gradient / height
    curvature = stored(weight * (_outer(push) - local.hessian / height) - target.hessian)
    shrink = jnp.clip(height, *_SHRINKAGE)
    shrink = jnp.where(holding, jnp.clip(_HELD_AIM / height, shrink, 1.0), shrink)

    def solve(free: Array) -> tuple[Array, Array, Array]:
        inverse, definite = invert(curvature, free & ~(goal.held & holding))
        gradient = target.gradient + weight * push
        step = times(inverse, gradient)
        decrement = total(step * gradient) / weight
        centred = jammed | (decrement < jnp.where(definite, _CENTRED, 1e-6))
        # With the old weight's curvature, this follows the path of the maxima.
        onward = times(inverse, target.gradient + shrink * weight * push)
        return jnp.where(centred, onward, step), centred, weight * (1 - total(push * step))

    step, centred, to_wall = stored(space.within_bounds(solve, state.trial))
    rise = jnp.abs(jnp.where(accepted, target.value, state.value) - goal.tamed(goal.origin))
    arrived = accepted & centred & ~holding & (weight <= _TOLERANCE * rise + 1e-11)

    point = state.result.end.point
    taken = state.trial - point
    reach = jnp.maximum(
        2 * space.size(taken), jnp.where(centred | (state.failures == 0), 0.5, 1e-9)
    )
    moved = state._replace(
        trial=space.advance(state.trial, step, reach),
        value=target.value,
        height=height,
        aim=jnp.maximum(jnp.where(centred, shrink * height, aim), jnp.where(holding, _HELD_AIM, 0)),
        weight=jnp.where(centred, shrink * weight, weight),
        rounds=jnp.where(
            centred & (shrink * height < 1.1 * _HELD_AIM), _HELD_ROUNDS, state.rounds + centred
        ),
        failures=jnp.where(centred, 0, idle),
    )
    failures = state.failures + 1
    shorter = point + jnp.where(failures < _MOST_FAILURES, 0.4, 0.0) * taken
    new = choose(accepted, moved, state._replace(trial=shorter, failures=failures))
    point = jnp.where(accepted, state.trial, point)

    evaluations, distance = state.evaluations + 1, space.size(point - state.start)
    walled = (failures == _MOST_FAILURES) & ~finite
    lost = walled | (evaluations >= _MOST_EVALUATIONS) | (~accepted & (first | again))
    endless = ((height > 0) & (untamed.value > goal.ceiling)) | (distance > _ENDLESS)
    if space.ceiling is not None:
        # Where the function is infinite, the other coordinates can go anywhere.
        spikes = space.spikes(state.trial, local.gradient) & (local.gradient > 0)
        others = (space.free & ~spikes & (target.gradient != 0)).any(axis=0)
        endless |= accepted & spikes.any(axis=0) & others
    at_wall = (height < _AT_WALL) & ~jammed
    end = jnp.where(at_wall, target.value + to_wall, target.value)
    value = jnp.where(at_wall, goal.centre + goal.unit * jnp.sinh(end), untamed.value)
    value = jnp.select([arrived, endless | (lost & (distance > FAR))], [value, jnp.inf], jnp.nan)
    # A search that was lost counts only if it had clearly passed the others.
    merit = jnp.select([arrived, endless], [end, jnp.inf], new.value - 10 * _TOLERANCE * rise)
    return new._replace(
        result=Attempt(End(value, point), jnp.nan_to_num(merit, nan=-jnp.inf)),
        evaluations=evaluations,
        running=~(arrived | endless | lost),
    )
