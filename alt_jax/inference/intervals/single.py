"""The intervals of one fit that are computed from its likelihood."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alt_jax import limits, validation
from alt_jax.errors import EstimationError, InputError
from alt_jax.inference.estimators.solution import Solution
from alt_jax.inference.interface import Origin
from alt_jax.inference.intervals import methods, users
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.intervals.notes import noted, notes_of, on_ranked_bounds
from alt_jax.inference.intervals.resampling import resampling_key, sampler_for
from alt_jax.inference.intervals.signed_roots import Calibration
from alt_jax.inference.intervals.tables import complete, interval_table
from alt_jax.inference.targets.estimands import Estimands, Targets

# Three floats and an outcome, held in the chunks and again once joined, and the sorted root.
_BYTES_A_RESAMPLE = 58
NO_END_ADVICE = "The target may be too extreme, or not smooth. Try one side, or another method."


class IntervalRequest(NamedTuple):
    """A request for intervals. The last three fields serve the methods that need a plan."""

    method: Any  # a name, or a user's method
    confidence: Confidence
    resamples: int = 1999
    seed: int = 0
    plan: Any = None

    def describe(self) -> str:
        level, side = self.confidence
        sides = "two-sided" if side == "both" else f"{side} bounds"
        return f"{100 * level:g}% {users.name_of(self.method)}, {sides}"


def whole_intervals(fit: Solution, request: IntervalRequest, targets: Targets) -> pd.DataFrame:
    """Return the table that users get, with all its notes, or raise if an end is missing."""
    table = fit_intervals(fit, request, targets)
    advice = "Ask only for the targets that it gives." if users.is_users(request.method) else ""
    table = complete(table, users.name_of(request.method), advice or NO_END_ADVICE)
    return noted(table, [*notes_of(table), note]) if (note := fit.limit_note()) else table


def fit_intervals(fit: Solution, request: IntervalRequest, targets: Targets) -> pd.DataFrame:
    """Return the table of a fit's intervals, with NaN for an end that is missing."""
    if not users.is_users(request.method):
        _check_method(fit, request.method)
    fitted = Fitted.of(fit, targets)
    ends, notes = ends_and_notes(fit, fitted, request, targets)
    table = interval_table(fitted.estimands, fitted.near, ends)
    cautions = list(fit.problem.cautions(targets, table.estimate))
    return noted(table, [*(notes or ()), *cautions]) if cautions or notes is not None else table


def _check_method(fit: Solution, method: Any) -> None:
    """Raise unless this is the name of a method that applies to the fit."""
    if isinstance(method, str) and method in methods.BOOTSTRAP_METHODS:
        raise InputError(
            f"{method!r} needs resamples: use fit.bootstrap(...).intervals({method!r})."
        )
    if not (isinstance(method, str) and method in methods.POSTERIOR_METHODS):
        validation.one_of(method, methods.for_a_fit(), "method")
    methods.check_applies(method, fit.procedure)
    if method.startswith("wald") and not fit.estimates.regular[0]:
        raise EstimationError(
            f"The estimate lies on a boundary ({fit.describe()}), where a Wald interval does not "
            "apply. Use 'profile'."
        )


def ends_and_notes(
    fit: Solution, fitted: Fitted, request: IntervalRequest, targets: Targets
) -> tuple[np.ndarray, list[str] | None]:
    """Return ends of shape (targets, 2, 1), with notes if the method rests on a plan."""
    if users.is_users(request.method):
        return _by_user(fit, fitted, request), None
    if request.method == methods.CALIBRATED:
        return _calibrated(fit, fitted, request, targets)
    if request.method == methods.CHI_SQUARE:
        method, notes = fit.kind.interval_method(
            request.method, fit.problem, request.plan, fit.data
        )
        return methods.ends_by_kind(method, fitted, request.confidence), notes
    return methods.likelihood_ends(request.method, fitted, request.confidence), None


def _by_user(fit: Solution, fitted: Fitted, request: IntervalRequest) -> np.ndarray:
    method, (level, side) = request.method, request.confidence
    if side != "both":
        raise InputError(
            f"The method {users.name_of(method)!r} gives two ends. If its tails are equal, a "
            f"one-sided bound is an end of its interval at level={2 * level - 1:g}."
        )
    if isinstance(method, users.IntervalMethod):
        return users.InJax(method, Origin(datasets=[fit.data]))(fitted, request.confidence)
    ends, (note,) = users.one_by_one(method, [fit.data], fitted.estimands.names, level)
    if note:
        raise EstimationError(f"The method {users.name_of(method)!r} raised {note}")
    return ends


def _calibrated(
    fit: Solution, fitted: Fitted, request: IntervalRequest, targets: Targets
) -> tuple[np.ndarray, list[str]]:
    resamples = limits.counted(request.resamples, "resamples", "resamples")
    request.confidence.require_resamples(resamples)
    limits.check_memory(_BYTES_A_RESAMPLE * resamples, f"{resamples:,} resamples", "Use fewer.")
    key, (plan, assumed) = (
        resampling_key(request.seed),
        fit.kind.plan_to_replay(fit.data, request.plan),
    )
    sampler = sampler_for(fit, plan)
    sampler.searched = resamples
    calibration = Calibration(sampler, key, np.zeros(1), resamples, threaded=True)
    replayed = Estimands(sampler.problem, targets)
    found = methods.calibrated_ends(fitted, request.confidence, calibration, replayed)
    # With no failure nothing is replayed, so nothing rests on a guess of the plan.
    notes = [] if fit.kind.failures(fit.data) == 0 else [assumed]
    for k, name in enumerate(replayed.names):
        notes += on_ranked_bounds(repr(name), found.too_thin[k, :, 0], found.statuses[:, k, :, 0])
    return found.ends, notes
