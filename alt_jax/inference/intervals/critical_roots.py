"""The signed root at which a test by simulation just rejects.

A value is tested by replaying the plan at the best fit that has that value, and ranking the
sample's signed root among those of the resamples. A bound is the value at which that rank reaches
the tail probability. With the same random numbers in each round, it is found by taking the critical
root from the resamples, moving to the value that has that root, and repeating.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from alt_jax.engine.lanes import take
from alt_jax.inference.estimates import STATUSES
from alt_jax.inference.intervals.bootstrap import Ordered
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.constraints import Constraint
from alt_jax.inference.intervals.observed import Observed
from alt_jax.inference.intervals.signed_roots import Calibration, Hypotheses, Roots, signed_roots
from alt_jax.numerics.newton import Outcome

_MOST_ROUNDS = 10
# No round moves a root further than this, unless the critical root itself does.
_LONGEST_STEP = 1.0
# If no test can be made at a root this near to one that is accepted, there is no bound.
_NEAR_THE_WALL = 0.3
# No profile end is sought nearer the estimate than this root.
_LEAST_ROOT = 1e-3
# A resample ties with the sample if its supremum and its root are this near to the sample's.
_SAME_SUPREMUM, _SAME_ROOT = 2e-5, 0.05
# The count of extreme resamples moves in steps of one, so its margin must span a little over one.
_LEAST_MARGIN = 0.55


class Critical(NamedTuple):
    """The critical root of each hypothesis, and the counts of its resamples by status."""

    roots: np.ndarray  # (3, hypotheses): the root, with half a Monte Carlo error either side
    statuses: np.ndarray  # (statuses, hypotheses): counts of the resamples

    @classmethod
    def unknown(cls, size: int) -> "Critical":
        return cls(np.full((3, size), np.nan), np.zeros((len(STATUSES), size), np.int32))


def critical(
    observed: Observed,
    calibration: Calibration,
    constraint: Constraint,
    hypotheses: Hypotheses,
    confidence: Confidence,
) -> Critical:
    """Resample under each hypothesis, and return the root above which it is rejected."""
    found = Critical.unknown(len(hypotheses.value))
    alike = calibration.sampler.empty_samples_alike
    for part, roots in signed_roots(observed.problem, calibration, constraint, hypotheses):
        own = take(hypotheses, part)
        with np.errstate(invalid="ignore"):
            ties = np.abs(roots.supremum - observed.top.value[own.sample, None]) < _SAME_SUPREMUM
            ties &= np.abs(roots.root - own.root[:, None]) < _SAME_ROOT
            quantiles = _by_quantile(roots.root, confidence.tail)
        # One tie is expected: at the bound, the resample that sets the quantile has the same root.
        discrete = (ties.sum(axis=1) > 1) | (roots.outcome > Outcome.BOUNDARY).any(axis=1)
        discrete |= ~np.isfinite(quantiles).all(axis=0)
        ranked = _by_p_value(roots, ties, own.root, confidence.tail, alike)
        found.roots[:, part] = np.where(discrete, ranked, quantiles)
        for code in np.unique(roots.outcome):
            found.statuses[code, part] = np.count_nonzero(roots.outcome == code, axis=1)
    return found


def _by_quantile(roots: np.ndarray, tail: float) -> np.ndarray:
    """Return the roots' quantile. Where the root is a pivot, that ends the search in one round."""
    count = roots.shape[1]
    margin = np.sqrt(count * tail * (1 - tail)) / 2 * np.array([[-1], [0], [1]])
    return Ordered(roots).at_rank((count + 1) * (1 - tail) + margin + np.zeros(len(roots)))


def _by_p_value(
    roots: Roots, ties: np.ndarray, observed: np.ndarray, tail: float, alike: bool
) -> np.ndarray:
    """Return the observed root plus Φ⁻¹(p-value) − Φ⁻¹(tail), as an estimate of the critical root.

    Many resamples may share one root, as do all with no failure. The quantile then jumps as the
    value moves, while the p-value stays smooth.
    """
    count, extreme = roots.root.shape[1], ties | (roots.root >= observed[:, None])
    # The chance of no failure is known, so only the rest of the p-value is estimated.
    empty = ~np.isnan(roots.chance) & alike
    chance = np.where(empty, roots.chance, 0.0).max(axis=1)
    known, rest = (
        weight * (extreme & kind).sum(axis=1) / np.maximum(kind.sum(axis=1), 1)
        for weight, kind in ((chance, empty), (1 - chance, ~empty))
    )
    # A rank test rejects up to a whole number of extreme resamples, so 0.5 corrects for continuity.
    p_value = (count * (known + rest) + 0.5) / (count + 1)
    error = np.sqrt(count * (tail - known).clip(min=0) * (1 - tail))
    margin = np.maximum(error / 2, _LEAST_MARGIN)
    density = np.exp(-(ndtri(tail) ** 2) / 2) / np.sqrt(2 * np.pi)
    centre = observed + ndtri(p_value) - ndtri(tail)
    return centre + margin / (count + 1) / density * np.array([[-1], [0], [1]])


def settle(
    test: Callable[[np.ndarray, np.ndarray], Critical], size: int, confidence: Confidence
) -> tuple[np.ndarray, np.ndarray]:
    """Find, for each of `size` ends, the root that equals its own critical root.

    Return the roots, and the counts of the last resamples by status. A root is infinite if the data
    are too thin for a bound.

    `test` takes the numbers of some ends and their roots. It gives NaN where no test can be made.
    """
    search, statuses = _RootSearch(size, confidence.z[1, 0]), Critical.unknown(size).statuses
    for _ in range(_MOST_ROUNDS):
        if not len(k := np.flatnonzero(search.running)):
            break
        roots, statuses[:, k] = test(k, search.root[k])
        search.advance(k, *roots)
    search.give_up()
    return search.root, statuses


class _RootSearch:
    """The state of the search for each end: its root, and a bracket on the answer."""

    def __init__(self, size: int, first: float) -> None:
        self.root, self.running = np.full(size, first), np.ones(size, bool)
        # The answer lies between a root that was accepted and one that was rejected.
        self._accepted, self._rejected = np.full(size, -np.inf), np.full(size, np.inf)
        self._wall = np.full(size, np.inf)  # the least root at which no test could be made
        self._last_root, self._last_gap = np.full((2, size), np.nan)

    def advance(
        self, k: np.ndarray, least: np.ndarray, quantile: np.ndarray, most: np.ndarray
    ) -> None:
        """Update the ends `k` from their critical roots `quantile`, known to within a margin."""
        root, gap = self.root[k], quantile - self.root[k]
        low = self._accepted[k] = np.where(gap > 0, root, self._accepted[k])
        high = self._rejected[k] = np.where(gap < 0, root, self._rejected[k])
        untestable = self._wall[k] = np.where(np.isnan(gap), root, self._wall[k])

        # Where the quantile follows the root, fixed-point iteration is slow, so take a secant step.
        with np.errstate(divide="ignore", invalid="ignore"):
            closing = (self._last_gap[k] - gap) / (root - self._last_root[k])
            secant = np.clip(gap / np.maximum(closing, 0.0), -_LONGEST_STEP, _LONGEST_STEP)
        new = root + np.where((closing < 0.5) & (np.abs(secant) > np.abs(gap)), secant, gap)
        self._last_root[k], self._last_gap[k] = root, gap

        settled = (least - _LEAST_ROOT <= root) & (root <= most + _LEAST_ROOT)
        floor, ceiling = np.where(np.isinf(low), 0.0, low), np.minimum(high, untestable)
        new = np.where((low < new) & (new < ceiling), new, (floor + ceiling) / 2)
        new = np.where(settled, quantile, new)
        blocked = ~settled & np.isinf(high) & (untestable - floor < _NEAR_THE_WALL)
        self.root[k] = np.select([blocked, np.abs(new) < _LEAST_ROOT], [np.inf, _LEAST_ROOT], new)
        # With few resamples the quantile jumps, and a narrow bracket is as good as agreement.
        self.running[k] = ~(blocked | settled | (high - low < most - least))

    def give_up(self) -> None:
        """End the searches that still run at the least root that was rejected, or at infinity."""
        self.root[self.running] = self._rejected[self.running]
