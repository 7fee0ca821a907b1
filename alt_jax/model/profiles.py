"""The stress that a unit sees over time."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from alt_jax import limits, validation
from alt_jax.errors import InputError

Level = float | tuple[float, ...]

# A logged profile is shown by its ends, so that summaries and messages stay readable.
_MOST_STEPS_SHOWN = 100


def as_level(value: Any, name: str) -> Level:
    """One number, or a tuple with one for each stress."""
    parts = validation.each(validation.number, value, name)
    if not parts:
        raise InputError(f"{name} is empty; give a stress level.")
    return parts[0] if len(parts) == 1 else parts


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
        _count_stresses(levels)
        validation.assign(self, levels=levels)

    def __repr__(self) -> str:
        return f"Steps(change_times={_shown(self.change_times)}, levels={_shown(self.levels)})"


def _shown(items: Sequence[Any] | None) -> str:
    if items is None or len(items) <= _MOST_STEPS_SHOWN:
        return repr(items)
    return f"({items[0]}, {items[1]}, ... {len(items) - 3:,} more ..., {items[-1]})"


@dataclass(frozen=True)
class Ramp:
    """Stress that is `start` + `rate`·time. Give tuples for several stresses.

    >>> Ramp(start=20, rate=0.5)
    Ramp(start=20.0, rate=0.5)
    """

    start: Level
    rate: Level

    def __post_init__(self) -> None:
        start, rate = as_level(self.start, "start"), as_level(self.rate, "rate")
        _count_stresses([start, rate])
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


Profile = Level | Steps | Ramp | Cyclic


def as_profile(value: Any, name: str = "stress") -> Profile:
    return value if isinstance(value, Steps | Ramp | Cyclic) else as_level(value, name)


def _count_stresses(levels: Sequence[Any]) -> int:
    for level in levels:
        if np.size(level) != np.size(levels[0]):
            raise InputError(f"{levels[0]} and {level} hold different numbers of stresses.")
    return np.size(levels[0])


class ProfileTable(NamedTuple):
    """Profiles as arrays, a row each. Short ones are padded with steps that start at infinity."""

    starts: np.ndarray  # (profiles, steps)
    levels: np.ndarray  # (profiles, steps, stresses)
    rates: np.ndarray  # (profiles, stresses): 0 unless it is a ramp
    periods: np.ndarray  # (profiles,): infinite unless it is cyclic
    numbered: bool = False  # some levels are 1, 2, … because none were given

    @classmethod
    def constant(cls, levels: np.ndarray) -> "ProfileTable":
        size = len(levels)
        return cls(
            np.zeros((size, 1)), levels[:, None], np.zeros_like(levels), np.full(size, np.inf)
        )

    @classmethod
    def of(cls, profiles: Sequence[Profile]) -> "ProfileTable":
        return cls.concatenate([cls._of_one(profile) for profile in profiles])

    @classmethod
    def _of_one(cls, profile: Profile) -> "ProfileTable":
        if isinstance(profile, Cyclic):
            return cls._of_one(profile.profile)._replace(periods=np.array([profile.period]))
        if isinstance(profile, Ramp):
            return cls._of_one(profile.start)._replace(rates=np.reshape(profile.rate, (1, -1)))
        if isinstance(profile, Steps):
            starts = np.array([[0.0, *profile.change_times]])
            levels = np.reshape(
                profile.levels or np.arange(starts.size) + 1.0, (1, starts.size, -1)
            )
            return cls(
                starts, levels, np.zeros_like(levels[:, 0]), np.array([np.inf]), not profile.levels
            )
        return cls.constant(np.reshape(profile, (1, -1)))

    @classmethod
    def concatenate(cls, tables: Sequence["ProfileTable"]) -> "ProfileTable":
        _count_stresses([tuple(table.levels[0, 0].tolist()) for table in tables])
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
        return cls(starts, levels, rates, periods, any(table.numbered for table in tables))

    def distinct(self) -> tuple["ProfileTable", np.ndarray]:
        """The distinct profiles, and which of them each row is."""
        flat = [part.reshape(len(self.starts), -1) for part in self[:4]]
        first, which = distinct_rows(np.hstack(flat))
        return self.take(first), which

    def take(self, profiles: np.ndarray) -> "ProfileTable":
        starts, levels, rates, periods = (part[profiles] for part in self[:4])
        return ProfileTable(starts, levels, rates, periods, self.numbered)

    @property
    def ramped(self) -> np.ndarray:
        return np.count_nonzero(self.rates, axis=1) > 0

    @property
    def cyclic(self) -> bool:
        return bool(np.isfinite(self.periods).any())


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One position of each distinct row, in increasing order, and the rank of every row.

    `np.unique(axis=0)` gives the same, but sorts whole rows as records.
    """
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    new = np.ones(len(rows), bool)
    new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    rank = np.empty(len(rows), np.int32)
    rank[order] = np.cumsum(new) - 1
    return order[new], rank
