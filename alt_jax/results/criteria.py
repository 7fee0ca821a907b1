"""The further criteria by which `compare` judges a fit. For each, smaller is better."""

import math

import numpy as np
from scipy.special import ndtr

from alt_jax.degradation.readings import Readings, is_inexact
from alt_jax.numerics import distances
from alt_jax.results.fit import Fit, solution_of

_DISTANCES = {
    "ks": distances.kolmogorov_smirnov,
    "cvm": distances.cramer_von_mises,
    "ad": distances.anderson_darling,
}
CRITERIA = ("aicc", "hqic", *_DISTANCES)


def criterion(name: str, fit: Fit) -> float:
    """Return a criterion of a fit, or NaN if its model does not tell its units and residuals."""
    solution = solution_of(fit)
    n, k = solution.kind.units(fit.data), solution.free_count
    if n is None:
        return math.nan
    if name == "aicc":
        return solution.aic + (2 * k * (k + 1) / (n - k - 1) if n > k + 1 else math.inf)
    if name == "hqic":
        return 2 * k * math.log(math.log(n)) - 2 * solution.log_likelihood if n > 2 else math.nan
    lower, upper, count = _probabilities(fit)
    rows = (count > 0) & ~np.isnan(lower)
    return float(_DISTANCES[name](*(x[rows, None] for x in (lower, upper, count)))[0])


def _probabilities(fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the range of each row's fitted distribution function, and the row's count."""
    rows = fit.residuals()
    if isinstance(fit.data, Readings):
        lower = ndtr(rows.residual.to_numpy())
        return lower, np.where(is_inexact(fit.data), 1.0, lower), np.ones(len(lower))
    lower, upper = -np.expm1(-rows[["residual", "upper"]].to_numpy().T)
    return lower, np.where(rows.event, np.fmax(lower, upper), 1.0), rows["count"].to_numpy(float)
