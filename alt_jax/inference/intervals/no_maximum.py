"""Profile ends for samples whose likelihood has a supremum but no maximum."""

from typing import cast

import numpy as np

from alt_jax.engine.lanes import join, take
from alt_jax.inference.intervals import profile
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.constraints import HeldTarget
from alt_jax.inference.intervals.end_searches import EndsToFind
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.intervals.observed import Bracket, Crossing, Observed
from alt_jax.inference.targets.estimands import Estimands

# An end this many units from the guess is taken to be the limit of the target's range. Much beyond
# their own distances, a shape would make the scale overflow, and a probability would underflow.
_FARTHEST, _FARTHEST_SHAPE, _FARTHEST_LOGIT = 60.0, 4.5, 100.0
# The ends at these roots show what a target tends to. If it tends to a number, each end moves a
# fifth as far in the second step as in the first. If it diverges, the end hardly slows.
_SHRINKING_ROOTS, _SLOWING = np.array([1.0, 0.2, 0.04]), 0.45


def observed_in(fitted: Fitted) -> Observed:
    return Observed(fitted.estimands.problem, fitted.chunk, fitted.sample, fitted.estimates)


def crossings(observed: Observed, estimands: Estimands, wanted: EndsToFind) -> Crossing:
    """Find the wanted ends, on each target's computing scale."""
    problem, size = estimands.problem, len(wanted.root)
    covariance = np.diag(problem.free * 1.0)[..., None].repeat(size, axis=-1)
    near = estimands.linearise(observed.centre[:, wanted.sample], covariance, observed.chunk.tiling)
    parts, order = [], np.argsort(wanted.target, kind="stable")
    for k in np.unique(wanted.target):
        chosen, held = np.flatnonzero(wanted.target == k), HeldTarget(estimands, k)
        value, error = near.value[k, chosen], near.error[k, chosen]
        # A target that rests on fixed parameters is a constant. A user's may be flat only here.
        constant = (error == 0) & estimands.built_in[k]
        start, unit = held.held(cast(np.ndarray, value), np.where(error > 0, error, 1.0))
        unit = np.minimum(unit, 1.0) if estimands.unitless[k] else unit
        shape = estimands.weights[k, problem.own].any()
        reach = (_FARTHEST_SHAPE if shape else _FARTHEST) * (1.0 if estimands.unitless[k] else unit)
        within = Bracket(start, unit, start - reach, start + reach)
        if estimands.scales[k] == "logit":
            most = held.held(np.full(len(start), _FARTHEST_LOGIT), unit)[0]
            within = within._replace(least=-most, most=most)
        found = observed.crossing(held, wanted.sample[chosen], wanted.root[chosen], within)
        with np.errstate(over="ignore"):
            end, spread = held.computed(found.value, found.error)
        parts.append(
            found._replace(
                value=np.where(constant, value, end),
                error=np.where(constant, 0.0, spread),
                beyond=np.where(constant, 0.0, found.beyond),
            )
        )
    return take(join(parts), np.argsort(order))


def profile_everywhere(fitted: Fitted, confidence: Confidence) -> np.ndarray:
    """Return the profile ends of every sample whose likelihood has a finite supremum."""
    found = profile.profile(fitted, confidence)
    if fitted.estimates.usable.all():
        return found
    observed = observed_in(fitted)
    asked = np.zeros((2, *fitted.near.value.shape), bool)
    asked[confidence.wanted] = observed.has_supremum & ~observed.has_maximum
    if not asked.any():
        return found
    side, target, sample = np.nonzero(asked)
    ends = np.full(asked.shape, np.nan)
    wanted = EndsToFind(confidence.z[side, 0], target, sample)
    ends[asked] = crossings(observed, fitted.estimands, wanted).bound(np.sign(wanted.root))
    return np.where(asked.swapaxes(0, 1), profile.in_own_units(fitted, ends), found)


def limits(fitted: Fitted) -> np.ndarray:
    """Return what each target tends to as the one sample's likelihood nears its supremum.

    Values are on the computing scales. One is NaN if the likelihood leaves it open.
    """
    observed, estimands = observed_in(fitted), fitted.estimands
    roots, target = np.broadcast_arrays(
        np.outer([-1, 1], _SHRINKING_ROOTS)[..., None], np.arange(len(estimands.names))
    )
    wanted = EndsToFind(roots.ravel(), target.ravel(), np.zeros(target.size, int))
    lower, upper = crossings(observed, estimands, wanted).end.reshape(roots.shape)
    with np.errstate(invalid="ignore"):
        first, second = np.abs(np.diff([lower, upper], axis=1)).swapaxes(0, 1)
        rises, falls = second > _SLOWING * first + 1e-3
        closes = upper[2] - lower[2] <= _SLOWING * (upper[1] - lower[1])
    rises = (rises | np.isposinf(lower[2])) & np.isposinf(upper[2])
    falls = (falls | np.isneginf(upper[2])) & np.isneginf(lower[2])
    closes &= np.isfinite(upper[2]) & np.isfinite(lower[2])
    at_top = estimands.evaluate(observed.top.point, fitted.chunk.tiling)[:, 0]
    return np.select([rises, falls, closes], [np.inf, -np.inf, at_top], np.nan)
