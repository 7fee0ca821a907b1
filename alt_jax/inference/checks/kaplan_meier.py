"""The distribution of life with no model: the estimates of Kaplan and Meier, and of Turnbull."""

from typing import NamedTuple

import numpy as np

from alt_jax.errors import EstimationError

# Of the log-likelihood for each unit: the estimate is proven this near its maximum.
_TOLERANCE = 1e-7
_MOST_ITERATIONS = 5000


class Staircase(NamedTuple):
    """The fraction failed rises from `before` to `after` somewhere in each (lower, upper].

    At an exact failure the two times are equal.
    """

    lower: np.ndarray
    upper: np.ndarray
    before: np.ndarray
    after: np.ndarray


def staircase(
    time: np.ndarray, event: np.ndarray, upper: np.ndarray, count: np.ndarray
) -> Staircase:
    """The nonparametric maximum-likelihood estimate, from columns as in `Data`."""
    time, event, upper, count = (column[count > 0] for column in (time, event, upper, count))
    if np.isfinite(upper).any():
        lower, upper, after = _turnbull(time, np.where(event, np.fmax(time, upper), np.inf), count)
    else:
        lower, after = _kaplan_meier(time, event, count)
        upper = lower
    before = np.append(0.0, after)[:-1]
    rises = np.isfinite(upper) & (after - before > _TOLERANCE / count.sum())
    return Staircase(lower[rises], upper[rises], before[rises], after[rises])


def _kaplan_meier(
    time: np.ndarray, event: np.ndarray, count: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    # scipy.stats.ecdf takes no counts, and a row may stand for millions of units.
    times, which = np.unique(time, return_inverse=True)
    at_risk = np.bincount(which, count)[::-1].cumsum()[::-1]
    return times, 1 - np.cumprod(1 - np.bincount(which, count * event) / at_risk)


def _turnbull(
    lower: np.ndarray, upper: np.ndarray, count: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The innermost intervals, which alone can hold mass, and the fraction failed after each."""
    exact = lower == upper
    opens = np.where(exact, np.nextafter(lower, -np.inf), lower)
    starts, ends = np.unique(opens), np.unique(upper)
    latest = starts[np.searchsorted(starts, ends) - 1]
    starts, innermost = np.unique(latest, return_index=True)
    ends = ends[innermost]
    first, last = np.searchsorted(starts, opens), np.searchsorted(ends, upper, side="right")
    failed = _most_likely(first, last, count / count.sum(), len(ends))
    return np.where(np.isin(ends, upper[exact]), ends, starts), ends, failed[1:]


def _most_likely(first: np.ndarray, last: np.ndarray, weight: np.ndarray, size: int) -> np.ndarray:
    """The rising F, from F[0] = 0 to F[size] = 1, that maximises Σ weight·ln(F[last] − F[first]).

    Self-consistency steps alone are slow, so they alternate with steps of the iterative convex
    minorant, as in Wellner and Zhan (1997).
    """
    from scipy.optimize import isotonic_regression

    def at_ends(values: np.ndarray, sign: int) -> np.ndarray:
        return np.bincount(last, values, size + 1) + sign * np.bincount(first, values, size + 1)

    def log_likelihood(failed: np.ndarray) -> float:
        chance = failed[last] - failed[first]
        return weight @ np.log(chance) if (chance > 0).all() else -np.inf

    failed = np.linspace(0, 1, size + 1)
    for _ in range(_MOST_ITERATIONS):
        growth = -at_ends(weight / (failed[last] - failed[first]), -1).cumsum()[:-1]
        if growth.max() < 1 + _TOLERANCE:
            return failed
        failed[1:] = np.cumsum(np.diff(failed) * growth)
        failed /= failed[-1]

        chance = failed[last] - failed[first]
        slope, bend = at_ends(weight / chance, -1)[1:-1], at_ends(weight / chance**2, 1)[1:-1]
        goal = isotonic_regression(failed[1:-1] + slope / bend, weights=bend).x.clip(0, 1)
        step, height = np.pad(goal - failed[1:-1], 1), log_likelihood(failed)
        trials = (failed + step / 2**halvings for halvings in range(8))
        failed = next((trial for trial in trials if log_likelihood(trial) > height), failed)
    raise EstimationError(
        "Turnbull's estimate did not converge. Round the ends of the intervals to fewer values."
    )
