"""Test plans: groups of units, each with a stress profile and a censoring scheme."""

import dataclasses
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from alt_jax import validation
from alt_jax.cause_names import cause_name
from alt_jax.errors import InputError
from alt_jax.life.censoring.reconstruct import reconstruct_rows
from alt_jax.life.censoring.schemes import Censoring, rule_for
from alt_jax.life.groups import rule_of
from alt_jax.life.observed.data import Data
from alt_jax.life.sampling import users_scheme
from alt_jax.stress.profiles import ProfileTable, Steps, as_profile


@dataclass(frozen=True)
class Group:
    """`n` units that share a `stress` (a level or a profile) and a `censoring` scheme.

    In a plan, groups given no stress are at levels 1, 2, ….

    >>> import alt_jax as aj
    >>> aj.Group(20, 150, aj.TypeI(8000))
    Group(n=20, stress=150.0, censoring=TypeI(time=8000.0))
    """

    n: int
    stress: Any = None
    censoring: Censoring | None = None

    def __post_init__(self) -> None:
        stress = None if self.stress is None else as_profile(self.stress)
        validation.assign(self, n=validation.whole(self.n, "n"), stress=stress)
        if self.censoring is not None:
            rule = rule_for(validation.instance(self.censoring, Censoring, "censoring"), self.n)
            if rule.own is not None:
                users_scheme.trace(rule, self.n // rule.size)  # raises if the scheme is faulty


@dataclass(frozen=True)
class Plan:
    """A life test. `step_stress` and `constant_stress` build the usual ones.

    >>> import alt_jax as aj
    >>> plan = aj.Plan([aj.Group(10, 1.0), aj.Group(30, aj.Steps([50], [1.0, 2.0]), aj.TypeII(20))])
    >>> plan.n
    40
    """

    groups: Sequence[Group]

    def __post_init__(self) -> None:
        groups = validation.each(
            lambda x, name: validation.instance(x, Group, name), self.groups, "groups"
        )
        if not groups:
            raise InputError("A plan needs at least one group.")
        if len({group.stress is None for group in groups}) > 1:
            raise InputError("Give a stress for every group of the plan, or for none.")
        if groups[0].stress is None:
            groups = tuple(dataclasses.replace(g, stress=k) for k, g in enumerate(groups, 1))
        validation.assign(self, groups=groups)
        ProfileTable.of([group.stress for group in groups])

    @property
    def n(self) -> int:
        """The number of units in all groups."""
        return sum(group.n for group in self.groups)

    def observe(self, failure_times: Any, removals: Any = None, causes: Any = None) -> Data:
        """Return this test's data from its failure times, in any order: a list for each group.

        The plan supplies the censored units, and is remembered for the bootstrap. Under
        `BinomialRemovals`, `removals` says how many left at each failure, in order of time: a list
        for each group, or None for one whose removals were not random. Under `FirstFailure` it
        counts sets. `causes` has the cause of each failure, or None if it is not known, laid out
        as `failure_times` is.

        >>> import alt_jax as aj
        >>> aj.step_stress(5, [4], censoring=aj.TypeI(6)).observe([1.2, 4.7, 5.1])
        Data(5 units: 3 failed, 2 censored)
        """
        lists = list(failure_times) if validation.is_sequence(failure_times) else [failure_times]
        nested = bool(lists) and all(map(validation.is_sequence, lists))
        if len(self.groups) == 1 and not nested:
            lists, nested = [failure_times], True
        if not nested or len(lists) != len(self.groups):
            raise InputError(
                f"The plan has {len(self.groups)} group(s), so failure_times needs that many "
                "lists of times. A group with no failure has an empty list."
            )
        parts, drawn, labels = [], self._by_group(removals), []
        of_group = self._causes_by_group(causes)
        for k, (group, times) in enumerate(zip(self.groups, lists, strict=True)):
            name = f"failure_times[{k}]" if len(self.groups) > 1 else "failure_times"
            rows = reconstruct_rows(group.n, rule_of(group), times, name, drawn[k])
            if causes is not None:
                rows, named = _by_cause(rows, times, of_group[k], name)
                labels += named
            parts.append(rows)
        group_of_row = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        return data_of(self, np.concatenate(parts), group_of_row, labels or None)

    def _causes_by_group(self, causes: Any) -> list[Any]:
        lists = list(causes) if validation.is_sequence(causes) else [causes]
        if not lists or not all(map(validation.is_sequence, lists)):
            lists = [lists]
        if causes is not None and len(lists) != len(self.groups):
            raise InputError(
                f"The plan has {len(self.groups)} group(s), so causes needs that many lists."
            )
        return lists

    def _by_group(self, removals: Any) -> list[Any]:
        """Return the removals as a list with an item for each group."""
        if removals is None:
            return [None] * len(self.groups)
        lists = list(removals) if validation.is_sequence(removals) else [removals]
        if not all(x is None or validation.is_sequence(x) for x in lists):
            lists = [lists]
        if len(lists) != len(self.groups):
            raise InputError(
                f"The plan has {len(self.groups)} group(s), so removals needs that many lists."
            )
        return lists


def _by_cause(
    rows: np.ndarray, times: Any, causes: Any, name: str
) -> tuple[np.ndarray, list[str | None]]:
    """Split a group's rows of failures by cause, and return all its rows and their causes."""
    order = np.argsort(np.atleast_1d(validation.column(times, name)), kind="stable")
    named = validation.each(cause_name, causes, "causes")
    if len(named) != len(order):
        raise InputError(f"{name} has {len(order)} failures, but there are {len(named)} causes.")
    failed = np.flatnonzero(rows[:, 1] == 1)
    row_of_failure = failed.repeat(rows[failed, 3].astype(int))
    counts = Counter(zip(row_of_failure, (named[i] for i in order), strict=True))
    failures, survivors = rows[[row for row, _ in counts]], rows[rows[:, 1] == 0]
    failures[:, 3] = list(counts.values())
    return np.vstack([failures, survivors]), [x for _, x in counts] + [None] * len(survivors)


def data_of(plan: Plan, rows: np.ndarray, group_of_row: np.ndarray, cause: Any = None) -> Data:
    """Build the `Data` of a plan from rows of time, event, upper and count."""
    time, event, upper, count = rows.T
    stress = [plan.groups[k].stress for k in group_of_row] if len(plan.groups) > 1 else None
    return Data(time, event, upper=upper, count=count, stress=stress, plan=plan, cause=cause)


def step_stress(
    n: int,
    change_times: Sequence[float],
    levels: Sequence[Any] | None = None,
    censoring: Censoring | None = None,
) -> Plan:
    """Plan a test of `n` units that go through `levels` (by default 1, 2, …) at `change_times`.

    >>> import alt_jax as aj
    >>> aj.step_stress(40, [4], censoring=aj.TypeII(30)).groups[0].stress
    Steps(change_times=(4.0,), levels=None)
    """
    return Plan([Group(n, Steps(change_times, levels), censoring)])


def constant_stress(
    n: int | Sequence[int],
    levels: Sequence[Any] | None = None,
    censoring: Censoring | Sequence[Censoring | None] | None = None,
) -> Plan:
    """Plan a test with a group at each of `levels` (by default 1, 2, …).

    `n` and `censoring` are each a list with an item for each group, or one item for every group.

    >>> import alt_jax as aj
    >>> aj.constant_stress([30, 20, 10], [150, 170, 190], aj.TypeI(8000)).n
    60
    """
    given: dict[str, Any] = {"n": n, "levels": levels, "censoring": censoring}
    lists = {name: list(value) for name, value in given.items() if validation.is_sequence(value)}
    sizes = {name: len(values) for name, values in lists.items()}
    if len(set(sizes.values())) > 1:
        raise InputError(f"Each list needs one item for each group, but the lengths are {sizes}.")
    size = max(sizes.values(), default=1)
    columns = [lists.get(name, [value] * size) for name, value in given.items()]
    return Plan([Group(*row) for row in zip(*columns, strict=True)])
