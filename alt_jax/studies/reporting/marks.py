"""Marks, the caveats on a study's numbers. Printing summarises them, and exports footnote each."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from alt_jax.inference.intervals.notes import noted

# While a tidy table is built, this column holds each row's marks.
MARKS = "_marks"
_MOST_SHOWN = 5


class Mark(NamedTuple):
    """A caveat on one row of a tidy table, such as the replicates that it leaves out."""

    reason: str
    share: float = 0.0
    how_many: str = ""  # such as "13 of 300"
    where: str = ""  # for a note that does not stand beside the row
    why: str = ""
    measure: str = ""  # the only one that it concerns, if not all

    @property
    def footnote(self) -> str:
        return f"{self.reason}{self.how_many and ': '}{self.how_many}{self.why}."

    def concerns(self, measure: str) -> bool:
        """Return whether the mark belongs on that column of its row."""
        if self.measure:
            return measure.removesuffix("_mcse") == self.measure
        return measure not in ("truth", "usable")


class Placed(NamedTuple):
    """A mark with the row and the column in which it stands."""

    row: Sequence[Any]  # the values of the table's keys
    column: str  # its heading, joined
    mark: Mark


def summed_up(marks: Iterable[Mark]) -> list[str]:
    """Return a note for each reason, which lists the largest shares first."""
    by_reason: dict[str, dict[str, float]] = {}
    for mark in marks:
        shares = by_reason.setdefault(mark.reason, {})
        if mark.how_many:
            shares[f"{mark.how_many}{mark.where}{mark.why}"] = mark.share
    return [
        f"{reason}: {listed(sorted(shares, key=shares.__getitem__, reverse=True))}."
        if shares
        else f"{reason}."
        for reason, shares in by_reason.items()
    ]


def listed(phrases: Sequence[str]) -> str:
    more = [f"and {len(phrases) - _MOST_SHOWN} more"] if len(phrases) > _MOST_SHOWN else []
    return "; ".join([*phrases[:_MOST_SHOWN], *more])


def joined(heading: Iterable[str]) -> str:
    return " ".join(filter(None, heading))


def marked(
    table: pd.DataFrame, keys: Sequence[str], placed: Sequence[Placed], more: Iterable[str] = ()
) -> pd.DataFrame:
    """Return the table with its notes, and with the marks in `attrs["marks"]`.

    A mark finds its row by the `keys`, which are columns or levels of the index, so it stays right
    in a table that was sorted or filtered. The marks are kept as JSON, since pandas copies `attrs`
    deeply at each operation, and writes them to files.
    """
    table = noted(table, [*summed_up(x.mark for x in placed), *more])
    if placed:
        cells = [(_texts(row), column, mark.footnote) for row, column, mark in placed]
        table.attrs["marks"] = json.dumps({"keys": keys, "cells": cells})
    return table


def marks_in(table: pd.DataFrame) -> Mapping[tuple[int, str], list[str]]:
    """Return the footnotes of each marked cell, by the number of its row and its heading."""
    if "marks" not in table.attrs:
        return {}
    kept, index = json.loads(table.attrs["marks"]), table.index
    if not all(key in index.names or key in list(table) for key in kept["keys"]):
        return {}
    values = (index.get_level_values(x) if x in index.names else table[x] for x in kept["keys"])
    numbers: dict[tuple[str, ...], list[int]] = {}
    for number, row in enumerate(zip(*values, strict=True)):
        numbers.setdefault(_texts(row), []).append(number)
    found: dict[tuple[int, str], list[str]] = {}
    for row, column, footnote in kept["cells"]:
        for number in numbers.get(tuple(row), ()):
            found.setdefault((number, column), []).append(footnote)
    return found


def _texts(row: Iterable[Any]) -> tuple[str, ...]:
    """Return a row's keys as text, the same whether pandas holds 5 or 5.0, and None or NaN."""
    return tuple("" if x is None or x != x else str(x).removesuffix(".0") for x in row)
