"""The conversion of each layout of times and statuses into the rows that `Data` takes."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from alt_jax.errors import InputError
from alt_jax.files import names
from alt_jax.files.categories import statuses_of_causes
from alt_jax.files.numbers import read_numbers, whole
from alt_jax.files.roles import Roles, has_status
from alt_jax.files.status import Status, read_statuses
from alt_jax.files.table import Column, shown

_R_FILLER = 1  # what R's Surv holds as the second time of a row that is no interval


@dataclass(frozen=True)
class Observations:
    """The rows that `Data` takes. A table's row gives one, or up to two if it counts failures."""

    time: np.ndarray
    upper: np.ndarray
    failed: np.ndarray
    count: np.ndarray
    source: np.ndarray  # the position in the table that each row came from

    def by_source(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Return each table row's last time, and whether the row holds a failure."""
        last, failed = np.full(size, np.nan), np.zeros(size, bool)
        last[self.source] = np.where(np.isfinite(self.upper), self.upper, self.time)
        failed[self.source[self.failed]] = True
        return last, failed


def from_statuses(roles: Roles, codes: Mapping[str, Status], mark: str) -> Observations:
    """Read rows whose units all share one outcome, given by a status, a cause or an open end."""
    time = read_numbers(roles["time"][0], mark)
    upper = read_numbers(roles["upper"][0], mark) if roles["upper"] else np.full(len(time), np.nan)
    count = read_numbers(roles["count"][0], mark) if roles["count"] else np.ones(len(time))
    open_below = (np.isnan(time) | np.isneginf(time)) & np.isfinite(upper)
    if has_status(roles):
        status = _statuses(roles, codes)
    elif roles["cause"] and not roles["upper"]:
        status = statuses_of_causes(roles["cause"][0], codes)
    elif codes:
        raise InputError("There is no status column for codes= to explain. Name it with event=.")
    else:
        status = _statuses_of_ends(roles, upper, shows_convention=open_below | (upper == time))
    failed = status != Status.CENSORED
    time = np.where(open_below & failed, 0, time)

    if (status == Status.INTERVAL).any():
        upper = _upper_of_intervals(roles, status, time, upper)
    left = (status == Status.LEFT) & np.isfinite(time) & (time > 0)
    _refuse_two_times(roles, left, time, upper)
    time, upper = np.where(left, 0, time), np.where(left, time, upper)
    return Observations(time, upper, failed, count, np.arange(len(time)))


def _upper_of_intervals(
    roles: Roles, status: np.ndarray, time: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """Return the upper ends in a table that marks its intervals, whose other failures are exact."""
    between = status == Status.INTERVAL
    (roles["event"] or roles["censored"])[0].refuse(
        between & ~np.isfinite(upper),
        "an interval needs an upper end; give it, in a column that upper= names",
    )
    if (upper[~between] == _R_FILLER).all() and (time[~between] > _R_FILLER).any():
        upper = np.where(between, upper, np.nan)
    _refuse_two_times(roles, status == Status.FAILED, time, upper)
    return upper


def _refuse_two_times(roles: Roles, rows: np.ndarray, time: np.ndarray, upper: np.ndarray) -> None:
    for column in roles["upper"]:
        column.refuse(
            rows & np.isfinite(upper) & (upper != time),
            "a row of that status has one time, but this has two; correct the status or a time",
        )


def _statuses(roles: Roles, codes: Mapping[str, Status]) -> np.ndarray:
    """Return each row's `Status`, from the event column, the censored column or both."""
    read = []
    for role in ("event", "censored"):
        if roles[role]:
            read.append(read_statuses(roles[role][0], role, codes))
    if len(read) == 2:
        _refuse_conflict(roles, (read[0] == Status.CENSORED) != (read[1] == Status.CENSORED))
    return np.max(read, axis=0)  # left or interval censoring in either column is kept


def _refuse_conflict(roles: Roles, conflict: np.ndarray) -> None:
    other = shown(roles["event"][0].name)
    reason = f"column {other} says otherwise; correct the row, or name one column in ignore="
    roles["censored"][0].refuse(conflict, reason)


def _statuses_of_ends(roles: Roles, upper: np.ndarray, shows_convention: np.ndarray) -> np.ndarray:
    """Infer each row's `Status` from its upper end, in a table with no status column.

    A missing upper end means a survivor in other programs, but an exact failure in `Data`. So it is
    refused unless a row (`shows_convention`) or the heading shows that the first is meant.
    """
    if not roles["upper"]:
        return np.full(len(upper), Status.FAILED)
    if not shows_convention.any() and not names.is_customary(roles["time"][0].name, "lower"):
        roles["upper"][0].refuse(
            np.isnan(upper),
            "with no status column that could be a survivor or an exact failure; write inf for a "
            "survivor and repeat the time for an exact failure, or add a status column",
        )
    return np.where(np.isfinite(upper), Status.FAILED, Status.CENSORED)


def from_inspections(
    roles: Roles, codes: Mapping[str, Status], mark: str, confirmed: bool
) -> Observations:
    """Read rows that say how many units were inspected, and how many of those had failed.

    Under `tested` each row has units of its own, and under `readouts` the same ones are inspected
    again. Unless `tested` was `confirmed`, a table that fits both gets a warning or an error.
    """
    column = (roles["tested"] or roles["readouts"])[0]
    mixed = roles["upper"] or roles["count"] or (roles["tested"] and roles["readouts"])
    if mixed or codes or not has_status(roles):
        raise InputError(
            f"Column {shown(column.name)} counts the units inspected at each time. That needs "
            "event= the number that had failed, and goes with no upper, other count or codes."
        )
    time, tested = read_numbers(roles["time"][0], mark), _counts(column, mark)
    parts = {role: _counts(c, mark) for role in ("event", "censored") for c in roles[role]}
    for role, part in parts.items():
        roles[role][0].refuse(part > tested, f"that is more than column {shown(column.name)} has")
    failures = parts["event"] if "event" in parts else tested - parts["censored"]
    if len(parts) == 2:
        _refuse_conflict(roles, failures + parts["censored"] != tested)
    # A row follows on from the one above if it is later and at the same stress.
    stresses = (np.diff(x.distinct[1]) == 0 for x in (*roles["stress"], *roles["profile"]))
    again = np.append(False, np.logical_and.reduce([np.diff(time) > 0, *stresses]))
    since, survivors = np.zeros(len(time)), tested - failures
    if roles["readouts"]:
        column.refuse(
            again & (tested > np.roll(survivors, 1)),
            "the readout before left fewer working; give the units that were still on test at each "
            "readout, and the failures that were new at it",
        )
        since, survivors = again * np.roll(time, 1), survivors - np.roll(again * tested, -1)
    elif not confirmed and np.isfinite(time).all():
        _warn_if_reinspected(shown(column.name), again, tested, failures)
    count = np.column_stack([failures, survivors]).ravel()
    source, side = np.divmod(np.flatnonzero(count), 2)
    if not len(source):
        raise InputError(f"Column {shown(column.name)} counts no units.")
    time, failed = time[source], side == 0
    found = failed & np.isfinite(time) & (time > 0)
    lower, upper = np.where(found, since[source], time), np.where(found, time, np.nan)
    return Observations(lower, upper, failed, count[count > 0], source)


def _counts(column: Column, mark: str) -> np.ndarray:
    values = read_numbers(column, mark)
    column.refuse(~whole(values), "counts are whole numbers of units")
    return values


def _warn_if_reinspected(
    name: str, again: np.ndarray, tested: np.ndarray, failures: np.ndarray
) -> None:
    """Warn if rows read as separate units could be the same units, inspected again.

    They could if no later row has more units than the one before. Raise if the number also falls
    by at least the failures.
    """
    before, lost = np.roll(tested, 1)[again], np.roll(failures, 1)[again]
    if not again.any() or (tested[again] > before).any():
        return
    falls = (tested[again] <= before - lost).all()
    remedy = "" if falls else f"let {name} fall as units fail, count only new failures, and "
    readings = (
        f"If each row has units of its own, {failures.sum():,.0f} of {tested.sum():,.0f} failed: "
        f"give tested={name}. If the same units were inspected again, there are "
        f"{tested[~again].sum():,.0f}: {remedy}give readouts={name}."
    )
    if falls and lost.any():
        raise InputError(f"Column {name} falls as units fail. {readings}")
    warnings.warn(f"Column {name} was read as separate units. {readings}", stacklevel=4)
