"""Readings as compiled code sees them: a grid with a row for each unit, in order of time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from alt_jax import limits
from alt_jax.degradation.readings import Readings, ordered_rows, rows_of, unit_numbers
from alt_jax.engine.lanes import Lanes, Shared
from alt_jax.errors import InputError
from alt_jax.life.censoring.rules import rounded_share
from alt_jax.life.censoring.schemes import Inspections
from alt_jax.life.groups import profiles_of
from alt_jax.life.observed.data import stresses_of
from alt_jax.life.plan import Group, Plan
from alt_jax.stress.profiles import ProfileTable

# Smaller grids of data are padded to this many units, so that they share compiled code.
LEAST_UNITS = 16
_BYTES_A_CELL = 200  # while a fit runs


class Grid(NamedTuple):
    """The times at which units are read. Padding repeats a unit's last time, or the first unit."""

    time: Lanes  # (units, readings, lanes)
    present: Lanes  # whether there is a reading, and not padding
    count: Any  # (units, lanes): how many units a row stands for
    profile: Lanes  # (units, lanes): the index of its stress in the schedule


class Sample(NamedTuple):
    """Readings less the origin, as logarithms if the model says so. One of two fields has them.

    A tiny step would be lost in rounding if it were only known as the difference of two levels.
    """

    grid: Any  # a `Grid`, which is `Shared` if all lanes have the same
    level: Lanes | None = None  # (units, readings, lanes)
    step: Lanes | None = None  # the change since the unit's last reading
    exact: Lanes | None = None  # None if all are


def grid_of(sample: Sample) -> Grid:
    return sample.grid.value if isinstance(sample.grid, Shared) else sample.grid


class Layout(NamedTuple):
    """A list of readings to be taken, by unit and then by time, with their units' stresses."""

    unit: np.ndarray  # numbered from 0
    time: np.ndarray
    profile: np.ndarray  # the row of `table`
    table: ProfileTable
    rows: np.ndarray  # where each comes from: its row of the readings, or its group of the plan

    @classmethod
    def of(cls, source: Any, destructive: bool) -> "Layout":
        """Return the layout of a plan or of readings. Only if `destructive` does time 0 count."""
        if isinstance(source, Readings):
            rows = ordered_rows(source, after_start=not destructive)
            table, profile = stresses_of(rows_of(source))
            unit = np.unique(unit_numbers(source)[rows], return_inverse=True)[1]
            used, profile = np.unique(profile[rows], return_inverse=True)
            return cls(unit, source.time[rows], profile, table.take(used), rows)
        if not isinstance(source, Plan):
            raise InputError(f"plan must be a Plan, not {source!r:.80}.")
        of_unit = [
            (k, times, count)
            for k, group in enumerate(source.groups)
            for times, count in schedules_of(group, destructive)
        ]
        sizes = np.repeat([len(x) for _, x, _ in of_unit], [count for *_, count in of_unit])
        limits.check_memory(_BYTES_A_CELL * sizes.sum(), f"{sizes.sum():,} readings", "Use fewer.")
        time = np.concatenate([np.tile(times, count) for _, times, count in of_unit])
        group = np.repeat([k for k, *_ in of_unit], [len(x) * count for _, x, count in of_unit])
        return cls(np.arange(len(sizes)).repeat(sizes), time, group, profiles_of(source), group)

    @property
    def place(self) -> np.ndarray:
        """The position of each reading among its unit's."""
        return np.arange(len(self.unit)) - np.searchsorted(self.unit, self.unit)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of units, and the most readings of any."""
        return int(self.unit[-1]) + 1, int(self.place.max()) + 1

    @property
    def horizon(self) -> np.ndarray:
        """The last time under each profile."""
        horizon = np.zeros(len(self.table.starts))
        np.maximum.at(horizon, self.profile, self.time)
        return horizon

    def cells(self, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        """Return which reading each cell of a grid holds or repeats, and which cells hold one."""
        limits.check_memory(
            _BYTES_A_CELL * shape[0] * shape[1],
            f"{shape[0]:,} units with up to {shape[1]:,} readings each",
            "Every unit takes the room of the longest, so keep fewer of that one's readings.",
        )
        units = np.where(np.arange(shape[0]) < self.shape[0], np.arange(shape[0]), 0)
        first, size = np.searchsorted(self.unit, units), np.bincount(self.unit)[units]
        place = np.arange(shape[1])
        return first[:, None] + np.minimum(place, size[:, None] - 1), place < size[:, None]

    def grid(self, shape: tuple[int, int]) -> Grid:
        """Return the grid of one lane, padded to that shape."""
        which, present = self.cells(shape)
        count = (np.arange(shape[0]) < self.shape[0]).astype(float)
        profile = self.profile[which[:, 0]].astype(np.int32)
        return Grid(*(x[..., None] for x in (self.time[which], present, count, profile)))


def schedules_of(group: Group, destructive: bool) -> list[tuple[np.ndarray, int]]:
    """Return each list of times at which some of a group's units are read, and how many are."""
    scheme, left, found = group.censoring, group.n, []
    if not isinstance(scheme, Inspections):
        raise InputError(
            f"A degradation test needs the times at which it reads its units, so give each group "
            f"Inspections([...]), not {scheme}."
        )
    times = np.array(scheme.times)
    if not times[-1]:
        raise InputError(f"{scheme} has no reading after time 0.")
    if destructive and len(times) > 1 and scheme.removals is None and scheme.fractions is None:
        raise InputError(
            "A destructive reading uses its unit up, so say how many are read at each time but "
            f"the last: Inspections({list(scheme.times)}, removals=[...])."
        )
    for k in range(len(times)):
        if k == len(times) - 1:
            leaving = left
        elif scheme.fractions:
            leaving = int(rounded_share(scheme.fractions[k], left))
        else:
            leaving = scheme.removals[k] if scheme.removals else 0
        read = times[k : k + 1] if destructive else times[: k + 1][times[: k + 1] > 0]
        found += [(read, leaving)] if leaving and len(read) else []
        left -= leaving
    if not found:
        raise InputError(f"Under {scheme} no unit is left to be read after time 0.")
    return found


def padded(shapes: Sequence[tuple[int, int]], least_units: int = 1) -> tuple[int, int]:
    """Return a shape that holds each of these, and is at most a quarter larger on each axis."""

    def rounded(size: int) -> int:
        return size + -size % (1 << max(size.bit_length() - 3, 0))

    units, readings = np.max(shapes, axis=0).tolist()
    return max(rounded(units), least_units), rounded(readings)
