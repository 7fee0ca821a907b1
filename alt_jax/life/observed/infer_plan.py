"""The plan that a data set's rows suggest, and whether a given one agrees with them."""

import dataclasses
import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.life.censoring.reconstruct import reconstruct_rows
from alt_jax.life.censoring.schemes import (
    Censoring,
    Inspections,
    ProgressiveTypeI,
    ProgressiveTypeII,
    StopTimes,
    TypeI,
    TypeII,
)
from alt_jax.life.groups import profiles_of, rule_of
from alt_jax.life.observed.data import Data, refuse_replay, stresses_of
from alt_jax.life.observed.infer_inspections import ONE_INSPECTION, with_inspections
from alt_jax.life.observed.infer_stops import (
    chance_of_tie,
    rule_at_failures,
    stop_times,
    stopped_at_failures,
)
from alt_jax.life.observed.profile_rows import ProfileRows, by_profile
from alt_jax.life.plan import Group, Plan
from alt_jax.stress.profiles import ProfileTable

# A recorded time may be this share away from the plan's, by rounding.
_ROUNDING = 5e-3
# A coincidence with a smaller chance than this is not put down to chance.
_UNLIKELY = 0.01
# Each group takes a compiled call to replay, so more cohorts than this share one group.
_MOST_COHORTS = 12
_SETTINGS_SHOWN, _CHARACTERS_SHOWN = 6, 400


class PlanUsed(NamedTuple):
    """The plan under which a data set is replayed, and a note on it."""

    plan: Plan
    note: str  # says what was assumed, if anything was


class _Guess(NamedTuple):
    """The groups that are guessed for one profile, and those of another rule that fits its rows."""

    groups: list[Group]
    others: list[Group]


def guess_plan(data: Data) -> Plan:
    """Return the plan that the rows suggest, with groups in order of stress.

    Survivors at one time after the failures mean Type-I censoring, which also applies at stresses
    where every unit failed, if that time is common. Survivors at the last failure mean Type-II
    censoring, and at several failures progressive Type-II, unless times are so coarsely rounded
    that these are more likely cohorts, each a Type-I group. Intervals mean inspections. Otherwise
    each survivor keeps its own stop time, and each failed unit gets one like those of the others.

    >>> import alt_jax as aj
    >>> aj.guess_plan(aj.Data([3, 8, 10], [1, 1, 0], count=[1, 1, 4], stress=80)).groups
    (Group(n=6, stress=80.0, censoring=TypeI(time=10.0)),)
    """
    guesses = _guesses(validation.instance(data, Data, "data"))
    return Plan([group for guess in guesses for group in guess.groups])


def plan_for(data: Data, given: Plan | None) -> PlanUsed:
    """Return the plan to replay: the one given, or else the data's own, or else a guess."""
    if given is not None:
        data = with_plan(data, given)
        both = ProfileTable.concatenate([stresses_of(data).table, profiles_of(given)])
        of_profile, of_group = np.split(both.distinct()[1], [-len(given.groups)])
        for rows in by_profile(data):
            groups = np.flatnonzero(of_group == of_profile[rows.profile])
            if len(groups) == 1:  # otherwise it is not known which rows are whose
                _check(rows, given.groups[groups[0]])
        return PlanUsed(given, "")
    if data.plan is not None:
        return PlanUsed(data.plan, "")
    guesses = list(_guesses(data))
    plan = Plan([group for guess in guesses for group in guess.groups])
    note = f"Assumed from the rows: {_described(plan.groups)}. If that is not so, give plan=."
    if others := [group for guess in guesses for group in guess.others]:
        shown = _listed([repr(group) for group in others[: _SETTINGS_SHOWN + 1]])
        note += (
            f" The rows also fit {_described(others)}. To choose that, give a plan= that has "
            f"{textwrap.shorten(shown, _CHARACTERS_SHOWN, placeholder=' ...')}."
        )
    elif _may_have_stopped_together(data, plan):
        note += (
            " The rows also fit a stop of all groups at the last failure, which no plan can replay."
        )
    return PlanUsed(plan, note)


def with_plan(data: Data, plan: Plan) -> Data:
    """Return the data with the plan attached, which checks them against it.

    Data with no stress are put at level 1, since they would otherwise adopt the plan's.
    """
    return dataclasses.replace(data, stress=1 if data.stress is None else data.stress, plan=plan)


def _guesses(data: Data) -> Iterator[_Guess]:
    """Guess the rule of each profile. When units stop is settled first, and then what is seen."""
    refuse_replay(data)
    profiles = by_profile(data)
    at_failures = stopped_at_failures(profiles)
    timed = [rows for rows, x in zip(profiles, at_failures, strict=True) if not x]
    stops = iter(with_inspections(data, timed, stop_times(timed)))
    for rows, x in zip(profiles, at_failures, strict=True):
        yield _at_failures(rows) if x else _at_set_times(rows, next(stops))


def _at_failures(rows: ProfileRows) -> _Guess:
    """Guess a Type-II rule, with Type-I cohorts as the alternative if the ties may be chance."""
    by_chance = chance_of_tie(rows) ** len(rows.stops) >= _UNLIKELY
    others = _cohorts(rows, stop_times([rows])[0]) if by_chance else []
    return _Guess([_group(rows, rule_at_failures(rows))], others)


def _at_set_times(rows: ProfileRows, stops: StopTimes) -> _Guess:
    """Guess the groups of a profile whose survivors left at set times."""
    if (rule := rule_at_failures(rows)) and not stops.unwatched:
        few = len(stops.times) <= _MOST_COHORTS
        return _Guess(_cohorts(rows, stops) if few else [_group(rows, stops)], [_group(rows, rule)])
    return _Guess([_group(rows, _simplest(stops))], _other_rule(rows, stops))


def _group(rows: ProfileRows, scheme: Censoring | None, n: int | None = None) -> Group:
    # A plan would put groups that have no stress at different levels.
    return Group(n or rows.n, 1 if rows.stress is None else rows.stress, scheme)


def _cohorts(rows: ProfileRows, stops: StopTimes) -> list[Group]:
    """Return a group for each stop time."""
    return [
        _group(rows, _simplest(StopTimes((time,), (n,), stops.unwatched)), n)
        for time, n in zip(stops.times, stops.units, strict=True)
    ]


def _simplest(stops: StopTimes) -> Censoring | None:
    """Return the public scheme that does the same as these stop times, if there is one."""
    end = stops.times[-1]
    if len(stops.times) > 1 or end == 0:
        return stops
    if not stops.unwatched:
        return TypeI(end) if end < np.inf else None
    return Inspections(times) if (times := _inspection_times(stops)) else stops


def _inspection_times(stops: StopTimes) -> list[float]:
    """Return the times of the inspections, or none if units were watched for part of the test."""
    begins, ends = np.reshape(stops.unwatched, (-1, 2)).T
    end = stops.times[-1]
    if not len(ends) or (begins != np.append(0, ends[:-1])).any() or ends[-1] < end:
        return []
    return [*ends[ends < end].tolist(), end]


def _other_rule(rows: ProfileRows, stops: StopTimes) -> list[Group]:
    """Return the groups of a second rule that may well have given the rows, if there is one."""
    left, end, inspections = rows.stops, rows.last.max(), _inspection_times(stops)
    if not len(left):
        borrowed = stops.times[0] < np.inf and not stops.unwatched and not rows.is_small
        return [_group(rows, None)] if borrowed else []
    if left[0] == 0:  # units that were never on test
        return []
    if len(stops.times) == 1:
        # A stop that follows a failure very closely may be that failure's time, rounded.
        gap = 1 - rows.time[rows.exact].max(initial=0) / left[0]
        close = not stops.unwatched and gap < _ROUNDING and rows.failures * gap < _UNLIKELY
        return [_group(rows, TypeII(rows.failures))] if close else []
    if left[-1] < end or len(left) == 1 or stops.unwatched == ONE_INSPECTION:
        return []
    if inspections and not rows.time[rows.between].any() and rows.survivors_at(inspections[0]):
        return _cohorts(rows, StopTimes.of(rows.last, rows.units, ONE_INSPECTION))
    # Units that left before the end may have been withdrawn in planned numbers.
    if inspections and np.isin(left, inspections).all():
        removals = [rows.survivors_at(time) for time in inspections[:-1]]
        return [_group(rows, Inspections(inspections, removals))]
    if not stops.unwatched and len(left) <= min(_MOST_COHORTS, rows.survivors / 2):
        removals = [rows.survivors_at(time) for time in left[:-1]]
        return [_group(rows, ProgressiveTypeI(left.tolist(), removals))]
    return []


def _may_have_stopped_together(data: Data, plan: Plan) -> bool:
    """Say whether all groups have one Type-I stop, at which some unit failed."""
    scheme, *others = {group.censoring for group in plan.groups}
    failures = data.time[data.event * data.count > 0]
    return not others and isinstance(scheme, TypeI) and scheme.time in failures


def _described(groups: Sequence[Group]) -> str:
    """Name each kind of rule among the groups, with its settings."""
    rules: dict[str, dict[str, None]] = {}
    for name, setting in (_describe(group.censoring) for group in groups):
        rules.setdefault(name, {})[setting] = None
    return "; ".join(name + _listed(list(settings)) for name, settings in rules.items())


def _listed(settings: list[str]) -> str:
    return ", ".join(settings[:_SETTINGS_SHOWN] + (["..."] if settings[_SETTINGS_SHOWN:] else []))


def _describe(scheme: Censoring | None) -> tuple[str, str]:
    """Return the kind of rule and its setting, in words."""
    match scheme:
        case TypeI():
            return "Type-I censoring at ", f"{scheme.time:.6g}"
        case TypeII():
            return "Type-II censoring at failure ", str(scheme.failures)
        case ProgressiveTypeII():
            return "progressive Type-II censoring", ""
        case ProgressiveTypeI() | Inspections(removals=tuple()):
            return "planned withdrawals until ", f"{scheme.times[-1]:.6g}"
        case Inspections(times=[time]):
            return "one inspection at ", f"{time:.6g}"
        case Inspections():
            return "inspections until ", f"{scheme.times[-1]:.6g}"
        case StopTimes() if scheme.unwatched == ONE_INSPECTION:
            return "one inspection of each unit, at its own time", ""
        case StopTimes() if _inspection_times(scheme):
            return "a stop time for each unit, with inspections until ", f"{scheme.times[-1]:.6g}"
        case StopTimes() if scheme.unwatched:
            return "a stop time for each unit, with inspections for part of the test", ""
        case StopTimes():
            return "a stop time for each unit", ""
    return "no censoring", ""


def _check(rows: ProfileRows, group: Group) -> None:
    """Raise if the group's censoring cannot have given these rows, allowing for rounding."""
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
        implied = reconstruct_rows(group.n, rule, failures, "The group", removals)
    except InputError:
        refuse(f"{len(failures)} units fail by {failures.max(initial=0):g}")
    implied = implied[implied[:, 1] == 0]
    expected = implied[:, 0].repeat(implied[:, 3].astype(int))
    found = rows.time[rows.survived].repeat(rows.units[rows.survived])
    if not (fits := _near(expected, found)).all():
        refuse(f"a survivor leaves at {found[~fits][0]:g} and not at {expected[~fits][0]:g}")


def _near(planned: np.ndarray, recorded: np.ndarray) -> np.ndarray:
    return np.isclose(recorded, planned, rtol=_ROUNDING, atol=0)
