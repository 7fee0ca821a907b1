"""The rules to which censoring schemes reduce, for the sampler, `observe` and planning."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from alt_jax import limits
from alt_jax.errors import InputError

# Each removal is a pointer in a tuple, and building the tuple takes two copies.
_BYTES_A_REMOVAL = 16


class Stages(NamedTuple):
    """A test that stops at a number of failures, its quota, which falls as set times pass."""

    times: tuple[float, ...]
    quotas: tuple[float, ...]  # before the first time, and after each; infinite if none will do
    removals: tuple[int, ...] = ()  # at the first failures, unless the test stops there
    until: float = math.inf  # nothing is removed at a later failure
    chance: float | None = None  # each unit that the last quota can spare leaves with this chance

    def deadlines(self, size: int) -> np.ndarray:
        """Return when the test stops if it has 0, 1, … failures and no more. 0 means at once."""
        passed = (np.array(self.quotas)[:, None] > np.arange(size)).sum(axis=0)
        return np.array([0.0, *self.times, math.inf])[passed]


class Rule(NamedTuple):
    """A scheme as withdrawals at failures and set times. Asking for more than remain takes all."""

    removals: tuple[int, ...] = ()  # at the first, second, … failure
    times: tuple[float, ...] = ()
    counts: tuple[int, ...] = ()  # at each time, this many
    fractions: tuple[float, ...] = ()  # plus this share of the survivors
    waits_for_both: bool = False  # nothing is withdrawn until the last failure and time are past
    inspected: bool = False  # failures are only counted between the times
    # One of the next three may be given in place of all the fields above.
    stops: Any = None  # `StopTimes`, in which each unit has its own
    stages: Stages | None = None
    own: Any = None  # the user's `Censoring`
    size: int = 1  # all of the above counts sets of this many units, which leave at a first failure

    @classmethod
    def timed(
        cls, n: int, times: Sequence[float], counts: Any = None, fractions: Any = None
    ) -> "Rule":
        """Return a rule that withdraws units at all times but the last, which ends the test."""
        none = (0,) * (len(times) - 1)
        return cls((), tuple(times), (*(counts or none), n), (*(fractions or none), 0.0))

    def stopping_at(self, n: int, failures: int) -> "Rule":
        """Return this rule with all survivors withdrawn at failure number `failures`."""
        if failures > n:
            raise InputError(f"The test cannot wait for {failures} failures of only n = {n} units.")
        limits.check_count(failures, "units that may fail", f"A group of {n:,}")
        limits.check_memory(
            _BYTES_A_REMOVAL * failures, f"Waiting for {failures:,} failures", "Use fewer units."
        )
        return self._replace(removals=(0,) * (failures - 1) + (n - failures,))

    @property
    def horizon(self) -> float:
        """The time by which the test is sure to have ended."""
        if self.stops is not None:
            return self.stops.times[-1]
        if self.stages is not None:
            return float(self.stages.deadlines(1)[0])
        return self.times[-1] if self.times and not self.waits_for_both else math.inf

    @property
    def least_failures(self) -> int:
        if self.stages is not None:
            return int(self.stages.quotas[-1])
        return len(self.removals) if self.horizon == math.inf else 0

    def most_failures(self, n: int) -> int:
        """Return the largest number of failures that a test of `n` units can see."""
        if self.stages is not None:
            return int(min(self.stages.quotas[0], n // self.size))
        return len(self.removals) if self.removals and not self.waits_for_both else n // self.size

    @property
    def set_times(self) -> tuple[float, ...]:
        return (self.stops or self.stages or self).times


def rounded_share(fraction: Any, survivors: Any, xp: Any = np) -> Any:
    """Return the share rounded half up. 0.35 × 10 counts as 3.5, though it is less in binary."""
    return xp.floor(fraction * survivors + (0.5 + 1e-9))
