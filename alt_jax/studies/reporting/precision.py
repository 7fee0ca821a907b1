"""How many replications would bring a study's Monte Carlo errors down to a stated size."""

import math

import numpy as np
import pandas as pd

# In a coverage or a rate of rejection, and as a share of an MSE.
_POINTS, _SHARE = 0.5, 0.05


def advice(summary: pd.DataFrame, shares: list[pd.DataFrame], replications: int) -> str:
    """Return a line on the largest errors, from the summary and the tables of coverage or rates."""
    parts = []
    if len(errors := np.concatenate([[], *(_in_points(x) for x in shares if len(x))])):
        needed = _needed(errors.max() / _POINTS, replications, f"{_POINTS:g}")
        parts.append(f"{errors.max():.2g} points in a percentage ({needed})")
    ratios = summary["mse_mcse"] / summary["mse"] if len(summary) else pd.Series()
    if math.isfinite(most := ratios[np.isfinite(ratios.astype(float))].astype(float).max()):
        needed = _needed(most / _SHARE, replications, f"{_SHARE:.0%}")
        parts.append(f"{100 * most:.2g}% of an MSE ({needed})")
    return f"Monte Carlo error: up to {', and '.join(parts)}." if parts else ""


def _in_points(table: pd.DataFrame) -> np.ndarray:
    """Return each row's error, or that of a nominal share if more, since 0 of 10 shows none."""
    table = table[table["usable"] > 0]
    share, level = table["coverage" if "coverage" in table else "rate"], table["level"]
    variance = np.maximum(share * (1 - share), level * (1 - level))
    return 100 * np.sqrt(np.asarray(variance / table["usable"], float))


def _needed(excess: float, replications: int, size: str) -> str:
    if excess <= 1:
        return f"under {size}"
    count = replications * excess**2
    step = 10 ** max(int(math.log10(count)) - 1, 0)  # two significant digits, rounded up
    return f"{math.ceil(count / step) * step:,} replications for {size}"
