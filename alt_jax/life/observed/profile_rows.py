"""The rows of a data set, split by stress profile, from which its plan is guessed."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from alt_jax.life.observed.data import Data, stress_of_row, stresses_of

# Fewer units than this say too little about their own censoring, so other profiles are consulted.
_ENOUGH_UNITS = 5


class ProfileRows(NamedTuple):
    """The rows of one stress level or profile that hold any unit, in order of time."""

    stress: Any
    profile: int
    time: np.ndarray
    upper: np.ndarray
    units: np.ndarray
    exact: np.ndarray
    between: np.ndarray
    survived: np.ndarray

    @classmethod
    def pooled(cls, profiles: Sequence["ProfileRows"]) -> "ProfileRows":
        """Join the rows of several profiles, one profile after another."""
        return cls(None, -1, *map(np.concatenate, zip(*(x[2:] for x in profiles), strict=True)))

    @property
    def last(self) -> np.ndarray:
        """The time at which each row's units were last seen."""
        return np.fmax(self.time, self.upper)

    @property
    def stops(self) -> np.ndarray:
        """The distinct times at which survivors left."""
        return np.unique(self.time[self.survived])

    @property
    def n(self) -> int:
        return int(self.units.sum())

    @property
    def failures(self) -> int:
        return self.n - self.survivors

    @property
    def survivors(self) -> int:
        return int(self.units[self.survived].sum())

    @property
    def is_small(self) -> bool:
        return self.n < _ENOUGH_UNITS

    def survivors_at(self, time: float) -> int:
        return int(self.units[self.survived & (self.time == time)].sum())


def by_profile(data: Data) -> list[ProfileRows]:
    """Split the rows by profile. At equal times, failures come before survivors."""
    of_row = stresses_of(data).of_row
    order = np.lexsort((data.upper, data.event == 0, data.time, of_row))
    order = order[data.count[order] > 0]
    between, survived = np.isfinite(data.upper), data.event == 0
    columns = data.time, data.upper, data.count, ~between & ~survived, between, survived
    return [
        ProfileRows(stress_of_row(data, rows[0]), of_row[rows[0]], *(x[rows] for x in columns))
        for rows in np.split(order, np.flatnonzero(np.diff(of_row[order])) + 1)
    ]
