"""The reading of a path, an open file or a frame into a table of raw cells."""

import os
from typing import Any

import pandas as pd

from alt_jax.errors import InputError
from alt_jax.files import names
from alt_jax.files.decoding import decode, load
from alt_jax.files.delimited import from_text
from alt_jax.files.layout import Wanted
from alt_jax.files.table import Table, from_frame
from alt_jax.files.workbooks import from_workbook, sheet_titles


class InputFile:
    """A user's file or frame, loaded once: a pipe cannot be reread, and two sheets may be used."""

    def __init__(self, given: Any, decimal: str | None, encoding: str | None) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
        self._decimal, self._encoding = decimal, encoding
        if isinstance(given, pd.DataFrame) or hasattr(given, "get_columns"):
            self._content = given
        elif isinstance(given, str | os.PathLike) or hasattr(given, "read"):
            self._content = load(given)
        else:
            raise InputError(
                "A reader takes a path, an open file, or a pandas or polars DataFrame, not a "
                f"{type(given).__name__}."
            )

    def _is_workbook(self) -> bool:
        return isinstance(self._content, bytes) and self._content.startswith(b"PK\x03\x04")

    def has_sheet(self, title: object) -> bool:
        named = isinstance(title, str) and self._is_workbook()
        return named and names.fold(title) in map(names.fold, sheet_titles(self._content))

    def table(self, time: Wanted, sheet: str | None = None, skip: str | None = None) -> Table:
        """Return the table with the `time` column. `skip` names the sheet of another table."""
        if self._is_workbook():
            return from_workbook(self._content, time, sheet, skip)
        is_text = isinstance(self._content, str | bytes)
        if sheet is not None:
            kind = "The file" if is_text else "A frame"
            raise InputError(f"{kind} is not a workbook, so it has no sheet {sheet!r}.")
        if is_text:
            return from_text(decode(self._content, self._encoding), time, self._decimal)
        return from_frame(self._content)
