"""Nonparametric estimates of the distribution of life: Kaplan and Meier's, and Turnbull's."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from alt_jax.errors import EstimationError
from alt_jax.life.observed.data import Data

_Span = tuple[np.ndarray, np.ndarray]  # each row's first innermost interval, and one past its last

# Iteration stops when the log-likelihood per unit is proven to be this near its maximum.
_TOLERANCE = 1e-7
_MOST_ITERATIONS = 5000
# Under truncation the steps are cheaper and shorter, and end when the fraction failed has settled.
_SETTLED = 1e-9
_MOST_TRUNCATED_ITERATIONS = 50_000


class Staircase(NamedTuple):
    """A nonparametric estimate of the distribution function, as a list of its steps.

    The fraction failed rises from `before` to `after` somewhere in each (lower, upper]. At an exact
    failure the two times are equal.
    """

    lower: np.ndarray
    upper: np.ndarray
    before: np.ndarray
    after: np.ndarray


class Records(NamedTuple):
    """The columns of `Data`, with entry and cutoff always present. A count need not be whole."""

    time: np.ndarray
    event: np.ndarray
    upper: np.ndarray
    count: np.ndarray  # type: ignore[assignment]
    entry: np.ndarray
    cutoff: np.ndarray

    @classmethod
    def of(cls, data: Data) -> "Records":
        entry = np.zeros(len(data)) if data.entry is None else data.entry
        cutoff = np.full(len(data), np.inf) if data.cutoff is None else data.cutoff
        return cls(data.time, data.event, data.upper, data.count, entry, cutoff)

    def take(self, rows: np.ndarray) -> "Records":
        return Records(*(column[rows] for column in self))


def staircase(
    time: np.ndarray,
    event: np.ndarray,
    upper: np.ndarray,
    count: np.ndarray,
    entry: ArrayLike = 0.0,
    cutoff: ArrayLike = np.inf,
) -> Staircase:
    """Return the nonparametric maximum-likelihood estimate, from columns as in `Data`.

    Under truncation it is that of the lives between the first entry and the last cutoff.
    """
    rows = Records(*np.broadcast_arrays(time, event, upper, count, entry, cutoff)).take(count > 0)
    late, cut = (len(np.unique(column)) > 1 for column in (rows.entry, rows.cutoff))
    if cut or np.isfinite(rows.upper).any():
        lower, upper, after = _turnbull(rows, late or cut)
    else:
        lower, after = _kaplan_meier(rows)
        upper = lower
    before = np.append(0.0, after)[:-1]
    rises = np.isfinite(upper) & (after - before > _TOLERANCE / max(rows.count.sum(), 1))
    return Staircase(lower[rises], upper[rises], before[rises], after[rises])


def longest_watch(rows: Records) -> np.ndarray:
    """Mark the rows in the unbroken stretch of observed ages that holds the most units.

    Truncation may leave an age at which no unit was watched, and no estimate can cross that.
    """
    opens, ends, entry = _spans(rows)
    kept = _unbroken(entry, opens, rows.count)
    kept[kept] = _unbroken(-rows.cutoff[kept], -ends[kept], rows.count[kept])
    return kept


def _unbroken(begins: np.ndarray, ends: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Mark the intervals in the overlapping run that has the largest total count."""
    order = np.argsort(begins)
    breaks = begins[order][1:] > np.maximum.accumulate(ends[order])[:-1]
    stretch = np.zeros(len(order), int)
    stretch[order[1:]] = breaks.cumsum()
    return stretch == np.bincount(stretch, count).argmax()


def _spans(rows: Records) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the interval (opens, ends] of each life, and its entry, no later than `opens`."""
    ends = np.where(rows.event, np.fmax(rows.time, rows.upper), np.inf)
    opens = np.where(rows.time == ends, np.nextafter(rows.time, -np.inf), rows.time)
    return opens, ends, np.minimum(rows.entry, opens)


def _kaplan_meier(rows: Records) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct times, and the product-limit estimate of the fraction failed by each."""
    # scipy.stats.ecdf takes no counts, and a row may stand for millions of units.
    times, which = np.unique(rows.time, return_inverse=True)
    joins = np.searchsorted(times, _spans(rows)[2], side="right")
    change = np.bincount(which + 1, rows.count) - np.bincount(joins, rows.count, len(times) + 1)
    at_risk, failed = change[::-1].cumsum()[-2::-1], np.bincount(which, rows.count * rows.event)
    return times, 1 - np.cumprod(1 - failed / np.where(failed > 0, at_risk, 1))


def _turnbull(rows: Records, truncated: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the innermost intervals, which alone hold mass, and the fraction failed after each."""
    opens, upper, entry = _spans(rows)
    starts, ends = np.unique(opens), np.unique(upper)
    if truncated:  # mass costs less just after a cutoff or before an entry (Frydman, 1994)
        starts = np.union1d(starts, rows.cutoff[rows.cutoff < ends[-1]])
        ends = np.union1d(ends, entry[entry > starts[0]])
    latest = starts[np.searchsorted(starts, ends) - 1]
    starts, innermost = np.unique(latest, return_index=True)
    ends, weight = ends[innermost], rows.count / rows.count.sum()
    seen, window = (
        (np.searchsorted(starts, begin), np.searchsorted(ends, end, side="right"))
        for begin, end in ((opens, upper), (entry, rows.cutoff))
    )
    failed = (
        _most_likely_within(seen, window, weight, len(ends))
        if truncated
        else _most_likely(*seen, weight, len(ends))
    )
    return np.where(np.isin(ends, upper[rows.time == upper]), ends, starts), ends, failed[1:]


def _most_likely_within(seen: _Span, window: _Span, weight: np.ndarray, size: int) -> np.ndarray:
    """Return the F that maximises the likelihood of truncated rows.

    Each row's probability, as in `_most_likely`, is divided by that of its truncation window.
    No step lowers the likelihood. For exact times they are those of Efron and Petrosian (1999).
    """

    def mass_gradient(failed: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        each = weight / (failed[last] - failed[first])
        return (np.bincount(first, each, size + 1) - np.bincount(last, each, size + 1)).cumsum()

    failed = np.linspace(0, 1, size + 1)
    for _ in range(_MOST_TRUNCATED_ITERATIONS):
        with np.errstate(divide="ignore", invalid="ignore"):
            gain, cost = mass_gradient(failed, *seen)[:-1], mass_gradient(failed, *window)[:-1]
            mass = np.diff(failed) * np.where(cost > 0, gain.clip(0) / cost, 0.0)
            previous, failed = failed, np.append(0.0, mass.cumsum() / mass.sum())
        if np.abs(failed - previous).max() < _SETTLED:
            return failed
        if np.isnan(failed).any():
            break
    raise EstimationError(
        "The estimate with no model did not converge: the spans from entry to cutoff overlap too "
        "little. Use plots.residuals."
    )


def _most_likely(first: np.ndarray, last: np.ndarray, weight: np.ndarray, size: int) -> np.ndarray:
    """Return the rising F, from 0 to F[size] = 1, that maximises Σ weight·ln(F[last] − F[first]).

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
        gradient, curvature = (
            at_ends(weight / chance, -1)[1:-1],
            at_ends(weight / chance**2, 1)[1:-1],
        )
        goal = isotonic_regression(failed[1:-1] + gradient / curvature, weights=curvature).x.clip(
            0, 1
        )
        step, current = np.pad(goal - failed[1:-1], 1), log_likelihood(failed)
        trials = (failed + step / 2**halvings for halvings in range(8))
        failed = next((trial for trial in trials if log_likelihood(trial) > current), failed)
    raise EstimationError(
        "Turnbull's estimate did not converge. Round the ends of the intervals to fewer values."
    )
