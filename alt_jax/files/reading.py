"""Read life data from a file or a data frame."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.experiment.data import Data
from alt_jax.experiment.plan import Plan
from alt_jax.files.decoding import decode, load
from alt_jax.files.delimited import from_text
from alt_jax.files.numbers import decimal_mark, read_numbers
from alt_jax.files.roles import Roles, assign_roles
from alt_jax.files.status import checked_codes, read_events
from alt_jax.files.table import Column, Table, from_frame, shown
from alt_jax.files.workbooks import from_workbook
from alt_jax.model.profiles import Cyclic, Ramp, Steps


def read_data(
    path_or_frame: Any,
    *,
    time: str | None = None,
    event: str | None = None,
    censored: str | None = None,
    upper: str | None = None,
    count: str | None = None,
    stress: Any = None,
    ignore: str | Sequence[str] = (),
    codes: Mapping[Any, str] | None = None,
    plan: Plan | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Data:
    """Read a CSV, TSV or .xlsx file, or a pandas or polars frame. Times keep the table's unit.

    Columns with plain names (time, event or status, censored, upper, count, stress) are found
    without being named. An unused column that looks like a status, a count or an end of an
    interval is an `InputError`, as is a doubtful cell, whose row, column and value are given.

    Args:
        path_or_frame: a path, an open file or a frame.
        time: the column of times, or of the lower ends of intervals.
        event: the column of statuses, in which 1, true or yes is a failure. With no status
            column, every row is a failure.
        censored: the same, for a column in which 1, true or yes is a survivor.
        upper: the column of the upper ends of intervals.
        count: the column that says how many units a row stands for.
        stress: a column, a list of columns, or one level or profile for all rows.
        ignore: columns to leave out, whatever they look like.
        codes: the meaning, "failed" or "censored", of your own status values.
        plan: the plan that was followed, as in `Data`.
        sheet: the name of the worksheet, if several hold data.
        decimal: "." or ",", if the numbers leave it open, as 1,234 does.
        encoding: the code page, if names or statuses are in neither Unicode nor Windows-1252.

    >>> import io
    >>> text = "Hours;Status;Qty;Temp\\n120,5;failed;1;80\\n400;suspended;9;80"
    >>> read_data(io.StringIO(text), stress="temp")
    Data(10 units: 1 failed, 9 censored)
    """
    given = {"time": time, "event": event, "censored": censored, "upper": upper, "count": count}
    asked = {role: None if name is None else [_name(name, role)] for role, name in given.items()}
    asked["stress"] = _stress_names(stress, plan)
    asked["ignore"] = list(validation.each(_name, ignore, "ignore"))
    meanings = checked_codes({} if codes is None else codes)
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")

    table = _table(path_or_frame, time, sheet, decimal, encoding)
    roles = assign_roles(table.columns, asked)
    numeric = [column for role in ("time", "upper", "count", "stress") for column in roles[role]]
    mark = decimal or decimal_mark(numeric, table.points_may_group)
    values = {
        role: read_numbers(column, mark)
        for role in ("time", "upper", "count")
        for column in roles[role]
    }
    events = _events(roles, meanings, values.get("upper"))
    levels = _levels(roles["stress"], mark) if roles["stress"] else stress
    try:
        return Data(event=events, stress=levels, plan=plan, **values)
    except InputError as error:
        # Data names a position in its arrays, and the user needs the place in the table.
        role, row, reason = getattr(error, "_place", ("", 0, ""))
        if not roles.get(role):
            raise
        raise roles[role][0].error_at(row, reason) from None


def _name(name: Any, role: str) -> str:
    if isinstance(name, bool) or not isinstance(name, str | int):
        raise InputError(f"{role} must be the name of a column, not {name!r:.80}.")
    return str(name)


def _stress_names(stress: Any, plan: Plan | None) -> list[str] | None:
    """The stress columns: none if the stress is known without them, None if they must be found."""
    if stress is None:
        known = plan is not None and len(validation.instance(plan, Plan, "plan").groups) == 1
        return [] if known else None
    items = list(stress) if validation.is_sequence(stress) else [stress]
    named = any(isinstance(item, str) for item in items)
    return [_name(item, "stress") for item in items] if named else []


def _table(
    source: Any, time: str | None, sheet: str | None, decimal: str | None, encoding: str | None
) -> Table:
    if isinstance(source, pd.DataFrame) or hasattr(source, "get_columns"):
        return from_frame(source)
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "read"):
        raise InputError(
            "read_data takes a path, an open file, or a pandas or polars DataFrame, not a "
            f"{type(source).__name__}."
        )
    content = load(source)
    if isinstance(content, bytes) and content.startswith(b"PK\x03\x04"):
        return from_workbook(content, time, sheet)
    if sheet is not None:
        raise InputError(f"The file is not a workbook, so it has no sheet {sheet!r}.")
    return from_text(decode(content, encoding), time, decimal)


def _events(roles: Roles, codes: Mapping[str, int], upper: np.ndarray | None) -> np.ndarray | None:
    events = [read_events(c, role, codes) for role in ("event", "censored") for c in roles[role]]
    if len(events) == 2:
        other = shown(roles["event"][0].name)
        reason = f"column {other} says otherwise; correct the row, or name one column in ignore="
        roles["censored"][0].refuse(events[0] != events[1], reason)
    if events:
        return events[0]
    if codes:
        raise InputError("There is no status column for codes= to explain. Name it with event=.")
    if upper is None:
        return None
    roles["upper"][0].refuse(
        np.isnan(upper),
        "with no status column that could be a survivor or an exact failure; write inf for a "
        "survivor and repeat the time for an exact failure, or add a status column",
    )
    return np.isfinite(upper)


def _levels(columns: Sequence[Column], mark: str) -> Any:
    if len(columns) == 1 and isinstance(columns[0].cells[0], tuple | Steps | Ramp | Cyclic):
        return list(columns[0].cells)  # as from Data.to_frame
    levels = [read_numbers(column, mark) for column in columns]
    for column, values in zip(columns, levels, strict=True):
        column.refuse(~np.isfinite(values), "every row needs a stress")
    return np.column_stack(levels)
