"""The prediction of events from posteriors."""

import math

import numpy as np

from alt_jax.inference.bayes.sampling import Posteriors
from alt_jax.life.prediction.events import Future


def predictive_quantiles(
    future: Future, posteriors: Posteriors, p: np.ndarray, repeats: int = 1
) -> np.ndarray:
    """Return the p-quantiles of each posterior predictive distribution, as (len(p), samples).

    Each draw gives `repeats` future values, at evenly spread probabilities.
    """
    coordinates, samples, draws = posteriors.point.shape
    # The step is √2, since the golden ratio already assigns draws to a mixture's components.
    shift = (np.arange(draws) + 0.5) * math.sqrt(2) % 1
    probabilities = (np.tile(shift, samples) + np.arange(repeats)[:, None]) / repeats
    values = future.quantile(posteriors.point.reshape(coordinates, -1), probabilities)
    values = values.reshape(repeats, samples, draws).swapaxes(0, 1).reshape(samples, -1)
    weight = np.tile(np.exp(posteriors.log_weight), repeats)
    values = np.where(np.isnan(values) & (weight < 1e-12), np.inf, values)
    found = np.quantile(values, p, axis=1, weights=weight, method="inverted_cdf")
    return np.where(posteriors.usable, found, np.nan)
