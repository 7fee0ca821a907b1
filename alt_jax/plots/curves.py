"""The fitted life of the whole unit, or of one cause, as the plots ask for it."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alt_jax import validation
from alt_jax.distributions.extended import has_fraction
from alt_jax.engine.threads import progress_bar
from alt_jax.errors import InputError
from alt_jax.inference.intervals.single import Request, fit_intervals
from alt_jax.inference.intervals.tables import missing_ends
from alt_jax.inference.results.fit import Fit, solution_of
from alt_jax.inference.targets.curves import cumulative_hazard, hazard_at, life_at
from alt_jax.inference.targets.quantities import Quantile
from alt_jax.model.cause_names import cause_name
from alt_jax.model.columns import NamedLevel
from alt_jax.model.model import causes_of, models_in
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.profiles import Profile, ProfileTable

Stress = ProfileTable | np.ndarray  # an array has a constant level in each row

_FOREVER = 1e30


class Life(NamedTuple):
    """The last axis of times and hazards runs over the stresses."""

    space: Parametrization
    point: np.ndarray
    cause: str | None = None  # that acts alone

    def tested_hazard(self, profile: Any, time: Any) -> np.ndarray:
        """−ln S under the data's own profiles, by number."""
        return cumulative_hazard(self.space, self.point, profile, time)

    def failed(self, stress: Stress, time: Any) -> np.ndarray:
        table = self.table(stress)
        hazard = hazard_at(self.space, self.point, table, np.arange(len(table.starts)), time)
        return -np.expm1(-hazard)

    def time_at(self, stress: Stress, hazard: Any) -> np.ndarray:
        return life_at(self.space, self.point, self.table(stress), hazard)

    def ever_failing(self, stress: Stress) -> float:
        """The least share of the units that fail in the end, under any of those stresses."""
        if not all(has_fraction(x.distribution) for x in models_in(self.space.model)):
            return 1.0
        return float(np.nan_to_num(self.failed(stress, _FOREVER), nan=1.0).min())

    def table(self, stress: Stress) -> ProfileTable:
        if isinstance(stress, ProfileTable):
            return stress
        return ProfileTable.constant(stress, self.space.design.columns)


def life_of(fit: Fit, cause: Any = None) -> Life:
    solution = solution_of(fit)
    if cause is None:
        return Life(solution.parametrization, solution.point)
    if not (lives := {str(life.cause): life for life in lives_by_cause(fit)}):
        raise InputError(f"cause is {cause!r}, but the model has none. Fit CompetingRisks.")
    return lives[validation.one_of(cause_name(cause, "cause"), lives, "cause")]


def lives_by_cause(fit: Fit) -> list[Life]:
    """None for a plain model."""
    space, point, _ = life_of(fit)
    pairs = zip(causes_of(space.model), space.parts, strict=False)
    return [Life(part, point[places], name) for name, (part, places) in pairs]


def completed(fit: Fit, use: Profile) -> Profile:
    """Refuses a stress of which the fit says nothing. A level gains what a formula left unused."""
    design = life_of(fit).space.design
    design.schedule(ProfileTable.of([use]), 0.0)
    if not isinstance(use, NamedLevel):
        return use
    first = design.columns.levels(design.levels[:1])[0]
    return NamedLevel(first | use) if isinstance(first, NamedLevel) else use


def band(fit: Fit, quantiles: list[Quantile], request: Request) -> np.ndarray:
    """Their estimates, lower ends and upper ends. A missing end leaves a gap."""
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
