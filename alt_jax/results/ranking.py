"""Rank distributions, or whole models, on one data set."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from alt_jax import validation
from alt_jax.custom.model import CustomModel
from alt_jax.degradation.model import Degradation, distinct_titles, is_destructive
from alt_jax.degradation.readings import Readings
from alt_jax.distributions.base import Distribution
from alt_jax.distributions.exponential import Exponential
from alt_jax.distributions.gamma import Gamma
from alt_jax.distributions.generalized_rayleigh import GeneralizedRayleigh
from alt_jax.distributions.log_logistic import LogLogistic
from alt_jax.distributions.lognormal import Lognormal
from alt_jax.distributions.weibull import Weibull
from alt_jax.errors import EstimationError, InputError
from alt_jax.inference.estimators.solution import prepare
from alt_jax.inference.interface import kind_of
from alt_jax.inference.intervals.notes import noted
from alt_jax.life.model import AnyModel, Model
from alt_jax.life.observed.data import Data
from alt_jax.results.criteria import CRITERIA, criterion
from alt_jax.results.fit import fit, solution_of
from alt_jax.stress.links import Free, Link

# These take every link and profile, and rank the same in any unit of time.
_SCALE_FAMILIES = (Exponential, Weibull, Lognormal, LogLogistic, Gamma, GeneralizedRayleigh)
_COLUMNS = ["parameters", "log_likelihood", "aic", "delta_aic", "bic", "delta_bic"]


def compare(
    data: Any,
    distributions: Sequence[Distribution | AnyModel | Degradation | CustomModel] | None = None,
    *,
    link: Link | Sequence[Link] = Free(),  # noqa: B008 (it is immutable)
    criteria: Sequence[str] = (),
) -> pd.DataFrame:
    """Fit each distribution with the same link, and rank them by AIC, best first.

    By default they are the exponential, Weibull, lognormal, log-logistic, gamma and generalized
    Rayleigh. A candidate may also be a whole `Model`, with its own link and rule for a change.
    For `Readings`, give `Degradation` models. A `delta_` column is the excess over the best.
    A candidate that cannot be fitted comes last, with NaN and the reason as its `status`.
    Where a family's likelihood is higher in one of its limits than at its estimate, the table
    prints a note, and keeps it in `attrs["notes"]`.

    `criteria` adds columns: "aicc", "hqic", and the distances of the residuals from their law by
    Kolmogorov and Smirnov ("ks"), Cramér and von Mises ("cvm") and Anderson and Darling ("ad").

    >>> import alt_jax as aj
    >>> table = aj.compare(aj.Data([1, 2, 3, 6]), [aj.Lognormal(), aj.Exponential()])
    >>> table[["parameters", "aic", "status"]].round(1)
                  parameters   aic     status
    distribution
    Exponential            1  18.8  converged
    Lognormal              2  19.1  converged
    """
    criteria = validation.each(
        lambda x, _: validation.one_of(x, CRITERIA, "criterion"), criteria, "criteria"
    )
    if isinstance(data, Readings) and not _are_degradations(distributions):
        raise InputError(
            "Readings are compared under whole models, so give a list such as "
            "[Degradation(Paths(), limit=10), Degradation(GammaProcess(), limit=10)]."
        )
    candidates = validation.each(
        lambda x, name: (
            x
            if isinstance(x, AnyModel | Degradation | CustomModel)
            else validation.instance(x, Distribution, name)
        ),
        [family() for family in _SCALE_FAMILIES] if distributions is None else distributions,
        "distributions",
    )
    if not candidates:
        raise InputError("distributions is empty; give some, such as [Weibull(), Lognormal()].")
    # A fault in the data or the link is raised here, so that it is not blamed on each candidate.
    if _are_degradations(candidates):
        validation.instance(data, Readings, "data")
    elif not all(isinstance(x, CustomModel) for x in candidates):
        validation.instance(data, Data, "data")
    if any(isinstance(x, Distribution) for x in candidates):
        prepare(Model(Exponential(), link), [data], None)[0].refuse_unidentified()

    def row(candidate: Any) -> dict[str, object]:
        try:
            one = fit(
                Model(candidate, link) if isinstance(candidate, Distribution) else candidate, data
            )
        except (InputError, EstimationError) as error:
            return {"status": str(error)}
        except Exception as error:  # a user's own distribution may raise anything
            return {"status": f"{type(error).__name__}: {error}"}
        solution = solution_of(one)
        measures = {name: getattr(solution, name) for name in ("log_likelihood", "aic", "bic")}
        measures |= {name: criterion(name, one) for name in criteria} | {"status": one.status}
        return {"parameters": solution.free_count, "note": solution.limit_note(), **measures}

    titles = (
        repr(x).removesuffix("()")
        if isinstance(x, Distribution)
        else kind_of(x).title(x).replace("()", "")
        for x in candidates
    )
    names = pd.Index(list(titles), name="distribution")
    if isinstance(data, Readings):
        names = pd.Index(distinct_titles(candidates), name="process")
    rows = list(map(row, candidates))
    notes = [f"{name}: {x['note']}" for name, x in zip(names, rows, strict=True) if x.get("note")]
    if any(isinstance(x, CustomModel) for x in candidates):
        lacking = ", ".join(["BIC", *criteria])
        notes.append(f"A CustomModel has no {lacking}, since it does not tell its number of units.")
    if isinstance(data, Readings) and (data.time == 0).any():
        _refuse_other_readings(candidates, rows)
    table = pd.DataFrame(rows, names, [*_COLUMNS, *dict.fromkeys(criteria), "status"])
    table = table.assign(
        delta_aic=table.aic - table.aic.min(), delta_bic=table.bic - table.bic.min()
    )
    return noted(table.astype({"parameters": "Int64"}).sort_values("aic", kind="stable"), notes)


def _are_degradations(candidates: Any) -> bool:
    return validation.is_sequence(candidates) and all(
        isinstance(x, Degradation) for x in candidates
    )


def _refuse_other_readings(candidates: Sequence[Any], rows: list[dict[str, object]]) -> None:
    """Raise if some fitted models count the readings at time 0, and others do not."""
    if (
        len({is_destructive(x) for x, row in zip(candidates, rows, strict=True) if "aic" in row})
        > 1
    ):
        raise InputError(
            "Only Destructive() counts the readings at time 0, so its AIC is of other data than "
            "the rest's. Leave those rows out to compare them."
        )
