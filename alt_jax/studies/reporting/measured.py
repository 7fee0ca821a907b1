"""The rows of one cell in the tables of measures, each with its marks."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from alt_jax.inference.intervals.methods import built_in
from alt_jax.numerics.newton import Outcome
from alt_jax.studies.cells import Cell
from alt_jax.studies.reporting import measures, notes
from alt_jax.studies.reporting.by_replicate import event_method, methods_of, predictions
from alt_jax.studies.reporting.marks import MARKS

Row = dict[str, Any]


def estimated(cell: Cell) -> dict[str, int]:
    """Return the position of each target that the cell's estimator gives.

    A user's estimator may give only some, by name. It then lacks the rest in all its estimates.
    """
    found = cell.replicates
    if not cell.role or cell.role.bayes or not (found.status <= Outcome.BOUNDARY).any():
        return {name: k for k, name in enumerate(cell.targets)}
    return {x: k for k, x in enumerate(cell.targets) if not np.isnan(found.estimate[k]).all()}


def summary(cell: Cell, first: Cell, further: Mapping[str, measures.Further]) -> Iterator[Row]:
    """Yield the rows of `Study.summary`. `first` is the scenario's cell of the first estimator."""
    found, pairs = cell.replicates, {}
    if cell.role:
        errors = zip(_errors(cell), _errors(first), strict=True)
        pairs = dict(zip([*cell.targets, *cell.events], errors, strict=True))

    def completed(row: Row, estimate: np.ndarray, truth: Any) -> Row:
        row |= measures.of_further(further, estimate, truth)
        if pair := pairs.get(row["target"]):
            row |= measures.of_comparison(*pair)
            row[MARKS] += notes.on_comparison(cell, row["target"], *pair)
        return row

    for target, k in estimated(cell).items():
        estimate, truth = found.estimate[k], cell.truth[k]
        measured = measures.of_estimates(estimate, found.std_error[k], truth)
        marks = list(notes.on_target(cell, k))
        yield completed(
            {"target": target, "truth": truth, **measured, MARKS: marks}, estimate, truth
        )
    for event, (estimate, future, _) in predictions(cell):
        measured = measures.of_predictions(estimate, future)
        marks = list(notes.on_event(cell, event, estimate))
        row = {"target": event, "truth": cell.events[event], **measured, MARKS: marks}
        yield completed(row, estimate, future)


def _errors(cell: Cell) -> list[np.ndarray]:
    """Return the errors of estimation of each target, then those of prediction of each event."""
    with np.errstate(invalid="ignore"):
        predicted = (x.estimate - x.future for _, x in predictions(cell))
        return [*(cell.replicates.estimate - cell.truth[:, None]), *predicted]


def coverage(cell: Cell, methods: Sequence[str], levels: Sequence[float]) -> Iterator[Row]:
    """Yield the rows of `Study.coverage`. A user's method has rows for the targets it gives."""
    own, found = methods_of(cell, methods), cell.replicates
    has_parameters = len(estimated(cell)) == len(cell.targets)  # on which intervals rest

    def row(target: str, method: str, level: float, ends: np.ndarray, truth: Any) -> Row:
        remarks = None if method in built_in() else found.remarks[own[method]]
        marks = list(notes.on_intervals(cell, method, ends, list(own), remarks))
        marks += notes.on_bounds_of_events(cell, list(own)) if target in cell.events else ()
        keys = {"target": target, "method": method, "level": level}
        return keys | {MARKS: marks} | measures.of_intervals(ends, truth)

    def has_rows(method: str, k: int) -> bool:
        if method in built_in():
            return has_parameters
        lacking = np.isnan(found.ends[own[method]]).all(axis=(0, 2, 3))
        return has_parameters or found.remarks[own[method]].any() if lacking.all() else ~lacking[k]

    for k, (target, truth) in enumerate(zip(cell.targets, cell.truth, strict=True)):
        for method in (x for x in own if has_rows(x, k)):
            for level, ends in zip(levels, found.ends[own[method]], strict=True):
                yield row(target, method, level, ends[k], truth)
    for event, (_, future, bounds) in predictions(cell):
        for level, ends in zip(levels, bounds, strict=True):
            yield row(event, event_method(cell), level, ends, future)


def rejections(cell: Cell, tests: Sequence[str], levels: Sequence[float]) -> Iterator[Row]:
    found = cell.replicates
    for test, p_values, remarks in zip(
        tests, found.p_values, found.remarks[-len(tests) :], strict=True
    ):
        marks = list(notes.on_p_values(cell, test, p_values, remarks))
        for level in levels:
            yield {"test": test, "level": level, MARKS: marks} | measures.of_tests(p_values, level)


def failures(cell: Cell) -> Iterator[Row]:
    totals = cell.replicates.failures.sum(axis=0)
    for level, counts in enumerate(cell.replicates.failures, 1):
        shares = counts[totals > 0] / totals[totals > 0]
        measured = measures.columns(failures=measures.mean(counts), share=measures.mean(shares))
        yield {"stress_level": level, **measured, MARKS: list(notes.on_shares(cell))}


def duration(cell: Cell) -> Row:
    known = np.zeros(0) if cell.replicates.duration is None else cell.replicates.duration
    known = known[~np.isnan(known)]
    return measures.columns(mean_duration=measures.mean(known)) | {"timed": len(known)}
