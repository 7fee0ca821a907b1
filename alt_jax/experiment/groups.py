"""What the rooms read of a plan's groups. Data may hold a plan, and a plan makes data, so both
rest on this.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from alt_jax.experiment.censoring import Censoring, rule_for
from alt_jax.experiment.rules import Rule
from alt_jax.model.columns import UNNAMED, Columns
from alt_jax.model.profiles import Profile, ProfileTable


class Units(Protocol):
    """As in `Group`."""

    @property
    def n(self) -> int: ...
    @property
    def stress(self) -> Profile: ...
    @property
    def censoring(self) -> Censoring | None: ...


class Grouped(Protocol):
    """As in `Plan`."""

    @property
    def groups(self) -> Sequence[Units]: ...


def rule_of(group: Units) -> Rule:
    return rule_for(group.censoring, group.n)


def profiles_of(plan: Grouped, columns: Columns = UNNAMED) -> ProfileTable:
    """In the terms of `columns`, if those of the data that the plan is to replay have names."""
    table = ProfileTable.of([group.stress for group in plan.groups])
    return table.in_terms_of(columns) if columns.names else table


def horizons_of(plan: Grouped) -> np.ndarray:
    """The time by which each group is sure to have ended."""
    return np.array([rule_of(group).horizon for group in plan.groups])
