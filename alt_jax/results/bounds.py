"""Confidence bounds for one data set, whether or not its likelihood has a maximum."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from alt_jax import validation
from alt_jax.errors import EstimationError
from alt_jax.inference.estimates import STATUSES
from alt_jax.inference.estimators.explanations import BOUNDS_ADVICE
from alt_jax.inference.estimators.solution import Solution, chunk_of_one, prepare, solve
from alt_jax.inference.intervals import no_maximum
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.intervals.methods import WITHOUT_A_MAXIMUM
from alt_jax.inference.intervals.notes import noted, notes_of
from alt_jax.inference.intervals.observed import Observed
from alt_jax.inference.intervals.single import (
    NO_END_ADVICE,
    IntervalRequest,
    ends_and_notes,
    whole_intervals,
)
from alt_jax.inference.intervals.tables import complete, table_of
from alt_jax.inference.solvers.maximum_likelihood import Newton
from alt_jax.inference.targets.estimands import Estimands, Targets
from alt_jax.inference.targets.scales import SCALES
from alt_jax.numerics.newton import Outcome
from alt_jax.results.summary import Summary


def bounds(
    model: Any,
    data: Any,
    targets: Targets,
    *,
    method: str = "calibrated",
    level: float = 0.95,
    side: str = "lower",
    fixed: Mapping[str, float] | None = None,
    plan: Any = None,
    resamples: int = 1999,
    seed: int = 0,
) -> pd.DataFrame:
    """Return the table of `fit.intervals`, also where `fit` raises for want of a maximum.

    That happens with no failure, or with failures at only the highest stress. The estimate is then
    the value that the target tends to, such as infinity, or NaN if the data leave it open. A side
    that the data do not bound is the limit of the target's range. Times are in the data's unit.

    Args:
        model, data, fixed: as in `fit`.
        method: "calibrated", which is exact with no failure; "chi-square", the standards' bound for
            an exponential, or a Weibull of fixed shape, with the link's slopes fixed; or "profile".
        targets, level, side, plan, resamples, seed: as in `fit.intervals`.

    >>> import alt_jax as aj
    >>> survivors = aj.Data([1000], [0], count=[10])
    >>> model, known = aj.Model(aj.Weibull()), {"shape": 2}
    >>> aj.bounds(model, survivors, ["scale"], level=0.9, fixed=known).round()
            estimate   lower  upper
    target
    scale        inf  2084.0    inf
    """
    validation.one_of(method, WITHOUT_A_MAXIMUM, "method")
    request = IntervalRequest(method, Confidence.checked(level, side), resamples, seed, plan)
    try:
        fit = solve(model, data, fixed)
    except EstimationError as error:
        reason = str(error)
    else:
        return whole_intervals(fit, request, targets)
    return NoMaximum(model, data, fixed, reason).intervals(request, targets)


class NoMaximum:
    """A data set for which `fit` raised with `reason`, but whose likelihood has a supremum."""

    def __init__(
        self, model: Any, data: Any, fixed: Mapping[str, float] | None, reason: str
    ) -> None:
        problem, sample = prepare(model, [data], fixed)
        chunk = chunk_of_one(problem, sample)
        estimates = chunk.fetch(Newton().estimate(problem, chunk, sample, None))
        self.model, self.data, self.problem, self.fixed = model, data, problem, dict(problem.fixed)
        self.reason, self.status = reason.removesuffix(BOUNDS_ADVICE), STATUSES[Outcome.UNBOUNDED]
        if not Observed(problem, chunk, sample, estimates).has_supremum[0]:
            raise EstimationError(
                f"{self.reason} No finite supremum was found, so no bound exists."
            )
        self._ended = Solution(data, problem, sample, estimates)

    def intervals(self, request: IntervalRequest, targets: Targets) -> pd.DataFrame:
        fitted = Fitted.of(self._ended, targets)
        ends, notes = ends_and_notes(self._ended, fitted, request, targets)
        pairs = zip(fitted.values, no_maximum.limits(fitted), strict=True)
        table = table_of(fitted.estimands.names, [float(x.back(limit)) for x, limit in pairs], ends)
        table = complete(table, request.method, NO_END_ADVICE)
        return noted(
            table, [*_notes(table, self._ended.kind.failures(self.data), request), *(notes or [])]
        )

    def summary(
        self, request: IntervalRequest, targets: Targets, must_bound: bool = True
    ) -> Summary:
        """Return a report on the free parameters and the targets, or raise if none has a bound."""
        problem = self._ended.problem
        asked = {"parameter": None} | ({} if targets is None else {"target": targets})
        tables = {kind: self.intervals(request, named) for kind, named in asked.items()}
        scales = [SCALES[x] for named in asked.values() for x in Estimands(problem, named).scales]
        ends = np.vstack([table[["lower", "upper"]] for table in tables.values()])
        if must_bound and (ends == [(scale.least, scale.most) for scale in scales]).all():
            raise EstimationError(f"{self.reason} The data bound nothing that was asked for.")
        notes = [self.reason, *(note for x in reversed(tables.values()) for note in notes_of(x))]
        notes += [f"{name} is fixed at {value:g}." for name, value in self.fixed.items()]
        facts = *problem.kind.facts(problem, self.data, targets), ("Intervals", request.describe())
        plain = {kind: pd.DataFrame(table).rename_axis(kind) for kind, table in tables.items()}
        return Summary(facts, plain["parameter"], plain.get("target"), tuple(dict.fromkeys(notes)))


def _notes(table: pd.DataFrame, failures: int | None, request: IntervalRequest) -> Iterator[str]:
    yield "With no maximum of the likelihood, an estimate is the value that the target tends to."
    if len(left_open := table.index[table.estimate.isna()]):
        yield f"The data leave {', '.join(map(repr, left_open))} open, so there is no estimate."
    if request.method == "profile":
        # With no failure, the likelihood at the end is the chance of that.
        chance = np.exp(-(request.confidence.z[0, 0] ** 2) / 2)
        often = f"up to {chance:.0%} of the time" if failures == 0 else "more often than it says"
        yield f"Here a profile bound misses {often}. For a decision, use method='calibrated'."
