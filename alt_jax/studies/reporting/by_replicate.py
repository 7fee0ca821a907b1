"""The tables of one cell that list or count its replicates."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from alt_jax.inference.estimates import STATUSES
from alt_jax.inference.interface import BOUNDS, ESTIMATE, FUTURE
from alt_jax.inference.intervals.methods import CALIBRATED
from alt_jax.studies.cells import Cell
from alt_jax.studies.reporting import notes


class Predicted(NamedTuple):
    """One event's predictions, realised values and prediction bounds, by replicate."""

    estimate: np.ndarray
    future: np.ndarray
    bounds: np.ndarray  # (levels, 2, replicates)


def predictions(cell: Cell) -> Iterator[tuple[str, Predicted]]:
    for k, event in enumerate(cell.events):
        rows = cell.replicates.predictions[k]
        bounds = rows[BOUNDS:].reshape((len(rows) - BOUNDS) // 2, 2, len(cell.numbers))
        yield event, Predicted(rows[ESTIMATE], rows[FUTURE], bounds)


def event_method(cell: Cell) -> str:
    return "credible" if cell.role and cell.role.bayes else CALIBRATED


def methods_of(cell: Cell, methods: Sequence[str]) -> dict[str, int]:
    """Return the position of each of the study's methods that applies to the cell's estimator."""
    return {x: k for k, x in enumerate(methods) if not cell.role or x in cell.role.methods}


def estimates(cell: Cell, any_bayes: bool) -> pd.DataFrame:
    found, names = cell.replicates, (*cell.targets, *cell.events)
    predicted, none = dict(predictions(cell)), np.full(len(cell.numbers), np.nan)
    columns = {
        "estimate": [*found.estimate, *(x.estimate for x in predicted.values())],
        "std_error": [*found.std_error, *[none] * len(predicted)],
    }
    futures = [*[none] * len(cell.targets), *(x.future for x in predicted.values())]
    more: dict[str, np.ndarray] = {}
    if any_bayes:
        more["mc_error"] = np.transpose([*found.mc_error, *[none] * len(predicted)]).ravel()
        more["effective_size"] = found.effective_size.repeat(len(names))
    if cell.role:
        said = np.tile(found.notes[:, None], len(names))
        if cell.role.bayes:
            said[:, len(cell.targets) :] = f"{notes.MEDIAN}."
        more["note"] = said.ravel()
    return pd.DataFrame(
        {
            "replicate": cell.numbers.repeat(len(names)),
            "target": np.tile(np.array(names, object), len(cell.numbers)),
            **{name: np.transpose(rows).ravel() for name, rows in columns.items()},
            "status": np.array(STATUSES, object)[found.status].repeat(len(names)),
            **({"future": np.transpose(futures).ravel()} if predicted else {}),
            **more,
        }
    )


def intervals(
    cell: Cell, methods: Sequence[str], levels: Sequence[float], noted: bool
) -> pd.DataFrame:
    def part(names: Iterable[str], methods: Iterable[str], ends: np.ndarray) -> pd.DataFrame:
        rows = pd.MultiIndex.from_product(
            [cell.numbers, list(names), list(methods), list(levels)],
            names=["replicate", "target", "method", "level"],
        )
        ends = ends.transpose(4, 2, 0, 1, 3).reshape(-1, 2)
        return pd.DataFrame(ends, rows, ["lower", "upper"]).reset_index()

    own, found = methods_of(cell, methods), cell.replicates
    rows = part(cell.targets, own, found.ends[list(own.values())])
    if noted:
        said = found.remarks[list(own.values())].T[:, None, :, None]
        shape = len(cell.numbers), len(cell.targets), len(own), len(levels)
        rows["note"] = np.broadcast_to(said, shape).ravel()
    if not cell.events:
        return rows
    bounds = np.stack([x.bounds for _, x in predictions(cell)], axis=1)[None]
    events = part(cell.events, [event_method(cell)], bounds).assign(**{"note": ""} if noted else {})
    both = pd.concat([rows, events]) if len(rows) else events
    return both.sort_values("replicate", kind="stable", ignore_index=True)


def p_values(cell: Cell, tests: Sequence[str]) -> pd.DataFrame:
    found = cell.replicates
    return pd.DataFrame(
        {
            "replicate": cell.numbers.repeat(len(tests)),
            "test": np.tile(np.array(tests, object), len(cell.numbers)),
            "p_value": found.p_values.T.ravel(),
            "note": found.remarks[-len(tests) :].T.ravel(),
        }
    )


def statuses(cell: Cell) -> pd.DataFrame:
    count = np.bincount(cell.replicates.status, minlength=len(STATUSES))
    resamples = cell.replicates.resample_statuses.sum(axis=1)
    resamples = resamples if len(resamples) else np.zeros_like(count)
    frame = pd.DataFrame({"status": STATUSES, "count": count, "resamples": resamples})
    if cell.role:
        frame["note"] = [
            notes.on_replicates(cell, cell.replicates.status == k) for k in frame.index
        ]
    return frame[count + resamples > 0]
