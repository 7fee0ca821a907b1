"""Credible intervals from a posterior: equal-tailed, or of highest posterior density."""

import numpy as np

from alt_jax.inference.bayes.target_summaries import TargetSummary
from alt_jax.inference.intervals.confidence import Confidence

_WINDOWS = 41
_NEAR_AN_EDGE, _SMOOTHED, _BARELY = 3, 6, 0.1


def credible(target: TargetSummary, confidence: Confidence) -> np.ndarray:
    return target.quantiles(np.array([[confidence.tail], [1 - confidence.tail]]))


def hpd(target: TargetSummary, confidence: Confidence) -> np.ndarray:
    """Return the shortest interval of that posterior probability, in the target's own unit."""
    if confidence.side != "both":
        return credible(target, confidence)
    below = np.linspace(0, 1 - confidence.level, _WINDOWS)[:, None]
    windows = np.stack([target.quantiles(below), target.quantiles(below + confidence.level)])
    with np.errstate(invalid="ignore"):
        shortest = np.nan_to_num(windows[1] - windows[0], nan=np.inf).argmin(axis=0)
    ends = windows[:, shortest, np.arange(len(shortest))]
    # An outermost window ends at the last draw, however small its weight. One near it may be the
    # shortest only because a few draws at its other end lie close together.
    for side, from_edge in (1, shortest), (-1, _WINDOWS - 1 - shortest):
        if (near := from_edge < _NEAR_AN_EDGE).any():
            share, finer = _within_the_first_step(target, confidence.level, side)
            ends = np.where((from_edge == 0) | (near & (share < _BARELY)), finer, ends)
    return ends


def _within_the_first_step(
    target: TargetSummary, level: float, side: int
) -> tuple[np.ndarray, np.ndarray]:
    """Find the shortest interval between the two lowest windows, or if `side` is −1 the highest.

    Return the share of the step between them that it leaves out on that side, and its ends.
    """

    def quantiles(p: np.ndarray) -> np.ndarray:
        return side * target.quantiles(p if side > 0 else 1 - p)

    step, shares = (1 - level) / (_WINDOWS - 1), np.append(0, np.geomspace(1e-8, 1, 80))[:, None]
    # The other end passes only a few draws in one step, so its move is a mean over several.
    first, last = quantiles(level + step * np.array([[0], [_SMOOTHED]]))
    with np.errstate(invalid="ignore"):
        gain = quantiles(step * shares) - shares * (last - first) / _SMOOTHED
    share = shares[np.nan_to_num(gain, nan=-np.inf).argmax(axis=0), 0]
    return share, side * quantiles(step * share + np.array([[0], [level]]))[::side]
