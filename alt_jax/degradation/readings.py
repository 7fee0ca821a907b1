"""The readings of a degradation test."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from alt_jax import validation
from alt_jax.degradation import classical
from alt_jax.degradation.model import check_ends
from alt_jax.errors import InputError
from alt_jax.life.observed.data import Data, stress_at, stresses_of
from alt_jax.validation import refuse_rows


@dataclass(frozen=True, eq=False, repr=False)
class Readings:
    """Measurements of units over time, a row for each, in any order and at any times.

    Args:
        time: the unit's time on test, in any one unit.
        value: what was read. NaN or None is a reading that is missing.
        unit: the name or number of the unit that was read. With none, each row is a unit.
        stress: as in `Data`. A unit has one level or one profile, which each of its rows gives.
        exact: false where the true value is only known to be above the reading.
        time_label, value_label: what reports and plots call the two, such as "Hours".

    >>> Readings([100, 200, 100, 200], [0.4, 0.9, 0.5, None], unit=["a", "a", "b", "b"])
    Readings(2 units: 3 readings, 1 missing)
    """

    time: Any
    value: Any
    _: KW_ONLY
    unit: Any = None
    stress: Any = None
    exact: Any = None
    time_label: str | None = None
    value_label: str | None = None
    _number: np.ndarray = field(init=False)  # of each row's unit, in the order of first appearance
    _rows: Data = field(init=False)  # each row as a survivor, which checks and holds its stress

    def __post_init__(self) -> None:
        rows = Data(self.time, 0, stress=self.stress, time_label=self.time_label)
        value = _column(self.value, "value", len(rows))
        refuse_rows(np.isinf(value), value, "value", "give NaN for a reading that is missing")
        if np.isnan(value[rows.time > 0]).all():
            raise InputError("There is no reading after time 0.")
        if self.value_label is not None:
            validation.instance(self.value_label, str, "value_label")
        exact = None if self.exact is None else _column(self.exact, "exact", len(rows))
        if exact is not None:
            unclear = (exact != 0) & (exact != 1) & ~np.isnan(value)
            refuse_rows(unclear, exact, "exact", "use 1 for an exact reading, 0 for a lower bound")
            exact = exact != 0
        unit, number = _units(self.unit, len(rows))
        for column in value, exact, unit:
            if column is not None:
                column.setflags(write=False)
        stress = stress_at(rows, np.arange(len(rows)))
        validation.assign(self, time=rows.time, value=value, unit=unit, exact=exact, stress=stress)
        validation.assign(self, _number=number, _rows=rows)
        self._check_units()

    def _check_units(self) -> None:
        """Raise if a unit has two stresses, or two readings at one time."""
        profile, number = stresses_of(self._rows).of_row, self._number
        if len(moved := np.flatnonzero(profile != profile[first_rows(self)][number])):
            raise InputError(
                f"{unit_name(self, moved[0])} has rows at two stresses. If those are different "
                "units, give each its own name. If its stress changed, give that in every row as "
                "one profile, such as Steps([500], levels=[80, 100])."
            )
        rows = ordered_rows(self)
        twice = (np.diff(number[rows]) == 0) & (np.diff(self.time[rows]) == 0)
        if twice.any():
            first, second = rows[twice.argmax() :][:2]
            raise InputError(
                f"{unit_name(self, first)} has two readings at time {self.time[first]:g}: "
                f"{self.value[first]:g} and {self.value[second]:g}. Keep one, or their mean."
            )

    def __len__(self) -> int:
        return len(self.time)

    def to_frame(self) -> pd.DataFrame:
        """Return the rows as a table of time and value, and of unit, stress and exact if given."""
        stress = self._rows.to_frame().get("stress")
        columns = {"unit": self.unit, "time": self.time, "value": self.value}
        columns |= {"stress": stress, "exact": self.exact}
        return pd.DataFrame({name: x for name, x in columns.items() if x is not None})

    def failure_times(
        self, limit: float, *, start: float = 0, log: bool = False, exponent: float | None = None
    ) -> Data:
        """Return the time at which each unit's own curve meets `limit`: the classical analysis.

        The curve is start + b·time^exponent, with the unit's b by least squares, in logarithms if
        `log`. By default all units share the exponent that fits best. A unit whose curve leads away
        from the limit survives to its last reading. Bounds from these times treat them as observed,
        and so run narrow where the readings are noisy.

        >>> readings = Readings([1, 2, 1, 2], [1, 2, 2, 4], unit=["a", "a", "b", "b"])
        >>> readings.failure_times(10).time.round(3).tolist()
        [10.0, 5.0]
        """
        limit, start = validation.number(limit, "limit"), validation.number(start, "start")
        check_ends(start, limit, log)
        if exponent is not None:
            exponent = validation.positive(exponent, "exponent")
        rows, (table, _) = ordered_rows(self, after_start=True), stresses_of(self._rows)
        if table.starts.shape[1] > 1 or table.ramped.any():
            raise InputError("Under a changing stress a unit has no one curve. Fit a Degradation.")
        refuse_inexact(self, "failure_times")
        value, ends = transformed(self, log)[rows], np.array([start, limit])
        start, limit = np.log(ends) if log else ends
        _, first, number = np.unique(self._number[rows], return_index=True, return_inverse=True)
        wear = (value - start) / (limit - start)
        time, failed = classical.crossings(number, self.time[rows], wear, exponent)
        stress = stress_at(self._rows, rows[first])
        return Data(time, failed, stress=stress, time_label=self.time_label)

    def __repr__(self) -> str:
        missing, units = int(np.isnan(self.value).sum()), int(self._number.max()) + 1
        inexact = int(is_inexact(self).sum())
        extras = f", {inexact} of them lower bounds" * bool(inexact)
        extras += f", {missing} missing" * bool(missing)
        return f"Readings({units} unit{'s' * (units > 1)}: {len(self) - missing} readings{extras})"


def _column(values: Any, name: str, rows: int) -> np.ndarray:
    column = validation.column(values, name)
    if column.shape != (rows,):
        raise InputError(f"{name} has shape {column.shape}, but time has {rows} rows.")
    return column


def _units(given: Any, rows: int) -> tuple[np.ndarray | None, np.ndarray]:
    """Return each row's unit as it is named, and its number."""
    if given is None:
        return None, np.arange(rows)
    if not validation.is_sequence(given):
        given = [given] * rows
    names = np.array(given) if hasattr(given, "__array__") else pd.Series(list(given)).to_numpy()
    if names.shape != (rows,):
        raise InputError(f"unit has shape {names.shape}, but time has {rows} rows.")
    number = pd.factorize(names)[0]
    refuse_rows(number < 0, names, "unit", "every row needs its unit")
    return names, number


def unit_numbers(readings: Readings) -> np.ndarray:
    """Return the number of each row's unit, from 0 in the order in which the units first appear."""
    return readings._number


def rows_of(readings: Readings) -> Data:
    """Return the rows as survivors, for all that reads only a life test's times and stresses."""
    return readings._rows


def first_rows(readings: Readings) -> np.ndarray:
    """Return the position of each unit's first row."""
    return np.unique(readings._number, return_index=True)[1]


def ordered_rows(readings: Readings, after_start: bool = False) -> np.ndarray:
    """Return the positions of the rows that have a value, by unit and then by time."""
    rows = np.flatnonzero(~np.isnan(readings.value) & ((readings.time > 0) | (not after_start)))
    return rows[np.lexsort((readings.time[rows], readings._number[rows]))]


def unit_name(readings: Readings, row: int) -> str:
    """Return the subject of a message on that row's unit, such as "Unit 'A3'"."""
    if readings.unit is None:
        return f"The unit in row {row}"
    name = readings.unit[row]
    return f"Unit {str(name)!r}" if isinstance(name, str) else f"Unit {name}"


def is_inexact(readings: Readings) -> np.ndarray:
    """Return whether each row has a value that is only a lower bound."""
    return ~np.isnan(readings.value) & (readings.exact is not None and ~readings.exact)


def refuse_inexact(readings: Readings, subject: str) -> None:
    if len(rows := np.flatnonzero(is_inexact(readings))):
        raise InputError(
            f"{unit_name(readings, rows[0])} has only a lower bound at time "
            f"{readings.time[rows[0]]:g}, and {subject} needs exact readings. Only Destructive() "
            "takes bounds."
        )


def transformed(readings: Readings, log: bool) -> np.ndarray:
    """Return the values, or with `log` their logarithms."""
    if log and len(rows := np.flatnonzero(readings.value <= 0)):
        raise InputError(
            f"{unit_name(readings, rows[0])} reads {readings.value[rows[0]]:g} at time "
            f"{readings.time[rows[0]]:g}, which has no logarithm. Leave out log=True."
        )
    return np.log(readings.value) if log else readings.value
