"""Decide which column plays which role."""

from collections.abc import Mapping, Sequence

import numpy as np

from alt_jax.errors import InputError
from alt_jax.files import names
from alt_jax.files.layout import missing_column
from alt_jax.files.numbers import are_counts, numbers_in
from alt_jax.files.status import holds_only_words
from alt_jax.files.table import Column, listed, shown

Roles = dict[str, list[Column]]


def assign_roles(columns: Sequence[Column], asked: Mapping[str, Sequence[str] | None]) -> Roles:
    """Return each role's columns: those asked for, or where that is None, those found by name."""
    roles = {
        role: [column for name in wanted or () for column in named_columns(columns, name, role)]
        for role, wanted in asked.items()
    }
    taken = [column for chosen in roles.values() for column in chosen]
    for column in taken:
        if taken.count(column) > 1:
            raise InputError(f"Column {shown(column.name)} is given twice. It can have one role.")
    for role in (role for role, wanted in asked.items() if wanted is None):
        plain = [c for c in spare(columns, roles) if names.plain_role(c.name) == role]
        roles[role] = [column for column in plain if role != "stress" or not column.is_empty()]
        if len(roles[role]) > 1:
            raise InputError(
                f"Several columns could be the {role}: {listed([c.name for c in plain])}. "
                f"Choose one with {role}=, or rename the others."
            )
    _add_customary(columns, roles)
    if not roles["time"]:
        raise missing_column("time", None, [column.name for column in columns])
    return roles


def spare(columns: Sequence[Column], roles: Roles) -> list[Column]:
    """Return the columns that have no role."""
    taken = {column for chosen in roles.values() for column in chosen}
    return [column for column in columns if column not in taken]


def has_status(roles: Roles) -> bool:
    return bool(roles["event"] or roles["censored"])


def is_inspected(roles: Roles) -> bool:
    """Return whether rows count the units that were inspected, and those that had failed."""
    return bool(roles["tested"] or roles["readouts"])


def column_name(name: object, role: str) -> str:
    if isinstance(name, bool) or not isinstance(name, str | int):
        raise InputError(f"{role} must be the name of a column, not {name!r:.80}.")
    return str(name)


def named_columns(columns: Sequence[Column], name: str, role: str) -> list[Column]:
    alike = [column for column in columns if names.fold(column.name) == names.fold(name)]
    matches = [column for column in alike if column.name == name] or alike
    if not matches:
        raise missing_column(role, name, [column.name for column in columns])
    if len(matches) > 1 and role != "ignore":
        raise InputError(f"{len(matches)} columns are named {name!r}. Rename all but one.")
    return matches


def _add_customary(columns: Sequence[Column], roles: Roles) -> None:
    """Fill empty roles from the names of other programs' layouts, where the cells bear them out."""

    def only(part: str) -> list[Column]:
        found = [c for c in spare(columns, roles) if names.is_customary(c.name, part)]
        return found if len(found) == 1 else []

    if not has_status(roles):
        roles["event"] = [column for column in only("status") if holds_only_words(column)]
    if not roles["time"]:
        lower, upper = only("lower"), roles["upper"] or only("upper")
        if lower and upper:
            _check_ends(lower[0], upper[0], has_status(roles))
            roles["time"], roles["upper"] = lower, upper
        else:
            roles["time"] = only("time")
    if roles["upper"] and not roles["count"]:
        # Beside exact times, a frequency is as likely to be that of a fatigue test's load.
        roles["count"] = [c for c in only("count") if are_counts(numbers_in(c))]
    if not roles["upper"] and not roles["count"]:
        role = "readouts" if roles["readouts"] else "tested"
        tested = roles[role] or [c for c in only("tested") if _holds_several(c)]
        failed = roles["event"] or only("failed")
        if tested and failed and _counts_failures(failed[0]):
            roles[role], roles["event"] = tested, failed


def _holds_several(column: Column) -> bool:
    values = numbers_in(column)
    return are_counts(values) and bool((values > 1).any())


def _counts_failures(column: Column) -> bool:
    return names.is_customary(column.name, "failed") and are_counts(numbers_in(column))


def _check_ends(lower: Column, upper: Column, with_status: bool) -> None:
    """Refuse Start and End columns that could also be the ages between which units were watched.

    They could if no interval has an open end or two equal ends.
    """
    start, end = numbers_in(lower), numbers_in(upper)
    open_start = not with_status and not np.isfinite(start).all()
    if not open_start and np.isfinite(end).all() and (start != end).all():
        first, second = shown(lower.name), shown(upper.name)
        raise InputError(
            f"Columns {first} and {second} could bound each failure, or the time for which each "
            f"unit was watched. If they bound the failure, give time={first} and upper={second}. "
            f"If they are its ages when watching began and ended, give entry={first} and "
            f"time={second}."
        )
