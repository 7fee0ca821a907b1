"""Observed life data."""

import copy
from dataclasses import KW_ONLY, MISSING, dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd

from alt_jax import validation
from alt_jax.cause_names import cause_name
from alt_jax.errors import InputError
from alt_jax.life.groups import PlanLike, horizons_of, profiles_of, rule_of
from alt_jax.life.observed.stresses import Stresses, read_stress
from alt_jax.stress.columns import UNNAMED
from alt_jax.stress.profiles import ProfileTable
from alt_jax.validation import refuse_rows


@dataclass(frozen=True, eq=False, repr=False)
class Data:
    """Rows of exact, right-, left- and interval-censored times, in any order and any one unit.

    Columns may be lists or NumPy, pandas or polars columns. They are kept as read-only arrays.

    Args:
        time: when the unit failed or was last seen working.
        event: 1 for a failure, 0 for a survivor. By default every row is a failure.
        upper: where this is finite, the failure lies in (time, upper], so time 0 is left censoring.
        count: how many units the row stands for. A row with 0 has no effect on a fit.
        stress: one level or profile for all rows, or a list or column with one for each row. A
            level of several stresses is a tuple; for each row, a table with a column a stress.
            A frame, a dict of columns or a named column gives the stresses names, and may hold
            text categories. A level is then also a dict by column.
        plan: the plan that was followed, which lets the bootstrap replay it.
        cause: what each failure was from, as text or a number. None is a cause that is not known.
        entry: the unit is on record only because it outlived this time (left truncation).
        cutoff: the unit is on record only because it failed by this time (right truncation).
        time_label: what reports and plots call time, such as "Hours".

    >>> Data([120, 400, 0], [1, 0, 1], upper=[None, None, 24], count=[1, 8, 2], stress=80)
    Data(11 units: 1 failed, 2 failed in intervals, 8 censored)
    """

    time: Any
    event: Any = None
    _: KW_ONLY
    upper: Any = None
    count: Any = None
    stress: Any = None
    plan: Any = None  # a `Plan`, whose module imports this one
    cause: Any = None
    entry: Any = None
    cutoff: Any = None
    time_label: str | None = None
    # The array of stress and its columns' names. `replace` passes both on, but the names apply
    # only while `stress` is that same array.
    _named: tuple[np.ndarray, tuple[str, ...]] | None = None
    _lists_cause: bool = field(default=True, init=False)
    _table: ProfileTable = field(init=False)
    _profile: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        time = validation.column(self.time, "time")
        if time.ndim != 1 or not len(time):
            raise InputError(
                f"time must be a flat list of one or more times, not shape {time.shape}."
            )
        event = _column(self.event, "event", len(time), 1.0)
        upper = _column(self.upper, "upper", len(time), np.nan)
        if self.event is None:
            reason = "give event, to say whether such a row is a survivor or an exact failure"
            refuse_rows(np.isposinf(upper), upper, "upper", reason)
        count = _column(self.count, "count", len(time), 1.0)
        _check_rows(time, event, upper, count)
        upper[np.isinf(upper) | (upper == time)] = np.nan
        stress, (table, profile) = read_stress(self._given_stress(len(time)), len(time))
        if self.plan is not None and not table.columns.names:
            table = table.in_terms_of(profiles_of(self.plan).columns)
        columns = {
            "time": time,
            "event": event.astype(int),
            "upper": upper,
            "count": count.astype(int),
            "cause": _causes(self.cause, event),
            **_truncation(self.entry, self.cutoff, time, event, upper),
        }
        if self.time_label is not None:
            validation.instance(self.time_label, str, "time_label")
        self.__setstate__(columns | _stress_fields(stress, Stresses(table, profile)))
        if self.plan is not None:
            self._check_plan(self.plan)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An old pickle lacks the later fields.
        defaults = {x.name: x.default for x in fields(self) if x.default is not MISSING}
        validation.assign(self, **(defaults | vars(self) | _read_only(state)))

    def _given_stress(self, rows: int) -> Any:
        """Return the stress for `read_stress`: with its names, or the plan's if none is given."""
        stress, plan = self.stress, self.plan
        if plan is not None and not hasattr(plan, "groups"):
            raise InputError(f"plan must be a Plan, not {plan!r:.80}.")
        if self._named is not None and stress is self._named[0]:
            return dict(zip(self._named[1], stress.reshape(len(stress), -1).T, strict=True))
        if plan is not None and stress is None:
            if len(plan.groups) > 1:
                raise InputError("The plan has several groups, so give the stress of each row.")
            return plan.groups[0].stress
        if not isinstance(stress, tuple) or not len(stress) == rows > 1:
            return stress
        if plan is not None and stress == plan.groups[0].stress:
            return stress
        if rows <= 3 and all(np.isscalar(value) for value in stress):
            raise InputError(
                f"stress {stress} could be one level of several stresses, or a level for each "
                "row. Give a list with one item for each row."
            )
        return list(stress)

    def _check_plan(self, plan: PlanLike) -> None:
        """Raise unless the plan could give these stresses, numbers of units, failures and times."""
        refuse_replay(self)
        _, which = ProfileTable.concatenate([self._table, profiles_of(plan)]).distinct()
        of_row, of_group = which[self._profile], which[-len(plan.groups) :]
        sizes = np.bincount(of_group, [group.n for group in plan.groups], which.max() + 1)
        strays = (sizes[of_row] == 0) & (self.count > 0)
        refuse_rows(strays, self.time, "time", "its stress is in no group of the plan")
        units = np.bincount(of_row, self.count, len(sizes))
        failed = np.bincount(of_row, self.count * self.event, len(sizes))
        most = np.bincount(
            of_group, [rule_of(g).most_failures(g.n) for g in plan.groups], len(sizes)
        )
        least = np.bincount(of_group, [rule_of(g).least_failures for g in plan.groups], len(sizes))
        for group, k in zip(plan.groups, of_group, strict=True):
            if units[k] != sizes[k]:
                raise InputError(
                    f"The plan has {sizes[k]:.0f} units at stress {group.stress}, but the data "
                    f"have {units[k]:.0f}. Include the censored units, or use plan.observe."
                )
            if not least[k] <= failed[k] <= most[k]:
                raise InputError(
                    f"The data have {failed[k]:.0f} failures at stress {group.stress}, which the "
                    f"plan's censoring, {group.censoring}, cannot give. Check the plan."
                )
        stop = np.zeros(len(sizes))
        np.maximum.at(stop, of_group, horizons_of(plan))
        last = np.fmax(self.time, self.upper)
        late = (last > stop[of_row]) & (self.count > 0)
        refuse_rows(late, last, "time", "that is after the plan's stop")

    def __len__(self) -> int:
        return len(self.time)

    def to_frame(self) -> pd.DataFrame:
        """Return the rows as a table of time, event, upper, count and any other columns given."""
        stress = self.stress
        if isinstance(stress, np.ndarray):
            stress = list(map(tuple, stress.tolist())) if stress.ndim > 1 else stress
        else:
            stress = [stress] * len(self)
        columns = {name: getattr(self, name) for name in ("time", "event", "upper", "count")}
        optional = {
            "stress": None if self.stress is None else stress,
            "cause": self.cause if self._lists_cause else None,
            "entry": self.entry,
            "cutoff": self.cutoff,
        }
        return pd.DataFrame(columns | {name: x for name, x in optional.items() if x is not None})

    def __repr__(self) -> str:
        between = self.count[np.isfinite(self.upper)].sum()
        failed, units = self.count @ self.event, self.count.sum()
        intervals = f"{between} failed in intervals, " if between else ""
        return (
            f"Data({units} units: {failed - between} failed, {intervals}{units - failed} censored)"
        )


def stresses_of(data: Data) -> Stresses:
    return Stresses(data._table, data._profile)


def stress_at(data: Data, rows: np.ndarray) -> Any:
    """Return the `stress` argument for a `Data` of those rows alone, with any names."""
    if not isinstance(data.stress, np.ndarray):
        return data.stress
    if data._named is None:
        return data.stress[rows]
    return data._table.columns.decode(data._table.levels[data._profile[rows], 0])


def stress_of_row(data: Data, row: int) -> Any:
    """Return one row's stress level or profile, with any names."""
    if not isinstance(data.stress, np.ndarray):
        return data.stress
    if data.stress.dtype == object:
        return data.stress[row]
    return data._table.take(data._profile[[row]]).first_level


def with_rows(like: Data, stress_of: np.ndarray, **columns: np.ndarray | None) -> Data:
    """Return a copy of `like` with new columns, at the stresses of its rows `stress_of`.

    Nothing is checked, so it is quick.
    """
    state: dict[str, Any] = columns | {"_profile": like._profile[stress_of]}
    if isinstance(like.stress, np.ndarray):
        state["stress"] = like.stress[stress_of]
        state["_named"] = like._named and (state["stress"], like._named[1])
    other = object.__new__(Data)
    vars(other).update(vars(like), **_read_only(state))
    return other


def _read_only(state: dict[str, Any]) -> dict[str, Any]:
    for value in state.values():
        if isinstance(value, np.ndarray):
            value.setflags(write=False)
    return state


def without_names(data: Data) -> Data:
    """Return a copy whose stress columns have no names. The stresses must all be numbers."""
    other = copy.copy(data)
    validation.assign(other, _table=data._table._replace(columns=UNNAMED), _named=None)
    return other


def _stress_fields(stress: Any, stresses: Stresses) -> dict[str, Any]:
    names = stresses.table.columns.names
    numbers = isinstance(stress, np.ndarray) and stress.dtype != object
    named = (stress, names) if numbers and names else None
    return {
        "stress": stress,
        "_table": stresses.table,
        "_profile": stresses.of_row,
        "_named": named,
    }


def is_truncated(data: Data) -> bool:
    late = data.entry is not None and data.entry.any()
    return bool(late or (data.cutoff is not None and np.isfinite(data.cutoff).any()))


def refuse_replay(data: Data) -> None:
    """Raise if the data are truncated, since no plan can replay those."""
    if is_truncated(data):
        raise InputError(
            "These data are truncated, and a plan cannot replay them: how many units went "
            "unrecorded is not known. Use 'profile' intervals, or the random-weight bootstrap."
        )


def with_unlisted_causes(data: Data) -> Data:
    """Make `to_frame` leave out the causes, so that bundled data's tables keep their columns."""
    validation.assign(data, _lists_cause=False)
    return data


def _causes(given: Any, event: np.ndarray) -> np.ndarray | None:
    """Return each row's cause as text, or None for a survivor and for a masked failure."""
    if given is None:
        return None
    cells = np.empty(len(event), object)
    items = list(given) if validation.is_sequence(given) else [given] * len(event)
    if len(items) != len(event):
        raise InputError(f"cause has {len(items)} rows, but time has {len(event)}.")
    cells[:] = [cause_name(item, f"cause[{i}]") for i, item in enumerate(items)]
    # Survivors often have a word of their own there, such as "censored".
    real = set(cells[event == 1]) - {None}
    if validation.is_sequence(given):
        named = np.array([cell in real for cell in cells])
        refuse_rows(named & (event == 0), cells, "cause", "a survivor (event 0) has no cause")
    cells[event == 0] = None
    return cells


def _truncation(
    entry: Any, cutoff: Any, time: np.ndarray, event: np.ndarray, upper: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the checked entry and cutoff. A missing entry is 0, and a missing cutoff infinite."""
    columns = {}
    if entry is not None:
        columns["entry"] = entry = _column(entry, "entry", len(time), 0.0)
        entry[np.isnan(entry)] = 0.0
        refuse_rows(entry < 0, entry, "entry", "times cannot be negative")
        reason = (
            "that is after its row's time. Count both from when the unit was new, and begin an "
            "interval no earlier than the entry"
        )
        refuse_rows(entry > time, entry, "entry", reason)
    if cutoff is not None:
        columns["cutoff"] = cutoff = _column(cutoff, "cutoff", len(time), np.inf)
        cutoff[np.isnan(cutoff)] = np.inf
        reason = "that is before its row's failure. Count both from when the unit was new"
        refuse_rows((event == 1) & (cutoff < np.fmax(time, upper)), cutoff, "cutoff", reason)
        reason = (
            "a unit with a cutoff is known to fail by then, so it is no survivor. Leave the cutoff "
            "out, or give event 1 with the cutoff as upper"
        )
        refuse_rows((event == 0) & np.isfinite(cutoff), cutoff, "cutoff", reason)
        if entry is not None:
            refuse_rows(cutoff <= entry, cutoff, "cutoff", "it must be after that row's entry")
    return columns


def _column(values: Any, name: str, rows: int, default: float) -> np.ndarray:
    column = validation.column(default if values is None else values, name)
    if column.shape not in ((), (rows,)):
        raise InputError(f"{name} has shape {column.shape}, but time has {rows} rows.")
    return np.full(rows, column)


def _check_rows(time: np.ndarray, event: np.ndarray, upper: np.ndarray, count: np.ndarray) -> None:
    refuse_rows(~np.isfinite(time), time, "time", "every row needs a finite time")
    refuse_rows(time < 0, time, "time", "times cannot be negative")
    refuse_rows(
        (event != 0) & (event != 1), event, "event", "use 1 for a failure, 0 for a survivor"
    )
    whole = (count >= 0) & (count < 2**53) & (count == np.floor(count))
    refuse_rows(~whole, count, "count", "counts are whole numbers of units")
    refuse_rows(upper < time, upper, "upper", "it is below that row's time")
    bounded = np.isfinite(upper) & (upper > time)
    refuse_rows(bounded & (event == 0), upper, "upper", "a survivor (event 0) has no upper time")
    reason = "a failure cannot be at time 0; if it was found at an inspection, give that as upper"
    refuse_rows((time == 0) & (event == 1) & ~bounded & (count > 0), time, "time", reason)
    if not count[bounded | (time > 0)].any():
        raise InputError("The data hold no unit that was on test for any time.")
