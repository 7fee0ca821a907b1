"""Columns of names: causes of failure, categories of a stress, and profiles."""

import numbers
import re
import unicodedata
from collections.abc import Callable, Mapping

import numpy as np

from alt_jax.files import names
from alt_jax.files.numbers import is_missing, read_numbers
from alt_jax.files.status import Status, says_no_failure, stated_status
from alt_jax.files.table import Column, is_blank, shown

_UNKNOWN = ("?", "unknown", "masked", "undetermined", "not known")
_CENSORING = ("s", "c", "right", "left", "interval", "end of test", "intact", "unfailed")
_MEASUREMENT = re.compile(r"[-+<>~≈]? ?[.,]?\d[\d.,']*(?:[eE][-+]?\d+)?(.*)", re.DOTALL)


def read_names(column: Column, nameless: Callable[[object], bool] = is_blank) -> np.ndarray:
    """Return each row's name as text, or "" where it is blank.

    Names that differ only in case are refused, except those for which `nameless` is true.
    """
    cells, which = column.distinct
    odd = [not isinstance(cell, str | numbers.Real | np.bool_) for cell in cells]
    column.refuse(column.where(odd), "write a name as text or as a number")
    texts = list(map(_text, cells))
    first: dict[str, str] = {}
    for text in texts:
        usual = first.setdefault(names.fold(text), text)
        if usual != text and not nameless(text):
            column.refuse(
                column.where([other == text for other in texts]),
                f"an earlier row has {shown(usual)}; use one spelling, or names that differ more",
            )
    return np.array(texts, object)[which]


def _text(cell: object) -> str:
    """Return a cell as text in a standard spelling, so that 2, 2.0 and "2,0" are one name."""
    if isinstance(cell, numbers.Real) and not isinstance(cell, bool):
        return f"{cell:.15g}"
    text = unicodedata.normalize("NFC", " ".join(str(cell).split()))  # macOS decomposes ü
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text)


def read_causes(column: Column, failed: np.ndarray) -> np.ndarray:
    """Return each row's cause, or None where the cell is missing or says that it is unknown."""
    cells, which = column.distinct
    # A 0 may be a cause like any other, unless the survivors have it too.
    causeless = [
        says_no_failure(cell) and (_text(cell) != "0" or not failed[which == k].all())
        for k, cell in enumerate(cells)
    ]
    column.refuse(
        column.where(causeless) & failed,
        "that marks a survivor, but the row is a failure; correct its status, give its cause, or "
        "write 'unknown'",
    )
    found = read_names(column, lambda cell: _is_unknown(cell) or says_no_failure(cell))
    found[column.where(list(map(_is_unknown, cells)))] = None
    return found


def _is_unknown(cell: object) -> bool:
    return is_missing(cell) or names.fold(cell) in _UNKNOWN


def statuses_of_causes(column: Column, codes: Mapping[str, Status]) -> np.ndarray:
    """Infer each row's `Status` from its cause: a row with one failed, and one without survived."""
    cells, which = column.distinct
    statuses = [stated_status(cell, codes) for cell in cells]
    for k, cell in enumerate(cells):
        if statuses[k] is None and (is_missing(cell) or says_no_failure(cell)):
            statuses[k] = Status.CENSORED
        elif statuses[k] is None and _could_be_censoring(str(cell)):
            column.refuse(
                which == k,
                "with no status column that could be a cause or a kind of censoring; give "
                f"codes={{{shown(cell)}: 'failed'}} if it is a cause, or 'censored' if a survivor",
            )
    return np.array([Status.FAILED if status is None else status for status in statuses])[which]


def _could_be_censoring(text: str) -> bool:
    return names.fold(text) in _CENSORING or names.suggests(text, "censored")


def holds_categories(column: Column) -> bool:
    """Return whether most filled rows hold words. If not, a word or a unit in one is a mistake."""
    if column.cells.dtype.kind in "iufmM":
        return False
    cells = column.distinct[0]
    words = column.where([_is_word(cell) for cell in cells])
    filled = column.where([not is_missing(cell) for cell in cells])
    return bool(words.sum() > filled.sum() / 2)


def _is_word(cell: object) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, bool)
    if match := _MEASUREMENT.fullmatch(cell):  # "3M" and "1st" are words, but "10 Hz" is not
        return match[1][:1].isalpha() and not names.is_unit(match[1])
    return not is_missing(cell) and not cell.startswith("=")


def read_stress(column: Column, mark: str) -> np.ndarray:
    """Return a column of stress as floats, or as the names of categories."""
    if holds_categories(column):
        # "None" is a fair name for a coating.
        cells = column.distinct[0]
        lacking = [is_blank(x) or (is_missing(x) and names.fold(x) != "none") for x in cells]
        column.refuse(column.where(lacking), "every row needs a stress")
        return read_names(column)
    values = read_numbers(column, mark)
    column.refuse(~np.isfinite(values), "every row needs a stress")
    return values
