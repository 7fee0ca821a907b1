"""Read a mission profile: a table of the hours that are spent at each level of stress."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.files import names
from alt_jax.files.categories import holds_categories, read_stress
from alt_jax.files.layout import HeadingTest
from alt_jax.files.numbers import decimal_mark, read_numbers
from alt_jax.files.roles import column_name, named_columns
from alt_jax.files.sources import InputFile
from alt_jax.files.table import listed
from alt_jax.stress.profiles import Mission

_SHARE = re.compile(
    r"(share|fraction|percent(age)?|%|duration)( of( the)? (time|life))?( ?[(\[].*)?"
)


def read_mission(
    path_or_frame: Any,
    *,
    time: str | None = None,
    stress: str | Sequence[str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Mission:
    """Read a `Mission` from a table with a row for each level of stress.

    Args:
        time: the column of hours or shares at each level, unless it has a plain name.
        stress: the columns of stress, which are named as in the test's data. By default they are
            all the others that hold numbers.
        path_or_frame, sheet, decimal, encoding: as in `read_data`.

    >>> import io
    >>> read_mission(io.StringIO("Mode,Temp (°C),Hours\\nDriving,105,8\\nParked,25,16"))
    Mission(levels=({'Temp (°C)': 105.0}, {'Temp (°C)': 25.0}), shares=(8.0, 16.0))
    """
    missing = "No column plainly holds the time at each level. Name one Hours or Share"
    wanted = HeadingTest(_is_time, missing) if time is None else column_name(time, "time")
    table = InputFile(path_or_frame, decimal, encoding).table(wanted, sheet)
    columns = [column for column in table.columns if not column.is_empty()]
    headings = listed([column.name for column in columns])
    plain = [column for column in columns if _is_time(column.name)]
    times = plain if time is None else named_columns(columns, time, "time")
    if len(times) != 1:
        several = (
            f"Several columns could hold the time at each level: {listed([x.name for x in times])}"
        )
        raise InputError(f"{several}. Keep one." if times else f"{missing}, among: {headings}.")
    stresses = [x for x in columns if x not in [*times, *plain] and not holds_categories(x)]
    if stress is not None:
        asked = validation.each(column_name, stress, "stress")
        stresses = [x for name in asked for x in named_columns(columns, name, "stress")]
    if not stresses:
        raise InputError(f"No column holds a stress, among: {headings}.")
    numeric = [column for column in (*times, *stresses) if not holds_categories(column)]
    mark = decimal or decimal_mark(numeric, table.points_may_group)
    shares = read_numbers(times[0], mark)
    times[0].refuse(~(shares >= 0) | np.isinf(shares), "each level needs a time of 0 or more")
    values = {column.name: read_stress(column, mark).tolist() for column in stresses}
    rows = zip(*values.values(), strict=True)
    return Mission([dict(zip(values, row, strict=True)) for row in rows], shares.tolist())


def _is_time(heading: object) -> bool:
    text = names.fold(heading)
    of_time = names.is_time_word(text) or names.is_time_word(re.split(r" (per|a) |/", text)[0])
    return of_time or bool(_SHARE.fullmatch(text))
