"""Maximise a target over the region where a function stays above a floor, by a log barrier.

Newton's method maximises target + weight·ln(height above the floor), and the weight shrinks each
time the search nears that maximum. No step leaves the region or goes downhill, so neither a kink in
the target nor a curved region can lead it astray. It costs about five times as much as `contour`.
"""

from typing import NamedTuple, cast

import jax.numpy as jnp
from jax import Array

from alt_jax.engine.arrays import total
from alt_jax.engine.compilation import materialise
from alt_jax.engine.lanes import Lanes, Points
from alt_jax.engine.tiles import choose
from alt_jax.numerics.contour import End
from alt_jax.numerics.derivatives import Quadratic
from alt_jax.numerics.linalg import diagonal, invert, times
from alt_jax.numerics.newton import FAR, Domain

_MOST_EVALUATIONS = 600
# The weight is what the target can still gain. The search ends when that is this share of its rise.
_TOLERANCE = 1e-5
# A point is centred when the gain predicted for Newton's step is under half this times the weight.
_CENTRED = 0.05
# The weight is multiplied by the height, clipped to this. Less, and a step would hit the floor.
_SHRINKAGE = (0.03, 0.25)
# So many steps in a row that gain less than this multiple of the weight mean a kink, or the end of
# what can be computed.
_MOST_FAILURES, _PROGRESS = 14, 0.01
# Held coordinates are freed near this height, or after this many rounds if the floor is not met.
_HELD_AIM, _HELD_ROUNDS = 0.03, 6
# A search that ends below this height was stopped by the floor, and is extrapolated to it.
_AT_WALL = 0.01
# A search also ends if the transformed target gains less than this in so many evaluations.
_STAGNANT, _STRETCH = 2e-4, 100
# A search that is still inside the region after moving this far in a logarithm is unbounded.
_ENDLESS = 150.0
# So is one that stops short of the floor after its target has risen by this many units.
_RUNAWAY = 14.0
# To count, a search that did not converge must pass those that did by this share of its rise.
_CLEARLY = 1e-4
# A search has joined an earlier one if it is this near that one's end, both in standard errors and
# in each logarithm, and if its weight is below this share of its rise.
_JOINED_ERRORS, _JOINED_LOGS, _JOINED_WEIGHT = 0.1, 0.05, 0.02


class BarrierProblem(NamedTuple):
    """The constrained maximisation that each lane solves.

    The search maximises asinh((target − centre)/unit), which is well scaled even for a target that
    grows exponentially.
    """

    floor: Lanes
    top: Points  # the function's maximum
    origin: Lanes  # the target there
    centre: Lanes
    unit: Lanes
    ceiling: Lanes  # a target beyond this counts as infinite
    held: Lanes  # coordinates that stay put at first, so that each start keeps to its own side
    known: Points  # where an earlier search for this end arrived, or NaN

    def tamed(self, target: Lanes) -> Array:
        """Return the target on the asinh scale on which it is maximised."""
        return jnp.arcsinh((target - self.centre) / self.unit)


class Attempt(NamedTuple):
    """The result of a search from one start."""

    end: End  # at the last point that was accepted
    merit: Array  # of several attempts, the one with the most has the answer


class Barrier(NamedTuple):
    """The state of a barrier search."""

    result: Attempt
    start: Array
    trial: Array
    value: Array  # of the transformed target
    height: Array  # of the function above the floor
    aim: Array  # the height at which the weight is meant to hold the search
    weight: Array
    rounds: Array  # how often the weight has shrunk
    failures: Array
    evaluations: Array
    milestone: Array  # the value at the end of the last stretch of evaluations
    running: Array

    @classmethod
    def starting_at(cls, point: Array) -> "Barrier":
        """Return the first state. `point` must lie inside the region."""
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
            milestone=zero - jnp.inf,
            running=none == 0,
        )


def _outer(vector: Array) -> Array:
    return vector[:, None] * vector


def _tame(target: Quadratic, goal: BarrierProblem) -> Quadratic:
    """Return the target's value, gradient and Hessian on the asinh scale."""
    size = jnp.hypot(goal.unit, target.value - goal.centre)
    gradient = target.gradient / size
    hessian = target.hessian / size - (target.value - goal.centre) / size * _outer(gradient)
    return Quadratic(goal.tamed(target.value), gradient, hessian)


def _is_near(gap: Array, hessian: Array, domain: Domain) -> Array:
    squared_errors = jnp.abs(total(gap * times(hessian, gap)))
    return (squared_errors < _JOINED_ERRORS**2) & (domain.size(gap) < _JOINED_LOGS)


def barrier_step(
    state: Barrier, local: Quadratic, raw_target: Quadratic, domain: Domain, goal: BarrierProblem
) -> Barrier:
    """Take one iteration, given the derivatives of the function and the target at `state.trial`.

    Shortening a failed step is an iteration too.
    """
    target, height = materialise((_tame(raw_target, goal), local.value - goal.floor))
    finite = local.finite() & target.finite()
    # After too many failures the last point is evaluated again, and the weight shrinks there.
    first, retrying = state.evaluations == 0, state.failures >= _MOST_FAILURES
    gained = target.value - state.value + state.weight * jnp.log(height / state.height)
    accepted = materialise(finite & (height > 0) & ((gained > -1e-4 * state.weight) | retrying))
    idle = jnp.where(gained > _PROGRESS * state.weight, 0, state.failures + 1)
    stalled = idle >= _MOST_FAILURES

    holding = (state.rounds < _HELD_ROUNDS) & goal.held.any(axis=0)
    variances = jnp.where(domain.free, 1 / (jnp.abs(diagonal(local.hessian)) + 1e-150), 0.0)
    spread = jnp.sqrt(height * total(target.gradient**2 * variances))
    weight = jnp.where(first, spread + 1e-12, state.weight)
    # Near the floor the steps are short, so a search that has far to go keeps higher above it.
    aim = jnp.where(first, height / 4, jnp.minimum(1.1 * state.aim, jnp.maximum(state.aim, 0.25)))
    crawling = (height < aim / 3) & (height < 1.3 * state.height) & ~stalled & ~holding
    weight = jnp.where(crawling, 2 * weight, weight)
    log_slope = local.gradient / height
    curvature = materialise(weight * (_outer(log_slope) - local.hessian / height) - target.hessian)
    shrink = jnp.clip(height, *_SHRINKAGE)
    shrink = jnp.where(holding, jnp.clip(_HELD_AIM / height, shrink, 1.0), shrink)

    gradient = target.gradient + weight * log_slope

    def solve(free: Lanes) -> tuple[Array, Array, Array]:
        inverse, definite = invert(curvature, free & ~(goal.held & holding))
        step = times(inverse, gradient)
        decrement = total(step * gradient) / weight
        centred = stalled | (decrement < jnp.where(definite, _CENTRED, 1e-6))
        # With the old weight's curvature, this step follows the central path.
        onward = times(inverse, target.gradient + shrink * weight * log_slope)
        return (jnp.where(centred, onward, step), centred, weight * (1 - total(log_slope * step)))

    step, centred, to_floor = materialise(domain.within_bounds(solve, state.trial, gradient))
    rise = jnp.abs(jnp.where(accepted, target.value, state.value) - goal.tamed(goal.origin))
    # The asinh scale is coarse far from its centre, as where the estimate is infinite.
    finer = 2 * (jnp.abs(raw_target.value) + goal.unit) / jnp.abs(raw_target.value - goal.centre)
    tolerance = _TOLERANCE * rise * jnp.minimum(finer, 1.0) + 1e-11
    arrived = accepted & centred & ~holding & (weight <= tolerance)

    point = cast(Array, state.result.end.point)
    taken = state.trial - point
    reach = jnp.maximum(
        2 * domain.size(taken), jnp.where(centred | (state.failures == 0), 0.5, 1e-9)
    )
    moved = state._replace(
        trial=domain.advance(state.trial, step, reach),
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

    evaluations, at_floor = state.evaluations + 1, (height < _AT_WALL) & ~stalled
    gain, checked = jnp.abs(raw_target.value - goal.origin) / goal.unit, evaluations % _STRETCH == 0
    not_computable = (failures == _MOST_FAILURES) & ~finite
    failed = not_computable | (evaluations >= _MOST_EVALUATIONS) | (~accepted & (first | retrying))
    # Far out, what stops a search short of the floor is rounding error.
    failed |= arrived & ~at_floor & (gain > _RUNAWAY)
    # Towards a distribution with a sharp edge, the region is too thin for a search to be centred.
    stagnant = checked & (new.value - state.milestone < _STAGNANT) & (gain < FAR) & ~arrived
    failed &= ~stagnant
    travelled, distance = domain.size(point - state.start), domain.size(point - goal.top)
    escaped = (travelled > _ENDLESS) | (failed & (distance > FAR))
    escaped |= (arrived | stagnant) & (distance > _ENDLESS)
    infinite = (height > 0) & (raw_target.value > goal.ceiling)
    end = jnp.where(at_floor, target.value + to_floor, target.value)
    value = jnp.where(at_floor, goal.centre + goal.unit * jnp.sinh(end), raw_target.value)
    end = jnp.where(stagnant, new.value, end)
    value = jnp.where(stagnant, goal.centre + goal.unit * jnp.sinh(end), value)
    arrived = (arrived | stagnant) & ~escaped
    value = jnp.select([arrived, infinite | escaped], [value, jnp.inf], jnp.nan)
    # A search that escaped or failed counts only if it had clearly passed the others: it may have
    # drifted along a ridge on which the target hardly changes.
    merit = jnp.select([arrived, infinite], [end, jnp.inf], new.value - _CLEARLY * rise)
    # Half of a search goes into its last digits, and those of a known end need not be found again.
    joined = accepted & ~holding & (weight < _JOINED_WEIGHT * rise)
    joined &= _is_near(state.trial - goal.known, local.hessian, domain)
    merit = jnp.where(joined & ~arrived, -jnp.inf, merit)
    return new._replace(
        result=Attempt(End(value, point), jnp.nan_to_num(merit, nan=-jnp.inf)),
        evaluations=evaluations,
        milestone=jnp.where(checked, new.value, state.milestone),
        running=~(arrived | infinite | escaped | failed | joined),
    )
