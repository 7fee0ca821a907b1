"""Guess from the rows when units were due to leave a test: at failures, or at set times."""

from collections.abc import Sequence

import numpy as np

from alt_jax.life.censoring.schemes import ProgressiveTypeII, StopTimes, TypeII
from alt_jax.life.observed.profile_rows import ProfileRows

# With this many survivors to a failure, rows look like field returns more than a Type-II test.
_MANY_SURVIVORS = 10
# About one unit in a profile would outlive its last time. From this size on, that matters little.
_MANY_UNITS = 20


def rule_at_failures(rows: ProfileRows) -> TypeII | ProgressiveTypeII | None:
    """Return the Type-II rule that gives these rows, if survivors left only at failures."""
    stops, failures = rows.stops, rows.time[rows.exact]
    if rows.between.any() or not len(stops) or not np.isin(stops, failures).all():
        return None
    failed = rows.units[rows.exact].cumsum()
    if stops[0] == failures[-1]:
        return TypeII(failed[-1])
    after = failed[np.searchsorted(failures, rows.time[rows.survived], "right") - 1]
    return ProgressiveTypeII(np.bincount(after - 1, rows.units[rows.survived], failed[-1]).tolist())


def stopped_at_failures(profiles: Sequence[ProfileRows]) -> list[bool]:
    """Say for each profile whether failures made its survivors leave, rather than the clock."""
    censored = [rows for rows in profiles if rows.survivors]
    # It is no accident of rounding if profiles end at different times with equally many failures.
    same_count = (
        len({rows.failures for rows in censored}) == 1 < len({rows.time[-1] for rows in censored})
        and censored[0].failures > 1
    )
    found = [
        rule_at_failures(rows) is not None and (same_count or not _explained_by_rounding(rows))
        for rows in profiles
    ]
    set_times = {t for rows, x in zip(profiles, found, strict=True) if not x for t in rows.stops}
    return [x and not set_times.issuperset(y.stops) for x, y in zip(found, profiles, strict=True)]


def chance_of_tie(rows: ProfileRows) -> float:
    """Estimate the chance that a set time equals some failure's time, once both are rounded.

    It is the larger of the share of failures that are tied, and the share of recordable times that
    have a failure. Recordable times are the multiples of the failure times' common divisor.
    """
    times, failed = _failure_counts(rows)
    tied = failed[failed > 1].sum() / failed.sum()
    digits = times / 10 ** (np.floor(np.log10(times[-1])) - 5)  # the last has six before the point
    whole = digits.round().astype(int)
    if not np.allclose(digits, whole, rtol=1e-12, atol=0):
        return tied
    # One time is its own divisor, so only its roundness counts.
    step = np.gcd.reduce(whole) if len(whole) > 1 else np.gcd(whole[0], 10**5)
    return max(tied, len(whole) * step / whole[-1])


def _explained_by_rounding(rows: ProfileRows) -> bool:
    """Say whether times are so coarse that survivors would leave at failures under any rule."""
    times, failed = _failure_counts(rows)
    tied = rows.failures - len(times) > 1 and bool((failed[np.isin(times, rows.stops)] > 1).any())
    return chance_of_tie(rows) > 0.5 and (tied or rows.survivors >= _MANY_SURVIVORS * rows.failures)


def _failure_counts(rows: ProfileRows) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct times of exact failures, and how many units failed at each."""
    times, which = np.unique(rows.time[rows.exact], return_inverse=True)
    return times, np.bincount(which, rows.units[rows.exact])


def stop_times(profiles: Sequence[ProfileRows]) -> list[StopTimes]:
    """Give every unit the time at which it was due to stop, which is infinite if there was none.

    A survivor shows its own. That of a failed unit is hidden, and is taken from the other units of
    its profile, or from all profiles where those do not show it.
    """
    ends = np.array([rows.last.max() for rows in profiles])
    left = np.array([rows.survivors_at(end) for rows, end in zip(profiles, ends, strict=True)])
    common_end = set(ends[(left > 0) & (ends > 0)]) == {ends.max(initial=0)}
    if left.sum() < sum(rows.survivors for rows in profiles):
        # Several units must leave together to mark the end of the whole test.
        return _stops_by_unit(profiles, common_end and left.sum() > 1)
    # No unit left before the rest of its profile, so each profile has one stop.
    hidden, stops = left == 0, ends.copy()
    stops[hidden] = _draw_stops(ends, np.ones(len(ends)), ~hidden, ends[hidden])
    if not common_end:  # then a sizeable profile with no survivor was run to its last failure
        stops[hidden & np.array([not rows.is_small for rows in profiles], bool)] = np.inf
    return [StopTimes((stop,), (rows.n,)) for stop, rows in zip(stops, profiles, strict=True)]


def _stops_by_unit(profiles: Sequence[ProfileRows], common_end: bool) -> list[StopTimes]:
    """Give the units stop times where those of one profile did not all leave together."""
    known, outlasted = [], []  # stops that a profile supplies, and times that the others exceed
    for rows in profiles:
        end, failures = (
            rows.last.max(),
            rows.last[~rows.survived].repeat(rows.units[~rows.survived]),
        )
        drawn = np.zeros(0)
        if rows.survivors and (not rows.is_small or rows.survivors == rows.survivors_at(end) > 1):
            drawn = _draw_stops(rows.last, rows.units, rows.survived, failures)
            if common_end or rows.n < _MANY_UNITS:
                drawn = drawn[np.isfinite(drawn)]
            failures = np.full(len(failures) - len(drawn), end)
        known.append(drawn)
        outlasted.append(failures)
    pooled = ProfileRows.pooled(profiles)
    drawn = _draw_stops(pooled.last, pooled.units, pooled.survived, np.concatenate(outlasted))
    borrowed = np.split(drawn, np.cumsum([len(times) for times in outlasted])[:-1])
    return [
        StopTimes.of(
            np.concatenate([rows.time[rows.survived], own, more]),
            np.append(rows.units[rows.survived], np.ones(rows.failures)),
            (),
        )
        for rows, own, more in zip(profiles, known, borrowed, strict=True)
    ]


def _draw_stops(
    last: np.ndarray, units: np.ndarray, survived: np.ndarray, outlasted: np.ndarray
) -> np.ndarray:
    """Draw a stop no earlier than each of `outlasted`, from the Kaplan–Meier estimate of the stops.

    This is the conditional bootstrap of censored data, with one draw that serves all resamples.
    """
    times, which = np.unique(last, return_inverse=True)
    stopped = np.bincount(which, units * survived)
    at_risk = np.bincount(which, units)[::-1].cumsum()[::-1]
    # At a tie the failure came first, so that unit's stop is not known to be any later.
    at_risk -= np.bincount(which, units * ~survived)
    running = np.cumprod(1 - stopped / np.maximum(at_risk, 1))
    reached = np.append(1.0, running)[np.searchsorted(times, outlasted)]
    draws = reached * np.random.default_rng(0).random(len(outlasted))
    return np.append(times, np.inf)[np.searchsorted(-running, -draws)]
