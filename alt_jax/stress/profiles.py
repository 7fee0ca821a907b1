"""Stress profiles: the stress that a unit sees over time."""

import operator
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from alt_jax import limits, validation
from alt_jax.errors import InputError
from alt_jax.stress.columns import (
    UNNAMED,
    Columns,
    Level,
    NamedLevel,
    as_level,
    listed,
    merged,
    positions,
    recode,
    stack,
)

# A logged profile is shown by its ends, so that summaries and messages stay readable.
_MOST_STEPS_SHOWN = 100


@dataclass(frozen=True)
class Steps:
    """Stress that jumps at `change_times`, through `levels` (by default 1, 2, …).

    There is one more level than changes. A failure exactly at a change time belongs to the step
    that ends there.

    >>> Steps([5], levels=[293, 353])
    Steps(change_times=(5.0,), levels=(293.0, 353.0))
    """

    change_times: Sequence[float]
    levels: Sequence[Any] | None = None

    def __post_init__(self) -> None:
        limits.check_count(operator.length_hint(self.change_times) + 1, "steps", "change_times")
        times = validation.increasing_times(self.change_times, "change_times")
        validation.assign(self, change_times=times)
        if self.levels is None:
            return
        levels = validation.each(as_level, self.levels, "levels")
        if len(levels) != len(times) + 1:
            raise InputError(
                f"{len(times)} change times make {len(times) + 1} steps, "
                f"but levels has {len(levels)}: {_shown(levels)}."
            )
        stack(levels, "levels")
        validation.assign(self, levels=levels)

    def __repr__(self) -> str:
        return f"Steps(change_times={_shown(self.change_times)}, levels={_shown(self.levels)})"


def _shown(items: Sequence[Any] | None) -> str:
    if items is None or len(items) <= _MOST_STEPS_SHOWN:
        return repr(items)
    return f"({items[0]}, {items[1]}, ... {len(items) - 3:,} more ..., {items[-1]})"


@dataclass(frozen=True)
class Ramp:
    """Stress that is `start` + `rate`·time. Give tuples or dicts for several stresses.

    A stress that a dict of rates leaves out stays as it starts.

    >>> Ramp(start=20, rate=0.5)
    Ramp(start=20.0, rate=0.5)
    """

    start: Level
    rate: Level

    def __post_init__(self) -> None:
        start, rate = as_level(self.start, "start"), as_level(self.rate, "rate")
        if isinstance(start, NamedLevel) and isinstance(rate, NamedLevel):
            for name, value in rate.items():
                validation.one_of(name, start, "stress in rate:")
                if isinstance(value, str) or (value and isinstance(start[name], str)):
                    raise InputError(f"{name!r} is given as text, so it has no rate.")
        else:
            stack([start, rate])
        validation.assign(self, start=start, rate=rate)


@dataclass(frozen=True)
class Cyclic:
    """Steps or a ramp that begin again after every `period`, in the unit of time.

    >>> Cyclic(Steps([8], levels=[85, 25]), period=24).period
    24.0
    """

    profile: Steps | Ramp
    period: float

    def __post_init__(self) -> None:
        if not isinstance(self.profile, Steps | Ramp):
            raise InputError(f"Cyclic repeats Steps or a Ramp, not {self.profile!r}.")
        period = validation.positive(self.period, "period")
        if isinstance(self.profile, Steps) and any(t >= period for t in self.profile.change_times):
            raise InputError(
                f"The change at {self.profile.change_times[-1]:g} is not inside the period "
                f"{period:g}, so it would never happen."
            )
        validation.assign(self, period=period)


@dataclass(frozen=True, repr=False)
class Mission:
    """A use stress that spends `shares` of its time at `levels`, finely mixed.

    Shares may be hours, or in any other unit. Levels are as in `Steps`, or a table with a column
    for each stress. The product ages at the mean of the levels' rates, 1/scale.

    >>> Mission([150, 100], [8, 16])
    Mission(levels=(150.0, 100.0), shares=(8.0, 16.0))
    """

    levels: Sequence[Any]
    shares: Sequence[float]

    def __post_init__(self) -> None:
        limits.check_count(operator.length_hint(self.shares), "steps", "shares")
        given: Any = self.levels
        if hasattr(given, "columns") or (hasattr(given, "keys") and not hasattr(given, "dtype")):
            columns = {
                x: validation.each(lambda x, _: x, given[x], x)
                for x in getattr(given, "columns", given)
            }
            if len({len(x) for x in columns.values()}) > 1:
                raise InputError("The columns of levels must all have the same length.")
            given = [
                dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
            ]
        levels = validation.each(as_level, given, "levels")
        shares = validation.each(validation.nonnegative, self.shares, "shares")
        if len(levels) != len(shares):
            raise InputError(
                f"Give a share for each of the {len(levels)} level(s), not {len(shares)}."
            )
        if not 0 < sum(shares) < np.inf:
            raise InputError("Give at least one level a share of the time above 0.")
        stack(levels, "levels")
        validation.assign(self, levels=levels, shares=shares)

    def __repr__(self) -> str:
        return f"Mission(levels={_shown(self.levels)}, shares={_shown(self.shares)})"


Profile = Level | Steps | Ramp | Cyclic | Mission


def as_use(value: Any, name: str = "stress") -> Profile:
    """Return a checked stress at which life may be asked for: a level, a profile or a mission."""
    return value if isinstance(value, Steps | Ramp | Cyclic | Mission) else as_level(value, name)


def as_profile(value: Any, name: str = "stress") -> Profile:
    """Return a checked stress that units were tested at, or will be."""
    if isinstance(value, Mission):
        raise InputError(
            f"{name} is a Mission, which stands for use and does not say when each level comes. "
            "For a test, give Steps or a Cyclic profile."
        )
    return as_use(value, name)


def name_of(profile: Profile) -> str:
    """Return the name that a file gave a profile of steps, or ""."""
    return vars(profile).get("_name", "") if isinstance(profile, Steps) else ""


def named(steps: Steps, name: str) -> Steps:
    """Name new steps for labels. The name is no field, so it plays no part in their equality."""
    validation.assign(steps, _name=name)
    return steps


class ProfileTable(NamedTuple):
    """Profiles as arrays, a row each. Short ones are padded with steps that start at infinity."""

    starts: np.ndarray  # (profiles, steps)
    levels: np.ndarray  # (profiles, steps, stresses)
    rates: np.ndarray  # (profiles, stresses): 0 unless it is a ramp
    periods: np.ndarray  # (profiles,): infinite unless it is cyclic
    numbered: bool = False  # some levels are 1, 2, … because none were given
    columns: Columns = UNNAMED
    # Only for a `Mission`, which is alone in its table. Its steps are its levels, in no order.
    shares: np.ndarray | None = None

    @classmethod
    def constant(cls, levels: np.ndarray, columns: Columns = UNNAMED) -> "ProfileTable":
        """Return a table with one constant profile for each row of `levels`."""
        size = len(levels)
        starts, periods = np.zeros((size, 1)), np.full(size, np.inf)
        return cls(starts, levels[:, None], np.zeros_like(levels), periods, False, columns)

    @classmethod
    def of(cls, profiles: Sequence[Profile]) -> "ProfileTable":
        tables = [cls._of_one(profile) for profile in profiles]
        if len({bool(table.columns.names) for table in tables}) > 1:
            stack([table.first_level for table in tables])  # refuses the mixture
        return cls.concatenate(tables)._replace(shares=tables[0].shares)

    @classmethod
    def _of_one(cls, profile: Profile) -> "ProfileTable":
        if isinstance(profile, Mission):
            spent = defaultdict[Level, float](float)
            for level, share in zip(profile.levels, profile.shares, strict=True):
                spent[level] += share
            levels, shares = zip(*(item for item in spent.items() if item[1]), strict=True)
            table = cls._of_one(Steps(range(1, len(levels)), levels))
            return table._replace(shares=np.array(shares) / sum(shares))
        if isinstance(profile, Cyclic):
            return cls._of_one(profile.profile)._replace(periods=np.array([profile.period]))
        if isinstance(profile, Ramp):
            table, rate = cls._of_one(profile.start), profile.rate
            if isinstance(rate, NamedLevel):
                rate = tuple(float(rate.get(name, 0)) for name in table.columns.names)
            return table._replace(rates=np.reshape(rate, (1, -1)))
        if isinstance(profile, Steps):
            starts = np.array([[0.0, *profile.change_times]])
            values, columns = stack(profile.levels or (np.arange(starts.size) + 1.0).tolist())
            rates, periods = np.zeros_like(values[:1]), np.array([np.inf])
            return cls(starts, values[None], rates, periods, not profile.levels, columns)
        return cls.constant(*stack([profile]))

    @classmethod
    def concatenate(cls, tables: Sequence["ProfileTable"]) -> "ProfileTable":
        """Join tables, with the stresses in the order of the first that names them, if any."""
        columns = merged([table.columns for table in tables])
        tables = [table.in_terms_of(columns) for table in tables]
        if len({table.levels.shape[-1] for table in tables}) > 1:
            stack([table.first_level for table in tables])  # refuses the mixture
        steps = max(table.starts.shape[1] for table in tables)
        profiles = sum(len(table.starts) for table in tables)
        limits.check_memory(
            profiles * steps * (tables[0].levels[0, 0].nbytes + tables[0].starts.itemsize),
            f"{profiles:,} profiles of up to {steps:,} steps",
            "Merge steps whose levels differ little.",
        )

        def padded(table: ProfileTable) -> tuple[np.ndarray, ...]:
            extra = [(0, 0), (0, steps - table.starts.shape[1])]
            if not extra[1][1]:
                return table[:4]
            starts = np.pad(table.starts, extra, constant_values=np.inf)
            return starts, np.pad(table.levels, [*extra, (0, 0)], "edge"), *table[2:4]

        starts, levels, rates, periods = map(np.concatenate, zip(*map(padded, tables), strict=True))
        return cls(starts, levels, rates, periods, any(x.numbered for x in tables), columns)

    def in_terms_of(self, columns: Columns) -> "ProfileTable":
        """Return the table recoded to those stresses and categories. Unnamed ones go in order."""
        if self.columns == columns:
            return self
        count = self.levels.shape[-1]
        if self.columns.names:
            order, categories = positions(self.columns, columns), self.columns.categories
        elif count == len(columns.names):
            order, categories = list(range(count)), ((),) * count
        else:
            raise InputError(
                f"The test has {len(columns.names)} stress(es), {listed(columns.names)}, but the "
                f"level {self.first_level} has {count}. Give a dict by column."
            )
        levels = [
            recode(self.levels[..., k], categories[k], wanted, name)
            for k, name, wanted in zip(order, *columns, strict=True)
        ]
        return self._replace(
            levels=np.stack(levels, axis=-1), rates=self.rates[:, order], columns=columns
        )

    @property
    def first_level(self) -> Level:
        return self.columns.levels(self.levels[:1, 0])[0]

    def distinct(self) -> tuple["ProfileTable", np.ndarray]:
        """Return the distinct profiles, and which of them each row is."""
        flat = [part.reshape(len(self.starts), -1) for part in self[:4]]
        first, which = distinct_rows(np.hstack(flat))
        return self.take(first), which

    def take(self, profiles: np.ndarray) -> "ProfileTable":
        starts, levels, rates, periods = (part[profiles] for part in self[:4])
        return ProfileTable(
            starts, levels, rates, periods, self.numbered, self.columns, self.shares
        )

    @property
    def ramped(self) -> np.ndarray:
        return np.count_nonzero(self.rates, axis=1) > 0

    @property
    def cyclic(self) -> bool:
        return bool(np.isfinite(self.periods).any())


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return one position of each distinct row, in the rows' sorted order, and every row's rank.

    `np.unique(axis=0)` gives the same, but sorts whole rows as records.
    """
    keys, new = rows[:, (rows != rows[:1]).any(axis=0)], np.ones(len(rows), bool)
    order, leading = np.arange(len(rows)), 0
    new[1:] = False
    # Each column adds to the cost of a sort, and one continuous covariate decides the whole order.
    # So sort by ever more leading columns, until the rest break no tie.
    while leading < keys.shape[1]:
        leading = 3 * leading + 2
        order = np.lexsort(keys.T[:leading][::-1])
        ordered = keys[order]
        differs = ordered[1:] != ordered[:-1]
        new[1:] = differs.any(axis=1)
        if (new[1:] == differs[:, :leading].any(axis=1)).all():
            break
    rank = np.empty(len(rows), np.int32)
    rank[order] = np.cumsum(new) - 1
    return order[new], rank
