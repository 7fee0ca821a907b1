"""Find the table among the rows of a file: below titles, and apart from units and totals."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alt_jax.errors import InputError
from alt_jax.files import names
from alt_jax.files.limits import check_shape
from alt_jax.files.table import Column, is_blank, listed, table_of, tidy

Row = tuple[Any, ...]

HEAD = 200  # the column names are within this many rows of the top
_STATUS_LETTERS = ("f", "s", "c")
_TOTALS = [
    spell(word) + end
    for word in ("total", "totals", "subtotal", "grand total", "sum", "mean", "average", "median")
    for spell in (str.lower, str.upper, str.title, str.capitalize)
    for end in ("", ":")
]


class Header(NamedTuple):
    """A candidate for the header row: a row that names the time column."""

    plain: bool  # whether the time's name is plain or asked for, and not just customary
    known: int  # how many of its names have a role
    width: int  # how many of its cells are filled
    row: int
    time: int  # the position of the time column

    def merit(self) -> tuple[bool, int, int]:
        """Return the key by which candidates are ranked. The largest wins."""
        return self.plain, self.known, self.width


class HeadingTest(NamedTuple):
    """A test for the heading that marks the header row, in a table with no time column."""

    matches: Callable[[object], bool]
    missing: str  # what to say if nothing does


Wanted = str | HeadingTest | None  # a name that was asked for, or None for any usual name of a time


def is_numeric(cell: Any) -> bool:
    """Return whether a cell looks like a number in some spelling, valid or not."""
    return bool(re.fullmatch(r"[-+]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?", str(tidy(cell))))


def _filled(row: Row) -> list[Any]:
    return [cell for cell in map(tidy, row) if not is_blank(cell)]


def _has_time(row: Row, header: Header) -> bool:
    return header.time < len(row) and is_numeric(row[header.time])


def _are_units(row: Row, titles: Row, header: Header) -> bool:
    """Return whether a row below the names gives units of measurement, or is only a rule."""
    # F, S and C are statuses too: outside the time column they may be data that lack their time.
    for title, cell in zip(titles, row, strict=False):
        if names.plain_role(str(title)) == "event" and names.fold(cell) in _STATUS_LETTERS:
            return False
    units = {k: names.fold(cell) for k, cell in enumerate(row) if str(tidy(cell)).strip("-")}
    telling = any(k == header.time or unit not in _STATUS_LETTERS for k, unit in units.items())
    return (telling or not units) and all(map(names.is_unit, units.values()))


def find_header(rows: Sequence[Row], time: Wanted) -> Header | None:
    """Return the likeliest header row above the first row of data, or None."""
    if isinstance(time, HeadingTest):
        return _best_header(rows, time.matches, plain=True)
    if time is not None:
        return _best_header(rows, lambda cell: names.fold(cell) == names.fold(time), plain=True)
    plain = _best_header(rows, lambda cell: names.plain_role(str(cell)) == "time", plain=True)
    return plain or _best_header(rows, _is_customary_time, plain=False)


def _is_customary_time(cell: object) -> bool:
    return any(names.is_customary(str(cell), part) for part in ("lower", "time"))


def _best_header(
    rows: Sequence[Row], names_time: Callable[[object], bool], plain: bool
) -> Header | None:
    best = None
    for k, row in enumerate(rows[:HEAD]):
        if best and _has_time(row, best) and len(_filled(row)) > best.width / 2:
            break
        if best and k == best.row + 1 and _are_units(row, rows[best.row], best):
            continue
        is_time = list(map(names_time, row))
        if not any(is_time):
            continue
        roles = [names.plain_role(cell) if isinstance(cell, str) else None for cell in row]
        known = sum(bool(role) or asked for role, asked in zip(roles, is_time, strict=True))
        found = Header(plain, known, len(_filled(row)), k, is_time.index(True))
        # "Duration,1000" is a note on the test, not a row of names.
        if found.width > 2 or not any(map(is_numeric, row)):
            best = max(best or found, found, key=Header.merit)
    return best


def no_header(readings: Sequence[Sequence[Row]], time: Wanted) -> InputError:
    """Return the error for a file in which no reading (separator or sheet) has a time column."""
    rows = [_filled(row) for reading in readings for row in reading[:HEAD]]
    if not any(rows):
        return InputError("The file is empty.")
    widest = max(rows, key=len)
    if isinstance(time, HeadingTest):
        return InputError(f"{time.missing}, among: {listed(widest)}.")
    if all(map(is_numeric, widest)):
        return InputError("The file has no column names. Add a first row such as time,event.")
    return missing_column("time", time, widest)


def missing_column(role: str, name: str | None, present: Sequence[Any]) -> InputError:
    problem = f"No column is plainly the {role}" if name is None else f"No column is named {name!r}"
    garbled = not all(str(cell).isascii() for cell in present)
    hint = " If those look garbled, give the file's encoding=." if garbled else ""
    return InputError(f"{problem}. Give {role}= one of: {listed(present)}.{hint}")


def columns_below(rows: Sequence[Row], header: Header) -> list[Column]:
    """Return the columns below the header, with any units. Refuse data above it, and totals."""
    for k, row in enumerate(rows[: header.row]):
        if _has_time(row, header) and len(_filled(row)) >= header.width:
            raise InputError(
                f"Row {k + 1} ({listed(_filled(row))}) looks like data, but the column names are "
                f"below it, in row {header.row + 1}. Move the names above the data."
            )
    above = _filled(rows[header.row - 1]) if header.row else []
    numbered = _has_time(rows[header.row], header) and len(above) >= header.width > 1
    if numbered and not any(map(is_numeric, above)):  # a row of data was taken for times
        raise missing_column("time", None, above)
    first = header.row + 1
    units: Row = ()
    if first < len(rows) and _are_units(rows[first], rows[header.row], header):
        first, units = first + 1, rows[first]
    width = max(map(len, rows[header.row :]))
    check_shape(len(rows) - first, width)
    padded = (row + ("",) * (width - len(row)) for row in rows[header.row :])
    grid = np.fromiter(chain.from_iterable(padded), object).reshape(-1, width)
    titles = ["" if cell is None else cell for cell in grid[0]]
    cells = list(grid[first - header.row :].T)
    columns = table_of(titles, cells, np.arange(first, len(rows)) + 1)
    for k, unit in enumerate(units[:width]):
        columns[k] = replace(columns[k], unit=str(tidy(unit)).strip("-()[]"))
    labels = next(c for c in columns if not c.is_empty())
    totals = pd.Series(labels.cells, dtype=object).isin(_TOTALS).to_numpy()
    labels.refuse(totals, "that row sums up others and is not a unit; delete it")
    return columns
