"""The intervals of one sample, as the table that users get."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from alt_jax.errors import EstimationError
from alt_jax.inference.targets.estimands import Estimands, Linearised


def interval_table(
    estimands: Estimands, near: Linearised, ends: Iterable[np.ndarray]
) -> pd.DataFrame:
    """Return the table of estimates and ends, or raise if an estimate is not finite."""
    estimates = [values.natural().value[0] for values in estimands.values(near)]
    for name, estimate in zip(estimands.names, estimates, strict=True):
        if not np.isfinite(estimate):
            raise EstimationError(
                f"The target {name!r} is {estimate} at the estimate, so it has no interval."
            )
    return table_of(estimands.names, estimates, ends)


def table_of(
    names: Sequence[str], estimates: Iterable[float], ends: Iterable[np.ndarray]
) -> pd.DataFrame:
    rows = [(estimate, *both[:, 0]) for estimate, both in zip(estimates, ends, strict=True)]
    return pd.DataFrame(rows, pd.Index(names, name="target"), ["estimate", "lower", "upper"])


def missing_ends(table: pd.DataFrame, method: str) -> str:
    """Return a sentence on the table's first interval that lacks an end, or "" if none does."""
    for name, row in table.iterrows():
        if sides := [side for side in ("lower", "upper") if np.isnan(row[side])]:
            which = "" if len(sides) > 1 else f"{sides[0]} end of the "
            return f"The {which}{method} interval of {name!r} could not be computed."
    return ""


def complete(table: pd.DataFrame, method: str, advice: str) -> pd.DataFrame:
    """Return the table, or raise an `EstimationError` with `advice` if an end is missing."""
    if missing := missing_ends(table, method):
        raise EstimationError(f"{missing} {advice}")
    return table
