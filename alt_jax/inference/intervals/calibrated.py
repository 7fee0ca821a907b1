"""Profile bounds whose error rate is set by simulation.

A value of the target is tested by replaying the plan at the best fit that has that value, and
ranking the sample's signed root among those of the resamples. A bound is the value at which that
rank reaches the tail probability. With the same random numbers in each round, it is found by
taking the quantile of the resamples' roots, moving the profile end there, and repeating.
"""

from typing import NamedTuple

import numpy as np

from alt_jax.engine.lanes import take
from alt_jax.inference.estimators.base import STATUSES
from alt_jax.inference.intervals.bootstrap import Ordered
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.intervals.profile import Wanted, find_ends, in_own_units
from alt_jax.inference.intervals.signed_roots import Calibration, Hypotheses, signed_roots

_MOST_ROUNDS = 8
# Rounds end when the root moves by less than this over √resamples: half its Monte Carlo error.
_SETTLED = 1.0
# No profile end is sought nearer the estimate than this root.
_LEAST_ROOT = 1e-3
# Above this root, a resample whose estimate lies on the far side cannot be the quantile.
_ONE_SIDED_ROOT = 0.5


class Calibrated(NamedTuple):
    """By target, side and sample."""

    ends: np.ndarray
    too_thin: np.ndarray  # whether the end is the limit of the range, since no bound exists
    statuses: np.ndarray  # with a first axis by status: the resamples of the last round


def calibrated(fitted: Fitted, confidence: Confidence, calibration: Calibration) -> Calibrated:
    shape = 2, *fitted.near.value.shape
    asked = confidence.wanted[:, None, None] & ~np.isnan(fitted.near.value)
    side, target, sample = np.nonzero(asked)
    outward = np.where(side == 0, -1.0, 1.0)
    search = _Search(len(side), confidence, calibration.resamples)
    statuses = np.zeros((len(STATUSES), *shape), np.int32)
    for _ in range(_MOST_ROUNDS):
        if not len(k := np.flatnonzero(search.running)):
            break
        wanted = Wanted(outward[k] * search.root[k], target[k], sample[k])
        quantile, statuses[:, side[k], target[k], sample[k]] = _round(
            fitted, calibration, confidence, wanted, outward[k]
        )
        search.advance(k, quantile)

    ends, thin = np.full(shape, np.nan), np.zeros(shape, bool)
    found = outward * np.inf
    if len(k := np.flatnonzero(np.isfinite(search.root))):
        found[k] = find_ends(
            fitted, Wanted(outward[k] * search.root[k], target[k], sample[k])
        ).value
    ends[asked], thin[asked] = found, np.isinf(search.root)
    return Calibrated(in_own_units(fitted, ends), thin.swapaxes(0, 1), statuses.swapaxes(1, 2))


def _round(
    fitted: Fitted,
    calibration: Calibration,
    confidence: Confidence,
    wanted: Wanted,
    outward: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The root at which the resamples at each end would put it, and their counts by status.

    It is NaN where they cannot say: the end is not there, or too few of them have an estimate.
    """
    end, each = find_ends(fitted, wanted), np.arange(len(outward))
    quantile, counts = np.full(len(each), np.nan), np.zeros((len(STATUSES), len(each)), np.int32)
    top, estimate = fitted.estimates.maximum, fitted.near.value[wanted.target, wanted.sample]
    near = fitted.estimands.linearise(
        end.point, top.covariance[..., wanted.sample], fitted.chunk.tiling
    )
    value, error = near.value[wanted.target, each], near.error[wanted.target, each]
    with np.errstate(invalid="ignore"):
        error = np.where(error > 0, error, np.abs((value - estimate) / wanted.root))
    quantile[error == 0] = (outward * wanted.root)[error == 0]  # a constant needs no calibration
    testable = np.isfinite(end.value) & np.isfinite(value) & np.isfinite(error) & (error > 0)
    one_sided = outward * wanted.root > _ONE_SIDED_ROOT
    hypotheses = Hypotheses(end.point, wanted.sample, value, error, outward, one_sided)
    for target in np.unique(wanted.target[testable]):
        chosen = np.flatnonzero(testable & (wanted.target == target))
        for part, roots, outcomes in signed_roots(
            fitted, calibration, target, take(hypotheses, chosen)
        ):
            ordered = Ordered(roots)
            enough = ordered.count >= confidence.least_resamples
            quantile[chosen[part]] = np.where(enough, ordered.quantiles(confidence.z)[1], np.nan)
            for code in range(len(STATUSES)):
                counts[code, chosen[part]] = np.count_nonzero(outcomes == code, axis=1)
    return quantile, counts


class _Search:
    """For each end, the root that equals the quantile that it gives. Infinite if there is none."""

    def __init__(self, size: int, confidence: Confidence, resamples: int) -> None:
        self.root, self.running = np.full(size, confidence.z[1, 0]), np.ones(size, bool)
        self._tolerance = _SETTLED / np.sqrt(resamples)
        # The answer lies between a root that was accepted and one that was rejected.
        self._accepted, self._rejected = np.full(size, -np.inf), np.full(size, np.inf)
        self._untestable = np.full(size, np.inf)  # the least root at which no test could be made

    def advance(self, k: np.ndarray, quantile: np.ndarray) -> None:
        root, failed = self.root[k], np.isnan(quantile)
        low = self._accepted[k] = np.where(quantile > root, root, self._accepted[k])
        high = self._rejected[k] = np.where(quantile < root, root, self._rejected[k])
        wall = self._untestable[k] = np.where(failed, root, self._untestable[k])
        middle = (np.where(np.isinf(low), 0.0, low) + np.minimum(high, wall)) / 2
        # Until a root is rejected, nothing inside the wall is known to be a bound.
        blocked = np.isinf(high) & np.where(failed, np.isfinite(low), quantile >= wall)
        blocked |= failed & (root < self._tolerance)
        settled = np.abs(quantile - root) < self._tolerance
        new = np.where(
            settled | ((low < quantile) & (quantile < np.minimum(high, wall))), quantile, middle
        )
        new = np.where(np.abs(new) < _LEAST_ROOT, _LEAST_ROOT, new)
        self.root[k] = np.where(blocked, np.inf, new)
        self.running[k] = ~(blocked | settled | (high - low < self._tolerance))
