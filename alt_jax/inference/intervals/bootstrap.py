"""Bootstrap intervals. Each takes one target's values in many samples and in their resamples."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.targets.scales import Values


class Ordered:
    """Each sample's usable resamples in increasing order, followed by NaN."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = np.sort(values, axis=-1)
        self.count = (~np.isnan(self.values)).sum(axis=-1)

    def at_rank(self, rank: np.ndarray) -> np.ndarray:
        """Return interpolated order statistics. Ranks count from 1, with shape (any, samples)."""
        last = np.maximum(self.count - 1, 0)
        position = np.clip(np.nan_to_num(rank) - 1, 0, last)
        below, samples = position.astype(int), np.arange(len(last))
        low, high = self.values[samples, below], self.values[samples, np.minimum(below + 1, last)]
        value = np.where(
            (low == high) | (position == below), low, low + (position - below) * (high - low)
        )
        return np.where((self.count > 1) & ~np.isnan(rank), value, np.nan)

    def quantiles(self, z: np.ndarray) -> np.ndarray:
        """Return the quantiles at the probabilities Φ(z)."""
        # Rank (B + 1)·p, as in Davison and Hinkley, is exact for a pivot.
        return self.at_rank(ndtr(z) * (self.count + 1))

    def window(self, confidence: Confidence, shortest: bool) -> np.ndarray:
        """Return the equal-tailed interval of the resamples, or else the shortest at that level."""
        ends = self.quantiles(confidence.z)
        if not shortest or confidence.side != "both":
            return ends
        span = confidence.level * (self.count + 1)
        ranks = np.arange(1, (1 - confidence.level) * (self.values.shape[-1] + 1) + 1)
        first = np.tile(ranks[:, None], len(span))
        first[first + span > self.count + 1e-9] = np.nan
        windows = np.stack([self.at_rank(first), self.at_rank(first + span)], axis=1)
        windows = np.concatenate([ends[None], windows])
        best = np.nan_to_num(windows[:, 1] - windows[:, 0], nan=np.inf).argmin(axis=0)
        return np.take_along_axis(windows, best[None, None], axis=0)[0]


class Resampled:
    """One target's estimates, of shape (samples,), and their resamples, (samples, resamples).

    `scores` gives the resamples' scores at the estimate in the target's least favourable
    direction, or None for no acceleration.
    """

    def __init__(
        self, estimate: Values, resamples: Values, scores: Callable[[], np.ndarray | None]
    ) -> None:
        self.estimate, self.resamples, self.scores = estimate, resamples, scores

    @cached_property
    def natural_values(self) -> np.ndarray:
        return self.resamples.back(self.resamples.value)

    @cached_property
    def ordered(self) -> Ordered:
        return Ordered(self.natural_values)

    @cached_property
    def natural_pivots(self) -> tuple[Values, Ordered]:
        return _pivots(self.estimate.natural(), self.resamples.natural())

    @cached_property
    def working_pivots(self) -> tuple[Values, Ordered]:
        return _pivots(self.estimate.working(), self.resamples.working())


def normal(target: Resampled, confidence: Confidence) -> np.ndarray:
    """Return the estimate ± z times the resamples' root mean squared error about it."""
    estimate = target.estimate.natural().value
    errors = target.natural_values - estimate[:, None]
    return estimate + confidence.z * np.sqrt(_mean(np.square(errors, out=errors)))


def percentile(target: Resampled, confidence: Confidence) -> np.ndarray:
    return target.ordered.window(confidence, shortest=False)


def percentile_shortest(target: Resampled, confidence: Confidence) -> np.ndarray:
    return target.ordered.window(confidence, shortest=True)


def student(target: Resampled, confidence: Confidence) -> np.ndarray:
    return _student(target.natural_pivots, confidence)


def student_shortest(target: Resampled, confidence: Confidence) -> np.ndarray:
    return _student(target.natural_pivots, confidence, shortest=True)


def student_log(target: Resampled, confidence: Confidence) -> np.ndarray:
    """Return the bootstrap-t interval on the working scale, such as the log or the logit."""
    return _student(target.working_pivots, confidence)


def bca(target: Resampled, confidence: Confidence) -> np.ndarray:
    """Return Efron's bias-corrected and accelerated percentile interval."""
    estimate, resamples = target.estimate.value[:, None], target.resamples.value
    bias = ndtri(_mean(np.sign(estimate - resamples)) / 2 + 0.5)
    acceleration = 0.0
    if (scores := target.scores()) is not None:
        # Efron (1987): a sixth of the skewness of the score.
        scores = np.where(np.isnan(resamples), np.nan, scores)
        scores = scores - _mean(scores)[:, None]
        square = scores * scores
        acceleration = np.nan_to_num(_mean(square * scores) / _mean(square) ** 1.5 / 6)
    shifted = bias + confidence.z
    return target.ordered.quantiles(bias + shifted / np.maximum(1 - acceleration * shifted, 0.0))


def _mean(values: np.ndarray) -> np.ndarray:
    """Return each sample's mean over its usable resamples, which is NaN if too few are usable."""
    means = values.mean(axis=-1)
    gaps = np.flatnonzero(np.isnan(means))
    usable = ~np.isnan(values[gaps])
    count = np.count_nonzero(usable, axis=-1)
    means[gaps] = np.where(count > 1, values[gaps].sum(axis=-1, where=usable) / count, np.nan)
    return means


def _pivots(estimate: Values, resamples: Values) -> tuple[Values, Ordered]:
    """Return the estimate, and the ordered studentised errors of its resamples."""
    pivots = (resamples.value - estimate.value[:, None]) / resamples.error
    return estimate, Ordered(np.where(estimate.error[:, None] == 0, 0.0, pivots))


def _student(
    pivots: tuple[Values, Ordered], confidence: Confidence, shortest: bool = False
) -> np.ndarray:
    estimate, ordered = pivots
    return estimate.back(
        estimate.value - ordered.window(confidence, shortest)[::-1] * estimate.error
    )
