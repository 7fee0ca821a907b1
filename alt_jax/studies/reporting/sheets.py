"""A table's headings, cells and footnotes as text, ready for any format."""

import math
import numbers
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from alt_jax.inference.intervals.notes import notes_of
from alt_jax.studies.reporting.marks import joined, marks_in

_KEYS = {"scenario", "estimator", "target", "method", "test"}


class Number(str):
    """A number as text, which needs no escaping."""


class Sheet(NamedTuple):
    """A table as text. Its first `keys` columns tell the rows apart, and the rest hold values."""

    headings: list[tuple[str, ...]]  # for each column, from the top down
    roles: tuple[Any, ...]  # what each part of a heading names, such as "measure" or "method"
    keys: int
    numeric: list[bool]
    rows: list[tuple[str, ...]]
    marks: Mapping[tuple[int, int], list[str]]  # by row and column, the texts of footnotes
    notes: Sequence[str]  # on the whole table, for when no cell is marked

    @classmethod
    def of(cls, table: pd.DataFrame, digits: int | None, exact: Collection[str]) -> "Sheet":
        """Return a table's sheet, in which the index and the `exact` columns are not rounded."""
        index, blank = table.index, ("",) * (table.columns.nlevels - 1)
        columns: list[tuple[Any, Any, int | None]] = []
        if any(index.names) or not pd.api.types.is_integer_dtype(index):
            for k, name in enumerate(index.names):
                columns.append(((*blank, name), index.get_level_values(k), None))
        keys = len(columns)
        for name, values in table.items():
            keys += keys == len(columns) and (name in exact or name in _KEYS)
            columns.append((name if blank else (name,), values, None if name in exact else digits))
        headings = [tuple(_cell(part, None) for part in heading) for heading, _, _ in columns]
        places = {joined(x): k for k, x in reversed(list(enumerate(headings)))}
        marks = {(i, places[x]): texts for (i, x), texts in marks_in(table).items() if x in places}
        cells = ([_cell(value, kept) for value in x] for _, x, kept in columns)
        numeric = [pd.api.types.is_numeric_dtype(values) for _, values, _ in columns]
        rows = list(zip(*cells, strict=True))
        return cls(
            headings, tuple(table.columns.names), keys, numeric, rows, marks, notes_of(table)
        )

    def footnotes(self) -> dict[str, int]:
        """Return the number of each footnote, in reading order."""
        texts = dict.fromkeys(text for place in sorted(self.marks) for text in self.marks[place])
        return {text: number for number, text in enumerate(texts, 1)}

    def marked_rows(self, shown: Callable[[int, str, str], str]) -> Iterator[list[str]]:
        """Yield each row's `shown(column, cell, marks)`, with marks such as "1,3" or ""."""
        numbers = self.footnotes()
        for i, row in enumerate(self.rows):
            marks = ((str(numbers[x]) for x in self.marks.get((i, j), ())) for j in range(len(row)))
            yield list(map(shown, range(len(row)), row, map(",".join, marks)))


def _cell(value: Any, digits: int | None) -> str:
    """Format a value, rounding a float to `digits` significant digits if that is given."""
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return str(value)
    if (
        digits is None
        or isinstance(value, numbers.Integral)
        or not 0 < abs(float(value)) < math.inf
    ):
        return Number(str(value).removesuffix(".0"))
    scientific = f"{value:.{digits - 1}e}"
    power = int(scientific.partition("e")[2])
    return Number(f"{value:.{max(digits - 1 - power, 0)}f}" if -5 < power < 7 else scientific)
