"""The command `alt-jax fit`, which turns a file into an answer, JSON, plots and a report."""

import argparse
import dataclasses
from typing import Any

import pandas as pd

from alt_jax import validation
from alt_jax.cli import checking, models, options, output, qualification
from alt_jax.cli.priors import prior_from
from alt_jax.cli.record import json_of
from alt_jax.cli.report.analysis import FIT, Analysis, Result, problem_of
from alt_jax.cli.terminal import show
from alt_jax.errors import EstimationError, InputError
from alt_jax.inference.estimators.explanations import BOUNDS_ADVICE
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.methods import CALIBRATED, WITHOUT_A_MAXIMUM
from alt_jax.inference.intervals.single import IntervalRequest
from alt_jax.life.model import AnyModel
from alt_jax.life.observed.data import Data
from alt_jax.results.bounds import NoMaximum
from alt_jax.results.fit import Fit, fit
from alt_jax.results.posterior import posterior
from alt_jax.results.summary import Summary

_PLOTS = ("probability", "life_stress", "survival", "residuals", "bound")


def run(given: argparse.Namespace) -> None:
    qualification.fill_in(given)
    _check(given)
    prior, fixed = prior_from(given.prior), options.fixed_from(given)
    output.check_paths(given, _PLOTS)
    data = options.data_from(given)
    model, use = models.model_from(given, options.causes_in(data)), options.use_from(given, data)
    targets = options.targets_from(given, data, use)
    rate = qualification.rate_from(given, data, use)
    ranking = None if given.rank is None else checking.ranking_of(given, data)
    with output.showing_on_failure(ranking, of_processes=False):
        result = (
            posterior(model, data, prior, given.draws, given.seed, fixed=fixed)
            if prior
            else _fitted(model, data, fixed, given)
        )
    given.method = given.method or qualification.method_for(given, problem_of(result))
    if isinstance(result, NoMaximum):
        given.method = given.method or CALIBRATED  # the default, profile, is least safe here
    targets |= options.accelerations_from(given, problem_of(result), use)
    summary = _summary(result, given, targets, given.side)
    if rate:
        side = "both" if given.side == "both" else "upper"
        summary = _with_rate(summary, _summary(result, given, rate, side))
    wanted = given.checks or given.report
    checks = checking.checks_of(result, given) if isinstance(result, Fit) and wanted else {}
    method = options.method_from(given)
    found = Analysis(given, result, summary, rate | targets, use, method, ranking, checks)
    output.publish(found, json_of)
    if isinstance(result, NoMaximum) and given.checks:
        show("No checks: they need a fitted model.")


def _fitted(
    model: AnyModel, data: Data, fixed: dict[str, float], given: argparse.Namespace
) -> Fit | NoMaximum:
    """Return the fit, or a `NoMaximum` if there is no estimate but the method can give bounds."""
    try:
        return fit(model, data, fixed=fixed)
    except EstimationError as error:
        if not (str(error).endswith(BOUNDS_ADVICE) and given.method in (None, *WITHOUT_A_MAXIMUM)):
            raise
        return NoMaximum(model, data, fixed, str(error))


def _summary(result: Result, given: argparse.Namespace, targets: Any, side: str) -> Summary:
    if not isinstance(result, NoMaximum):
        return result.summary(targets=targets or None, side=side, **options.bounds_from(given))
    confidence = Confidence.checked(given.level, side)
    request = IntervalRequest(given.method, confidence, given.resamples, given.seed)
    return result.summary(request, targets or None, must_bound=side == given.side)


def _with_rate(summary: Summary, of_rate: Summary) -> Summary:
    """Put the failure rate, in FIT, first among the summary's targets."""
    assert of_rate.targets is not None
    targets = pd.concat([FIT * of_rate.targets, summary.targets])
    # The other notes are on the far side of the parameters, which is not shown.
    notes = [note for note in of_rate.notes if repr(of_rate.targets.index[0]) in note]
    return dataclasses.replace(summary, targets=targets, notes=(*summary.notes, *notes))


def _check(given: argparse.Namespace) -> None:
    validation.probability(given.level, "--level")
    for p in given.quantile:
        validation.probability(p, "--quantile")
    models.check_options(given)
    if given.checks and given.prior:
        raise InputError("--checks test a fit by maximum likelihood. Run them without --prior.")
    options.method_from(given)
