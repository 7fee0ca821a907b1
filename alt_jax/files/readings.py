"""Read the readings of a degradation test from a file or a data frame, long or wide."""

import re
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alt_jax import validation
from alt_jax.degradation.readings import Readings
from alt_jax.errors import InputError
from alt_jax.files import names
from alt_jax.files.categories import holds_categories, read_names, read_stress
from alt_jax.files.layout import HeadingTest, is_numeric, missing_column
from alt_jax.files.numbers import decimal_mark, is_missing, numbers_in, read_numbers
from alt_jax.files.roles import Roles, column_name, named_columns, spare
from alt_jax.files.sources import InputFile
from alt_jax.files.table import Column, Table, listed, shown, tidy

# A heading that is a time: "250", "250 h", "t=250", "Week 4" or "0.5 (kh)".
_TIME = re.compile(r"(?:(\D+?)[ =_]*)??(\d[\d.,' ]*?) *(?:[(\[]?([^\d()\[\]]+?)[)\]]?)?")
_EXACT = dict.fromkeys(["1", "1.0", "true", "yes", "y", "exact", "="], True)
_EXACT |= dict.fromkeys(["0", "0.0", "false", "no", "n", "right", "censored", ">"], False)


class _Cells(NamedTuple):
    """The readings of a table, a row for each. `source` is each one's row in the table."""

    time: np.ndarray
    value: np.ndarray
    unit: np.ndarray | None
    source: np.ndarray
    time_label: str | None
    value_label: str | None = None


def read_readings(
    path_or_frame: Any,
    *,
    unit: str | None = None,
    time: str | None = None,
    value: str | Sequence[str] | None = None,
    stress: Any = None,
    exact: str | None = None,
    relative: bool = False,
    ignore: str | Sequence[str] = (),
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Readings:
    """Read a degradation test from a CSV, TSV or .xlsx file, or a pandas or polars frame.

    The table has a row for each reading; or a column of times and a column for each unit; or a row
    for each unit and a column for each time, under headings such as "250" or "250 h". A blank cell
    is a missing reading. Columns with plain names are found without being named.

    Args:
        unit: the column that names the units. They may be numbered afresh at each stress.
        time: the column of times, in any one unit.
        value: the column of readings; or a list, with a column for each unit or each time.
        stress: a column, a list of columns, or one level or profile for all units. Where each unit
            has a column, it may be a list with a level or a profile for each of those.
        exact: the column in which 0, false or no marks a reading that the true value is above.
        relative: divide each unit's readings by its reading at time 0, so that all start at 1.
        ignore, sheet, decimal, encoding: as in `read_data`.

    >>> import io
    >>> text = "Hours;LED 1;LED 2\\n0;100;102\\n500;97,5;98\\n1000;95;"
    >>> read_readings(io.StringIO(text), relative=True)
    Readings(2 units: 5 readings, 1 missing)
    """
    by_column = _names_columns(stress)
    asked = {"unit": unit, "time": time, "value": value, "exact": exact, "ignore": ignore}
    asked["stress"] = stress if by_column else None
    table = _table(InputFile(path_or_frame, decimal, encoding), time, sheet)
    roles = _roles(table.columns, asked, find_stress=stress is None)
    numeric = [*roles["time"], *roles["value"], *(x for x in roles["stress"] if _is_numbers(x))]
    if not roles["time"]:
        numeric.append(_headings(roles["value"]))
    mark = decimal or decimal_mark(numeric, table.points_may_group)
    cells = _cells(roles, mark)
    if roles["exact"] and len(roles["value"]) > 1:
        raise InputError("exact= needs a table with a row for each reading.")

    if roles["stress"]:
        stress = {x.name: read_stress(x, mark)[cells.source] for x in roles["stress"]}
        cells = cells._replace(unit=_apart(cells, pd.DataFrame(stress)))
    elif isinstance(stress, list | np.ndarray):
        stress = _by_unit(stress, roles)
    flags = _exact(roles["exact"][0], np.isnan(cells.value)) if roles["exact"] else None
    readings = Readings(
        cells.time,
        _relative(cells) if relative else cells.value,
        unit=cells.unit,
        stress=stress,
        exact=flags,
        time_label=cells.time_label,
        value_label="Share of the first reading" if relative else cells.value_label,
    )
    unused = [column for column in spare(table.columns, roles) if not column.is_empty()]
    if doubts := " ".join(_doubts(unused, cells, pooled=stress is None)):
        warnings.warn(doubts, stacklevel=2)
    return readings


def _names_columns(stress: Any) -> bool:
    items = stress if isinstance(stress, list | tuple) else [stress]
    return any(isinstance(item, str) for item in items)


def _table(source: InputFile, time: str | None, sheet: str | None) -> Table:
    """Return the table with a column of times, or else the one with times for headings."""
    try:
        return source.table(None if time is None else column_name(time, "time"), sheet)
    except InputError as error:
        if time is not None or not str(error).startswith(("No column is", "The file has no col")):
            raise
        missing = "No column is plainly the time, and no heading is a time. Give time="
        return source.table(HeadingTest(lambda cell: bool(_time_in(cell)), missing), sheet)


def _time_in(heading: object) -> tuple[str, str] | None:
    """Return the number and the unit of time in a heading that is a time."""
    if not (match := _TIME.fullmatch(str(tidy(heading))[:100])) or not is_numeric(match[2]):
        return None
    words = [names.fold(word).strip(" =_") for word in (match[1], match[3]) if word]
    if all(map(names.is_time_word, words)):
        return match[2], next((word for word in words if word not in ("t", "time")), "")
    return None


def _roles(columns: Sequence[Column], asked: dict[str, Any], find_stress: bool) -> Roles:
    """Return each role's columns: those that were asked for, and else those that are plain."""
    roles = {
        role: [
            column
            for name in (() if given is None else validation.each(column_name, given, role))
            for column in named_columns(columns, name, role)
        ]
        for role, given in asked.items()
    }
    taken = [column for chosen in roles.values() for column in chosen]
    if twice := [column for column in taken if taken.count(column) > 1]:
        raise InputError(f"Column {shown(twice[0].name)} is given twice. It can have one role.")
    plain = {
        "time": lambda name: names.plain_role(name) == "time" or names.is_time_word(name),
        "unit": lambda name: names.suggests(name, "unit"),
        "exact": lambda name: names.fold(name) == "exact",
        "stress": lambda name: find_stress and names.plain_role(name) == "stress",
    }
    for role, is_plain in plain.items():
        roles[role] = roles[role] or [x for x in spare(columns, roles) if is_plain(x.name)]
        if len(roles[role]) > 1 and role != "stress":
            raise InputError(
                f"Several columns could be the {role}: {listed([x.name for x in roles[role]])}. "
                f"Choose one with {role}=."
            )
    left = [column for column in spare(columns, roles) if not column.is_empty()]
    if not roles["time"]:
        roles["value"] = roles["value"] or [x for x in left if _time_in(x.name)]
        if len(roles["value"]) < 2 or not all(_time_in(x.name) for x in roles["value"]):
            raise missing_column("time", None, [column.name for column in columns])
        labels = [x for x in left if x not in roles["value"] and _all_differ(x)]
        roles["unit"] = roles["unit"] or [x for x in labels[:1] if x is columns[0]]
    elif not roles["value"]:
        roles["value"] = _value_columns(left, roles)
    return roles


def _is_numbers(column: Column) -> bool:
    return not holds_categories(column)


def _all_differ(column: Column) -> bool:
    return len(column.distinct[0]) == len(column.cells) and not names.suggests(
        column.name, "stress"
    )


def _value_columns(left: list[Column], roles: Roles) -> list[Column]:
    """Return the one column of readings, or one for each unit, if the table leaves no doubt."""
    numbers = [column for column in left if _is_numbers(column)]
    if not left:
        raise InputError("The table has no column of readings, beside its times and stresses.")
    others = [column for column in numbers if not names.suggests(column.name, "stress")]
    if len(numbers) == 1 or len(others) == 1:
        return others or numbers
    keys = np.column_stack([x.distinct[1] for x in (*roles["time"], *roles["stress"])])
    once_each = not pd.DataFrame(keys).duplicated().any()
    if once_each and not roles["unit"] and names.are_a_series([x.name for x in numbers]):
        return numbers
    raise InputError(
        f"No column is plainly the readings. Give value= one of: {listed([x.name for x in left])}; "
        "or a list of them, if each unit has a column."
    )


def _headings(columns: list[Column]) -> Column:
    """Return the times in the headings, as a column that can be parsed and can name its cells."""
    texts = np.array([(_time_in(x.name) or "?")[0] for x in columns], object)
    return Column("the headings", texts, ["of names"] * len(texts))


def _cells(roles: Roles, mark: str) -> _Cells:
    values, rows = roles["value"], len(roles["value"][0].cells)
    value = np.concatenate([_finite(x, read_numbers(x, mark), "a reading") for x in values])
    source, unit = np.tile(np.arange(rows), len(values)), None
    if roles["unit"]:
        [column] = roles["unit"]
        column.refuse(
            column.where(list(map(is_missing, column.distinct[0]))), "every row needs its unit"
        )
        unit = read_names(column)[source]
    if not roles["time"]:
        units = {(_time_in(x.name) or "??")[1].rstrip("s") for x in values} - {""}
        time = read_numbers(_headings(values), mark)
        # A row of data may pass for such headings, unless some heading is not a bare number.
        bare = unit is None and all(is_numeric(x.name) for x in (*values, *roles["stress"]))
        if len(units) > 1 or (np.diff(time) <= 0).any() or bare:
            raise InputError(
                f"The headings {listed([x.name for x in values])} must be rising times in one "
                "unit, beside a column of units. If they are not times, add a row of names."
            )
        label = f"Time ({(_time_in(values[-1].name) or '??')[1]})".removesuffix(" ()")
        return _Cells(time.repeat(rows), value, source + 1 if unit is None else unit, source, label)
    [column] = roles["time"]
    time = _finite(column, read_numbers(column, mark), "a time")
    column.refuse(~(time >= 0), "every row needs a time, of 0 or more")
    label = names.time_label(column.name, column.unit, lower_end=False)
    if len(values) == 1:
        return _Cells(
            time,
            value,
            unit,
            source,
            label,
            names.time_label(values[0].name, values[0].unit, False),
        )
    if unit is not None:
        raise InputError("With unit=, value= must be one column: a model is of one reading.")
    return _Cells(time[source], value, np.repeat([x.name for x in values], rows), source, label)


def _finite(column: Column, values: np.ndarray, what: str) -> np.ndarray:
    column.refuse(np.isinf(values), f"{what} must be finite")
    return values


def _apart(cells: _Cells, stress: pd.DataFrame) -> np.ndarray | None:
    """Return the units' names, with the stress added if they are used again at each level.

    That is so if a name is read at one time under two stresses. A unit whose stress changes is not.
    """
    if cells.unit is None:
        return None
    keys = pd.DataFrame({"unit": cells.unit, "time": cells.time})
    level = stress.groupby(list(stress), sort=False).ngroup()
    if len(keys.drop_duplicates()) == len(keys.assign(level=level).drop_duplicates()):
        return cells.unit
    levels = stress.map(lambda x: x if isinstance(x, str) else f"{x:.10g}").agg(", ".join, axis=1)
    return (keys.unit.astype(str) + " at " + levels).to_numpy()


def _by_unit(stress: Any, roles: Roles) -> list[Any]:
    """Return a stress for each reading, from one for each unit's column."""
    if not roles["time"] or len(stress) != len(roles["value"]) or len(stress) < 2:
        raise InputError(
            "A list in stress= names columns, or has a level for each unit's column in value=. For "
            "one level of several stresses, give a tuple."
        )
    return [level for level in stress for _ in roles["time"][0].cells]


def _exact(column: Column, missing: np.ndarray) -> np.ndarray:
    flags = [_EXACT.get(names.fold(cell)) for cell in column.distinct[0]]
    unknown = column.where([flag is None for flag in flags]) & ~missing
    column.refuse(unknown, "write 1 for an exact reading, and 0 where the true value is above it")
    return column.where([flag is not False for flag in flags])


def _relative(cells: _Cells) -> np.ndarray:
    """Return each reading divided by its unit's at time 0."""
    if cells.unit is None:
        raise InputError("relative=True needs each unit's own reading at time 0, so give unit=.")
    number, units = pd.factorize(cells.unit)
    first, new = np.zeros(len(units)), (cells.time == 0) & ~np.isnan(cells.value)
    first[number[new]] = cells.value[new]
    read = np.bincount(number, ~np.isnan(cells.value)) > 0
    if len(lacking := np.flatnonzero(read & (first == 0))):
        raise InputError(
            f"relative=True divides by the reading at time 0, but that of unit "
            f"{shown(units[lacking[0]])} is missing or is 0."
        )
    return cells.value / np.where(read, first, 1.0)[number]


def _doubts(unused: list[Column], cells: _Cells, pooled: bool) -> Iterator[str]:
    """Yield a warning for each unused column that could change the result, and for no units."""
    for column in unused:
        name, distinct = shown(column.name), len(column.distinct[0])
        keys = pd.DataFrame({"unit": column.distinct[1][cells.source], "time": cells.time})
        if distinct == 1:
            continue
        if pooled and names.suggests(column.name, "stress"):
            doubt = f"looks like a stress, but all units are pooled (if so, give stress={name})"
        elif names.suggests(column.name, "censored") or names.suggests(column.name, "event"):
            doubt = f"could mark readings that are only bounds (if so, give exact={name})"
        elif cells.unit is None and distinct <= len(keys) / 2 and not keys.duplicated().any():
            doubt = f"could name the units, but each row counts as one (if so, give unit={name})"
        elif cells.value_label is None and not np.isnan(numbers_in(column)).all():
            doubt = "holds numbers, as the columns of readings do"
        else:
            continue
        yield f"Column {name} {doubt}. It was left out; if that is right, give ignore={name}."
    if cells.unit is None and not unused and len(np.unique(cells.time)) == len(cells.time):
        yield (
            "No column names the units, so each row counts as a unit of its own. If the rows are "
            "one unit's readings, add a column Unit."
        )
