"""The reading of Excel workbooks into tables."""

import contextlib
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from alt_jax.errors import InputError
from alt_jax.files import names
from alt_jax.files.layout import (
    HEAD,
    HeadingTest,
    Row,
    Wanted,
    columns_below,
    find_header,
    no_header,
)
from alt_jax.files.limits import check_shape, check_size
from alt_jax.files.table import Table, listed

# A formula with no result beside it, as programs other than spreadsheets write one.
_UNCALCULATED = re.compile(rb"(</f>|<f [^<>]*/>)(<v ?/>|<v></v>)?</c>")


def sheet_titles(content: bytes) -> list[str]:
    with _damage_reported():
        _inspect(content)
        return list(_sheets(content, values=True))


def from_workbook(content: bytes, time: Wanted, sheet: str | None, skip: str | None) -> Table:
    """Return the table in `sheet`, or else in the one sheet but `skip` with a `time` column."""
    with _damage_reported():
        uncalculated = _inspect(content)
        sheets = _sheets(content, values=True)
        titles = list(sheets) if sheet is None else [_named(list(sheets), sheet)]
        if sheet is None and skip is not None:
            titles.remove(_named(titles, skip))
        heads = {title: list(islice(_rows(sheets[title]), HEAD)) for title in titles}
    found = {title: header for title in titles if (header := find_header(heads[title], time))}
    if not found:
        raise no_header(list(heads.values()), time)
    found = {title: header for title, header in found.items() if header.plain} or found
    if len(found) > 1 and isinstance(time, HeadingTest):
        raise InputError(f"Several sheets could hold it: {listed(list(found))}. Save one apart.")
    if len(found) > 1:
        raise InputError(f"Several sheets hold data. Give sheet= one of: {listed(list(found))}.")
    [(title, header)] = found.items()
    with _damage_reported():
        rows = list(_rows(sheets[title]))
        if uncalculated:
            rows = list(_with_formulas(sheets[title], _sheets(content, values=False)[title]))
    return Table(columns_below(rows, header))


@contextlib.contextmanager
def _damage_reported() -> Iterator[None]:
    """Turn any error in reading a workbook into an `InputError` that says what to do."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            yield
    except InputError:
        raise
    except ImportError:
        raise InputError(
            "Reading Excel needs openpyxl: pip install 'alt-jax[excel]', or save the sheet as CSV."
        ) from None
    except Exception as error:  # the zip, XML and workbook readers each have errors of their own
        raise InputError(
            f"The file is damaged, or is not an .xlsx workbook ({error!r:.100}). Save it again "
            "as .xlsx or CSV."
        ) from error


def _inspect(content: bytes) -> bool:
    """Check the unzipped size, and say whether some formula may lack its result."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(sum(part.file_size for part in archive.infolist()), "bytes when unzipped")
        parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        return any(b"</f>" in part and _UNCALCULATED.search(part) for part in parts)


def _sheets(content: bytes, values: bool) -> dict[str, Any]:
    """Return the worksheets by title, with formulas' results if `values`, or else their text."""
    import openpyxl

    book = openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=values, keep_links=False
    )
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some writers state too small a range, which would drop rows
    return {sheet.title: sheet for sheet in book.worksheets}


def _named(titles: list[str], sheet: str) -> str:
    for title in titles:
        if names.fold(title) == names.fold(sheet):
            return title
    raise InputError(f"No sheet is named {sheet!r}. Give sheet= one of: {listed(titles)}.")


def _rows(sheet: Any) -> Iterator[Row]:
    width = 0
    for count, row in enumerate(sheet.iter_rows(values_only=True), 1):
        width = max(width, len(row))
        check_shape(count, width)
        yield tuple(row)


def _with_formulas(results: Any, formulas: Any) -> Iterator[Row]:
    """Yield the rows, with a formula's text in place of a blank where its result is missing."""
    for cells, texts in zip(results.iter_rows(), _rows(formulas), strict=True):
        yield tuple(
            text if cell.value is None and cell.data_type == "n" else cell.value
            for cell, text in zip(cells, texts, strict=True)
        )
