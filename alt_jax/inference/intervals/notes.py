"""Tables that carry what a reader of their numbers should know."""

import html
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from alt_jax.inference.estimators.base import STATUSES
from alt_jax.numerics.newton import Outcome


class _Noted(pd.DataFrame):
    """It prints its notes. What is made from it, or unpickled, is a plain frame with `attrs`."""

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *(f"Note: {note}" for note in notes_of(self))])

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        notes = (f"<p>Note: {html.escape(note)}</p>" for note in notes_of(self))
        return table and table + "".join(notes)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return pd.DataFrame, (), self.__getstate__()


def noted(table: pd.DataFrame, notes: Iterable[str]) -> pd.DataFrame:
    """The table, with the notes that are not empty in `attrs["notes"]`."""
    kept = tuple(dict.fromkeys(filter(None, notes)))
    table = _Noted(table) if kept else table
    table.attrs["notes"] = kept
    return table


def notes_of(table: pd.DataFrame) -> tuple[str, ...]:
    return table.attrs.get("notes", ())


def left_out(counts: np.ndarray, where: str = "") -> str:
    """A sentence on the resamples that have no estimate, from their counts by status, or ""."""
    lost = list(zip(STATUSES, counts, strict=True))[Outcome.UNBOUNDED :]
    if not (reasons := [f"{count} {status}" for status, count in lost if count]):
        return ""
    return (
        f"Of the {counts.sum()} resamples{where}, those with no estimate are left out: "
        f"{', '.join(reasons)}."
    )
