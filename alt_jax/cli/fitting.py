"""`alt-jax fit`: from a file to a printed report, JSON and plots."""

import argparse
import contextlib
import dataclasses
import functools
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from alt_jax import __version__, validation
from alt_jax.cli import options
from alt_jax.cli.priors import prior_from
from alt_jax.cli.terminal import show
from alt_jax.errors import EstimationError, InputError
from alt_jax.experiment.data import stresses_of
from alt_jax.inference.results.fit import Fit, fit
from alt_jax.inference.results.posterior import Posterior, posterior, prior_of
from alt_jax.inference.results.summary import Summary

_PLOTS = ("probability", "life_stress", "survival", "residuals")


def run(given: argparse.Namespace) -> None:
    validation.probability(given.level, "--level")
    model, targets = options.model_from(given), options.targets_from(given)
    bounds, prior = options.bounds_from(given), prior_from(given.prior)
    data = options.data_from(given)
    pictures = {name: given.plots / f"{name}.png" for name in _PLOTS if given.plots and not prior}
    for path in filter(None, [given.json, *pictures.values()]):
        _refuse_overwriting(path, given)
    if targets and not given.use and len(stresses_of(data).table.starts) > 1:
        raise InputError("The test has several stresses, so give --use for the one in use.")

    fixed = options.fixed_from(given)
    result = (
        posterior(model, data, prior, given.draws, given.seed, fixed=fixed)
        if prior
        else fit(model, data, fixed=fixed)
    )
    summary = result.summary(targets=targets or None, side=given.side, **bounds)
    show(str(dataclasses.replace(summary, notes=tuple(map(options.as_flags, summary.notes)))))
    if given.json:
        text = json.dumps(_strict(_record(result, summary, given)), indent=2, allow_nan=False)
        with _writing(given.json):
            given.json.write_text(text + "\n", encoding="utf-8")
    if given.plots:
        _draw(result, given, targets)


def _refuse_overwriting(path: Path, given: argparse.Namespace) -> None:
    if path.exists() and path.samefile(given.file):
        raise InputError(f"Writing {str(path)!r} would overwrite the data. Give another path.")


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        cause = "its folder is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"Cannot write {str(path)!r}: {cause}.") from error


def _record(result: Fit | Posterior, summary: Summary, given: argparse.Namespace) -> dict[str, Any]:
    data, ends = result.data, ["estimate", "lower", "upper"]
    errors = [name for name in ("std_error", "mc_error") if name in summary.parameters]
    estimated = summary.parameters.drop(list(result.fixed))[[*ends, *errors]]
    settings = {} if given.side == "both" else {"side": given.side}
    settings |= {} if given.tampered is None else {"tampered": given.tampered}
    if given.method == "calibrated":
        settings |= {"resamples": given.resamples, "seed": given.seed, "notes": summary.notes}
    if isinstance(result, Posterior):
        prior = {name: repr(x) for name, x in prior_of(result).marginals.items()}
        measures: dict[str, Any] = {"prior": prior, "effective_size": result.effective_size}
        measures["log_evidence"] = None
        with contextlib.suppress(EstimationError):
            measures["log_evidence"] = result.log_evidence
        settings |= {"draws": given.draws, "seed": given.seed, "notes": summary.notes}
    else:
        measures = {"log_likelihood": result.log_likelihood, "aic": result.aic, "bic": result.bic}
    return {
        "version": __version__,
        "file": str(given.file),
        "distribution": given.distribution,
        "link": given.link or ["free"],
        "unit": given.unit,
        "change_times": given.change_times,
        "step_levels": given.step_levels,
        "units": int(data.count.sum()),
        "failures": int(data.count @ data.event),
        "status": result.status,
        **measures,
        "method": options.method_from(given),
        "level": given.level,
        **settings,
        "parameters": estimated.to_dict("index"),
        "fixed": result.fixed,
        "use": options.use_from(given),
        "targets": {} if summary.targets is None else summary.targets[ends].to_dict("index"),
    }


def _strict(value: Any) -> Any:
    """JSON has no infinity and no NaN, so they become null."""
    if isinstance(value, dict):
        return {name: _strict(item) for name, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _draw(result: Fit | Posterior, given: argparse.Namespace, targets: dict[str, Any]) -> None:
    from matplotlib.figure import Figure

    from alt_jax import plots

    at_use, bounds = {"use": options.use_from(given)}, options.bounds_from(given)
    arguments = {"probability": at_use | bounds, "life_stress": at_use}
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
    show("")
    for name, draw in pictures.items():
        path = given.plots / f"{name}.png"
        _refuse_overwriting(path, given)
        figure = Figure(layout="constrained")  # not pyplot's, which may look for a display
        try:
            draw(result, ax=figure.subplots())
        except (InputError, EstimationError) as error:
            show(f"No {path.name}: {error}")
            continue
        with _writing(path):
            figure.savefig(path, dpi=150)
        show(f"Wrote {path}")
