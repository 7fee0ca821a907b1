"""Wald's interval: the estimate, give or take a multiple of its standard error."""

import numpy as np

from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.targets.scales import Values


def wald(fitted: Fitted, confidence: Confidence) -> np.ndarray:
    return np.stack([_around(target.natural(), confidence) for target in fitted.values])


def wald_log(fitted: Fitted, confidence: Confidence) -> np.ndarray:
    return np.stack([_around(target.working(), confidence) for target in fitted.values])


def _around(estimate: Values, confidence: Confidence) -> np.ndarray:
    return estimate.back(estimate.value + confidence.z * estimate.error)
