"""The notes on a study's measures, which say what replicates or resamples they leave out."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from alt_jax.inference.bayes.target_summaries import lacks_a_moment
from alt_jax.inference.estimates import STATUSES
from alt_jax.inference.intervals.methods import BOOTSTRAP_METHODS, CALIBRATED
from alt_jax.numerics.newton import Outcome
from alt_jax.studies.cells import Cell
from alt_jax.studies.reporting.marks import Mark

_MOST_SHOWN = 5
MEDIAN = "An event is predicted by the median of its predictive distribution, whatever the loss"
_NO_ESTIMATE = "Some replicates have no estimate, and measures are taken over the rest"
_NO_ERROR = "Some estimates have no standard error, and mean_se is taken over the rest"
_INFINITE = "Some posteriors have no finite variance, so mean_se is infinite"
_NO_PAIR = "Some replicates have no estimate by the first estimator, and relative_mse omits them"
_NO_INTERVAL = "Some replicates have no interval, and coverage and widths are taken over the rest"
_NO_REFIT = "Bootstrap intervals leave out the resamples that have no estimate"
_NO_PIVOT = "Studentised intervals leave out the resamples that have no standard error"
_NO_RANK = "Except under maximum likelihood, predictions leave out resamples that have no estimate"
_NO_P_VALUE = "Some replicates have no p-value, and the rate is taken over the rest"
_ROUGH_P_VALUE = "Some p-values may be too high"
_NO_FAILURE = "Some replicates have no failure, and share is taken over the rest"
_IF_ALL = {
    _NO_ESTIMATE: "There are no measures where the replicates have no estimate",
    _NO_INTERVAL: "There is no coverage where the replicates have no interval",
    _NO_P_VALUE: "There is no rate where the replicates have no p-value",
}


def on_target(cell: Cell, k: int) -> Iterator[Mark]:
    """Yield the marks for the summary of the cell's target number `k`."""
    name, found = cell.targets[k], cell.replicates
    missing, errors = np.isnan(found.estimate[k]), found.std_error[k]
    bayes = bool(cell.role and cell.role.bayes)
    no_moment = lacks_a_moment(found.notes, name).sum() if bayes else 0
    # Most often all targets lack the same replicates, and one note serves them all.
    alike = not no_moment and (np.isnan(found.estimate) == missing).all()
    yield from _marked(_NO_ESTIMATE, cell, missing, "" if alike else name, no_moment=no_moment)
    # An estimator that gives no standard errors at all has no mean_se to mark.
    if bayes or not np.isnan(errors).all():
        yield from _marked(_NO_ERROR, cell, np.isnan(errors) & ~missing, name, "mean_se")
    if bayes:
        yield from _marked(_INFINITE, cell, np.isinf(errors), name, "mean_se")


def on_event(cell: Cell, name: str, estimates: np.ndarray) -> Iterator[Mark]:
    yield from _marked(_NO_ESTIMATE, cell, np.isnan(estimates), name)
    if cell.role and cell.role.bayes:
        yield Mark(MEDIAN)


def on_comparison(cell: Cell, name: str, own: np.ndarray, first: np.ndarray) -> Iterator[Mark]:
    """Yield a mark if `relative_mse` omits replicates that the first estimator lacks."""
    yield from _marked(_NO_PAIR, cell, np.isnan(first) & ~np.isnan(own), name, "relative_mse")


def on_intervals(
    cell: Cell, method: str, ends: np.ndarray, methods: Sequence[str], remarks: np.ndarray | None
) -> Iterator[Mark]:
    """Yield the marks for intervals of shape (2, replicates), by one of the cell's `methods`.

    Only a user's method has `remarks`, which hold the exceptions that it raised.
    """
    missing = np.isnan(ends).any(axis=0)
    if remarks is not None:
        yield from _remarked(_NO_INTERVAL, cell, missing, method, remarks)
        return
    yield from _marked(_NO_INTERVAL, cell, missing, method)
    if method.startswith("student"):
        yield from _on_resamples(_NO_PIVOT, cell, Outcome.BOUNDARY, methods)
    elif method in BOOTSTRAP_METHODS:
        yield from _on_resamples(_NO_REFIT, cell, Outcome.UNBOUNDED, methods)


def on_p_values(cell: Cell, test: str, p_values: np.ndarray, remarks: np.ndarray) -> Iterator[Mark]:
    cell, missing = dataclasses.replace(cell, role=None), np.isnan(p_values)  # it has no estimator
    yield from _remarked(_NO_P_VALUE, cell, missing, test, remarks)
    yield from _remarked(_ROUGH_P_VALUE, cell, (remarks != "") & ~missing, test, remarks)


def _remarked(
    reason: str, cell: Cell, chosen: np.ndarray, subject: str, remarks: np.ndarray
) -> Iterator[Mark]:
    """Yield what `_marked` does, with the first of the chosen replicates' remarks as the cause."""
    said = _first_of(cell, remarks, chosen).removesuffix(".")
    for mark in _marked(reason, cell, chosen, subject):
        yield mark._replace(why=f" ({said[0].lower()}{said[1:]})") if said else mark


def on_bounds_of_events(cell: Cell, methods: Sequence[str]) -> Iterator[Mark]:
    """Yield a mark if prediction bounds may leave out resamples that have no estimate."""
    # A stored study does not say which of its estimators is maximum likelihood.
    if cell.role and not cell.role.bayes:
        yield from _on_resamples(_NO_RANK, cell, Outcome.UNBOUNDED, methods)


def _on_resamples(reason: str, cell: Cell, first: int, methods: Sequence[str]) -> Iterator[Mark]:
    """Yield a mark with the share of the resamples whose status is `first` or later, if any is."""
    found = cell.replicates
    counts = found.resample_statuses.sum(axis=1, where=found.status <= Outcome.BOUNDARY)
    if lost := counts[first:].sum():
        share = lost / counts.sum()
        # The statuses of all kinds of resample are kept as one count.
        pooled = CALIBRATED in methods or cell.events
        why = " (counted with any that calibrated bounds rank)" if pooled else ""
        yield Mark(reason, share, f"{100 * share:.3g}% of {counts.sum():,}", _where(cell), why)


def on_shares(cell: Cell) -> Iterator[Mark]:
    yield from _marked(_NO_FAILURE, cell, cell.replicates.failures.sum(axis=0) == 0, "", "share")


def _marked(
    reason: str,
    cell: Cell,
    chosen: np.ndarray,
    subject: str,
    measure: str = "",
    no_moment: int = 0,
) -> Iterator[Mark]:
    """Yield a mark that counts the chosen replicates, if there are any, and says why."""
    if not (count := int(chosen.sum())):
        return
    by_status = np.bincount(cell.replicates.status[chosen], minlength=len(STATUSES))
    parts = [f"{no_moment} in which the posterior moment does not exist"] if no_moment else []
    parts += [
        f"{n} on a boundary" if k == Outcome.BOUNDARY else f"{n} with the status {STATUSES[k]!r}"
        for k, n in enumerate(by_status)
        if n and k != Outcome.INTERIOR
    ]
    yield Mark(
        _IF_ALL.get(reason, reason) if chosen.all() else reason,
        count / len(chosen),
        f"{count} of {len(chosen)}",
        (subject and f" for {subject!r}") + _where(cell),
        f" ({', '.join(parts)})" if parts else "",
        measure,
    )


def on_failed_searches(cell: Cell, method: str, ends: np.ndarray) -> str:
    """Return how many replicates have an estimate but lack an interval by the method, or ""."""
    usable = cell.replicates.status <= Outcome.BOUNDARY
    lacking = (usable & np.isnan(ends).any(axis=(0, 1, 2))).sum()
    return f"{lacking} of {usable.sum()} for {method!r}{_where(cell)}" if lacking else ""


def on_estimates(cells: Iterable[Cell]) -> list[str]:
    """Return the first few cells' notes on their replicates, such as an exception's text."""
    notes = [f"Estimates{_where(x)}. {note}" for x in cells if (note := on_replicates(x))]
    more = ["statuses() has more notes."] if len(notes) > _MOST_SHOWN else []
    return notes[:_MOST_SHOWN] + more


def on_replicates(cell: Cell, chosen: np.ndarray | bool = True) -> str:
    """Return the first note among the chosen replicates, and how many more have one."""
    return _first_of(cell, cell.replicates.notes, chosen)


def _first_of(cell: Cell, notes: np.ndarray | None, chosen: np.ndarray | bool) -> str:
    if notes is None or not len(having := np.flatnonzero((notes != "") & chosen)):
        return ""
    more = f" and {len(having) - 1} more" if len(having) > 1 else ""
    return f"Replicate {cell.numbers[having[0]]}{more}: {notes[having[0]]}"


def _where(cell: Cell) -> str:
    by = f" by {cell.role.name!r}" if cell.role else ""
    return f"{by} in {cell.case.name!r}" if cell.case.stream else by
