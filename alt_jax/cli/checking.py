"""The ranking of distributions for `--rank`, and the tests of the model for `--checks`."""

import argparse
import functools
from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from alt_jax.cli.models import model_from
from alt_jax.cli.options import causes_in
from alt_jax.cli.wording import as_flags
from alt_jax.errors import EstimationError, InputError
from alt_jax.inference.hypotheses.evidence import Evidence
from alt_jax.inference.intervals.notes import noted, notes_of
from alt_jax.life.observed.data import Data
from alt_jax.results.fit import Fit
from alt_jax.results.ranking import compare

_USUAL = ("exponential", "weibull", "lognormal", "log-logistic", "gamma", "generalized-rayleigh")


def ranking_of(given: argparse.Namespace, data: Data) -> pd.DataFrame:
    """Rank the model under each distribution by AIC, by the names that --distribution takes."""
    rows = {}
    notes: list[str] = []
    for family in dict.fromkeys([*(given.rank or _USUAL), given.distribution]):
        try:
            found = compare(data, [model_from(given, causes_in(data), family)])
            [rows[family]] = found.to_dict("records")
            notes += map(as_flags, notes_of(found))
        except InputError as error:  # this family cannot take the link
            rows[family] = {"status": str(error)}
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("distribution")
    table = table.assign(
        parameters=table.parameters.astype("Int64"),
        delta_aic=table.aic - table.aic.min(),
        delta_bic=table.bic - table.bic.min(),
        status=table.status.map(as_flags),
    ).sort_values("aic", kind="stable")
    return noted(table, notes)


def checks_of(fit: Fit, given: argparse.Namespace) -> dict[str, Evidence | str]:
    """Return each test's result, or the reason why it cannot be run."""
    resamples = given.resamples if given.method == "calibrated" else None
    tests: dict[str, Callable[..., Evidence]] = {
        "link": functools.partial(fit.link_test, resamples=resamples),
        "shape": functools.partial(fit.shape_test, resamples=resamples),
        "goodness of fit": functools.partial(fit.goodness_of_fit, given.resamples),
    }
    found: dict[str, Evidence | str] = {}
    for name, test in tests.items():
        try:
            evidence = test(seed=given.seed)
            found[name] = replace(evidence, notes=tuple(map(as_flags, evidence.notes)))
        except (InputError, EstimationError) as error:
            found[name] = as_flags(str(error))
    return found
