"""Calibrated bounds on an event, for many samples at once.

By ranking, a future value is tested as a target's value is, with the data and that value fitted
together and replayed together. The quicker way replays only at the estimate: a future value is
drawn there, and scored by the distribution that a resample's estimate gives it.
"""

from typing import NamedTuple

import numpy as np

from alt_jax.distributions.exponential import Exponential
from alt_jax.distributions.inverse_weibull import InverseWeibull
from alt_jax.distributions.log_logistic import LogLogistic
from alt_jax.distributions.lognormal import Lognormal
from alt_jax.distributions.weibull import Weibull
from alt_jax.engine.lanes import Lanes, put, take
from alt_jax.engine.threads import spans
from alt_jax.inference.estimates import STATUSES, Estimates
from alt_jax.inference.intervals.bootstrap import Ordered
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.critical_roots import Critical, critical, settle
from alt_jax.inference.intervals.observed import Bracket, Crossing, Observed
from alt_jax.inference.intervals.signed_roots import Calibration, Hypotheses
from alt_jax.life.groups import rule_of
from alt_jax.life.likelihood.sample import Sample
from alt_jax.life.plan import Plan
from alt_jax.life.prediction.constraint import FutureFailure
from alt_jax.life.prediction.events import Future

# With this many failures the quicker way has its nominal coverage (see benchmarks/misses.py).
_MANY_FAILURES = 150
_LOG_LOCATION_SCALE = Exponential, InverseWeibull, LogLogistic, Lognormal, Weibull
_SCORED_AT_ONCE = 2**16
# The first step in a future's value, and how far it may go before it is the limit of its range.
_UNIT, _FARTHEST = 0.5, 60.0


def needs_no_ranking(future: Future, plan: Plan, by_likelihood: bool) -> bool:
    """Return whether replaying at the estimate is exact, or is all that the estimator allows.

    It is exact where the score is a pivot: ln life has a location and a scale, stress is constant,
    no unit leaves at a set time, and the future units are new or do not age.
    """
    survivors, problem = future.survivors, future.survivors.problem
    if not (by_likelihood and problem.free.any()):
        return True
    family, rules = type(problem.structure.distribution), map(rule_of, plan.groups)
    regular = family in _LOG_LOCATION_SCALE or not problem.free_own.any()
    return (
        regular
        and problem.structure.rescales_time
        and problem.structure.driven == "scale"
        and problem.schedule.constant
        and problem.schedule.period is None
        and survivors.steady
        and all(rule.own is None and not rule.set_times for rule in rules)
        and (survivors.age == 0 or family is Exponential)
    )


def has_many_failures(sample: Sample, estimates: Estimates) -> Lanes:
    """Return whether each fetched sample is large enough to be replayed at its estimate alone.

    Of several levels, the one with the most failures does not count, since it shows no slope.
    """
    most = estimates.failures.max(axis=0) if len(estimates.failures) > 1 else 0
    return estimates.usable & (sample.failed - most >= _MANY_FAILURES)


def scores(future: Future, points: np.ndarray, resampled: np.ndarray) -> Ordered:
    """Score the resamples (coordinates, samples, resamples) of estimates (coordinates, samples).

    The future values are evenly spaced quantiles, which adds less noise than drawing them would.
    """
    _, samples, resamples = resampled.shape
    found = np.full((samples, resamples), np.nan)
    for span in spans(resamples, max(_SCORED_AT_ONCE // samples, 1)):
        sample, j = np.nonzero(~np.isnan(resampled[0, :, span.start : span.stop]))
        if len(j := j + span.start):
            lanes = points[:, sample], resampled[:, sample, j], (j + 1) / (resamples + 1)
            found[sample, j] = future.score(*lanes)
    return Ordered(found)


def scored_bounds(
    future: Future, points: np.ndarray, scored: Ordered, confidence: Confidence
) -> np.ndarray:
    """Return bounds of shape (2, samples), or the event's limits if too few have scores."""
    with np.errstate(invalid="ignore"):
        ends = future.bounds(points, scored.quantiles(confidence.z))
    known = confidence.wanted[:, None] & (scored.count >= confidence.least_resamples)
    return np.where(known, ends, np.array(future.limits)[:, None])


class Ranked(NamedTuple):
    """The bounds that ranking gives an event. Each array runs over sides and samples."""

    ends: np.ndarray
    too_thin: np.ndarray  # whether the end is the limit of the range, since no bound exists
    statuses: np.ndarray  # with a first axis by status: the resamples of the last round


def ranked_bounds(
    observed: Observed,
    lanes: np.ndarray,
    future: Future,
    replayed: Future,
    confidence: Confidence,
    calibration: Calibration,
) -> Ranked:
    """Bound the event in the samples of `lanes`, which need a supremum but no maximum.

    `replayed` is the same event, for the problem of the plan that is replayed.
    """
    side, place = np.nonzero(confidence.wanted[:, None].repeat(len(lanes), axis=1))
    sample, outward = lanes[place], np.where(side == 0, -1.0, 1.0)
    start = future.likely_value(observed.centre[:, lanes])[place]
    least, most = ((start + x).clip(*future.value_limits) for x in (-_FARTHEST, _FARTHEST))
    within = Bracket(start, np.full(len(start), _UNIT), least, most)

    def crossing(k: np.ndarray, roots: np.ndarray) -> Crossing:
        constraint = FutureFailure(future)
        found = observed.crossing(constraint, sample[k], outward[k] * roots, take(within, k))
        start[k] = np.where(np.isfinite(found.end), found.value, start[k])  # for the next round
        return found

    def test(k: np.ndarray, roots: np.ndarray) -> Critical:
        found, result = crossing(k, roots), Critical.unknown(len(k))
        # A root beyond that of the first or the last rank is tested at that rank.
        testable = np.isfinite(found.end) | np.isin(found.value, future.value_limits)
        if not len(chosen := np.flatnonzero(testable)):
            return result
        some, j = take(found, chosen), k[chosen]
        given = sample[j], some.value, some.error, some.point, outward[j], outward[j] * some.root
        new = critical(
            observed, calibration, FutureFailure(replayed), Hypotheses(*given), confidence
        )
        return put(result, chosen, new)

    root, counts = settle(test, len(side), confidence)
    value = outward * np.inf
    if len(k := np.flatnonzero(np.isfinite(root))):
        value[k] = crossing(k, root[k]).end
    ends = np.array(future.limits, float)[:, None].repeat(len(lanes), axis=1)
    thin, statuses = np.zeros(ends.shape, bool), np.zeros((len(STATUSES), *ends.shape), np.int32)
    ends[side, place], thin[side, place] = future.bound_at(value), np.isinf(root)
    statuses[:, side, place] = counts
    return Ranked(ends, thin, statuses)
