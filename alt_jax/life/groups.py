"""Protocols and helpers for reading a plan's groups.

`Data` may hold a plan, and a plan makes `Data`, so both import this to avoid a circular import.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from alt_jax.errors import InputError
from alt_jax.life.censoring.rules import Rule
from alt_jax.life.censoring.schemes import Censoring, rule_for
from alt_jax.stress.columns import UNNAMED, Columns
from alt_jax.stress.profiles import Profile, ProfileTable


class GroupLike(Protocol):
    """The attributes of a `Group`, for modules that cannot import it."""

    @property
    def n(self) -> int: ...
    @property
    def stress(self) -> Profile: ...
    @property
    def censoring(self) -> Censoring | None: ...


class PlanLike(Protocol):
    """The attributes of a `Plan`, for modules that cannot import it."""

    @property
    def groups(self) -> Sequence[GroupLike]: ...


def rule_of(group: GroupLike) -> Rule:
    rule = rule_for(group.censoring, group.n)
    if rule.inspected and rule.times[:1] == (0.0,):
        raise InputError("times[0] must be positive in a life test: no unit has failed at time 0.")
    return rule


def profiles_of(plan: PlanLike, columns: Columns = UNNAMED) -> ProfileTable:
    """Return the table of the groups' stress profiles, in terms of `columns` if they have names.

    `columns` are those of the data that the plan is to replay.
    """
    table = ProfileTable.of([group.stress for group in plan.groups])
    return table.in_terms_of(columns) if columns.names else table


def horizons_of(plan: PlanLike) -> np.ndarray:
    """Return the time by which each group is sure to have ended."""
    return np.array([rule_of(group).horizon for group in plan.groups])
