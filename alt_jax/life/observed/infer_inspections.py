"""Guess from the rows when failures were seen at once, and when only at inspections."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from alt_jax.errors import InputError
from alt_jax.life.censoring.schemes import StopTimes
from alt_jax.life.observed.data import Data
from alt_jax.life.observed.profile_rows import ProfileRows

Periods = tuple[tuple[float, float], ...]
# A unit that is inspected once is unwatched until its stop.
ONE_INSPECTION: Periods = ((0.0, np.inf),)


def with_inspections(
    data: Data, profiles: Sequence[ProfileRows], stops: Sequence[StopTimes]
) -> list[StopTimes]:
    """Add to each profile's stop times the periods in which its units were not watched."""
    between = np.isfinite(data.upper)
    if not between.any() or not profiles:
        return list(stops)
    pooled, pairs = ProfileRows.pooled(profiles), zip(profiles, stops, strict=True)
    if ((data.event == 1) & ~between & (data.count > 0)).any():
        common = _among_exact_failures(pooled) if pooled.exact.any() else None
        return [_partly_watched(rows, own, common) for rows, own in pairs]
    if _were_inspected_once(pooled, profiles):
        return [_inspected_once(rows) for rows in profiles]
    # Rows with no unit still show when the others were inspected.
    ends = np.union1d(data.time[between], data.upper[between])
    # Units may be lost between inspections, but then their stops are no inspections.
    at_inspections = not _splits(pooled, pooled.stops) or _splits(pooled, ends)
    return [_inspected(rows, own, ends, at_inspections) for rows, own in pairs]


def _splits(rows: ProfileRows, times: np.ndarray) -> bool:
    """Say whether any of the sorted times lies strictly inside the interval of some failure."""
    lower, upper = rows.time[rows.between], rows.upper[rows.between]
    return bool((np.searchsorted(times, lower, "right") < np.searchsorted(times, upper)).any())


def _were_inspected_once(pooled: ProfileRows, profiles: Sequence[ProfileRows]) -> bool:
    """Say whether these are current-status data, in which every interval begins at 0."""
    if pooled.time[pooled.between].any() or not _splits(pooled, np.unique(pooled.last)):
        return False
    informative = [rows for rows in profiles if rows.between.any() and rows.survivors]
    return not (_went_on(pooled) or (informative and all(map(_went_on, informative))))


def _went_on(rows: ProfileRows) -> bool:
    """Say whether all failures were found at one inspection, and most survivors ran to the end.

    No survivor may have left at that inspection.
    """
    found = np.unique(rows.upper[rows.between])
    if len(found) > 1 or rows.survivors_at(found[0]):
        return False
    return 2 * rows.survivors_at(rows.last.max()) > rows.survivors


def _inspected_once(rows: ProfileRows) -> StopTimes:
    """Return stop times at which each unit is inspected once, when it was last seen."""
    return StopTimes.of(rows.last, rows.units, ONE_INSPECTION)


def _inspected(
    rows: ProfileRows, stops: StopTimes, shared_ends: np.ndarray, at_inspections: bool = True
) -> StopTimes:
    """Cover the whole test with periods, for a profile in which no failure was seen at once.

    An inspection with no failure on either side leaves no row, but other profiles may show it.
    """
    times = np.union1d(rows.time[rows.between], rows.upper[rows.between])
    if _splits(rows, times):
        if rows.time[rows.between].any():
            raise _no_schedule(rows)
        return _inspected_once(rows)
    if not _splits(rows, shared_ends):
        times = np.union1d(times, shared_ends[shared_ends < stops.times[-1]])
    if at_inspections and not _splits(rows, rows.stops):
        times = np.union1d(times, rows.stops)
    due = np.array(stops.times)
    end = max(times.max(initial=0), due[np.isfinite(due)].max(initial=0))
    times = np.union1d(times, [0, end])
    periods = tuple(itertools.pairwise(times))
    return StopTimes.of(due.clip(max=end), np.array(stops.units), periods)


def _partly_watched(rows: ProfileRows, stops: StopTimes, common: Periods | None) -> StopTimes:
    """Add the periods for one profile of data that have both exact failures and intervals."""
    if rows.is_small and common is not None:
        return dataclasses.replace(stops, unwatched=common)
    if not rows.between.any():
        return stops
    if not rows.exact.any():
        return _inspected(rows, stops, np.zeros(0))
    if (periods := _among_exact_failures(rows)) is None:
        raise _no_schedule(rows)
    return dataclasses.replace(stops, unwatched=periods)


def _among_exact_failures(rows: ProfileRows) -> Periods | None:
    """Return the unwatched periods, or None if intervals overlap each other or exact failures.

    A period with no failure is taken to be like most failures: watched if they are exact.
    """
    times = np.union1d(rows.time[rows.between], rows.upper[rows.between])
    if _splits(rows, times):
        return None
    times = np.union1d(times, [0, rows.last.max()])
    exact, found = (
        np.bincount(np.searchsorted(times, rows.last[x]) - 1, rows.units[x], len(times) - 1)
        for x in (rows.exact, rows.between)
    )
    if (exact * found).any():
        return None
    unwatched = exact == 0 if found.sum() > exact.sum() else found > 0
    return tuple(zip(times[:-1][unwatched], times[1:][unwatched], strict=True))


def _no_schedule(rows: ProfileRows) -> InputError:
    """Return the error for rows that fit no one list of inspection times."""
    where = "Intervals" if rows.stress is None else f"At stress {rows.stress}, intervals"
    return InputError(
        f"{where} overlap each other or exact failures, so the rows do not show when units were "
        "inspected. Give plan=, with a group for each schedule, or use 'profile' intervals."
    )
