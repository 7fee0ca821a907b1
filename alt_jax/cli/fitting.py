"""`alt-jax fit`: from a file to a printed summary, JSON, plots and a report."""

import argparse
import contextlib
import dataclasses
import functools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from alt_jax import validation
from alt_jax.cli import checking, models, options
from alt_jax.cli.priors import prior_from
from alt_jax.cli.record import json_of
from alt_jax.cli.terminal import show
from alt_jax.cli.wording import as_flags
from alt_jax.errors import EstimationError, InputError
from alt_jax.inference.results.fit import Fit, fit
from alt_jax.inference.results.posterior import Posterior, posterior, prior_of

_PLOTS = ("probability", "life_stress", "survival", "residuals")


def run(given: argparse.Namespace) -> None:
    _check(given)
    bounds, prior, fixed = (
        options.bounds_from(given),
        prior_from(given.prior),
        options.fixed_from(given),
    )
    data = options.data_from(given)
    pictures = [given.plots / f"{name}.png" for name in _PLOTS if given.plots and not prior]
    for path in filter(None, [given.json, given.report, *pictures]):
        _refuse_overwriting(path, given)
    model, use = models.model_from(given, options.causes_in(data)), options.use_from(given, data)
    targets = options.targets_from(given, data, use)

    # First, since it is most wanted when the chosen distribution has no fit.
    ranking = None if given.rank is None else checking.ranking_of(given, data)
    if ranking is not None:
        show(checking.ranking_text(ranking, given) + "\n")
    result = (
        posterior(model, data, prior, given.draws, given.seed, fixed=fixed)
        if prior
        else fit(model, data, fixed=fixed)
    )
    summary = result.summary(targets=targets or None, side=given.side, **bounds)
    reworded = dataclasses.replace(summary, notes=tuple(map(as_flags, summary.notes)))
    show(str(reworded))
    checks = {}
    if isinstance(result, Fit) and (given.checks or given.report):
        checks = checking.checks_of(result, given)
        show("\n" + checking.checks_text(checks))

    if given.json:
        _write(given.json, json_of(result, summary, given, checks, ranking))
    if given.plots or given.report:
        show("")
    if given.plots:
        _draw(result, given, use, targets)
    if given.report:
        from alt_jax.plots.report import report_page  # matplotlib is slow to import

        shown: dict[str, Any] = {"checks": checks, "ranking": ranking, "use": use, "bounds": bounds}
        _write(given.report, report_page(result, reworded, title=given.file.name, **shown))
        show(f"Wrote {given.report}")


def _check(given: argparse.Namespace) -> None:
    validation.probability(given.level, "--level")
    for p in given.quantile:
        validation.probability(p, "--quantile")
    models.check_options(given)
    if given.checks and given.prior:
        raise InputError("--checks test a fit by maximum likelihood. Run them without --prior.")
    if given.json and given.report and given.json.resolve() == given.report.resolve():
        raise InputError("--json and --report name the same file. Give each its own.")


def _refuse_overwriting(path: Path, given: argparse.Namespace) -> None:
    for source in map(Path, filter(None, [given.file, given.profiles])):
        if path.exists() and source.expanduser().exists() and path.samefile(source.expanduser()):
            raise InputError(f"Writing {str(path)!r} would overwrite the data. Give another path.")


def _write(path: Path, text: str) -> None:
    with _writing(path):
        path.write_text(text, encoding="utf-8", errors="replace")


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        cause = "its folder is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"Cannot write {str(path)!r}: {cause}.") from error


def _draw(
    result: Fit | Posterior, given: argparse.Namespace, use: Any, targets: dict[str, Any]
) -> None:
    from matplotlib.figure import Figure

    from alt_jax import plots

    at_use, bounds = {"use": use}, options.bounds_from(given)
    method = "profile" if bounds["method"] == "calibrated" else bounds["method"]
    band = {"method": method, "level": bounds["level"]}
    arguments = {"probability": at_use | bounds, "life_stress": at_use | band}
    pictures = {
        name: functools.partial(getattr(plots, name), **arguments.get(name, {})) for name in _PLOTS
    }
    if isinstance(result, Posterior):
        named = {
            x: x for x in prior_of(result).parametrization.names if x not in result.fixed
        } | targets
        pictures = {
            f"posterior_{name}": functools.partial(plots.posterior, target={name: target}, **bounds)
            for name, target in named.items()
        }
    for name, draw in pictures.items():
        path = given.plots / f"{_as_file_name(name)}.png"
        _refuse_overwriting(path, given)
        figure = Figure(layout="constrained")  # not pyplot's, which may look for a display
        try:
            draw(result, ax=figure.subplots())
        except (InputError, EstimationError) as error:
            show(f"No {path.name}: {as_flags(str(error))}")
            continue
        with _writing(path):
            figure.savefig(path, dpi=150)
        show(f"Wrote {path}")


def _as_file_name(name: str) -> str:
    """A parameter may be named after a cell, such as the cause "open/short"."""
    return re.sub(r'[\x00-\x1f/\\:*?"<>|%]', lambda match: f"%{ord(match[0]):02X}", name)
