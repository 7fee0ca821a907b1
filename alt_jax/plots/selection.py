"""Pick the rows of a study's table that a plot shows, and label them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.plots.style import literal
from alt_jax.serialise import as_text
from alt_jax.studies.reporting import words
from alt_jax.studies.reporting.results import Study, settings_of

Z = 1.96  # Monte Carlo standard errors on each side of a band or a bar
_NAMES = ("scenario", "estimator", "target", "method", "test")


def select(
    result: Study, table: pd.DataFrame, where: Mapping[str, Any], single: Sequence[str] = ()
) -> pd.DataFrame:
    """Return the rows of one of the study's tables that match `where`.

    In each column of `single`, only the first value is kept.
    """
    if table.empty:
        raise InputError("The study's table for this plot is empty, so there is nothing to plot.")
    keys = [x for x in (*settings_of(result), "target", "test", "method", "level") if x in table]
    for key, wanted in where.items():
        column = table[validation.one_of(key, keys, "column")]
        present = {as_text(value): value for value in column.dropna().unique().tolist()}
        texts = validation.each(lambda value, _: as_text(value), wanted, key) or (None,)
        table = table[column.isin([present[validation.one_of(x, present, key)] for x in texts])]
    for key in filter(keys.__contains__, single):
        if key in where and table[key].nunique() > 1:
            raise InputError(f"This plot shows one {key} at a time, not {where[key]!r}.")
        table = table[table[key] == table[key].iloc[0]]
    # pandas copies a table's notes deeply at each operation.
    return pd.DataFrame({name: column.to_numpy() for name, column in table.items()})


def varying(table: pd.DataFrame, keys: Iterable[str]) -> list[str]:
    return [key for key in keys if key in table and table[key].nunique(dropna=False) > 1]


def labels(table: pd.DataFrame, keys: Sequence[str], in_words: bool = False) -> pd.Series:
    """Return a label for each row, made of its values in the columns `keys`.

    One `in_words` has Greek letters and the printed names of methods, and is not yet escaped.
    """
    said = {"target": words.of_parameter, "method": words.of_method} if in_words else {}
    setting = words.of_parameter if in_words else str

    def label(row: Sequence[Any]) -> str:
        parts = (
            said.get(key, str)(value) if key in _NAMES else f"{setting(key)}={as_text(value)}"
            for key, value in zip(keys, row, strict=True)
            if not pd.isna(value)
        )
        return (str if in_words else literal)(", ".join(parts))

    rows = zip(*(table[key].tolist() for key in keys), strict=True)
    return pd.Series(list(map(label, rows)) if keys else "", table.index)


def groups(
    table: pd.DataFrame, keys: Sequence[str], in_words: bool = False
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the label and the rows of each combination of values in the columns `keys`."""
    found = table.groupby(list(keys), sort=False, dropna=False) if keys else [((), table)]
    return ((labels(rows[:1], keys, in_words).iloc[0], rows) for _, rows in found)


def title(table: pd.DataFrame, keys: Iterable[str]) -> str:
    """Return the values of `keys` that all rows share."""
    shared = [key for key in keys if key in table and not varying(table, [key])]
    if table["scenario"].iloc[0] == "default":
        shared = [key for key in shared if key != "scenario"]
    return labels(table[:1], shared).iloc[0]


def make_room(ax: Axes, inches: float) -> None:
    """Resize the figure to be `inches` high, and at least 3."""
    ax.figure.set_size_inches(8, max(inches, 3))  # type: ignore[union-attr]
