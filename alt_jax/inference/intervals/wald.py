"""Wald's interval: the estimate, give or take a multiple of its standard error."""

import numpy as np

from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.targets.scales import Values


def wald(fitted: Fitted, confidence: Confidence) -> np.ndarray:
    return np.stack([_around(target.natural(), confidence) for target in fitted.values])


def wald_log(fitted: Fitted, confidence: Confidence) -> np.ndarray:
    """Return Wald's intervals on each target's working scale, such as the log or the logit."""
    ends = np.stack([_around(target.working(), confidence) for target in fitted.values])
    # This method keeps to a target's range, and a threshold's range ends at the first failure.
    problem = fitted.estimands.problem
    if (ceiling := problem.ceilings(fitted.chunk, fitted.sample)) is None:
        return ends
    for k in np.flatnonzero(problem.thresholds).tolist():
        asked = fitted.estimands.are_parameter(k)
        most = np.maximum(ceiling[k], fitted.near.value[asked])
        ends[asked] = np.minimum(ends[asked], most[:, None])
    return ends


def _around(estimate: Values, confidence: Confidence) -> np.ndarray:
    return estimate.back(estimate.value + confidence.z * estimate.error)
