"""The interval methods by name. A method is a function, and joins fits and studies here.

One that works from the likelihood gives ends of shape (targets, 2, samples). One that works from
a bootstrap is given one target at a time, and gives (2, samples). Ends are in the target's own
unit, and NaN where they are missing. `CALIBRATED` works from the likelihood too, with resamples
of its own.
"""

from collections.abc import Callable

import numpy as np

from alt_jax.inference.intervals import bootstrap, profile, wald
from alt_jax.inference.intervals.bootstrap import Resampled
from alt_jax.inference.intervals.calibrated import Calibrated, calibrated
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.intervals.signed_roots import Calibration

LIKELIHOOD_METHODS: dict[str, Callable[[Fitted, Confidence], np.ndarray]] = {
    "profile": profile.profile,
    "wald": wald.wald,
    "wald-log": wald.wald_log,
}
BOOTSTRAP_METHODS: dict[str, Callable[[Resampled, Confidence], np.ndarray]] = {
    "normal": bootstrap.normal,
    "percentile": bootstrap.percentile,
    "percentile-shortest": bootstrap.percentile_shortest,
    "student": bootstrap.student,
    "student-shortest": bootstrap.student_shortest,
    "student-log": bootstrap.student_log,
    "bca": bootstrap.bca,
}
CALIBRATED = "calibrated"


def for_a_fit() -> tuple[str, ...]:
    """The methods that need no bootstrap."""
    return *LIKELIHOOD_METHODS, CALIBRATED


def likelihood_ends(method: str, fitted: Fitted, confidence: Confidence) -> np.ndarray:
    ends = LIKELIHOOD_METHODS[method](fitted, confidence)
    return _opened(ends, fitted, confidence)


def calibrated_ends(fitted: Fitted, confidence: Confidence, calibration: Calibration) -> Calibrated:
    found = calibrated(fitted, confidence, calibration)
    return found._replace(ends=_opened(found.ends, fitted, confidence))


def _opened(ends: np.ndarray, fitted: Fitted, confidence: Confidence) -> np.ndarray:
    return np.stack(list(map(confidence.opened, ends, fitted.estimands.scales)))


def bootstrap_ends(method: str, target: Resampled, confidence: Confidence) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ends = BOOTSTRAP_METHODS[method](target, confidence)
    return confidence.opened(ends, target.estimate.scale)
