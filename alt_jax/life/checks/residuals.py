"""Cox–Snell residuals."""

import contextlib

import numpy as np
import pandas as pd

from alt_jax.errors import InputError
from alt_jax.inference.estimators.solution import Solution
from alt_jax.life.checks.kaplan_meier import Records
from alt_jax.life.lifetime.curves import cumulative_hazard, cumulative_hazard_at
from alt_jax.life.observed.data import stresses_of
from alt_jax.life.problem import of_life_test


def residuals(fit: Solution) -> pd.DataFrame:
    """Return the data's rows with each time replaced by its fitted cumulative hazard."""
    data, problem, point = fit.data, of_life_test(fit.problem), fit.point
    *_, entry, cutoff = Records.of(data)
    times = np.stack([data.time, data.upper, entry, cutoff])
    hazards = cumulative_hazard(problem, point, stresses_of(data).of_row, times)
    # The fit leaves out a profile that no unit followed, but a law may still give its hazard.
    for profile in np.flatnonzero(np.bincount(stresses_of(data).of_row, data.count) == 0):
        rows, table = (
            stresses_of(data).of_row == profile,
            stresses_of(data).table.take(np.array([profile])),
        )
        hazards[:, rows] = np.nan
        with contextlib.suppress(InputError):
            hazards[:, rows] = cumulative_hazard_at(problem, point, table, 0, times[:, rows])
    # Under truncation the residual is that of the life given that the unit is on record:
    # −ln((S(t) − S(cutoff))/(S(entry) − S(cutoff))).
    seen, (at_entry, at_cutoff) = hazards[:2], hazards[2:]
    with np.errstate(divide="ignore", invalid="ignore"):
        cut = np.log(-np.expm1(at_entry - at_cutoff)) - np.log(-np.expm1(seen - at_cutoff))
    lower, upper = seen - at_entry + np.where(np.isfinite(cutoff), cut, 0.0)
    table = data.to_frame().drop(columns=["entry", "cutoff"], errors="ignore")
    return table.assign(time=lower, upper=upper).rename(columns={"time": "residual"})
