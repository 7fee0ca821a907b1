"""Tables that carry what a reader of their numbers should know."""

import html
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from alt_jax.inference.estimates import STATUSES
from alt_jax.numerics.newton import Outcome


class _Noted(pd.DataFrame):
    """A table that prints its notes. Derived or unpickled, it is a plain frame with `attrs`."""

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *(f"Note: {note}" for note in notes_of(self))])

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        notes = (f"<p>Note: {html.escape(note)}</p>" for note in notes_of(self))
        return table and table + "".join(notes)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return pd.DataFrame, (), self.__getstate__()


def noted(table: pd.DataFrame, notes: Iterable[str]) -> pd.DataFrame:
    """Return the table, with the distinct notes that are not empty in `attrs["notes"]`."""
    kept = tuple(dict.fromkeys(filter(None, notes)))
    table = _Noted(table) if kept else table
    table.attrs["notes"] = kept
    return table


def notes_of(table: pd.DataFrame) -> tuple[str, ...]:
    return table.attrs.get("notes", ())


def left_out(counts: np.ndarray) -> str:
    """Return a sentence on the resamples with no estimate, from their counts by status, or ""."""
    lost = list(zip(STATUSES, counts, strict=True))[Outcome.UNBOUNDED :]
    if not (reasons := [f"{count} {status}" for status, count in lost if count]):
        return ""
    share = counts[Outcome.UNBOUNDED :].sum() / counts.sum()
    return (
        f"Of the {counts.sum()} resamples, {share:.1%} have no estimate and are left out: "
        f"{', '.join(reasons)}."
    )


def on_ranked_bounds(subject: str, too_thin: np.ndarray, statuses: np.ndarray) -> Iterator[str]:
    """Yield the notes on a lower and an upper calibrated bound. The last axis is the side."""
    for side, thin, counts in zip(("lower", "upper"), too_thin, statuses.T, strict=True):
        where = f"Of the {counts.sum()} resamples at the {side} bound on {subject}"
        if thin:
            yield (
                f"The data are too thin for a calibrated {side} bound on {subject} at this level, "
                "so it is the limit of the range."
            )
        elif ranked := counts[Outcome.UNBOUNDED] + counts[Outcome.SKIPPED]:
            yield f"{where}, {ranked} had no finite maximum, and are ranked like the rest."
        if failed := counts[Outcome.STALLED]:
            yield f"{where}, {failed} could not be fitted, and count on the side that widens it."
