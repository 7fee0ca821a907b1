"""The plan that a data set's rows suggest, and whether a given one agrees with them."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.experiment.censoring import (
    Censoring,
    Inspections,
    ProgressiveTypeII,
    StopTimes,
    TypeI,
    TypeII,
)
from alt_jax.experiment.data import Data, refuse_replay, stress_of_row, stresses_of
from alt_jax.experiment.groups import profiles_of, rule_of
from alt_jax.experiment.plan import Group, Plan
from alt_jax.experiment.replay import replay
from alt_jax.model.profiles import ProfileTable

# A recorded time may be this share away from the plan's, by rounding.
_ROUNDING = 5e-3
_SETTINGS_SHOWN = 6


class PlanUsed(NamedTuple):
    plan: Plan
    note: str  # says what was assumed, if anything was


class _Rows(NamedTuple):
    """The units of one profile, in order of time."""

    stress: Any
    profile: int
    time: np.ndarray
    upper: np.ndarray
    units: np.ndarray
    exact: np.ndarray
    between: np.ndarray
    survived: np.ndarray

    @property
    def last(self) -> np.ndarray:
        return np.fmax(self.time, self.upper)


def guess_plan(data: Data) -> Plan:
    """The plan that the rows suggest, with a group for each stress level or profile.

    Survivors at a group's last failure mean Type-II censoring, at several failures progressive
    Type-II, and at one later time Type-I. Intervals with common ends mean inspections. Otherwise
    each survivor keeps its own stop time, and each failed unit gets one like those of the others.

    >>> import alt_jax as aj
    >>> aj.guess_plan(aj.Data([3, 8, 10], [1, 1, 0], count=[1, 1, 4], stress=80)).groups
    (Group(n=6, stress=80.0, censoring=TypeI(time=10.0)),)
    """
    refuse_replay(validation.instance(data, Data, "data"))
    groups = list(_by_profile(data))
    inspected = not any(rows.exact.any() for rows in groups)
    between = np.isfinite(data.upper)
    # Rows with no unit still show when the others were inspected.
    ends = np.setdiff1d(np.append(data.time[between], data.upper[between]), 0)
    schemes = (_scheme(rows, ends if inspected else np.zeros(0)) for rows in groups)
    pairs = zip(groups, schemes, strict=True)
    return Plan([Group(int(rows.units.sum()), rows.stress, scheme) for rows, scheme in pairs])


def plan_for(data: Data, given: Plan | None) -> PlanUsed:
    """The plan to replay: the one given, or else the data's own, or else a guess."""
    if given is not None:
        data = with_plan(data, given)
        both = ProfileTable.concatenate([stresses_of(data).table, profiles_of(given)])
        of_profile, of_group = np.split(both.distinct()[1], [-len(given.groups)])
        for rows in _by_profile(data):
            groups = np.flatnonzero(of_group == of_profile[rows.profile])
            if len(groups) == 1:  # otherwise it is not known which rows are whose
                _check(rows, given.groups[groups[0]])
        return PlanUsed(given, "")
    if data.plan is not None:
        return PlanUsed(data.plan, "")
    plan = guess_plan(data)
    rules: dict[str, dict[str, None]] = {}
    for name, setting in (_describe(group.censoring) for group in plan.groups):
        rules.setdefault(name, {})[setting] = None
    shown = "; ".join(name + _listed(list(settings)) for name, settings in rules.items())
    return PlanUsed(plan, f"Assumed from the rows: {shown}. If that is not so, give plan=.")


def _listed(settings: list[str]) -> str:
    return ", ".join(settings[:_SETTINGS_SHOWN] + (["..."] if settings[_SETTINGS_SHOWN:] else []))


def with_plan(data: Data, plan: Plan) -> Data:
    """Data check themselves against a plan, but would adopt its stress if they had none."""
    return dataclasses.replace(data, stress=1 if data.stress is None else data.stress, plan=plan)


def _describe(scheme: Censoring | None) -> tuple[str, str]:
    """The kind of rule, and its setting."""
    match scheme:
        case TypeI():
            return "Type-I censoring at ", f"{scheme.time:.6g}"
        case TypeII():
            return "Type-II censoring at failure ", str(scheme.failures)
        case ProgressiveTypeII():
            return "progressive Type-II censoring", ""
        case Inspections():
            return "inspections until ", f"{scheme.times[-1]:.6g}"
        case StopTimes():
            return "a stop time for each unit", ""
    return "no censoring", ""


def _by_profile(data: Data) -> Iterator[_Rows]:
    of_row = stresses_of(data).of_row
    order = np.lexsort((data.upper, data.event == 0, data.time, of_row))
    order = order[data.count[order] > 0]
    for rows in np.split(order, np.flatnonzero(np.diff(of_row[order])) + 1):
        between, survived = np.isfinite(data.upper[rows]), data.event[rows] == 0
        yield _Rows(
            stress_of_row(data, rows[0]),
            of_row[rows[0]],
            data.time[rows],
            data.upper[rows],
            data.count[rows],
            ~between & ~survived,
            between,
            survived,
        )


def _scheme(rows: _Rows, shared_ends: np.ndarray) -> Censoring | None:
    if rows.between.any() or len(shared_ends):
        return _inspected(rows, shared_ends)
    stops, failures = np.unique(rows.time[rows.survived]), rows.time[rows.exact]
    if not len(stops):
        return None
    if stops[0] == 0:  # units that were never on test
        return _own_stops(rows)
    if np.isin(stops, failures).all():
        failed = rows.units[rows.exact].cumsum()
        if stops[0] == failures[-1]:
            return TypeII(failed[-1])
        after = failed[np.searchsorted(failures, rows.time[rows.survived], "right") - 1]
        return ProgressiveTypeII(
            np.bincount(after - 1, rows.units[rows.survived], failed[-1]).tolist()
        )
    if len(stops) == 1 and stops[0] > failures.max(initial=0):
        return TypeI(stops[0])
    return _own_stops(rows)


def _inspected(rows: _Rows, shared_ends: np.ndarray) -> Censoring:
    """An inspection with no failure on either side leaves no row, but other groups may show it."""
    lower, upper, stops = (
        rows.time[rows.between],
        rows.upper[rows.between],
        rows.time[rows.survived],
    )

    def splits_none(times: np.ndarray) -> bool:
        return (np.searchsorted(times, lower, "right") == np.searchsorted(times, upper)).all()

    own = np.setdiff1d(np.concatenate([lower, upper, stops]), 0)
    shared = np.union1d(own, shared_ends[shared_ends < (stops.max() if len(stops) else np.inf)])
    times = shared if splits_none(shared) else own
    if not rows.exact.any() and splits_none(times) and len(times):
        if (stops == times[-1]).all():
            return Inspections(times.tolist())
        return _own_stops(rows, tuple(zip([0.0, *times[:-1]], times, strict=True)))
    if not rows.exact.any() and not lower.any():
        return StopTimes.of(rows.last, rows.units, ((0.0, np.inf),))  # each was inspected once
    cells = np.unique(np.column_stack([lower, upper]), axis=0)
    inside = np.searchsorted(cells.ravel(), rows.time[rows.exact]) % 2 == 1
    if (cells[1:, 0] < cells[:-1, 1]).any() or inside.any():
        raise InputError(
            f"At stress {rows.stress}, intervals overlap each other or exact failures, so the rows "
            "do not show when units were inspected. Give plan=, with a group for each schedule, "
            "or use 'profile' intervals."
        )
    return _own_stops(rows, tuple(map(tuple, cells)))


def _own_stops(rows: _Rows, unwatched: tuple[tuple[float, float], ...] = ()) -> StopTimes:
    """A failed unit draws its stop from the Kaplan–Meier estimate of the stops beyond it."""
    times, which = np.unique(rows.last, return_inverse=True)
    stopped = np.bincount(which, rows.units * rows.survived)
    at_risk = np.bincount(which, rows.units)[::-1].cumsum()[::-1]
    # At a tie the failure came first, so that unit's stop is not known to be any later.
    at_risk -= np.bincount(which, rows.units * ~rows.survived)
    running = np.cumprod(1 - stopped / np.maximum(at_risk, 1))
    failed = which[~rows.survived].repeat(rows.units[~rows.survived])
    draws = np.append(1.0, running)[failed] * np.random.default_rng(0).random(len(failed))
    drawn = np.bincount(np.searchsorted(-running, -draws), minlength=len(times) + 1)
    return StopTimes.of(np.append(times, np.inf), np.append(stopped, 0) + drawn, unwatched)


def _check(rows: _Rows, group: Group) -> None:
    rule = rule_of(group)
    if rule.stops is not None or rule.own is not None:
        return

    def refuse(found: str) -> None:
        raise InputError(
            f"The plan contradicts the rows: at stress {group.stress} {found}, which "
            f"{group.censoring or 'a test with no censoring'} cannot give. Correct the plan, or "
            "leave it out to have it guessed."
        )

    if (seen := rows.exact if rule.inspected else rows.between).any():
        how = "exactly" if rule.inspected else "in an interval"
        refuse(f"a failure is seen {how}, at {rows.last[seen][0]:g}")
    times = rows.last
    if rule.inspected:
        ends = np.array([0.0, *rule.times])
        cell = np.abs(ends - rows.last[:, None]).argmin(axis=1)
        fits = _near(ends[cell], rows.last) & (rows.survived | _near(ends[cell - 1], rows.time))
        if not fits.all():
            refuse(f"a row ends at {rows.last[~fits][0]:g}")
        times = ends[cell]
    failures = times[~rows.survived].repeat(rows.units[~rows.survived])
    removals = None
    if rule.stages and rule.stages.chance is not None and len(failures):
        nearest = np.abs(failures - rows.time[rows.survived, None]).argmin(axis=1)
        left = np.bincount(nearest, rows.units[rows.survived], len(failures))
        removals = left // rule.size
    try:
        implied = replay(group.n, rule, failures, "The group", removals)
    except InputError:
        refuse(f"{len(failures)} units fail by {failures.max(initial=0):g}")
    implied = implied[implied[:, 1] == 0]
    expected = implied[:, 0].repeat(implied[:, 3].astype(int))
    found = rows.time[rows.survived].repeat(rows.units[rows.survived])
    if not (fits := _near(expected, found)).all():
        refuse(f"a survivor leaves at {found[~fits][0]:g} and not at {expected[~fits][0]:g}")


def _near(planned: np.ndarray, recorded: np.ndarray) -> np.ndarray:
    return np.isclose(recorded, planned, rtol=_ROUNDING, atol=0)
