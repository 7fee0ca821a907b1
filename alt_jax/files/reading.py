"""Read life data from a file or a data frame."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.files import ambiguities, names
from alt_jax.files.categories import holds_categories, read_causes, read_stress
from alt_jax.files.numbers import decimal_mark, read_numbers
from alt_jax.files.observations import Observations, from_inspections, from_statuses
from alt_jax.files.roles import Roles, assign_roles, column_name, is_inspected, spare
from alt_jax.files.sources import InputFile
from alt_jax.files.status import checked_codes
from alt_jax.files.steps import TIMING, StepTable, followed, in_profiles, unfollowed
from alt_jax.files.table import Column
from alt_jax.files.unused import doubts_about, refuse_unused
from alt_jax.life.observed.data import Data
from alt_jax.life.plan import Plan
from alt_jax.stress.profiles import Cyclic, Ramp, Steps

_NUMERIC = ("time", "upper", "count", "tested", "readouts", "entry", "cutoff")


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
    cause: str | None = None,
    entry: str | float | None = None,
    cutoff: str | float | None = None,
    profiles: Any = None,
    profile: str | None = None,
    readouts: str | None = None,
) -> Data:
    """Read a CSV, TSV or .xlsx file, or a pandas or polars frame. Times keep the table's unit.

    Columns with plain names (time, event or status, censored, upper, count, stress) are found
    without being named, as are Start and End with open ends, and Tested and Failed. A doubtful
    cell is an `InputError` that gives its row, column and value. So is an unused column that all
    but states its role. Others that could be a count, a status, a cause or a truncation time are
    named in one warning. So is a table that can be read in two ways, with both readings.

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
        stress: a column, a list of columns, or one level or profile for all rows. A column holds
            numbers or the names of categories, and its heading names the stress.
        ignore: columns to leave out, whatever they look like, and profiles that no unit followed.
        codes: the meaning of your own status values: "failed", "censored" (still working),
            "left" (had failed by that time) or "interval".
        plan: the plan that was followed, as in `Data`.
        sheet: the name of the worksheet, if several hold data.
        decimal: "." or ",", if the numbers leave it open, as 1,234 does.
        encoding: the code page, if names or statuses are in neither Unicode nor Windows-1252.
        cause: the column of causes of failure. A failure's is masked where it is blank or says
            "unknown". With no status column, a blank, 0 or "censored" there is a survivor.
        entry: the column of ages from which units were watched, or one age for all rows.
        cutoff: the same, for the age by which a unit had to fail to be on record.
        profiles: a table with a row for each step of stress: a file, a frame, or the name of a
            sheet of the same workbook. Its columns are the profile's name, the step's Start, End
            or Duration, and the stresses.
        profile: the column that says which of those each unit followed, if it is not Profile.
        readouts: as `tested`, where the same units are inspected again in each later row. `event`
            then counts the failures since the readout before.

    >>> import io
    >>> text = "Hours;Status;Qty;Temp\\n120,5;failed;1;80\\n400;suspended;9;80"
    >>> read_data(io.StringIO(text), stress="temp")
    Data(10 units: 1 failed, 9 censored)
    """
    if cause is not None and names.fold(event) == names.fold(cause):
        event = None  # a column of causes says who failed, too
    given = {
        "time": time,
        "event": event,
        "censored": censored,
        "upper": upper,
        "count": count,
        "tested": tested,
    }
    asked = {
        role: None if name is None else [column_name(name, role)] for role, name in given.items()
    }
    asked["readouts"] = [] if readouts is None else [column_name(readouts, "readouts")]
    asked["stress"] = _stress_names(stress, plan)
    asked["ignore"] = ignored = list(validation.each(column_name, ignore, "ignore"))
    # These are never found unasked, since they would change what an older program computes.
    limits: dict[str, Any] = {"entry": entry, "cutoff": cutoff}
    asked |= {role: [x] if isinstance(x, str) else [] for role, x in limits.items()}
    asked |= {"cause": [] if cause is None else [column_name(cause, "cause")], "profile": []}
    meanings = checked_codes({} if codes is None else codes)
    if profiles is None and profile is not None:
        raise InputError("profile= needs the table of steps in profiles=.")
    if profiles is not None and stress is not None and not asked["stress"]:
        raise InputError("With profiles=, stress= can only name columns.")

    source = InputFile(path_or_frame, decimal, encoding)
    steps_sheet = profiles if source.has_sheet(profiles) else None
    table = source.table(
        None if time is None else column_name(time, "time"), sheet, skip=steps_sheet
    )
    if profiles is not None:
        with in_profiles():
            other = InputFile(profiles, decimal, encoding) if steps_sheet is None else source
            key = None if profile is None else column_name(profile, "profile")
            steps = StepTable(other.table(TIMING, steps_sheet), table, key)
            order = asked["stress"] or []
            by_name = steps.profiles(order or None, ignored, decimal)
        own = [names.fold(column.name) for column in table.columns]
        elsewhere = [x for x in ignored if steps.has(x) or names.fold(x) in by_name]
        asked["ignore"] = [x for x in ignored if names.fold(x) in own or x not in elsewhere]
        asked["stress"] = [name for name in order if not steps.has(name)]
        asked["profile"] = [steps.key] if steps.key else []

    roles = assign_roles(table.columns, asked)
    unused = [column for column in spare(table.columns, roles) if not column.is_empty()]
    for column in unused:
        refuse_unused(column, roles)
    numeric = [c for role in _NUMERIC for c in roles[role]]
    numeric += [column for column in roles["stress"] if not holds_categories(column)]
    mark = decimal or decimal_mark(numeric, table.points_may_group)
    if is_inspected(roles):
        rows = from_inspections(roles, meanings, mark, confirmed=tested is not None)
    else:
        rows = from_statuses(roles, meanings, mark)
    last, failed = rows.by_source(len(roles["time"][0].cells))

    stress = _levels(roles["stress"], mark) if roles["stress"] else stress
    if profiles is not None:
        which, constant = next(iter(roles["profile"]), None), stress if roles["stress"] else {}
        stress = followed(by_name, which, constant, order, roles["time"][0], last)
    limits |= {role: read_numbers(column, mark) for role in limits for column in roles[role]}
    causes = read_causes(roles["cause"][0], failed) if roles["cause"] else None
    data = _data(rows, roles, {"stress": stress, "cause": causes, **limits}, plan)
    repeated = dict(ambiguities.as_repeated_units(unused, roles))
    doubts = [*(ambiguities.as_lots(roles, rows) if count is None else ()), *repeated.values()]
    doubts += [] if profiles is None else [unfollowed(by_name, which, ignored)]
    if not repeated:  # with repeated readings, the other columns hold the measurements
        doubts.append(doubts_about(unused, roles, last, failed, stress_wanted=data.stress is None))
    if any(doubts):
        warnings.warn(" ".join(filter(None, doubts)), stacklevel=2)
    return data


def _data(rows: Observations, roles: Roles, columns: dict[str, Any], plan: Plan | None) -> Data:
    """Build the `Data`, and restate its errors by the table's row and column.

    `columns` are further arguments of `Data`, each with one value, or one for each table row.
    """
    [heading], time = roles["time"], rows.time
    if is_inspected(roles):
        columns = {k: _spread(x, k, rows.source, len(heading.cells)) for k, x in columns.items()}
    if roles["cause"] and is_inspected(roles):  # the cause is that of the row's failures only
        columns["cause"] = np.where(rows.failed, columns["cause"], None)
    if np.shape(entry := columns["entry"]) in ((), time.shape) and entry is not None:
        # A unit that was found failed had been seen working at its entry.
        entry = validation.column(entry, "entry")
        time = np.where((time == 0) & (entry > 0) & (entry < rows.upper), entry, time)
    label = names.time_label(heading.name, heading.unit, lower_end=bool(roles["upper"]))
    try:
        return Data(
            time,
            rows.failed,
            upper=rows.upper,
            count=rows.count,
            plan=plan,
            time_label=label,
            **columns,
        )
    except InputError as error:
        # Data names a position in its arrays, and the user needs the place in the table.
        role, row, reason = getattr(error, "_place", ("", 0, ""))
        if role in ("entry", "cutoff") and np.ndim(columns[role]) == 0:
            ending = f", with {role} {float(columns[role]):g} for all rows{reason}"
            raise heading.error_at(rows.source[row], ending) from None
        if not roles.get(role):
            raise
        raise roles[role][0].error_at(rows.source[row], reason) from None


def _spread(values: Any, name: str, source: np.ndarray, size: int) -> Any:
    """Map values from the table's rows to the data's, where one row may have become two."""
    if isinstance(values, Mapping) or hasattr(values, "columns"):
        keys = values.columns if hasattr(values, "columns") else values
        return {key: _spread(values[key], name, source, size) for key in keys}
    if isinstance(values, tuple) or not validation.is_sequence(values):
        return values
    items = list(np.asarray(values) if hasattr(values, "__array__") else values)
    if len(items) != size:
        raise InputError(f"{name} has {len(items)} rows, but the table has {size}.")
    return [items[k] for k in source]


def _stress_names(stress: Any, plan: Plan | None) -> list[str] | None:
    """Return the stress columns' names: [] if none is needed, or None if they must be found."""
    if stress is None:
        known = plan is not None and len(validation.instance(plan, Plan, "plan").groups) == 1
        return [] if known else None
    if hasattr(stress, "columns"):  # a frame of levels, which would list its headings
        return []
    items = list(stress) if validation.is_sequence(stress) else [stress]
    named = any(isinstance(item, str) for item in items)
    return [column_name(item, "stress") for item in items] if named else []


def _levels(columns: Sequence[Column], mark: str) -> Any:
    """Return the `stress` argument of `Data`, from the stress columns."""
    level_types = tuple | Mapping | Steps | Ramp | Cyclic
    if len(columns) == 1 and isinstance(columns[0].cells[0], level_types):
        return list(columns[0].cells)  # as from Data.to_frame
    return {column.name: read_stress(column, mark) for column in columns}
