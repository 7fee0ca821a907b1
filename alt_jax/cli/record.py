"""The record that `--json` writes: what was run and what it gave."""

import argparse
import contextlib
import dataclasses
import json
import math
from typing import Any

import pandas as pd

from alt_jax import __version__
from alt_jax.cli import options
from alt_jax.cli.report import law
from alt_jax.cli.report.analysis import Analysis
from alt_jax.errors import EstimationError
from alt_jax.results.bounds import NoMaximum
from alt_jax.results.fit import Fit
from alt_jax.results.posterior import Posterior, prior_of
from alt_jax.results.summary import Summary
from alt_jax.stress.profiles import Mission

_IF_GIVEN = (
    "formula", "varying", "threshold", "limited_population", "shared", "entry", "cutoff",
    "profiles",
)  # fmt: skip


def json_of(found: Analysis) -> str:
    given, checks, ranking = found.given, found.checks, found.ranking
    record = _record(found.result, found.summary, given) | {"use": found.use}
    if factors := law.accelerations(found):
        record["acceleration"] = factors
    if (total := law.equivalent_time(found)) is not None:
        record["equivalent_time"] = total
    if ranking is not None:
        record["ranking"] = ranking.to_dict("index")
    if checks:
        record |= {"resamples": given.resamples, "seed": given.seed}
        record["checks"] = {
            name: {"not_run": x} if isinstance(x, str) else dataclasses.asdict(x)
            for name, x in checks.items()
        }
    return as_json(record)


def as_json(record: dict[str, Any]) -> str:
    return json.dumps(_strict(record), indent=2, allow_nan=False) + "\n"


def _record(
    result: Fit | Posterior | NoMaximum, summary: Summary, given: argparse.Namespace
) -> dict[str, Any]:
    data, ends = result.data, ["estimate", "lower", "upper"]
    errors = [name for name in ("std_error", "mc_error") if name in summary.parameters]
    estimated = summary.parameters.drop(list(result.fixed), errors="ignore")[[*ends, *errors]]
    settings = {} if given.side == "both" else {"side": given.side}
    settings |= {} if given.tampered is None else {"tampered": given.tampered}
    settings |= {name: getattr(given, name) for name in _IF_GIVEN if getattr(given, name)}
    if given.cause:
        settings["causes"] = {
            x: int(data.count[data.cause == x].sum()) for x in options.causes_in(data)
        }
    if given.distribution_of:
        settings["distribution_of"] = dict(given.distribution_of)
    if given.method == "calibrated":
        settings |= {"resamples": given.resamples, "seed": given.seed, "notes": summary.notes}
    if given.method == "chi-square" or isinstance(result, NoMaximum):
        settings["notes"] = summary.notes
    if isinstance(result, NoMaximum):
        measures: dict[str, Any] = dict.fromkeys(["log_likelihood", "aic", "bic"])
    elif isinstance(result, Posterior):
        prior = {name: repr(x) for name, x in prior_of(result).marginals.items()}
        measures = {"prior": prior, "effective_size": result.effective_size}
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
        "link": given.link or ([] if given.formula else ["free"]),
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
        "targets": {} if summary.targets is None else summary.targets[ends].to_dict("index"),
    }


def _strict(value: Any) -> Any:
    """Replace infinities and missing values by None, since JSON has no infinity and no NaN."""
    if isinstance(value, dict):
        return {name: _strict(item) for name, item in value.items()}
    if isinstance(value, Mission):
        return {"levels": value.levels, "shares": value.shares}
    if value is pd.NA:
        return None
    return None if isinstance(value, float) and not math.isfinite(value) else value
