"""Whether each row failed, from the many ways of writing it."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.files import names
from alt_jax.files.table import Column, shown

# Words mean the same in any column. What a flag means depends on the column's name.
_FAILED = "f, fail, fails, failed, failure, dead, died, broken, event, exact, uncensored"
_CENSORED = (
    "s, c, censored, censor, right censored, suspended, suspension, susp, survived, survivor, "
    "running, working, alive, runout, run out, withdrawn, ok, pass, passed, not failed, no failure"
)
_WORDS = dict.fromkeys(_FAILED.split(", "), 1) | dict.fromkeys(_CENSORED.split(", "), 0)
_FLAGS = {"1": 1, "true": 1, "yes": 1, "y": 1, "0": 0, "false": 0, "no": 0, "n": 0}
_EXAMPLE = "codes={'1': 'failed', '0': 'censored'}"
_BLANK = "every row needs a status; if a blank has a meaning, give it, as in codes={'': 'censored'}"


def _key(cell: Any) -> str:
    text = names.fold(cell).removesuffix(".")
    return re.sub(r"(?<=\d)[.,]0+(e[-+]?0+)?$", "", re.sub(r"(?<=[a-z])[-_]", " ", text))


def checked_codes(codes: Any) -> dict[str, int]:
    if not isinstance(codes, Mapping):
        raise InputError(f"codes must be a dict, as in {_EXAMPLE}, not {codes!r:.80}.")
    return {
        _key(cell): _WORDS[validation.one_of(meaning, ("failed", "censored"), "meaning of a code")]
        for cell, meaning in codes.items()
    }


def holds_status(column: Column) -> bool:
    """Whether the cells look like a status, whatever the column is called."""
    cells = column.distinct[0]
    keys = {_key(cell) for cell in cells[:50]}
    if keys <= {*_FLAGS, "", "x"}:
        return len(keys) > 1
    words = keys & _WORDS.keys()
    # One letter among others is more likely a batch: A, B, C.
    return len(words) > len(keys - {""}) / 2 or (len(cells) <= 5 and any(w[1:] for w in words))


def read_events(column: Column, role: str, codes: Mapping[str, int]) -> np.ndarray:
    """1 for a failure and 0 for a survivor, from a column in the role "event" or "censored"."""
    cells, which = column.distinct
    one = _meaning_of_one(column.name, role)
    flags = {} if one is None else {key: int(flag == one) for key, flag in _FLAGS.items()}
    meanings = _WORDS | flags | dict(codes)
    keys = [_key(cell) for cell in cells]
    if any(flags.get(key, meaning) != meaning for key, meaning in codes.items()):
        # With only {0: "failed"}, 1 would keep its usual meaning, and every row would fail.
        column.refuse(
            column.where([key in flags and key not in codes for key in keys]),
            "codes= reverses the usual meaning of another value, so give this one's too",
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
        f"give censored={shown(column.name)} if it is a survivor, or say so with {_EXAMPLE}",
    )
    column.refuse(column.where([not key and key not in codes for key in keys]), _BLANK)
    unknown = [key not in meanings for key in keys]
    if any(unknown):
        column.refuse(
            column.where(unknown),
            "that is no known status; write 1/0, F/S, failed/censored or true/false, or give its "
            f"meaning, as in codes={{{shown(str(cells[unknown.index(True)]))}: 'failed'}}",
        )
    return np.array([meanings[key] for key in keys])[which]


def _meaning_of_one(name: str, role: str) -> int | None:
    """Whether 1 is a failure (1) or a survivor (0), or None if the name and the role conflict."""
    legend = dict(re.findall(r"\b([01]) ?[=:] ?([a-z]+)", names.fold(name)))
    stated = {int(_WORDS[word] == int(flag)) for flag, word in legend.items() if word in _WORDS}
    if len(stated) == 1:
        return stated.pop()
    if any(_FLAGS.get(word) != int(flag) for flag, word in legend.items()):
        return None
    if role == "censored":
        return 0
    return None if names.suggests(name, "censored") else 1
