"""The interval methods by name. Each is a function, which fits and studies look up here.

One that works from the likelihood gives ends of shape (targets, 2, samples). One that works from
a bootstrap or a posterior is given one target at a time, and gives (2, samples). Ends are in the
target's own unit, and NaN where they are missing. `CALIBRATED` and `CHI_SQUARE` work from the
likelihood too, and from the plan. A user's `IntervalMethod` is called as a likelihood method is.
"""

from collections.abc import Callable

import numpy as np

from alt_jax.errors import InputError
from alt_jax.inference.bayes.target_summaries import TargetSummary
from alt_jax.inference.estimators.procedure import Procedure
from alt_jax.inference.intervals import bootstrap, credible, no_maximum, wald
from alt_jax.inference.intervals.bootstrap import Resampled
from alt_jax.inference.intervals.calibrated import Calibrated, calibrated
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.intervals.signed_roots import Calibration
from alt_jax.inference.targets.estimands import Estimands

LIKELIHOOD_METHODS: dict[str, Callable[[Fitted, Confidence], np.ndarray]] = {
    "profile": no_maximum.profile_everywhere,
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
POSTERIOR_METHODS: dict[str, Callable[[TargetSummary, Confidence], np.ndarray]] = {
    "credible": credible.credible,
    "hpd": credible.hpd,
}
CALIBRATED, CHI_SQUARE = "calibrated", "chi-square"
# These need the supremum of the likelihood, but no maximum.
WITHOUT_A_MAXIMUM = (CALIBRATED, "profile", CHI_SQUARE)
# These need nothing of a resample but the target's value, in its own unit.
BY_VALUE_ALONE = ("normal", "percentile", "percentile-shortest")


def built_in() -> tuple[str, ...]:
    """Return the names of all the methods that are not a user's."""
    return (*for_a_fit(), *BOOTSTRAP_METHODS, *POSTERIOR_METHODS)


def for_a_fit() -> tuple[str, ...]:
    """Return the names of the methods that need neither a bootstrap nor a posterior."""
    return *LIKELIHOOD_METHODS, CALIBRATED, CHI_SQUARE


def applicable(procedure: Procedure) -> tuple[str, ...]:
    """Return the names of the methods that apply to an estimator."""
    if procedure.bayes:
        return tuple(POSTERIOR_METHODS)
    if procedure.likelihood:
        return *for_a_fit(), *BOOTSTRAP_METHODS
    return ("wald", "wald-log", *BOOTSTRAP_METHODS) if procedure.has_errors else BY_VALUE_ALONE


def check_applies(method: str, procedure: Procedure) -> None:
    if method in applicable(procedure):
        return
    if method in POSTERIOR_METHODS:
        raise InputError(
            f"{method!r} intervals come from a posterior: use posterior(...), or Bayes."
        )
    lacks = "the maximum of the likelihood" if method in WITHOUT_A_MAXIMUM else "standard errors"
    others = "fit.intervals('wald-log'), or " if procedure.has_errors else ""
    raise InputError(
        f"{method!r} intervals need {lacks}, which {procedure} does not give. Use {others}"
        "fit.bootstrap(...).intervals('percentile')."
    )


def posterior_ends(method: str, target: TargetSummary, confidence: Confidence) -> np.ndarray:
    return confidence.opened(POSTERIOR_METHODS[method](target, confidence), target.scale)


def likelihood_ends(method: str, fitted: Fitted, confidence: Confidence) -> np.ndarray:
    ends = LIKELIHOOD_METHODS[method](fitted, confidence)
    return _opened(ends, fitted, confidence)


def calibrated_ends(
    fitted: Fitted, confidence: Confidence, calibration: Calibration, replayed: Estimands
) -> Calibrated:
    found = calibrated(fitted, confidence, calibration, replayed)
    return found._replace(ends=_opened(found.ends, fitted, confidence))


def ends_by_kind(
    method: Callable[[Fitted, Confidence], np.ndarray], fitted: Fitted, confidence: Confidence
) -> np.ndarray:
    """Return the ends by a method that only the fit's kind of model has."""
    return _opened(method(fitted, confidence), fitted, confidence)


def _opened(ends: np.ndarray, fitted: Fitted, confidence: Confidence) -> np.ndarray:
    """Set each target's end that is not asked for to the limit of its range."""
    return np.stack(list(map(confidence.opened, ends, fitted.estimands.scales)))


def bootstrap_ends(method: str, target: Resampled, confidence: Confidence) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ends = BOOTSTRAP_METHODS[method](target, confidence)
    return confidence.opened(ends, target.estimate.scale)
