"""Intervals and predictions from posteriors."""

import math

import numpy as np

from alt_jax.inference.estimators.bayes.beliefs import Belief
from alt_jax.inference.estimators.bayes.sampling import Posteriors
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.targets.events import Future

_WINDOWS = 41


def credible(target: Belief, confidence: Confidence) -> np.ndarray:
    return target.quantiles(np.array([[confidence.tail], [1 - confidence.tail]]))


def hpd(target: Belief, confidence: Confidence) -> np.ndarray:
    """The shortest interval of that probability, in the target's own unit."""
    if confidence.side != "both":
        return credible(target, confidence)
    below = np.linspace(0, 1 - confidence.level, _WINDOWS)[:, None]
    windows = np.stack([target.quantiles(below), target.quantiles(below + confidence.level)])
    with np.errstate(invalid="ignore"):
        shortest = np.nan_to_num(windows[1] - windows[0], nan=np.inf).argmin(axis=0)
    return windows[:, shortest, np.arange(len(shortest))]


def predictive_quantiles(
    future: Future, posteriors: Posteriors, p: np.ndarray, repeats: int = 1
) -> np.ndarray:
    """Of shape (len(p), samples). Each draw gives `repeats` future values, evenly spread."""
    coordinates, samples, draws = posteriors.point.shape
    # Not the golden ratio, by which a mixture's parts were dealt out.
    shift = (np.arange(draws) + 0.5) * math.sqrt(2) % 1
    ranks = (np.tile(shift, samples) + np.arange(repeats)[:, None]) / repeats
    values = future.quantile(posteriors.point.reshape(coordinates, -1), ranks)
    values = values.reshape(repeats, samples, draws).swapaxes(0, 1).reshape(samples, -1)
    weight = np.tile(np.exp(posteriors.log_weight), repeats)
    values = np.where(np.isnan(values) & (weight < 1e-12), np.inf, values)
    found = np.quantile(values, p, axis=1, weights=weight, method="inverted_cdf")
    return np.where(posteriors.usable, found, np.nan)
