"""Cox–Snell residuals."""

import contextlib

import numpy as np
import pandas as pd

from alt_jax.errors import InputError
from alt_jax.experiment.data import stresses_of
from alt_jax.inference.estimators.solution import Solution
from alt_jax.inference.targets.curves import cumulative_hazard, hazard_at


def residuals(fit: Solution) -> pd.DataFrame:
    data, space, point = fit.data, fit.parametrization, fit.point
    times = np.stack([data.time, data.upper])
    hazards = cumulative_hazard(space, point, stresses_of(data).of_row, times)
    # The fit knows no stress at which there was no unit. A law may still say something of it.
    for profile in np.flatnonzero(np.bincount(stresses_of(data).of_row, data.count) == 0):
        rows, table = (
            stresses_of(data).of_row == profile,
            stresses_of(data).table.take(np.array([profile])),
        )
        hazards[:, rows] = np.nan
        with contextlib.suppress(InputError):
            hazards[:, rows] = hazard_at(space, point, table, 0, times[:, rows])
    lower, upper = hazards
    return data.to_frame().assign(time=lower, upper=upper).rename(columns={"time": "residual"})
