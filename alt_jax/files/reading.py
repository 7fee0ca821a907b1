"""Read life data from a file or a data frame."""

import os
import warnings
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
from alt_jax.files.observations import Observations, from_inspections, from_statuses
from alt_jax.files.roles import Roles, assign_roles, spare
from alt_jax.files.status import checked_codes
from alt_jax.files.table import Column, Table, from_frame
from alt_jax.files.unused import doubts_about, refuse_unused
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
    tested: str | None = None,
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
    without being named, as are Start and End with open ends, and Tested and Failed. A doubtful
    cell is an `InputError` that gives its row, column and value. So is an unused column that all
    but states its role. Others that could be a count, a status, a cause or a truncation time are
    named in one warning.

    Args:
        path_or_frame: a path, an open file or a frame.
        time: the column of times, or of the lower ends of intervals.
        event: the column of statuses, in which 1, true or yes is a failure. With no status
            column, every row is a failure.
        censored: the same, for a column in which 1, true or yes is a survivor.
        upper: the column of the upper ends of intervals.
        count: the column that says how many units a row stands for.
        tested: the column that says how many units were inspected at that time, each only once.
            `event` then counts those that had failed, or `censored` those that had not.
        stress: a column, a list of columns, or one level or profile for all rows.
        ignore: columns to leave out, whatever they look like.
        codes: the meaning of your own status values: "failed", "censored" (still working),
            "left" (had failed by that time) or "interval".
        plan: the plan that was followed, as in `Data`.
        sheet: the name of the worksheet, if several hold data.
        decimal: "." or ",", if the numbers leave it open, as 1,234 does.
        encoding: the code page, if names or statuses are in neither Unicode nor Windows-1252.

    >>> import io
    >>> text = "Hours;Status;Qty;Temp\\n120,5;failed;1;80\\n400;suspended;9;80"
    >>> read_data(io.StringIO(text), stress="temp")
    Data(10 units: 1 failed, 9 censored)
    """
    given = {
        "time": time,
        "event": event,
        "censored": censored,
        "upper": upper,
        "count": count,
        "tested": tested,
    }
    asked = {role: None if name is None else [_name(name, role)] for role, name in given.items()}
    asked["stress"] = _stress_names(stress, plan)
    asked["ignore"] = list(validation.each(_name, ignore, "ignore"))
    meanings = checked_codes({} if codes is None else codes)
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")

    table = _table(path_or_frame, time, sheet, decimal, encoding)
    roles = assign_roles(table.columns, asked)
    unused = [column for column in spare(table.columns, roles) if not column.is_empty()]
    for column in unused:
        refuse_unused(column, roles)
    numeric = [c for role in ("time", "upper", "count", "tested", "stress") for c in roles[role]]
    mark = decimal or decimal_mark(numeric, table.points_may_group)
    if roles["tested"]:
        rows = from_inspections(roles, meanings, mark, confirmed=tested is not None)
    else:
        rows = from_statuses(roles, meanings, mark)
    data = _data(rows, roles, _levels(roles["stress"], mark) if roles["stress"] else stress, plan)

    last, failed = rows.by_source(len(roles["time"][0].cells))
    if doubts := doubts_about(unused, roles, last, failed, stress_wanted=data.stress is None):
        warnings.warn(doubts, stacklevel=2)
    return data


def _data(rows: Observations, roles: Roles, stress: Any, plan: Plan | None) -> Data:
    if roles["tested"] and validation.is_sequence(stress) and not isinstance(stress, tuple):
        levels = list(np.asarray(stress) if hasattr(stress, "__array__") else stress)
        if len(levels) != (size := len(roles["time"][0].cells)):
            raise InputError(f"stress has {len(levels)} rows, but the table has {size}.")
        stress = [levels[k] for k in rows.source]
    try:
        return Data(
            rows.time, rows.failed, upper=rows.upper, count=rows.count, stress=stress, plan=plan
        )
    except InputError as error:
        # Data names a position in its arrays, and the user needs the place in the table.
        role, row, reason = getattr(error, "_place", ("", 0, ""))
        if not roles.get(role):
            raise
        raise roles[role][0].error_at(rows.source[row], reason) from None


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


def _levels(columns: Sequence[Column], mark: str) -> Any:
    if len(columns) == 1 and isinstance(columns[0].cells[0], tuple | Steps | Ramp | Cyclic):
        return list(columns[0].cells)  # as from Data.to_frame
    levels = [read_numbers(column, mark) for column in columns]
    for column, values in zip(columns, levels, strict=True):
        column.refuse(~np.isfinite(values), "every row needs a stress")
    return np.column_stack(levels)
