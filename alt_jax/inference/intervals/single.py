"""The intervals of one fit that work from its likelihood."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from alt_jax import limits, validation
from alt_jax.errors import EstimationError, InputError
from alt_jax.experiment.guessing import plan_for
from alt_jax.experiment.plan import Plan
from alt_jax.experiment.sampling import Sampler
from alt_jax.inference.estimators.solution import Solution
from alt_jax.inference.intervals import methods
from alt_jax.inference.intervals.calibrated import Calibrated
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.intervals.notes import left_out, noted
from alt_jax.inference.intervals.resampling import for_plan, resampling_key
from alt_jax.inference.intervals.signed_roots import Calibration
from alt_jax.inference.intervals.tables import interval_table
from alt_jax.inference.targets.estimands import Estimands, Targets

# A root and an outcome, in the chunks and in their join, and the sorted roots.
_BYTES_A_RESAMPLE = 26


class Request(NamedTuple):
    """Which intervals are asked for. Only "calibrated" uses the last three."""

    method: str
    confidence: Confidence
    resamples: int = 1999
    seed: int = 0
    plan: Plan | None = None

    def describe(self) -> str:
        level, side = self.confidence
        sides = "two-sided" if side == "both" else f"{side} bounds"
        return f"{100 * level:g}% {self.method}, {sides}"


def fit_intervals(fit: Solution, request: Request, targets: Targets) -> pd.DataFrame:
    """With NaN for an end that is missing."""
    method = request.method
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
    fitted = Fitted.of(fit, targets)
    if method == methods.CALIBRATED:
        return _calibrated(fit, fitted, request, targets)
    ends = methods.likelihood_ends(method, fitted, request.confidence)
    return interval_table(fitted.estimands, fitted.near, ends)


def _calibrated(fit: Solution, fitted: Fitted, request: Request, targets: Targets) -> pd.DataFrame:
    resamples = limits.counted(request.resamples, "resamples", "resamples")
    request.confidence.require_resamples(resamples)
    limits.check_memory(_BYTES_A_RESAMPLE * resamples, f"{resamples:,} resamples", "Use fewer.")
    key, used = resampling_key(request.seed), plan_for(fit.data, request.plan)
    space = for_plan(fit, used.plan)
    sampler, estimands = Sampler(space, used.plan), Estimands(space, targets)
    calibration = Calibration(sampler, estimands, key, np.zeros(1), resamples, threaded=True)
    found = methods.calibrated_ends(fitted, request.confidence, calibration)
    table = interval_table(fitted.estimands, fitted.near, found.ends)
    return noted(table, [used.note, *_notes(found, estimands.names)])


def _notes(found: Calibrated, names: tuple[str, ...]) -> Iterator[str]:
    for k, name in enumerate(names):
        for j, side in enumerate(("lower", "upper")):
            if found.too_thin[k, j, 0]:
                yield (
                    f"The data are too thin for a calibrated {side} bound on {name!r} at this "
                    "level, so it is the limit of the range."
                )
            else:
                yield left_out(found.statuses[:, k, j, 0], f" at the {side} bound on {name!r}")
