"""The reading of each row's status, from the many ways of writing it."""

import re
import warnings
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any

import numpy as np

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.files import names
from alt_jax.files.table import Column, shown


class Status(IntEnum):
    """How a row was observed: as right-censored, failed, left-censored or interval-censored."""

    CENSORED = 0
    FAILED = 1
    LEFT = 2  # had failed by the row's time
    INTERVAL = 3


# Words mean the same in any column. What a flag means depends on the column's name.
_FAILED = "f, fail, fails, failed, failure, dead, died, broken, event, exact, uncensored"
_CENSORED = (
    "s, c, censored, censor, right censored, suspended, suspension, susp, survived, survivor, "
    "running, working, alive, runout, run out, withdrawn, ok, pass, passed, not failed, no failure"
)
_WORDS = dict.fromkeys(_FAILED.split(", "), 1) | dict.fromkeys(_CENSORED.split(", "), 0)
_FLAGS = {"1": 1, "true": 1, "yes": 1, "y": 1, "0": 0, "false": 0, "no": 0, "n": 0}
# These have other senses, such as the side of a vehicle, so they never prove a column a status.
_CENSORING = {
    side + ending: status
    for side, status in (
        ("right", Status.CENSORED),
        ("left", Status.LEFT),
        ("interval", Status.INTERVAL),
    )
    for ending in ("", " censored", "censored", " censor", " censoring")
}
_MEANINGS = {status.name.lower(): status for status in Status}
_MOST_LISTED = 20


def _key(cell: Any) -> str:
    """Return a cell in the spelling by which statuses are looked up: "1.0" becomes "1"."""
    text = names.fold(cell).removesuffix(".")
    return re.sub(r"(?<=\d)[.,]0+(e[-+]?0+)?$", "", re.sub(r"(?<=[a-z])[-_]", " ", text))


def checked_codes(codes: Any) -> dict[str, Status]:
    """Validate the user's `codes`, and return the `Status` of each by its `_key`."""
    if not isinstance(codes, Mapping):
        raise InputError(f"codes must be a dict from each value to its meaning, not {codes!r:.80}.")
    return {
        _key(cell): _MEANINGS[validation.one_of(meaning, tuple(_MEANINGS), "meaning of a code")]
        for cell, meaning in codes.items()
    }


def holds_only_words(column: Column) -> bool:
    """Return whether every cell is a word for a status, such as "failed" or "left"."""
    return all(_key(cell) in _WORDS or _key(cell) in _CENSORING for cell in column.distinct[0])


def holds_only_flags(column: Column) -> bool:
    """Return whether every cell is blank, a flag such as 1 or "x", or a word such as "failed"."""
    known = {*_WORDS, *_FLAGS, "", "x"}
    return all(_key(cell) in known for cell in column.distinct[0])


def names_censoring(column: Column) -> bool:
    """Return whether any cell names a type of censoring: right, left or interval."""
    return any(_key(cell) in _CENSORING for cell in column.distinct[0])


def says_no_failure(cell: object) -> bool:
    """Return whether a cell is 0 or a word for a survivor. A single letter does not count."""
    key = _key(cell)
    return key == "0" or (len(key) > 1 and _WORDS.get(key) == Status.CENSORED)


def stated_status(cell: object, codes: Mapping[str, Status]) -> Status | None:
    return codes.get(_key(cell))


def holds_status(column: Column) -> bool:
    """Return whether the cells look like a status, whatever the column is called."""
    cells = column.distinct[0]
    keys = {_key(cell) for cell in cells[:50]}
    if keys <= {*_FLAGS, "", "x"}:
        return len(keys) > 1
    words = keys & _WORDS.keys()
    # One letter among others is more likely a batch: A, B, C.
    return len(words) > len(keys - {""}) / 2 or (len(cells) <= 5 and any(w[1:] for w in words))


def read_statuses(column: Column, role: str, codes: Mapping[str, Status]) -> np.ndarray:
    """Return the `Status` of each row, from a column in the role "event" or "censored"."""
    cells, which = column.distinct
    one = _meaning_of_one(column.name, role)
    flags = {} if one is None else {key: int(flag == one) for key, flag in _FLAGS.items()}
    meanings: dict[str, int] = {**_WORDS, **_CENSORING, **flags, **codes}
    keys = [_key(cell) for cell in cells]
    if any(flags.get(key, meaning) != meaning for key, meaning in codes.items()):
        # With only {0: "failed"}, 1 would keep its usual meaning, and every row would fail.
        column.refuse(
            column.where([key in flags and key not in codes for key in keys]),
            "codes= changes the usual meaning of another value, so give this one's too",
        )
    if names.plain_role(column.name) == "censored" and one != 1:
        column.refuse(
            column.where([_FLAGS.get(key) == 1 and meanings.get(key) != 0 for key in keys]),
            "in a column of that name it cannot be a failure; "
            f"give censored={shown(column.name)} if it marks a survivor, or rename the column",
        )
    column.refuse(
        column.where([key in _FLAGS and key not in meanings for key in keys]),
        "the column's name leaves open whether 1 is a failure; "
        f"give censored={shown(column.name)} if it is a survivor, or "
        "codes={'1': 'failed', '0': 'censored'} if it is a failure",
    )
    unknown = [key not in meanings for key in keys]
    if any(unknown):
        column.refuse(column.where(unknown), _ask_for_codes(cells, keys, meanings))
    statuses = np.array([meanings[key] for key in keys])
    # Without its opposite in the column, a 0 or 1 beside other numbers may be a code like them.
    lone = {"0", "1"} & set(keys)
    flag = lone.pop() if len(lone) == 1 and lone.isdisjoint(codes) else None
    if flag and (alike := [k for k in keys if k.isdigit() and codes.get(k) == meanings[flag]]):
        warnings.warn(
            f"In column {shown(column.name)}, {flag} is read like {alike[0]}, as "
            f"{Status(meanings[flag]).name.lower()!r}. It may mean otherwise: in R's coding 1 is a "
            "survivor and 2 a failure. Give the meaning of both in codes=.",
            stacklevel=5,  # the caller of read_data
        )
    return statuses[which]


def _ask_for_codes(cells: Sequence[Any], keys: Sequence[str], meanings: Mapping[str, int]) -> str:
    """Return advice that names every value in doubt, and chooses a meaning for none."""
    numbered = any(key.lstrip("-").isdigit() and key not in meanings for key in keys)
    if numbered and set(keys) == {"1", "2"}:
        advice = (
            "1 and 2 are used both ways; give codes={'2': 'failed', '1': 'censored'} if 2 is a "
            "failure, as in R, or codes={'1': 'failed', '2': 'censored'} if it is a survivor"
        )
    elif numbered and {"0", "2"} <= set(keys) <= {"0", "1", "2", "3"}:
        advice = (
            "such numbers are used in two ways; give codes={'2': 'failed', '3': 'failed'} if 1 and "
            "up are causes and 0 is a survivor, or codes={'2': 'left', '3': 'interval'} for R's "
            "interval coding; otherwise give the meaning of every number"
        )
    else:
        # Beside other numbers, 0 and 1 need not have their usual meanings.
        doubtful = {
            key: shown(key if key.isdigit() else str(cell))
            for cell, key in zip(cells, keys, strict=True)
            if key not in meanings or (numbered and key in _FLAGS)
        }
        blanks = ", ".join(f"{value}: ..." for value in list(doubtful.values())[:_MOST_LISTED])
        advice = (
            f"that is no known status; give codes={{{blanks}}}, where each meaning is 'failed', "
            "'censored' (still working), 'left' (had failed by then) or 'interval'"
        )
    if numbered:
        advice += "; if the column counts failures, give it as count=, or name the total in tested="
    return advice


def _meaning_of_one(name: str, role: str) -> int | None:
    """Return 1 if a 1 marks a failure, 0 if a survivor, or None if the name leaves it open.

    A legend in the name, as in "Status (1=failed)", comes before the role.
    """
    legend = dict(re.findall(r"\b([01]) ?[=:] ?([a-z]+)", names.fold(name)))
    stated = {int(_WORDS[word] == int(flag)) for flag, word in legend.items() if word in _WORDS}
    if len(stated) == 1:
        return stated.pop()
    if any(_FLAGS.get(word) != int(flag) for flag, word in legend.items()):
        return None
    if role == "censored":
        return 0
    return None if names.suggests(name, "censored") else 1
