"""The parsing of numbers as they are written in different countries."""

import math
import numbers
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from alt_jax.files.table import Column, shown

_OTHER = {".": ",", ",": "."}
_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d?\d?([{other} '])\d\d\d(?:\1\d\d\d)*)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in _OTHER.items()
}
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "-", "–", "—", "*", ".", "•"}
_INFINITE = {
    sign + word: float(sign + "inf") for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")
}


def decimal_mark(columns: Sequence[Column], points_may_group: bool) -> str:
    """Infer the decimal mark from the cells. Refuse one such as 1,234 if the rest leave it open.

    A lone point is taken for the decimal mark unless `points_may_group`, or a cell shows a comma.
    """
    texts = [
        cell
        for column in columns
        if column.cells.dtype == object
        for cell in column.distinct[0]
        if isinstance(cell, str) and ("." in cell or "," in cell)
    ]
    shown_by_one = next((marks for marks in map(_marks, texts) if len(marks) == 1), None)
    mark = shown_by_one or "."
    # One 12,5 typed among the likes of 1.234 must not turn them all into thousands.
    suspects = [cell for cell in texts if _OTHER[mark] in cell]
    if any(_marks(cell) == mark for cell in suspects):
        return mark
    if points_may_group and not shown_by_one:
        suspects = texts
    doubtful = next((cell for cell in suspects if len(_marks(cell)) == 2), None)
    for column in columns if doubtful else ():
        column.refuse(
            column.where([cell == doubtful for cell in column.distinct[0]]),
            f"that is {_number(doubtful, '.'):g} with decimal='.' and {_number(doubtful, ','):g} "
            "with decimal=','; give one of them",
        )
    return mark


def _marks(text: str) -> str:
    """Return the decimal marks under which the text is a number."""
    return "".join(mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text))


def read_numbers(column: Column, mark: str) -> np.ndarray:
    """Return the column as floats, with NaN where a cell is blank or says that it is missing."""
    if column.cells.dtype.kind in "iuf":
        return column.cells.astype(float)
    cells, which = column.distinct
    values = [_number(cell, mark) for cell in cells]
    if None in values:
        reason = _diagnosis(cells[values.index(None)], mark)
        column.refuse(column.where([value is None for value in values]), reason)
    return np.array(values, float)[which]


def numbers_in(column: Column) -> np.ndarray:
    """Return a column's numbers under either mark, to guess its role. All are NaN if it is text.

    It counts as text if at least as many of its distinct cells are words as are finite numbers.
    """
    if column.cells.dtype.kind in "iuf":
        return column.cells.astype(float)
    cells, which = column.distinct
    values = [_number(cell, ".") for cell in cells]
    values = [_number(c, ",") if v is None else v for c, v in zip(cells, values, strict=True)]
    floats = np.array(values, float)
    if values.count(None) >= np.isfinite(floats).sum():
        floats[:] = math.nan
    return floats[which]


def whole(values: np.ndarray) -> np.ndarray:
    """Return whether each value is a finite whole number, and not negative."""
    return np.isfinite(values) & (values >= 0) & (values == np.floor(values))


def are_counts(values: np.ndarray) -> bool:
    """Return whether there are numbers besides NaN, and all are whole and not negative."""
    known = values[~np.isnan(values)]
    return bool(len(known) and whole(known).all())


def is_missing(cell: object) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def _number(cell: Any, mark: str) -> float | None:
    """Return a cell as a float: NaN if it is missing, and None if it is not a number."""
    if not isinstance(cell, str):
        real = isinstance(cell, numbers.Number)
        return (
            float(cell) if real and not isinstance(cell, bool | complex | np.timedelta64) else None
        )
    if match := _SPELLINGS[mark].fullmatch(cell):
        return float((cell.replace(match[1], "") if match[1] else cell).replace(",", "."))
    word = cell.lower()
    return math.nan if word in _MISSING else _INFINITE.get(word)


def _diagnosis(cell: Any, mark: str) -> str:
    """Return why a cell cannot be read as a number, and what to do about it."""
    if re.search("date|time", type(cell).__name__.lower()):
        return "that is a date or a duration; convert it to a number, such as hours on test"
    if str(cell).startswith("="):
        return "the formula has no saved result; open the file in a spreadsheet and save it"
    if _number(cell, _OTHER[mark]) is not None:
        return f"the decimal mark of this table is {shown(mark)}; use one mark throughout"
    if re.search(r"^[<>≤≥]|\d ?[-+*]$|^[(\[]?[\d.]+ ?(-|–|,|to) ?\d", str(cell)):
        return (
            "that is not a number; if it marks censoring, keep that in a status column, or in a "
            "column for each end of the interval"
        )
    return "that is not a number; write it with no unit or remark"
