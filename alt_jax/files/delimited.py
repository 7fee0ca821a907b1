"""The parsing of delimited text, such as CSV and TSV, into a table."""

import contextlib
import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from alt_jax.errors import InputError
from alt_jax.files.layout import (
    HEAD,
    Header,
    Row,
    Wanted,
    columns_below,
    find_header,
    is_numeric,
    no_header,
)
from alt_jax.files.limits import check_size
from alt_jax.files.table import Table, listed, shown

_HEAD_CHARACTERS = 500_000


def from_text(text: str, time: Wanted, decimal: str | None) -> Table:
    """Split text into a table, finding its separator and its header row."""
    check_size(max(text.count("\n"), text.count("\r")), "rows")
    separator, header = _dialect(text[:_HEAD_CHARACTERS], time, decimal)
    check_size(text.count(separator), "cells")
    rows: list[Row] = []
    try:
        rows.extend(_split(text, separator, strict_from=header.row))
    except csv.Error as error:
        raise InputError(
            f"Row {len(rows) + 1} cannot be split into cells ({error}). Look for a stray "
            'quotation mark; inside quotes, write one as "".'
        ) from None
    if separator == "\t" and "\t\t" in text and _is_aligned(rows[header.row :], header.width):
        rows[header.row :] = map(_closed_up, rows[header.row :])
        header = find_header(rows, time) or header
    _check_widths(rows, header, separator)
    if '"' in text:
        _check_quotes(rows, header, separator)
    return Table(columns_below(rows, header), header.width > 1 and separator in ";\t")


def _split(text: str, separator: str, strict_from: int) -> Iterator[Row]:
    """Yield the rows. Quotation marks above `strict_from` may be unpaired: titles are free text."""
    lines = io.StringIO(text, newline=None)
    for strict, stop in ((False, strict_from), (True, None)):
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
        # The garbage collector stops tracking a tuple of strings, but never a list.
        yield from map(tuple, islice(reader, stop))


def _dialect(head: str, time: Wanted, decimal: str | None) -> tuple[str, Header]:
    """Return the separator that gives the best header (the first, in a tie), and that header."""
    declared = re.match(r'"?sep=([^\w"\r\n])', head)
    usual = ";\t|," if decimal == "," else ",;\t|"
    readings: dict[str, list[Row]] = {}
    for separators in [declared[1]] if declared else [usual, " "]:
        headers = {}
        for separator in separators:
            rows = readings[separator] = []
            with contextlib.suppress(csv.Error):  # reported when the whole file is split
                rows.extend(islice(_split(head, separator, strict_from=HEAD), HEAD))
            if header := find_header(rows, time):
                headers[separator] = header
        # Spaces split any title into words, so they count only if they split the data alike.
        if spaced := headers.get(" "):
            below = readings[" "][spaced.row + 1 :]
            if not any(len(row) - row.count("") == spaced.width for row in below):
                break
        if headers:
            return max(headers.items(), key=lambda item: item[1].merit())
    raise no_header([rows for separator, rows in readings.items() if separator != " "], time)


def _closed_up(row: Row) -> Row:
    """Return the row without its blank cells."""
    return tuple(cell for cell in row if cell.strip())


def _is_aligned(rows: Sequence[Row], width: int) -> bool:
    """Return whether runs of tabs only align the cells: every row has one value for each name."""
    if not all(len(_closed_up(row)) in (0, width) for row in rows):
        return False
    # That also holds if one column is empty and another has no name, so rule that out.
    titles, *body = (row for row in rows if _closed_up(row))
    labelled = not titles[0].strip() and any(row[0].strip() for row in body)
    rectangular = all(len(row) == len(titles) for row in body)
    return not labelled and not rectangular


def _check_widths(rows: Sequence[Row], header: Header, separator: str) -> None:
    """Refuse a row with more cells than names, as its values are shifted. Extra blanks may pass."""
    width, body = len(rows[header.row]), rows[header.row + 1 :]
    lengths = np.fromiter(map(len, body), int, len(body))
    longer = np.flatnonzero(lengths > width).tolist()
    if not longer:
        return
    endings = {_kind(row[-1]) for row in body if len(row) == width and _closed_up(row)}
    for k in longer:
        row = body[k]
        # A comma inside a number pushes out the last cell, which goes unseen if that is blank.
        odd_ending = bool(endings - {_kind(row[width - 1])})
        split = odd_ending and separator == "," and any(map(_could_be_split, row, row[1:]))
        if split or "".join(row[width:]).strip():
            advice = (
                "Put one tab between cells, or leave none of them blank."
                if separator == "\t"
                else "Put quotes around any value that holds the separator, such as a decimal "
                "comma; for a single column, give decimal=','."
            )
            raise InputError(
                f"Row {header.row + k + 2} has {lengths[k]} cells ({listed(row)}), but row "
                f"{header.row + 1} names {width}. {advice}"
            )


def _kind(cell: str) -> str:
    return "number" if is_numeric(cell) else "text" if cell.strip() else "blank"


def _could_be_split(before: str, after: str) -> bool:
    return is_numeric(before) and is_numeric(after)


def _check_quotes(rows: Sequence[Row], header: Header, separator: str) -> None:
    """Refuse a cell in which two stray quotation marks, such as ditto marks, enclose other rows."""
    for k, row in enumerate(rows[header.row + 1 :], header.row + 2):
        if "\n" not in "".join(row):
            continue
        for cell in row:
            if "\n" in cell and cell.count(separator) >= header.width - 1:
                raise InputError(
                    f"Row {k} has a quoted cell that seems to swallow other rows: {shown(cell)}. "
                    "Remove the stray quotation marks, or the line break."
                )
