"""Tidy tables laid out as papers print them."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.serialise import as_text
from alt_jax.studies.reporting.marks import MARKS, Placed, joined, marked


def widen(
    tables: Sequence[pd.DataFrame], rows: list[str], measures: Any, across: Any
) -> pd.DataFrame:
    """Pivot tidy tables into one with a column for each measure, level and method or test.

    Each measure comes from the first table that has it. The columns `rows` identify a scenario
    and any target, and those of them in `across` go into the headings.
    """
    if tables[0].empty:
        return pd.DataFrame()
    keys = {"scenario", "level", "method", "test", MARKS, *rows}
    source = {str(name): table for table in tables[::-1] for name in table if name not in keys}
    measures = validation.each(
        lambda x, _: validation.one_of(x, source, "measure"), measures, "measures"
    )
    across = validation.each(lambda x, _: validation.one_of(x, rows, "column"), across, "across")
    down = [name for name in rows if name not in across]
    if not measures or not down:
        raise InputError(f"A table needs a measure, and one of {', '.join(rows)} for its rows.")

    # Not `pivot`, which sorts the user's order away and drops rows that lack a setting.
    columns: dict[tuple[Any, ...], dict[tuple[Any, ...], Any]] = {}
    placed, last = [], "method" if "target" in rows else "test"
    for measure in measures:
        table = source[measure]
        if "level" in table:  # papers put the methods side by side under each level
            blocks = table.groupby([*across, "level"], sort=False, dropna=False).ngroup()
            table = table.iloc[blocks.argsort(kind="stable")]
        for row in _records(table):
            moved = (_heading(name, row[name]) for name in across)
            level = f"{100 * row['level']:.10g}%" if "level" in row else ""
            heading, key = (measure, *moved, level, row.get(last, "")), [row[x] for x in down]
            columns.setdefault(heading, {})[tuple(key)] = row[measure]
            placed += [Placed(key, joined(heading), x) for x in row[MARKS] if x.concerns(measure)]
    # A user's estimator may lack a target that a user's method gives.
    records = (row for table in tables for row in _records(table))
    index = list(dict.fromkeys(tuple(row[name] for name in down) for row in records))
    wide = pd.DataFrame(
        {heading: pd.to_numeric([x.get(key) for key in index]) for heading, x in columns.items()},
        pd.MultiIndex.from_tuples(index, names=down),
    )
    wide.columns.names = ["measure", *across, "level", last]
    if not any(heading[-1] for heading in columns):
        wide = wide.droplevel(["level", last], axis=1)
    wide = wide.set_axis(wide.index.get_level_values(0)) if len(down) == 1 else wide
    return marked(wide, down, placed)


def _records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """Return the rows as dicts, with None for NaN, which would not equal itself as a key."""
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _heading(name: str, value: Any) -> str:
    return value if name in ("scenario", "target", "estimator") else f"{name}={as_text(value)}"
