"""Profile bounds whose error rate is set by simulation."""

import functools
from typing import NamedTuple

import numpy as np

from alt_jax.engine.lanes import put, take
from alt_jax.engine.precompile import compiling_ahead
from alt_jax.inference.estimates import STATUSES
from alt_jax.inference.intervals import no_maximum
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.constraints import HeldTarget
from alt_jax.inference.intervals.critical_roots import Critical, critical, settle
from alt_jax.inference.intervals.end_searches import EndsToFind
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.intervals.observed import Crossing, Observed
from alt_jax.inference.intervals.profile import find_ends, in_own_units
from alt_jax.inference.intervals.signed_roots import Calibration, Hypotheses, outline
from alt_jax.inference.targets.estimands import Estimands


class Calibrated(NamedTuple):
    """Calibrated bounds and their diagnostics. Each array runs over targets, sides and samples."""

    ends: np.ndarray
    too_thin: np.ndarray  # whether the end is the limit of the range, since no bound exists
    statuses: np.ndarray  # with a first axis by status: the resamples of the last round


def calibrated(
    fitted: Fitted, confidence: Confidence, calibration: Calibration, replayed: Estimands
) -> Calibrated:
    """Find the bounds of every sample whose likelihood has a finite supremum.

    `replayed` are the same targets, bound to the problem of the plan that is replayed.
    """
    observed, shape = no_maximum.observed_in(fitted), (2, *fitted.near.value.shape)
    bounded = np.where(observed.has_maximum, ~np.isnan(fitted.near.value), observed.has_supremum)
    asked = confidence.wanted[:, None, None] & bounded
    side, target, sample = np.nonzero(asked)
    outward = np.where(side == 0, -1.0, 1.0)
    # With no failure the likelihood is the chance of none, and so is the exact p-value.
    root = np.full(len(side), np.sqrt(-2 * np.log(confidence.tail)))
    simulated = np.flatnonzero(~observed.no_failure[sample])

    def test(running: np.ndarray, roots: np.ndarray) -> Critical:
        k = simulated[running]  # their places among all the ends that were asked for
        found = _crossings(fitted, observed, EndsToFind(outward[k] * roots, target[k], sample[k]))
        result = Critical.unknown(len(k))
        result.roots[:, found.error == 0] = roots[found.error == 0]  # a constant needs no test
        testable = (
            np.isfinite(found.bound(outward[k])) & np.isfinite(found.error) & (found.error > 0)
        )
        for number in np.unique(target[k][testable]):
            chosen = np.flatnonzero(testable & (target[k] == number))
            held, some = HeldTarget(replayed, number), take(found, chosen)
            its_sample, its_side = sample[k[chosen]], outward[k[chosen]]
            given = held.held(some.value, some.error)
            hypotheses = Hypotheses(its_sample, *given, some.point, its_side, its_side * some.root)
            new = critical(observed, calibration, held, hypotheses, confidence)
            result = put(result, chosen, new)
        return result

    statuses = np.zeros((len(STATUSES), *shape), np.int32)
    constraints = (HeldTarget(replayed, k) for k in np.unique(target[simulated]))
    pipelines = [functools.partial(outline, calibration.sampler, x) for x in constraints]
    with compiling_ahead(calibration.sampler.tiling, *pipelines):
        root[simulated], counts = settle(test, len(simulated), confidence)
    statuses[:, side[simulated], target[simulated], sample[simulated]] = counts
    ends, too_thin, found = np.full(shape, np.nan), np.zeros(shape, bool), outward * np.inf
    if len(k := np.flatnonzero(np.isfinite(root))):
        wanted = EndsToFind(outward[k] * root[k], target[k], sample[k])
        found[k] = _crossings(fitted, observed, wanted, to_test=False).bound(outward[k])
    ends[asked] = found
    too_thin[asked] = np.isinf(root) | (np.isinf(found) & observed.no_failure[sample])
    return Calibrated(in_own_units(fitted, ends), too_thin.swapaxes(0, 1), statuses.swapaxes(1, 2))


def _crossings(
    fitted: Fitted, observed: Observed, wanted: EndsToFind, to_test: bool = True
) -> Crossing:
    """Find the profile ends, with or without a maximum, and the constrained fit at each."""
    none = np.full(len(wanted.root), np.nan)
    found = Crossing(
        none, wanted.root, observed.top.point[:, wanted.sample], none, np.zeros(len(none))
    )
    regular = observed.has_maximum[wanted.sample]
    if len(k := np.flatnonzero(regular)):
        found = put(found, k, _around_maximum(fitted, take(wanted, k), to_test))
    if len(k := np.flatnonzero(~regular)):
        found = put(found, k, no_maximum.crossings(observed, fitted.estimands, take(wanted, k)))
    return found


def _around_maximum(fitted: Fitted, wanted: EndsToFind, to_test: bool) -> Crossing:
    """Find the profile ends of samples that have a maximum, with standard errors if `to_test`."""
    end, each = find_ends(fitted, wanted), np.arange(len(wanted.root))
    if not to_test:
        return Crossing(end.value, wanted.root, end.point, np.full(len(each), np.nan), 0 * each)
    # The resamples are drawn at the end's point, so the value to test is the one that it has.
    covariance = fitted.estimates.maximum.covariance[..., wanted.sample]
    near = fitted.estimands.linearise(end.point, covariance, fitted.chunk.tiling)
    value, error = near.value[wanted.target, each], near.error[wanted.target, each]
    estimate = fitted.near.value[wanted.target, wanted.sample]
    with np.errstate(invalid="ignore"):
        error = np.where(error > 0, error, np.abs((value - estimate) / wanted.root))
    value = np.where(np.isfinite(end.value), value, end.value)
    return Crossing(value, wanted.root, end.point, error, 0 * each)
