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

_MOST_ROUNDS = 10
# No round moves a root further than this, unless the quantile itself does.
_LONGEST_STEP = 1.0
# Where no test can be made this near a root that is accepted, there is no bound.
_NEAR_THE_WALL = 0.3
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
    search = _Search(len(side), confidence.z[1, 0])
    statuses = np.zeros((len(STATUSES), *shape), np.int32)
    for _ in range(_MOST_ROUNDS):
        if not len(k := np.flatnonzero(search.running)):
            break
        wanted = Wanted(outward[k] * search.root[k], target[k], sample[k])
        quantiles, statuses[:, side[k], target[k], sample[k]] = _round(
            fitted, calibration, confidence, wanted, outward[k]
        )
        search.advance(k, *quantiles)
    search.give_up()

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
    """The root at which the resamples at each end would put it, between those half a Monte Carlo
    error to either side, and their counts by status.

    They are NaN where they cannot say: the end is not there, or too few of them have an estimate.
    """
    end, each = find_ends(fitted, wanted), np.arange(len(outward))
    quantile, counts = (
        np.full((3, len(each)), np.nan),
        np.zeros((len(STATUSES), len(each)), np.int32),
    )
    top, estimate = fitted.estimates.maximum, fitted.near.value[wanted.target, wanted.sample]
    near = fitted.estimands.linearise(
        end.point, top.covariance[..., wanted.sample], fitted.chunk.tiling
    )
    value, error = near.value[wanted.target, each], near.error[wanted.target, each]
    with np.errstate(invalid="ignore"):
        error = np.where(error > 0, error, np.abs((value - estimate) / wanted.root))
    quantile[:, error == 0] = (outward * wanted.root)[error == 0]  # a constant needs no calibration
    testable = np.isfinite(end.value) & np.isfinite(value) & np.isfinite(error) & (error > 0)
    one_sided = outward * wanted.root > _ONE_SIDED_ROOT
    hypotheses = Hypotheses(end.point, wanted.sample, value, error, outward, one_sided)
    for target in np.unique(wanted.target[testable]):
        chosen = np.flatnonzero(testable & (wanted.target == target))
        for part, roots, outcomes in signed_roots(
            fitted, calibration, target, take(hypotheses, chosen)
        ):
            quantile[:, chosen[part]] = _quantiles(Ordered(roots), confidence)
            for code in range(len(STATUSES)):
                counts[code, chosen[part]] = np.count_nonzero(outcomes == code, axis=1)
    return quantile, counts


def _quantiles(roots: Ordered, confidence: Confidence) -> np.ndarray:
    tail, count = confidence.tail, roots.count
    margin = np.sqrt(count * tail * (1 - tail)) / 2 * np.array([[-1], [0], [1]])
    found = roots.at_rank((count + 1) * (1 - tail) + margin)
    return np.where(count >= confidence.least_resamples, found, np.nan)


class _Search:
    """For each end, the root that equals the quantile that it gives. Infinite if there is none."""

    def __init__(self, size: int, first: float) -> None:
        self.root, self.running = np.full(size, first), np.ones(size, bool)
        # The answer lies between a root that was accepted and one that was rejected.
        self._accepted, self._rejected = np.full(size, -np.inf), np.full(size, np.inf)
        self._wall = np.full(size, np.inf)  # the least root at which no test could be made
        self._last_root, self._last_gap = np.full((2, size), np.nan)

    def advance(
        self, k: np.ndarray, least: np.ndarray, quantile: np.ndarray, most: np.ndarray
    ) -> None:
        root, gap = self.root[k], quantile - self.root[k]
        low = self._accepted[k] = np.where(gap > 0, root, self._accepted[k])
        high = self._rejected[k] = np.where(gap < 0, root, self._rejected[k])
        wall = self._wall[k] = np.where(np.isnan(gap), root, self._wall[k])

        # Where the quantile follows the root, plain rounds would creep, so the secant is taken.
        with np.errstate(divide="ignore", invalid="ignore"):
            closing = (self._last_gap[k] - gap) / (root - self._last_root[k])
            secant = np.clip(gap / np.maximum(closing, 0.0), -_LONGEST_STEP, _LONGEST_STEP)
        new = root + np.where((closing < 0.5) & (np.abs(secant) > np.abs(gap)), secant, gap)
        self._last_root[k], self._last_gap[k] = root, gap

        settled = (least - _LEAST_ROOT <= root) & (root <= most + _LEAST_ROOT)
        floor, ceiling = np.where(np.isinf(low), 0.0, low), np.minimum(high, wall)
        new = np.where((low < new) & (new < ceiling), new, (floor + ceiling) / 2)
        new = np.where(settled, quantile, new)
        blocked = ~settled & np.isinf(high) & (wall - floor < _NEAR_THE_WALL)
        self.root[k] = np.select([blocked, np.abs(new) < _LEAST_ROOT], [np.inf, _LEAST_ROOT], new)
        # With few resamples the quantile jumps, and a narrow bracket is as good as agreement.
        self.running[k] = ~(blocked | settled | (high - low < most - least))

    def give_up(self) -> None:
        """Only a root that was rejected is known to be far enough out."""
        self.root[self.running] = self._rejected[self.running]
