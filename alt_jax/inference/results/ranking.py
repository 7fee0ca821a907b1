"""Rank distributions, or whole models, on one data set."""

from collections.abc import Sequence

import pandas as pd

from alt_jax import validation
from alt_jax.distributions.base import Distribution
from alt_jax.distributions.exponential import Exponential
from alt_jax.distributions.gamma import Gamma
from alt_jax.distributions.generalized_rayleigh import GeneralizedRayleigh
from alt_jax.distributions.log_logistic import LogLogistic
from alt_jax.distributions.lognormal import Lognormal
from alt_jax.distributions.weibull import Weibull
from alt_jax.errors import EstimationError, InputError
from alt_jax.experiment.data import Data
from alt_jax.inference.estimators.solution import prepare
from alt_jax.inference.results.fit import fit, solution_of
from alt_jax.model.links import Free, Link
from alt_jax.model.model import AnyModel, Model, title_of

# These take every link and profile, and rank the same in any unit of time.
_SCALE_FAMILIES = (Exponential, Weibull, Lognormal, LogLogistic, Gamma, GeneralizedRayleigh)
_COLUMNS = ["parameters", "log_likelihood", "aic", "delta_aic", "bic", "delta_bic", "status"]


def compare(
    data: Data,
    distributions: Sequence[Distribution | AnyModel] | None = None,
    *,
    link: Link | Sequence[Link] = Free(),  # noqa: B008 (it is immutable)
) -> pd.DataFrame:
    """Fit each distribution with the same link, and rank them by AIC, best first.

    By default they are the exponential, Weibull, lognormal, log-logistic, gamma and generalized
    Rayleigh. A candidate may also be a whole `Model`, with its own link and rule for a change.
    A `delta_` column is the excess over the best.
    A candidate that cannot be fitted comes last, with NaN and the reason as its `status`.

    >>> import alt_jax as aj
    >>> table = aj.compare(aj.Data([1, 2, 3, 6]), [aj.Lognormal(), aj.Exponential()])
    >>> table[["parameters", "aic", "status"]].round(1)
                  parameters   aic     status
    distribution
    Exponential            1  18.8  converged
    Lognormal              2  19.1  converged
    """
    # A fault in the data or the link is no candidate's.
    validation.instance(data, Data, "data")
    candidates = validation.each(
        lambda x, name: (
            x if isinstance(x, AnyModel) else validation.instance(x, Distribution, name)
        ),
        [family() for family in _SCALE_FAMILIES] if distributions is None else distributions,
        "distributions",
    )
    if not candidates:
        raise InputError("distributions is empty; give some, such as [Weibull(), Lognormal()].")
    if not all(isinstance(x, AnyModel) for x in candidates):
        prepare(Model(Exponential(), link), [data], None)[0].refuse_unidentified()

    def row(candidate: Distribution | AnyModel) -> dict[str, object]:
        try:
            one = fit(
                candidate if isinstance(candidate, AnyModel) else Model(candidate, link), data
            )
        except (InputError, EstimationError) as error:
            return {"status": str(error)}
        except Exception as error:  # a user's own distribution may raise anything
            return {"status": f"{type(error).__name__}: {error}"}
        measures = {name: getattr(one, name) for name in ("log_likelihood", "aic", "bic", "status")}
        return {"parameters": solution_of(one).free_count, **measures}

    titles = (
        title_of(x).replace("()", "") if isinstance(x, AnyModel) else repr(x).removesuffix("()")
        for x in candidates
    )
    names = pd.Index(list(titles), name="distribution")
    table = pd.DataFrame(list(map(row, candidates)), names, _COLUMNS)
    table = table.assign(
        delta_aic=table.aic - table.aic.min(), delta_bic=table.bic - table.bic.min()
    )
    return table.astype({"parameters": "Int64"}).sort_values("aic", kind="stable")
