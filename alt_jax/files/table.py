"""A table of raw cells that knows where each came from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from alt_jax.errors import InputError

# Full-width forms, the typographic minus and typographic spaces. NFKC would turn 10² into 102.
_TO_ASCII = (
    {code + 0xFEE0: code for code in range(0x21, 0x7F)}
    | dict.fromkeys(map(ord, "\u00a0\u2009\u202f\u3000"), ord(" "))
    | {ord("−"): ord("-"), ord("’"): ord("'"), 0x200B: None, 0xFEFF: None}
)


def tidy(cell: Any) -> Any:
    """Return a cell without padding or typographic forms. Any kind of blank becomes ""."""
    if isinstance(cell, str):
        return (cell if cell.isascii() else cell.translate(_TO_ASCII)).strip()
    missing = cell is None or cell is pd.NA or cell is pd.NaT
    return "" if missing or (isinstance(cell, float | np.floating) and math.isnan(cell)) else cell


def shown(value: Any) -> str:
    """Return a short spelling of a value for a message, with control characters escaped."""
    text = repr(value) if isinstance(value, str) else repr(str(value))[1:-1]
    return text if len(text) <= 60 else f"{text[:57]}..."


def listed(values: Sequence[Any]) -> str:
    return ", ".join(map(shown, values[:20])) + (", ..." if len(values) > 20 else "")


@dataclass(frozen=True, eq=False)
class Column:
    """A named column of raw cells, whose errors give the row, the column and the value."""

    name: str
    cells: np.ndarray
    rows: Any  # each cell's row number in the file, or its label in the frame
    unit: str = ""  # from a row of units below the names

    @cached_property
    def distinct(self) -> tuple[list[Any], np.ndarray]:
        """The distinct cells, tidied, and which of them each row holds."""
        try:
            which, values = pd.factorize(self.cells, use_na_sentinel=False)
        except TypeError:  # a frame may hold lists
            which, values = np.arange(len(self.cells)), self.cells
        return list(map(tidy, values.tolist() if values.dtype.kind in "biufO" else values)), which

    def is_empty(self) -> bool:
        return all(is_blank(tidy(cell)) for cell in self.cells)

    def where(self, matches: Sequence[bool] | np.ndarray) -> np.ndarray:
        """Return a mask of the rows, from a mask of the distinct cells."""
        return np.asarray(matches, bool)[self.distinct[1]]

    def refuse(self, bad: np.ndarray, reason: str) -> None:
        """Raise an `InputError` at the first row where `bad` is true, if there is one."""
        if bad.any():
            others = f" (and {bad.sum() - 1} more)" if bad.sum() > 1 else ""
            raise self.error_at(int(bad.argmax()), f"{others}: {reason}.")

    def error_at(self, position: int, ending: str) -> InputError:
        cell = tidy(self.cells[position])
        value = "blank" if is_blank(cell) else shown(cell)
        place = f"Row {shown(self.rows[position])}, column {shown(self.name)}"
        return InputError(f"{place} is {value}{ending}")


def is_blank(tidied: Any) -> bool:
    return isinstance(tidied, str) and not tidied


@dataclass(frozen=True)
class Table:
    """The columns of a file or a frame, before they are given roles."""

    columns: Sequence[Column]
    # Whether 1.234 could mean 1234, as it can where fields end in ";" or a tab.
    points_may_group: bool = False


def table_of(names: Sequence[Any], cells: Sequence[np.ndarray], rows: Any) -> list[Column]:
    """Return named columns, without the rows that are blank in all of them."""
    blank = np.arange(len(rows))
    for column in cells:
        blank = blank[np.array([is_blank(tidy(cell)) for cell in column[blank]], bool)]
    if len(blank) == len(rows):
        raise InputError("The table has no rows of data below its column names.")
    kept = np.delete(np.arange(len(rows)), blank)
    labels = rows[kept]
    return [
        Column(str(name).strip() or f"unnamed {k + 1}", column[kept], labels)
        for k, (name, column) in enumerate(zip(names, cells, strict=True))
    ]


def from_frame(frame: Any) -> Table:
    """Return a frame's table. Rows go by label in pandas, and by position from 0 in polars."""
    rows: Any
    if isinstance(frame, pd.DataFrame):
        series, rows = [column for _, column in frame.items()], frame.index
    else:
        series, rows = frame.get_columns(), np.arange(len(frame))
    cells = [column.to_numpy() for column in series]
    flat = [pd.Series(list(c), dtype=object).to_numpy() if c.ndim > 1 else c for c in cells]
    if len(flat) == 1 and len(rows):  # here a missing value is a unit's time, not a blank row
        return Table([Column(str(frame.columns[0]), flat[0], rows)])
    return Table(table_of(list(frame.columns), flat, rows))
