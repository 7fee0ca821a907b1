"""Decide which column plays which role, and see that none is passed over in silence."""

import warnings
from collections.abc import Mapping, Sequence

from alt_jax.errors import InputError
from alt_jax.files import names
from alt_jax.files.layout import is_numeric, missing_column
from alt_jax.files.status import holds_status
from alt_jax.files.table import Column, is_blank, listed, shown, tidy

Roles = dict[str, list[Column]]


def assign_roles(columns: Sequence[Column], asked: Mapping[str, Sequence[str] | None]) -> Roles:
    """The columns of each role: those asked for, or for None the one with a plain name."""
    roles = {
        role: [_named(columns, name, role) for name in wanted or ()]
        for role, wanted in asked.items()
    }
    taken = [column for chosen in roles.values() for column in chosen]
    for column in taken:
        if taken.count(column) > 1:
            raise InputError(f"Column {shown(column.name)} is given twice. It can have one role.")
    spare = [column for column in columns if column not in taken]
    for role in (role for role, wanted in asked.items() if wanted is None):
        plain = [column for column in spare if names.plain_role(column.name) == role]
        roles[role] = [column for column in plain if role != "stress" or not _is_empty(column)]
        if len(roles[role]) > 1:
            raise InputError(
                f"Several columns could be the {role}: {listed([c.name for c in plain])}. "
                f"Choose one with {role}=, or rename the others."
            )
        spare = [column for column in spare if column not in plain]
    if not roles["time"]:
        raise missing_column("time", None, [column.name for column in columns])
    for column in spare:
        if not _is_empty(column):
            _check_unused(column, roles, stress_wanted=asked["stress"] is None)
    return roles


def _named(columns: Sequence[Column], name: str, role: str) -> Column:
    alike = [column for column in columns if names.fold(column.name) == names.fold(name)]
    matches = [column for column in alike if column.name == name] or alike
    if not matches:
        raise missing_column(role, name, [column.name for column in columns])
    if len(matches) > 1:
        raise InputError(f"{len(matches)} columns are named {name!r}. Rename all but one.")
    return matches[0]


def _is_empty(column: Column) -> bool:
    return all(is_blank(tidy(cell)) for cell in column.cells)


def _check_unused(column: Column, roles: Roles, stress_wanted: bool) -> None:
    name = shown(column.name)

    def refuse(what: str, remedy: str) -> None:
        raise InputError(f"Column {name} looks like {what}. Give {remedy}, or ignore={name}.")

    def suggests(role: str) -> bool:
        return not roles[role] and names.suggests(column.name, role)

    def holds_numbers() -> bool:
        return any(map(is_numeric, column.distinct[0][:50]))

    no_status = not roles["event"] and not roles["censored"]
    if no_status and (suggests("event") or suggests("censored") or holds_status(column)):
        refuse("a status", f"event={name} if it marks failures, censored={name} if survivors")
    if suggests("censored") and (holds_status(column) or holds_numbers()):
        refuse("a second record of censoring", f"censored={name} if it marks survivors")
    if suggests("count") and holds_numbers():
        refuse("a count of units", f"count={name}")
    if suggests("upper") and holds_numbers():
        refuse("one end of an interval", "time= the lower end and upper= the upper")
    if stress_wanted and suggests("stress") and len(column.distinct[0]) > 1:
        doubt = f"looks like a stress, but all rows are pooled. Give stress={name}"
    elif no_status and len(column.distinct[0]) == 2 < len(column.cells) and not holds_numbers():
        doubt = f"could be a status, but every row is read as a failure. Give event={name}"
    else:
        return
    warnings.warn(f"Column {name} {doubt}, or ignore={name}.", stacklevel=4)
