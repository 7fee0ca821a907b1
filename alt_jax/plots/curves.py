"""The fitted life distribution of a unit or of one cause, and confidence bands, for the plots."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alt_jax import validation
from alt_jax.cause_names import cause_name
from alt_jax.distributions.extended import has_fraction
from alt_jax.engine.threads import progress_bar
from alt_jax.errors import InputError
from alt_jax.inference.intervals.methods import POSTERIOR_METHODS
from alt_jax.inference.intervals.single import IntervalRequest, fit_intervals
from alt_jax.inference.intervals.tables import missing_ends
from alt_jax.life.lifetime.curves import cumulative_hazard, cumulative_hazard_at, life_at
from alt_jax.life.model import causes_of, models_in
from alt_jax.life.problem import LifeProblem, of_life_test
from alt_jax.results.fit import Fit, solution_of
from alt_jax.results.posterior import Posterior, centre_of, prior_of
from alt_jax.stress.columns import NamedLevel
from alt_jax.stress.profiles import Profile, ProfileTable
from alt_jax.targets import Quantile

Stress = ProfileTable | np.ndarray  # an array has a constant level in each row
Estimated = Fit | Posterior

_FOREVER = 1e30


class LifeCurves(NamedTuple):
    """A fitted life distribution. The last axis of times and hazards runs over the stresses."""

    problem: LifeProblem
    point: np.ndarray
    cause: str | None = None  # the cause that acts alone, or None for the whole unit

    def tested_hazard(self, profile: Any, time: Any) -> np.ndarray:
        """Return the cumulative hazard at `time` under the data's profile number `profile`."""
        return cumulative_hazard(self.problem, self.point, profile, time)

    def failed(self, stress: Stress, time: Any) -> np.ndarray:
        """Return the fraction failed by `time` under each stress."""
        table = self.table(stress)
        hazard = cumulative_hazard_at(
            self.problem, self.point, table, np.arange(len(table.starts)), time
        )
        return -np.expm1(-hazard)

    def time_at(self, stress: Stress, hazard: Any) -> np.ndarray:
        """Return the time at which the cumulative hazard reaches `hazard` under each stress."""
        return life_at(self.problem, self.point, self.table(stress), hazard)

    def ever_failing(self, stress: Stress) -> float:
        """Return the share of units that ever fail, at the stress where that share is least."""
        if not all(has_fraction(x.distribution) for x in models_in(self.problem.model)):
            return 1.0
        return float(np.nan_to_num(self.failed(stress, _FOREVER), nan=1.0).min())

    def table(self, stress: Stress) -> ProfileTable:
        if isinstance(stress, ProfileTable):
            return stress
        return ProfileTable.constant(stress, self.problem.design.columns)


def life_of(fit: Estimated, cause: Any = None) -> LifeCurves:
    """Return the fitted life of the whole unit, or of `cause` acting alone."""
    if isinstance(fit, Posterior):
        problem, point = prior_of(fit).problem, centre_of(fit)
    else:
        problem, point = solution_of(fit).problem, solution_of(fit).point
    whole = LifeCurves(of_life_test(problem, "This plot"), point)
    if cause is None:
        return whole
    if not (lives := {str(life.cause): life for life in lives_by_cause(fit)}):
        raise InputError(f"cause is {cause!r}, but the model has none. Fit CompetingRisks.")
    return lives[validation.one_of(cause_name(cause, "cause"), lives, "cause")]


def lives_by_cause(fit: Estimated) -> list[LifeCurves]:
    """Return the fitted life of each cause acting alone. Without competing risks there are none."""
    problem, point, _ = life_of(fit)
    pairs = zip(causes_of(problem.model), problem.parts, strict=False)
    return [LifeCurves(part, point[places], name) for name, (part, places) in pairs]


def completed(fit: Estimated, use: Profile) -> Profile:
    """Return `use`, with any stresses that a named level omits taken from the first tested level.

    Only those that a formula does not use may be omitted. Raise if the fit says nothing of `use`.
    """
    design = life_of(fit).problem.design
    design.schedule(ProfileTable.of([use]), 0.0)
    if not isinstance(use, NamedLevel):
        return use
    first = design.columns.levels(design.levels[:1])[0]
    return NamedLevel(first | use) if isinstance(first, NamedLevel) else use


def band(fit: Estimated, quantiles: list[Quantile], request: IntervalRequest) -> np.ndarray:
    """Return the quantiles' estimates, lower ends and upper ends. Warn of any end that is NaN."""
    if isinstance(fit, Posterior):
        named = {str(k): quantile for k, quantile in enumerate(quantiles)}
        method = request.method if request.method in POSTERIOR_METHODS else "credible"
        table = fit.intervals(method, request.confidence.level, named)
        return table.assign(estimate=fit.estimates("absolute", named)).to_numpy().T
    # The probability and the stress are traced numbers, so all of these share one compilation.
    tables = []
    with progress_bar(len(quantiles), unit="quantile") as bar:
        for quantile in quantiles:
            named = {f"B{100 * quantile.p:.3g}": quantile}
            tables.append(fit_intervals(solution_of(fit), request, named))
            bar.update()
    table = pd.concat(tables)
    if missing := missing_ends(table, request.method):
        gaps = table.isna().any(axis=1).sum()
        warnings.warn(f"{missing} The band lacks {gaps} of its {len(table)} points.", stacklevel=3)
    return table.to_numpy().T
