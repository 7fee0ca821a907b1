"""Profile-likelihood intervals, for any target and many samples at once.

An end is the extreme of the target over the whole region where the likelihood stays above a floor.
A quick search (Venzon and Moolgavkar's) finds the extreme next to Wald's end. Where there may be
another, or that search fails, a sure one (a barrier method) starts from points all over the region.
"""

import functools
import itertools

import numpy as np

from alt_jax.engine.lanes import Lanes, Points, join, put, take
from alt_jax.engine.threads import spans
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.end_searches import EndsToFind, quick_end, search, sure_end
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.intervals.region import survey
from alt_jax.inference.targets.estimands import Estimands
from alt_jax.inference.targets.scales import SCALES
from alt_jax.numerics.barrier import Attempt, BarrierProblem
from alt_jax.numerics.contour import End
from alt_jax.numerics.newton import FIRST_REACH

# The quick search is not trusted if its end is this many times as far as Wald's, or as near.
_MOST_STRETCH = 2.5
# Beyond this, a logarithm or a logit rounds to the limit of its range.
SATURATED = 750.0
# An end for this share of a root lies just inside the region.
_NEARLY = 0.998


def profile(fitted: Fitted, confidence: Confidence) -> np.ndarray:
    found = np.full((2, *fitted.near.value.shape), np.nan)
    found[confidence.wanted] = profile_ends(fitted, confidence.z[confidence.wanted, 0])
    return in_own_units(fitted, found)


def in_own_units(fitted: Fitted, ends: np.ndarray) -> np.ndarray:
    """Convert ends (2, targets, samples) on computing scales to natural (targets, 2, samples)."""
    values = (target.back(ends[:, k]) for k, target in enumerate(fitted.values))
    pairs = zip(values, (SCALES[scale] for scale in fitted.estimands.scales), strict=True)
    return np.stack([np.clip(x, scale.least, scale.most) for x, scale in pairs])  # for rounding


def profile_ends(fitted: Fitted, roots: np.ndarray) -> np.ndarray:
    """Return the ends (roots, targets, samples) on the computing scales. No root may be 0."""
    targets, samples = fitted.near.value.shape
    ends = np.empty((len(roots) * targets, samples))
    # A full chunk is searched once for each root and target, so that it need not be copied.
    for jobs in spans(len(ends), max(fitted.chunk.tiling.width // samples, 1)):
        side, target = (x.repeat(samples) for x in np.divmod(jobs, targets))
        wanted = EndsToFind(roots[side], target, np.tile(np.arange(samples), len(jobs)))
        ends[jobs] = _trusted_ends(fitted, wanted).value.reshape(len(jobs), samples)
    job, sample = np.nonzero(
        np.isnan(ends) & ~np.isnan(np.tile(fitted.near.value, (len(roots), 1)))
    )
    if len(job):
        ends[job, sample] = _sure(
            fitted, EndsToFind(roots[job // targets], job % targets, sample)
        ).value
    return ends.reshape(len(roots), targets, samples)


def find_ends(fitted: Fitted, wanted: EndsToFind) -> End:
    """Return each end and its point. An end is infinite if never reached, and NaN if not found."""
    found = _trusted_ends(fitted, wanted)
    estimated = ~np.isnan(fitted.near.value[wanted.target, wanted.sample])
    if len(doubtful := np.flatnonzero(np.isnan(found.value) & estimated)):
        found = put(found, doubtful, _sure(fitted, take(wanted, doubtful)))
    return found


def _trusted_ends(fitted: Fitted, wanted: EndsToFind) -> End:
    """Return the ends that need no search or only the quick one, and NaN for the others."""
    estimands, (root, target, sample) = fitted.estimands, wanted
    value, error = fitted.near.value[target, sample], fitted.near.error[target, sample]
    # No search moves a target that rests on fixed parameters, or one that is at its limit already.
    # A user's function may be flat at the estimate alone.
    settled = (error == 0) & (estimands.built_in[target] | ~estimands.problem.free.any())
    settled |= estimands.unitless[target] & (np.sign(root) * value > SATURATED)
    several_extremes = estimands.problem.may_have_several_extremes(fitted.sample, fitted.estimates)
    skip = settled | ~np.isfinite(value) | several_extremes[sample]
    found = _quick(fitted, wanted, skip)
    with np.errstate(divide="ignore", invalid="ignore"):
        stretch = (found.value - value) / (root * error)
    implausible = (stretch < 1 / _MOST_STRETCH) | (stretch > _MOST_STRETCH)
    return found._replace(value=np.select([settled, implausible], [value, np.nan], found.value))


def _quick(fitted: Fitted, wanted: EndsToFind, skip: np.ndarray) -> End:
    """Find the ends that are not skipped by Venzon and Moolgavkar's method."""
    problem, near, (root, target, sample) = fitted.estimands.problem, fitted.near, wanted
    top = np.take(fitted.estimates.maximum.point, sample, axis=1)
    if skip.all():
        return End(np.full(len(root), np.nan), top)
    # Start at Wald's end, if that is near and within bounds.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        step = near.influence[target, :, sample].T * (root / near.error[target, sample])
        length = functools.reduce(np.maximum, np.abs(step) * problem.domain.logarithmic)
        start = top + np.nan_to_num(step * np.minimum(1, FIRST_REACH / length))
    start[problem.nonnegative] = np.maximum(
        start[problem.nonnegative], top[problem.nonnegative] / 10
    )
    floor = np.where(skip, np.nan, _floor(fitted, wanted))
    end = search(quick_end, fitted, wanted, (), (start, floor))
    return End(np.sign(root) * end.value, end.point)


def _sure(fitted: Fitted, wanted: EndsToFind) -> End:
    """Find each end by the barrier method from several starts in the region, and keep the best."""
    lanes, position = np.unique(wanted.sample, return_inverse=True)
    cuts = survey(fitted, lanes)
    ceiling = None if cuts.first_failure is None else cuts.ceiling[:, position]

    def from_cuts(cut: np.ndarray, end: np.ndarray, known: Points) -> Attempt:
        start, attempts = cuts.point[:, cut, position[end]], take(wanted, end)
        held = np.arange(len(start))[:, None] == cuts.across[cut]
        goal = _goal(fitted, attempts, held, known[:, end])
        return search(sure_end, fitted, attempts, (goal, take(ceiling, end)), (start,))

    promising, others = cuts.starts(wanted.root, wanted.target, position)
    end = np.arange(len(position))
    found = from_cuts(promising, end, np.full((len(cuts.point), len(end)), np.nan))
    # No other start can pass an end that is infinite already.
    if (others := others & (found.merit < np.finfo(float).max)).any():
        cut, again = np.nonzero(others)
        known = np.where(np.isfinite(found.end.value), found.end.point, np.nan)
        found, end = join([found, from_cuts(cut, again, known)]), np.append(end, again)
    order = np.lexsort((found.merit, end))
    last_of_each = np.searchsorted(end[order], np.arange(len(position)), "right") - 1
    best = take(found.end, order[last_of_each])
    best = End(np.sign(wanted.root) * best.value, best.point)
    infinite = np.isinf(fitted.near.value[wanted.target, wanted.sample])
    if len(lost := np.flatnonzero(infinite & np.isnan(best.value))):
        best = put(best, lost, _from_the_tips(fitted, take(wanted, lost), take(ceiling, lost)))
    if cuts.first_failure is None:
        return best
    limits = cuts.ceiling[:, position], cuts.first_failure[:, position]
    return _past_the_ceiling(fitted.estimands, wanted, best, *limits)


def _from_the_tips(fitted: Fitted, wanted: EndsToFind, ceiling: Points | None) -> End:
    """Find the ends of targets that are infinite at the estimate, and wherever a search began.

    Such a target, as a mean is, may be finite only where some own parameter is near its own end.
    """
    estimands, top, size = fitted.estimands, fitted.estimates.maximum, len(wanted.root)
    problem, tiling, points = estimands.problem, fitted.chunk.tiling, [top.point[:, wanted.sample]]
    if names := [*itertools.compress(problem.names, problem.free_own)]:
        own = Estimands(problem, names)
        sign, k, end = (x.ravel() for x in np.meshgrid([-1, 1], range(len(names)), range(size)))
        tips = EndsToFind(sign * _NEARLY * wanted.root[end], k, wanted.sample[end])
        found = find_ends(fitted._replace(estimands=own, near=own.of_many(top, tiling)), tips)
        points += np.split(found.point, 2 * len(names), axis=1)
    end, start = np.tile(range(size), len(points)), np.hstack(points)
    values = estimands.evaluate(start, tiling)[wanted.target[end], np.arange(len(end))]
    values = np.sign(wanted.root) * values.reshape(-1, size)
    start = start[:, np.nan_to_num(values, nan=-np.inf).argmax(axis=0) * size + np.arange(size)]
    goal = _goal(fitted, wanted, np.zeros(start.shape, bool), np.full(start.shape, np.nan))
    found = search(sure_end, fitted, wanted, (goal, ceiling), (start,)).end
    # With one own parameter, a built-in target that is infinite at both its ends is so throughout.
    throughout = np.isneginf(values).all(axis=0) & estimands.built_in[wanted.target]
    value = np.where(throughout & (len(names) <= 1), -np.inf, found.value)
    return End(np.sign(wanted.root) * value, found.point)


def _past_the_ceiling(
    estimands: Estimands, wanted: EndsToFind, end: End, ceiling: Points, first_failure: Points
) -> End:
    """Move to their limits the ends of thresholds and shapes that only the ceiling stopped.

    These are the parameters that make the likelihood infinite at the first failure.
    """
    problem, value = estimands.problem, end.value
    stopped = (end.point >= ceiling) & (ceiling < first_failure)
    for k in np.flatnonzero(problem.free_own & ~problem.fractions).tolist():
        asked = estimands.are_parameter(k)[wanted.target]
        if problem.thresholds[k]:
            value = np.where(asked & stopped[k], first_failure[k], value)
        elif problem.positive[k]:
            value = np.where(asked & stopped.any(axis=0), wanted.root * np.inf, value)
    return end._replace(value=value)


def _floor(fitted: Fitted, wanted: EndsToFind) -> Lanes:
    """Return the log-likelihood at each wanted end: the maximum less root²/2."""
    return fitted.estimates.maximum.value[wanted.sample] - wanted.root**2 / 2


def _goal(fitted: Fitted, wanted: EndsToFind, held: np.ndarray, known: Points) -> BarrierProblem:
    """Set up the barrier method for each wanted end. The `held` coordinates are fixed at first."""
    root, target, sample = wanted
    unitless, error = fitted.estimands.unitless[target], fitted.near.error[target, sample]
    origin = np.sign(root) * fitted.near.value[target, sample]
    origin = np.where(unitless, origin.clip(-SATURATED, SATURATED), origin)
    return BarrierProblem(
        floor=_floor(fitted, wanted),
        top=fitted.estimates.maximum.point[:, sample],
        origin=origin,
        centre=np.where(fitted.estimands.on_scale("logit")[target], 0.0, origin),
        unit=np.select([unitless, error > 0, origin != 0], [1.0, error, np.abs(origin)], 1.0),
        ceiling=np.where(unitless, SATURATED, 1e300),
        held=held,
        known=known,
    )
