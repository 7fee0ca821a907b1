"""The command `alt-jax fit`, which turns a file into a summary, JSON, plots and a report."""

import argparse
import dataclasses
import functools
from typing import Any

from alt_jax import validation
from alt_jax.cli import checking, models, options
from alt_jax.cli.output import check_paths, save_plots, write
from alt_jax.cli.priors import prior_from
from alt_jax.cli.record import json_of
from alt_jax.cli.terminal import show
from alt_jax.cli.wording import as_flags
from alt_jax.errors import EstimationError, InputError
from alt_jax.inference.estimators.explanations import BOUNDS_ADVICE
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.methods import CALIBRATED, WITHOUT_A_MAXIMUM
from alt_jax.inference.intervals.single import IntervalRequest
from alt_jax.life.model import AnyModel
from alt_jax.life.observed.data import Data
from alt_jax.results.bounds import NoMaximum
from alt_jax.results.fit import Fit, fit
from alt_jax.results.posterior import Posterior, posterior, prior_of

_PLOTS = ("probability", "life_stress", "survival", "residuals")


def run(given: argparse.Namespace) -> None:
    _check(given)
    bounds, prior, fixed = (
        options.bounds_from(given),
        prior_from(given.prior),
        options.fixed_from(given),
    )
    check_paths(given, () if prior else _PLOTS)
    data = options.data_from(given)
    model, use = models.model_from(given, options.causes_in(data)), options.use_from(given, data)
    targets = options.targets_from(given, data, use)

    # The ranking comes first, since it is most wanted when the chosen distribution has no fit.
    ranking = None if given.rank is None else checking.ranking_of(given, data)
    if ranking is not None:
        show(checking.ranking_text(ranking, given) + "\n")
    result = (
        posterior(model, data, prior, given.draws, given.seed, fixed=fixed)
        if prior
        else _fitted(model, data, fixed, given)
    )
    if isinstance(result, NoMaximum):
        given.method = given.method or CALIBRATED  # the default, profile, is least safe here
        bounds, confidence = options.bounds_from(given), Confidence.checked(given.level, given.side)
        request = IntervalRequest(given.method, confidence, given.resamples, given.seed)
        summary = result.summary(request, targets or None)
    else:
        summary = result.summary(targets=targets or None, side=given.side, **bounds)
    reworded = dataclasses.replace(summary, notes=tuple(map(as_flags, summary.notes)))
    show(str(reworded))
    checks = {}
    if isinstance(result, Fit) and (given.checks or given.report):
        checks = checking.checks_of(result, given)
        show("\n" + checking.checks_text(checks))

    if given.json:
        write(given.json, json_of(result, summary, given, checks, ranking))
    if given.plots or given.report:
        show("")
    if isinstance(result, NoMaximum):
        if given.plots or given.checks:
            show("No plots or checks: they need a fitted model.")
    elif given.plots:
        _draw(result, given, use, targets)
    if given.report:
        from alt_jax.plots.report import report_page  # matplotlib is slow to import

        shown: dict[str, Any] = {"checks": checks, "ranking": ranking, "use": use, "bounds": bounds}
        write(given.report, report_page(result, reworded, title=given.file.name, **shown))
        show(f"Wrote {given.report}")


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


def _check(given: argparse.Namespace) -> None:
    validation.probability(given.level, "--level")
    for p in given.quantile:
        validation.probability(p, "--quantile")
    models.check_options(given)
    if given.checks and given.prior:
        raise InputError("--checks test a fit by maximum likelihood. Run them without --prior.")


def _draw(
    result: Fit | Posterior, given: argparse.Namespace, use: Any, targets: dict[str, Any]
) -> None:
    """Write the PNG plots of a fit or a posterior, and say why any cannot be drawn."""
    from alt_jax import plots

    at_use, bounds = {"use": use}, options.bounds_from(given)
    method = "profile" if bounds["method"] == "calibrated" else bounds["method"]
    band = {"method": method, "level": bounds["level"]}
    arguments = {"probability": at_use | bounds, "life_stress": at_use | band}
    plotters = {
        name: functools.partial(getattr(plots, name), **arguments.get(name, {})) for name in _PLOTS
    }
    if isinstance(result, Posterior):
        named = {x: x for x in prior_of(result).problem.names if x not in result.fixed} | targets
        plotters = {
            f"posterior_{name}": functools.partial(plots.posterior, target={name: target}, **bounds)
            for name, target in named.items()
        }
    save_plots(plotters, result, given)
