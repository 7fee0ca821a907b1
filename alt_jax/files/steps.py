"""A table of step profiles, with a row for each step, and the units that followed each profile."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from alt_jax.errors import InputError
from alt_jax.files import names
from alt_jax.files.categories import holds_categories, read_names, read_stress
from alt_jax.files.layout import HeadingTest
from alt_jax.files.numbers import decimal_mark, read_numbers
from alt_jax.files.table import Column, Table, listed, shown
from alt_jax.stress.profiles import Steps, named

_TIMINGS = ("start", "end", "duration", "time")
TIMING = HeadingTest(
    lambda cell: names.step_role(str(cell)) in _TIMINGS,
    "No column says when each step ran. Name one Start, End or Duration",
)


class _Profile(NamedTuple):
    """One step profile, as read from the table."""

    name: str  # as the table spells it
    change_times: list[float]
    levels: list[dict[str, Any]]
    end: float  # when the last step ends, or infinity


@contextlib.contextmanager
def in_profiles() -> Iterator[None]:
    """Prefix any `InputError` with the words that it is about the table of profiles."""
    try:
        yield
    except InputError as error:
        raise InputError(f"In the table of profiles: {error}") from None


class StepTable:
    """A table of step profiles, with a row for each step.

    `key` is the heading of the units' column of profiles, or None if all share one profile.
    """

    def __init__(self, table: Table, units: Table, key: str | None) -> None:
        self._table = table
        self._columns = [column for column in table.columns if not column.is_empty()]
        self._timing = {role: column for role in _TIMINGS if (column := self._only(role))}
        if not self._timing:
            raise InputError(f"{TIMING.missing}, among: {listed(self._headings())}.")
        self._key = (self._named(key) if key else None) or self._only("profile")
        self.key = key or self._key_among(units.columns)
        self._key = self._key or (self._named(self.key) if self.key else None)
        if self.key and not self._key:
            raise InputError(
                f"No column says which profile a step belongs to. Add one named {shown(self.key)}."
            )

    def has(self, name: str) -> bool:
        return self._named(name) is not None

    def _headings(self) -> list[str]:
        return [column.name for column in self._columns]

    def _named(self, name: str) -> Column | None:
        alike = [c for c in self._columns if names.fold(c.name) == names.fold(name)]
        if len(alike) > 1:
            raise InputError(f"{len(alike)} columns are named {name!r}. Rename all but one.")
        return alike[0] if alike else None

    def _only(self, role: str) -> Column | None:
        found = [column for column in self._columns if names.step_role(column.name) == role]
        if len(found) > 1:
            headings = listed([column.name for column in found])
            raise InputError(f"Several columns could be the {role}: {headings}. Keep one.")
        return found[0] if found else None

    def _key_among(self, units: Sequence[Column]) -> str | None:
        """Return the heading of the units' column that names each unit's profile, or None.

        It is one called Profile, or else one with the same heading as this table's first column.
        """
        found = [c.name for c in units if names.step_role(c.name) == "profile"]
        if not found and not self._key and not names.step_role(first := self._columns[0].name):
            shared = [c.name for c in units if names.fold(c.name) == names.fold(first)]
            found = [] if names.suggests(first, "stress") else shared
        if len(found) == 1:
            return found[0]
        if found or (self._key and len(set(read_names(self._key)) - {""}) > 1):
            raise InputError(
                "No column of the units plainly says which profile each followed. Give profile= "
                f"one of: {listed([column.name for column in units])}."
            )
        return None

    def profiles(
        self, stress: Sequence[str] | None, ignore: Sequence[str], decimal: str | None
    ) -> dict[str, _Profile]:
        """Return the profiles by folded name. With no `stress`, all spare columns are stresses."""
        stresses = self._stresses(stress, ignore)
        numeric = [c for c in (*self._timing.values(), *stresses) if not holds_categories(c)]
        mark = decimal or decimal_mark(numeric, self._table.points_may_group)
        levels = {column.name: read_stress(column, mark).tolist() for column in stresses}
        owners = self._owners()
        start, end = self._spans(owners, mark)
        found = {}
        for owner in dict.fromkeys(owners):
            rows = np.flatnonzero(owners == owner)
            steps = [{name: values[k] for name, values in levels.items()} for k in rows]
            found[names.fold(owner)] = _Profile(
                owner, start[rows[1:]].tolist(), steps, end[rows[-1]]
            )
        return found

    def _stresses(self, stress: Sequence[str] | None, ignore: Sequence[str]) -> list[Column]:
        spare = [c for c in self._columns if c is not self._key and not names.step_role(c.name)]
        if stress is None:
            ignored = set(map(self._named, ignore))
            chosen = [column for column in spare if column not in ignored]
            for column in filter(holds_categories, chosen):
                raise InputError(
                    f"Column {shown(column.name)} holds text. Name it in stress= if it is a "
                    f"category, or give ignore={shown(column.name)}."
                )
        else:
            chosen = list(filter(None, map(self._named, stress)))
        if not chosen:
            others = f" Give stress= one of: {listed([c.name for c in spare])}." if spare else ""
            raise InputError(f"No column gives the stress in each step.{others}")
        return chosen

    def _owners(self) -> np.ndarray:
        """Return each step's profile. A blank, as under a merged cell, continues the one above."""
        if self._key is None:
            return np.full(len(self._columns[0].cells), "", object)
        owners = read_names(self._key)
        named = np.maximum.accumulate(np.where(owners == "", -1, np.arange(len(owners))))
        self._key.refuse(named < 0, "the first step needs the name of its profile")
        return owners[named]

    def _spans(self, owners: np.ndarray, mark: str) -> tuple[np.ndarray, np.ndarray]:
        """Return when each step starts and ends. A profile's last step may have no end."""
        columns = dict(self._timing)
        given = {role: read_numbers(column, mark) for role, column in columns.items()}
        groups = [np.flatnonzero(owners == owner) for owner in dict.fromkeys(owners)]
        first, last = (np.isin(np.arange(len(owners)), [x[k] for x in groups]) for k in (0, -1))
        if given.keys() == {"time"}:
            columns["time"].refuse(
                first & (given["time"] != 0),
                "that could be when the step ends or how long it lasts; name the column Start, End "
                "or Duration",
            )
            columns["start"], given["start"] = columns["time"], given["time"]
        columns.pop("time", None)
        for role, column in columns.items():
            open_ended = last & (role != "start")
            column.refuse(~np.isfinite(given[role]) & ~open_ended, f"that step needs its {role}")
            given[role] = np.where(np.isnan(given[role]), np.inf, given[role])
        start, end = np.zeros(len(owners)), np.full(len(owners), np.inf)
        for rows in groups:
            if "end" in given:
                end[rows] = given["end"][rows]
            elif "duration" in given:
                end[rows] = np.round(np.cumsum(given["duration"][rows]), 10)  # 0.1 + 0.2 is 0.3
            else:
                end[rows[:-1]] = given["start"][rows[1:]]
            start[rows[1:]] = end[rows[:-1]]
        reason = "a profile starts at 0, and each step starts where the one before it ends"
        for role, implied in (("start", start), ("duration", end - start)):
            if role in columns:
                columns[role].refuse(~np.isclose(given[role], implied, 1e-9, 1e-10), reason)
        backward = end <= start
        if columns.keys() == {"start"}:  # the fault is in the next step's row
            backward = np.isin(
                np.arange(len(end)), [k for x in groups for k in x[1:][backward[x[:-1]]]]
            )
        column = columns.get("end") or columns.get("duration") or columns["start"]
        column.refuse(backward, "a profile's steps must follow each other in time")
        return start, end


def followed(
    profiles: Mapping[str, _Profile],
    key: Column | None,
    constant: Mapping[str, np.ndarray],
    order: Sequence[str],
    time: Column,
    last: np.ndarray,
) -> Any:
    """Return each unit's `Steps`, or the one that all share.

    `constant` holds stresses that each unit keeps, `order` all the stresses, and `last` the time
    until which each unit was watched.
    """
    owners = [next(iter(profiles))] * len(last)
    if key is not None:
        given = read_names(key)
        folded = {name: names.fold(name) for name in set(given)}
        owners = [folded[name] for name in given]
        key.refuse(
            np.array([owner not in profiles for owner in owners]),
            f"the table of profiles has only {listed([x.name for x in profiles.values()])}; "
            "correct the name, or add its steps",
        )
    time.refuse(
        np.isfinite(last) & (last > np.array([profiles[owner].end for owner in owners])),
        "that unit was on test after the end of its profile; make the last step longer, or leave "
        "its end blank",
    )
    rank = {names.fold(name): k for k, name in enumerate(order)}

    def steps(owner: str, *values: Any) -> Steps:
        levels = (x | dict(zip(constant, values, strict=True)) for x in profiles[owner].levels)
        ordered = [
            sorted(x.items(), key=lambda item: rank.get(names.fold(item[0]), 0)) for x in levels
        ]
        kept = (x if isinstance(x, str) else f"{x:.10g}" for x in values)
        name = profiles[owner].name and ", ".join([profiles[owner].name, *kept])
        return named(Steps(profiles[owner].change_times, list(map(dict, ordered))), name)

    keys = list(zip(owners, *(values.tolist() for values in constant.values()), strict=True))
    made = {unit_key: steps(*unit_key) for unit_key in set(keys)}
    return made[keys[0]] if len(made) == 1 else [made[unit_key] for unit_key in keys]


def unfollowed(profiles: Mapping[str, _Profile], key: Column | None, ignore: Sequence[str]) -> str:
    """Return a warning on profiles that no unit followed, which may be misspelt, or ""."""
    known = {names.fold(name) for name in (*ignore, *(() if key is None else set(read_names(key))))}
    unused = [profile for name, profile in profiles.items() if name not in known]
    if key is None or not unused:
        return ""
    steps, spelled = (
        sum(len(profile.levels) for profile in unused),
        listed([x.name for x in unused]),
    )
    return (
        f"No unit follows the profile {spelled}, whose {steps} step(s) were left out. If those "
        "belong to another profile, correct the name. Otherwise give "
        f"ignore={spelled if len(unused) == 1 else f'[{spelled}]'}."
    )
