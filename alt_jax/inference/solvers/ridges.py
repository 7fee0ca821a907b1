"""Follow the likelihood far from its maximum, along the ridges that lead to a family's limits.

The Lomax tends to the exponential, Burr XII to the Weibull and the Pareto, and a right-truncated
Weibull to a power law. Towards such a limit the likelihood levels off, perhaps above the estimate.
No limit is known here by name. Each coordinate in turn is moved outwards in steps, and the others
are fitted again at each step, from where they were at the last.
"""

from typing import Any, NamedTuple

import numpy as np

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes, Points, join, put, take
from alt_jax.inference.interface import Problem
from alt_jax.inference.solvers.newton import Climber
from alt_jax.numerics.newton import Maximum, Outcome

# How far from the estimate a logarithmic coordinate is held at each step.
_DISTANCES = (0.4, 0.8, 1.4, 2.2, 3.2, 4.5, 6.0, 8.0, 10.0, 12.0)
# A path ends once the log-likelihood has fallen by this much, or changes by less than this.
_DEEPEST, _LEVEL = 12.0, 1e-5
# It also ends where a shape's logarithm has moved this far, since a user's formula may round there.
_FURTHEST_SHAPE = 20.0
# A log-likelihood must exceed the estimate's by this much to be worth a note.
_HIGHER = 1e-3
# If the link has more free coefficients than this, only the first is profiled.
_MOST_COEFFICIENTS = 3


class Paths(NamedTuple):
    """Profiles of the likelihood: for each coordinate, one downwards and one upwards."""

    coordinate: np.ndarray  # (paths,)
    steps: Maximum  # its arrays end in (paths, steps, samples); the value is −∞ past a path's end


def profiled_coordinates(problem: Problem) -> np.ndarray:
    """Return the free coordinates of the distribution, and those of the link if they are few."""
    links = np.flatnonzero(problem.free & ~problem.own)
    few = links if len(links) <= _MOST_COEFFICIENTS else links[:1]
    return np.concatenate([np.flatnonzero(problem.free_own), few])


def follow_ridges(
    problem: Problem,
    climber: Climber,
    lanes: np.ndarray,
    top: Maximum,
    ceiling: Points | None,
) -> Paths:
    """Profile the samples in `lanes` from their maxima `top`. Thresholds stop at `ceiling`."""
    chosen = profiled_coordinates(problem)
    places = np.concatenate([_places(problem, k, top, ceiling) for k in chosen], axis=1)
    coordinate, sample = chosen.repeat(2 * len(lanes)), np.tile(range(len(lanes)), 2 * len(chosen))
    held = np.arange(len(top.point))[:, None] == coordinate
    shapes = problem.own & problem.unitless
    last, steps, change = take(top, sample), [], np.inf
    for place in places:
        start = np.where(held, place, last.point)
        active = (last.value > top.value[sample] - _DEEPEST) & (start != last.point).any(axis=0)
        before, last = last.value, last._replace(value=np.full(len(sample), -np.inf))
        if len(k := np.flatnonzero(active & (change > _LEVEL))):
            found = climber.climb(lanes[sample[k]], start[:, k], held[:, k])
            moved = np.abs(found.point - top.point[:, sample[k]])[shapes].max(axis=0, initial=0)
            value = np.where(moved < _FURTHEST_SHAPE, found.value, -np.inf)
            last = put(last, k, found._replace(value=value))
        change = np.abs(last.value - np.where(active, before, 0.0))
        steps.append(last)
    shape = len(steps), -1, len(lanes)
    by_path = (x.reshape(*x.shape[:-1], *shape).swapaxes(-3, -2) for x in join(steps))
    return Paths(chosen.repeat(2), Maximum(*by_path))


def higher_elsewhere(problem: Problem, chunk: Chunk, sample: Any, top: Maximum) -> Maximum | None:
    """Return the highest point on one sample's ridges, or None if none is above the maximum `top`.

    Its outcome is `UNBOUNDED` if it lies on the way to a limit, and not at a second maximum. Its
    value is infinite if that limit is a threshold at the first failure.
    """
    if not problem.may_have_ridges(sample):
        return None
    lane, climber = np.arange(1), Climber.of_likelihood(problem, chunk, sample)
    ceiling = problem.ceilings(chunk, sample)
    coordinate, steps = follow_ridges(problem, climber, lane, top, ceiling)
    path, step, _ = np.unravel_index(steps.value.argmax(), steps.value.shape)
    best = Maximum(*(x[..., path, step, :] for x in steps))
    if not best.value[0] > top.value[0] + _HIGHER:
        return None
    if np.isfinite(steps.value[path, step + 1 :]).any():
        other_maximum = climber.climb(lane, best.point)
        if other_maximum.outcome[0] <= Outcome.BOUNDARY:
            return other_maximum
    value = np.where(problem.thresholds[coordinate[path]], np.inf, best.value)
    return best._replace(value=value, outcome=np.array([Outcome.UNBOUNDED]))


def _places(problem: Problem, k: int, top: Maximum, ceiling: Points | None) -> Lanes:
    """Return where coordinate k is held, of shape (steps, 2 · samples): downwards, then upwards."""
    centre, signed = top.point[k], np.multiply.outer(_DISTANCES, [-1, 1])[..., None]
    if ceiling is not None and problem.thresholds[k]:
        # It is the distance to the first failure that matters, in its logarithm.
        gap = np.maximum(ceiling[k] - centre, 0.01 * centre * (signed < 0))
        places = ceiling[k] - gap * np.exp(-signed)
        places[-1, 1] = ceiling[k]
    elif problem.domain.logarithmic[k, 0] and not problem.nonnegative[k]:
        places = centre + signed
    else:
        error = np.sqrt(top.covariance[k, k])
        places = centre + 2 * np.sinh(signed / 2) * np.where(error > 0, error, 1.0)
    return places.clip(min=0 if problem.nonnegative[k] else -np.inf).reshape(len(places), -1)
