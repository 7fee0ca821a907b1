"""The stress levels of a plan, by which failures are counted and constraints are set."""

from typing import Any

import numpy as np

from alt_jax.life.groups import profiles_of
from alt_jax.life.plan import Plan
from alt_jax.stress.columns import NamedLevel
from alt_jax.stress.profiles import Cyclic, Ramp, Steps


def steps_of(stress: Any) -> tuple[Any, ...]:
    """Return the level of each step of a stress profile. A ramp counts as one level."""
    inner = stress.profile if isinstance(stress, Cyclic) else stress
    if isinstance(inner, Steps):
        return tuple(inner.levels or (k + 1.0 for k in range(len(inner.change_times) + 1)))
    return (stress if isinstance(inner, Ramp) else inner,)


def label(level: Any) -> str:
    if isinstance(level, NamedLevel):
        return f"({', '.join(f'{name} = {label(value)}' for name, value in level.items())})"
    if isinstance(level, tuple):
        return f"({', '.join(map(label, level))})"
    return f"{level:.6g}" if isinstance(level, float) else str(level)


class Levels:
    """A plan's distinct stress levels in increasing order, followed by its ramps."""

    def __init__(self, plan: Plan) -> None:
        steps = [steps_of(group.stress) for group in plan.groups]
        distinct = dict.fromkeys(level for group in steps for level in group)
        names = profiles_of(plan).columns.names
        self.steady = sorted(
            (level for level in distinct if not isinstance(level, Ramp | Cyclic)),
            key=lambda level: [level[name] for name in names] or level,
        )
        self.all = [*self.steady, *(level for level in distinct if level not in self.steady)]
        # Whether a step of a group is at a level: (groups, steps, levels).
        self.member = np.zeros((len(steps), max(map(len, steps)), len(self.all)))
        for k, group in enumerate(steps):
            self.member[k, np.arange(len(group)), [self.all.index(level) for level in group]] = 1
        # Whether a group spends the whole test at a level: (groups, levels).
        visits = self.member.any(axis=1)
        self.resident = visits & (visits.sum(axis=1, keepdims=True) == 1)
