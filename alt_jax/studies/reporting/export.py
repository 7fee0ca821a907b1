"""Tables as CSV, Markdown and LaTeX, in which no name is taken for markup or a formula."""

import csv
import io
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from alt_jax import validation, writing
from alt_jax.errors import InputError
from alt_jax.studies.reporting.latex import latex
from alt_jax.studies.reporting.marks import joined
from alt_jax.studies.reporting.sheets import Number, Sheet

_OF_FOOTNOTES = "row", "column", "note"


def write_table(table: pd.DataFrame, path: Any, digits: int | None, exact: Collection[str]) -> None:
    """Write a table in the format that the path's suffix names.

    The index, if it has names, and the columns in `exact` are never rounded.
    """
    suffix = Path(path).suffix.lower() if isinstance(path, str | os.PathLike) else None
    if suffix not in _FORMATS:
        raise InputError(f"path must end in .csv, .md or .tex to say the format, not {path!r}.")
    if digits is not None:
        digits = validation.whole(digits, "digits")
    elif suffix != ".csv":
        digits = 3
    sheet, path = Sheet.of(table, digits, exact), Path(path).expanduser()
    _write(path, _FORMATS[suffix](sheet))
    if suffix == ".csv":
        _write_footnotes(sheet, path.with_suffix(".notes.csv"))


def _write(path: Path, lines: Iterable[str]) -> None:
    writing.replace(path, "".join(lines).encode())


def _write_footnotes(sheet: Sheet, path: Path) -> None:
    """Write a CSV file's footnotes beside it, so that its own rows and columns stay as they are."""
    rows = [
        (str(i + 1), joined(sheet.headings[j]), text)
        for i, j in sorted(sheet.marks)
        for text in sheet.marks[i, j]
    ] or [("", "", text) for text in sheet.notes]
    if rows:
        _write(path, _csv_of([_OF_FOOTNOTES, *rows]))
    elif path.is_file() and path.read_bytes().startswith(",".join(_OF_FOOTNOTES).encode()):
        path.unlink()  # they were an earlier table's


def _csv(sheet: Sheet) -> Iterator[str]:
    return _csv_of([map(joined, sheet.headings), *sheet.rows])


def _csv_of(rows: Iterable[Iterable[str]]) -> Iterator[str]:
    def inert(cell: str) -> str:
        # A spreadsheet would run such text as a formula.
        risky = not isinstance(cell, Number) and re.match(r"\s*[=+\-@]|[\t\r]", cell)
        return f"'{cell}" if risky else cell

    text = io.StringIO()
    csv.writer(text).writerows(map(inert, row) for row in rows)
    yield text.getvalue()


def _markdown(sheet: Sheet) -> Iterator[str]:
    def escaped(cell: str) -> str:
        # An underscore inside a word is no emphasis.
        special = r"[\\`*\[\]<>|$&~]|(?<![^\W_])_|_(?![^\W_])"
        return re.sub(special, r"\\\g<0>", " ".join(cell.split()))

    def line(cells: Iterable[str]) -> str:
        return f"| {' | '.join(cells)} |\n"

    raised = "<sup>{}</sup>".format
    yield line(escaped(joined(heading)) for heading in sheet.headings)
    yield line("--:" if numeric else ":--" for numeric in sheet.numeric)
    yield from map(line, sheet.marked_rows(lambda _, x, n: escaped(x) + (n and raised(n))))
    notes = [(raised(n), x) for x, n in sheet.footnotes().items()]
    for lead, text in notes or (("Note:", x) for x in sheet.notes):
        yield f"\n{lead} {escaped(text)}\n"


_FORMATS: dict[str | None, Callable[[Sheet], Iterator[str]]] = {
    ".csv": _csv,
    ".md": _markdown,
    ".tex": latex,
}
