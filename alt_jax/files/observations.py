"""From each layout of times and statuses to the rows that `Data` takes."""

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
    time: np.ndarray
    upper: np.ndarray
    failed: np.ndarray
    count: np.ndarray
    source: np.ndarray  # the position in the table that each row came from

    def by_source(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """For each row of the table, its last time and whether it holds a failure."""
        last, failed = np.full(size, np.nan), np.zeros(size, bool)
        last[self.source] = np.where(np.isfinite(self.upper), self.upper, self.time)
        failed[self.source[self.failed]] = True
        return last, failed


def from_statuses(roles: Roles, codes: Mapping[str, Status], mark: str) -> Observations:
    """Rows whose units all share one fate, which a status or an open end tells."""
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
    """The upper ends in a table that marks its intervals, so that its other failures are exact."""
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
    read = []
    for role in ("event", "censored"):
        if roles[role]:
            read.append(read_statuses(roles[role][0], role, codes))
    if len(read) == 2:
        _refuse_conflict(roles, (read[0] == Status.CENSORED) != (read[1] == Status.CENSORED))
    return np.max(read, axis=0)  # one column may also say how a failure was seen


def _refuse_conflict(roles: Roles, conflict: np.ndarray) -> None:
    other = shown(roles["event"][0].name)
    reason = f"column {other} says otherwise; correct the row, or name one column in ignore="
    roles["censored"][0].refuse(conflict, reason)


def _statuses_of_ends(roles: Roles, upper: np.ndarray, shows_convention: np.ndarray) -> np.ndarray:
    """A missing upper end is a survivor's in other programs, but an exact failure's in `Data`."""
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
    """Rows that say how many units were inspected, each once, and how many had failed by then."""
    column = roles["tested"][0]
    if roles["upper"] or roles["count"] or codes or not has_status(roles):
        raise InputError(
            f"Column {shown(column.name)} counts the units inspected at each time. That needs "
            "event= the number that had failed, and goes with no upper, count or codes."
        )
    time, tested = read_numbers(roles["time"][0], mark), _counts(column, mark)
    parts = {role: _counts(c, mark) for role in ("event", "censored") for c in roles[role]}
    for role, part in parts.items():
        roles[role][0].refuse(part > tested, f"that is more than column {shown(column.name)} has")
    failures = parts["event"] if "event" in parts else tested - parts["censored"]
    if len(parts) == 2:
        _refuse_conflict(roles, failures + parts["censored"] != tested)
    if not confirmed and np.isfinite(time).all() and _could_be_readouts(time, tested, failures):
        raise InputError(
            f"Column {shown(column.name)} falls as units fail, as if the same units were inspected "
            "again. If so, give each row's failures with the two ends of their interval, and add "
            f"the survivors. If each unit was inspected once, give tested={shown(column.name)}."
        )
    count = np.column_stack([failures, tested - failures]).ravel()
    source, side = np.divmod(np.flatnonzero(count), 2)
    if not len(source):
        raise InputError(f"Column {shown(column.name)} counts no units.")
    time, failed = time[source], side == 0
    found = failed & np.isfinite(time) & (time > 0)
    lower, upper = np.where(found, 0, time), np.where(found, time, np.nan)
    return Observations(lower, upper, failed, count[count > 0], source)


def _counts(column: Column, mark: str) -> np.ndarray:
    values = read_numbers(column, mark)
    column.refuse(~whole(values), "counts are whole numbers of units")
    return values


def _could_be_readouts(time: np.ndarray, tested: np.ndarray, failures: np.ndarray) -> bool:
    """Whether no later row has more units than the row before it left working."""
    later = np.diff(time) > 0  # time starts again with each group
    fits = tested[1:] <= (tested - failures)[:-1]
    return bool(fits[later].all() and failures[:-1][later].any())
