"""Errors and warnings for unused columns that could change the result."""

from collections.abc import Sequence

import numpy as np

from alt_jax.errors import InputError
from alt_jax.files import names
from alt_jax.files.layout import is_numeric
from alt_jax.files.numbers import are_counts, is_missing, numbers_in
from alt_jax.files.roles import Roles, has_status, is_inspected
from alt_jax.files.status import holds_only_flags, holds_status, names_censoring, says_no_failure
from alt_jax.files.table import Column, listed, shown

_SAMPLE = 2000  # rows that are enough to judge a column of measurements or serial numbers
_MOST_LABELS = 20  # the most distinct statuses or causes in a column
_LARGEST_CODE = 9  # the largest number that is taken for a status or a cause
_RUN_IN_ORDER, _RUN_SHUFFLED = 3, 6  # the shortest runs that are taken for serial numbers


def refuse_unused(column: Column, roles: Roles) -> None:
    """Raise if an unused column all but states a role that no other column has."""
    name = shown(column.name)

    def refuse(what: str, remedy: str) -> None:
        raise InputError(f"Column {name} looks like {what}. Give {remedy}, or ignore={name}.")

    def suggests(role: str) -> bool:
        return not roles[role] and names.suggests(column.name, role)

    def holds_numbers() -> bool:
        return any(map(is_numeric, column.distinct[0][:50]))

    if not has_status(roles) and (
        suggests("event") or suggests("censored") or holds_status(column)
    ):
        refuse("a status", f"event={name} if it marks failures, censored={name} if survivors")
    if suggests("censored") and (holds_status(column) or holds_numbers()):
        refuse("a second record of censoring", f"censored={name} if it marks survivors")
    if suggests("count") and holds_numbers():
        refuse("a count of units", _count_remedy(name, roles))
    if suggests("upper") and holds_numbers():
        refuse(
            "one end of an interval, or a truncation time",
            "time= the lower end and upper= the upper if each failure lies between two columns, "
            f"entry={name} if units were watched only from that age",
        )


def _count_remedy(name: str, roles: Roles) -> str:
    if any(names.is_customary(column.name, "failed") for column in roles["event"]):
        return (
            f"tested={name} if that many were inspected once and {shown(roles['event'][0].name)} "
            f"counts their failures; if they all share the row's status, count={name}"
        )
    return f"count={name}"


def doubts_about(
    columns: Sequence[Column],
    roles: Roles,
    last: np.ndarray,
    failed: np.ndarray,
    stress_wanted: bool,
) -> str:
    """Return one warning for all unused columns that may matter, or "".

    `last` is each row's last time, and `failed` says whether the row holds a failure.
    """
    sentences, doubted = [], []
    for column in columns:
        name = shown(column.name)
        if stress_wanted and names.suggests(column.name, "stress") and len(column.distinct[0]) > 1:
            doubt = f"looks like a stress, but all rows are pooled (if so, give stress={name})"
        elif parts := _possible_parts(_enough_of(column), roles, last, failed):
            doubt = "could be " + " or ".join(parts)
        else:
            continue
        sentences.append(f"Column {name} {doubt}.")
        doubted.append(column.name)
    if not doubted:
        return ""
    if len(doubted) == 1:
        return f"{sentences[0]} It was left out; if that is right, give ignore={shown(doubted[0])}."
    ignore = listed(list(dict.fromkeys(doubted)))
    return f"{' '.join(sentences)} They were left out; if that is right, give ignore=[{ignore}]."


def _enough_of(column: Column) -> Column:
    """Return the column, or only its first rows if they mostly differ.

    More rows would be slow to check, and could only remove a suspicion.
    """
    head = Column(column.name, column.cells[:_SAMPLE], column.rows[:_SAMPLE])
    return head if len(head.distinct[0]) > _SAMPLE / 2 else column


def _possible_parts(
    column: Column, roles: Roles, last: np.ndarray, failed: np.ndarray
) -> list[str]:
    """Return a phrase for each role that the column could have, with the argument to give."""
    name, values = shown(column.name), numbers_in(column)
    last, failed = last[: len(values)], failed[: len(values)]
    if _numbers_the_units(values):
        return []
    parts = []
    if _could_count(values, failed, counted=bool(roles["count"]) or is_inspected(roles)):
        parts.append(f"a count (if so, give {_count_remedy(name, roles)})")
    if not has_status(roles) and failed.all():
        if _could_label(column, values):
            remedy = f"event={name}" if roles["cause"] else f"event={name} or cause={name}"
            parts.append(f"a status or a cause (all rows count as failures without {remedy})")
    elif not roles["cause"] and _could_be_cause(column, values, failed):
        parts.append(f"a cause of failure (all causes are pooled without cause={name})")
    elif _could_be_another_status(column, failed):
        parts.append(f"a status (if so, give event={name})")
    kinds = _truncations(values, last)
    if not kinds and names.suggests(column.name, "truncation"):
        kinds = ["entry", "cutoff"]
    if remedies := [f"{kind}={name}" for kind in kinds if not roles[kind]]:
        parts.append(f"a truncation time (if so, give {' or '.join(remedies)})")
    return parts


def _numbers_the_units(values: np.ndarray) -> bool:
    """Return whether the values are consecutive integers, as serial numbers are."""
    if not are_counts(values) or len(values) < _RUN_IN_ORDER:
        return False
    run = values if len(values) < _RUN_SHUFFLED else np.sort(values)
    return bool((np.diff(run) == 1).all())


def _could_count(values: np.ndarray, failed: np.ndarray, counted: bool) -> bool:
    """Return whether the values could be counts of units.

    If the table has a count (`counted`), they can only be withdrawals, which some failures lack.
    """
    several = are_counts(values) and (values > 1).any()
    return bool(several and (not counted or (values[failed] == 0).any()))


def _could_label(column: Column, values: np.ndarray) -> bool:
    """Return whether the cells sort the rows into a few classes, or mark some as survivors."""
    cells = column.distinct[0]
    numbers = values[~np.isnan(values)]
    if not are_counts(np.abs(numbers)) and len(numbers):
        return False
    if names_censoring(column) or (len(cells) > 1 and any(map(_says_nothing, cells))):
        return True
    if len(cells) == 2 and (len(values) > 2 or not len(numbers)):
        return True
    few = 1 < len(cells) <= min(_MOST_LABELS, len(values) - 1)
    return few and bool((numbers <= _LARGEST_CODE).all())


def _says_nothing(cell: object) -> bool:
    return is_missing(cell) or says_no_failure(cell)


def _could_be_cause(column: Column, values: np.ndarray, failed: np.ndarray) -> bool:
    """Return whether the failures have several labels, and the survivors none or their own one."""
    if names_censoring(column) or not _could_label(column, values):
        return False
    cells, which = column.distinct
    of_failures, of_survivors = set(which[failed].tolist()), set(which[~failed].tolist())
    set_apart = len(of_survivors) == 1 and of_survivors.isdisjoint(of_failures)
    causeless = set_apart or all(_says_nothing(cells[k]) for k in of_survivors)
    return causeless and len(of_failures) > 1


def _could_be_another_status(column: Column, failed: np.ndarray) -> bool:
    """Return whether the column is written like a status, and says more than the one read."""
    cells, which = column.distinct
    redundant = len(cells) == 2 and len(np.unique(2 * which + failed)) == 2 and not failed.all()
    return names_censoring(column) or (
        len(cells) > 1 and holds_only_flags(column) and not redundant
    )


def _truncations(values: np.ndarray, last: np.ndarray) -> list[str]:
    """Return the truncation that the values could be: ["entry"], ["cutoff"] or neither.

    An age at entry is never after its row's time, and a cutoff is never before it.
    """
    known = np.isfinite(values) & np.isfinite(last)
    values, last = values[known], last[known]
    if (values < 0).any() or not values.any() or (values == last).all():
        return []
    return ["entry"] if (values <= last).all() else ["cutoff"] if (values >= last).all() else []
