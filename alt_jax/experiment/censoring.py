"""When units leave a test. Every scheme is a special case of one `Rule`."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from alt_jax import limits, validation
from alt_jax.errors import InputError

# A tuple's pointer, in the two copies that building it takes.
_BYTES_A_REMOVAL = 16


class Rule(NamedTuple):
    """Withdrawals at failures and at set times. Asking for more than remain takes them all."""

    removals: tuple[int, ...] = ()  # at the first, second, … failure
    times: tuple[float, ...] = ()
    counts: tuple[int, ...] = ()  # at each time, this many
    fractions: tuple[float, ...] = ()  # plus this share of the survivors
    waits_for_both: bool = False  # nothing is withdrawn until the last failure and time are past
    inspected: bool = False  # failures are only counted between the times
    stops: "StopTimes | None" = None  # in place of all that, each unit has its own

    @classmethod
    def timed(
        cls, n: int, times: Sequence[float], counts: Any = None, fractions: Any = None
    ) -> "Rule":
        """Withdrawals at all times but the last, which ends the test."""
        none = (0,) * (len(times) - 1)
        return cls((), tuple(times), (*(counts or none), n), (*(fractions or none), 0.0))

    def stopping_at(self, n: int, failures: int) -> "Rule":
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
        return self.times[-1] if self.times and not self.waits_for_both else math.inf

    @property
    def least_failures(self) -> int:
        return len(self.removals) if self.horizon == math.inf else 0

    def most_failures(self, n: int) -> int:
        return len(self.removals) if self.removals and not self.waits_for_both else n


def rounded_share(fraction: Any, survivors: Any, xp: Any = np) -> Any:
    """Rounded half up, where 0.35 × 10 is 3.5 although it falls short of that in binary."""
    return xp.floor(fraction * survivors + (0.5 + 1e-9))


class Censoring:
    """The base of all schemes. A scheme applies within one group."""

    def _rule(self, n: int) -> Rule:
        raise NotImplementedError


def rule_for(censoring: Censoring | None, n: int) -> Rule:
    """With no censoring, all `n` units run to failure."""
    return Rule().stopping_at(n, n) if censoring is None else censoring._rule(n)


def _count(value: Any, name: str) -> int:
    return validation.whole(value, name, least=0)


def _fraction(value: Any, name: str) -> float:
    if not 0 <= validation.number(value, name) <= 1:
        raise InputError(f"{name} must be between 0 and 1, not {value}.")
    return float(value)


def _times(values: Any) -> tuple[float, ...]:
    limits.check_count(operator.length_hint(values), "set times", "times")
    times = validation.increasing_times(values, "times")
    if not times:
        raise InputError("times is empty; give at least the time at which the test stops.")
    return times


@dataclass(frozen=True)
class TypeI(Censoring):
    """Stop at `time`.

    >>> TypeI(1000)
    TypeI(time=1000.0)
    """

    time: float

    def __post_init__(self) -> None:
        validation.assign(self, time=validation.positive(self.time, "time"))

    def _rule(self, n: int) -> Rule:
        return Rule.timed(n, [self.time])


@dataclass(frozen=True)
class TypeII(Censoring):
    """Stop at failure number `failures`.

    >>> TypeII(30)
    TypeII(failures=30)
    """

    failures: int

    def __post_init__(self) -> None:
        validation.assign(self, failures=validation.whole(self.failures, "failures"))

    def _rule(self, n: int) -> Rule:
        return Rule().stopping_at(n, self.failures)


@dataclass(frozen=True)
class _Hybrid(Censoring):
    time: float
    failures: int

    def __post_init__(self) -> None:
        time = validation.positive(self.time, "time")
        validation.assign(self, time=time, failures=validation.whole(self.failures, "failures"))

    def _rule(self, n: int) -> Rule:
        return Rule.timed(n, [self.time]).stopping_at(n, self.failures)


@dataclass(frozen=True)
class HybridTypeI(_Hybrid):
    """Stop at `time` or at failure number `failures`, whichever comes first.

    >>> HybridTypeI(1000, 30)
    HybridTypeI(time=1000.0, failures=30)
    """


@dataclass(frozen=True)
class HybridTypeII(_Hybrid):
    """Stop at `time` or at failure number `failures`, whichever comes later.

    >>> HybridTypeII(1000, 30)
    HybridTypeII(time=1000.0, failures=30)
    """

    def _rule(self, n: int) -> Rule:
        return super()._rule(n)._replace(waits_for_both=True)


@dataclass(frozen=True)
class ProgressiveTypeII(Censoring):
    """At the i-th failure, withdraw `removals[i]` survivors at random.

    The failures and the removals must add up to n.

    >>> ProgressiveTypeII([2, 0, 3])  # for n = 8
    ProgressiveTypeII(removals=(2, 0, 3))
    """

    removals: Sequence[int]

    def __post_init__(self) -> None:
        validation.assign(self, removals=validation.each(_count, self.removals, "removals"))

    def _rule(self, n: int) -> Rule:
        failures, removed = len(self.removals), sum(self.removals)
        if failures + removed != n:
            raise InputError(
                f"{failures} failures and {removed} removals add up to {failures + removed}, "
                f"not to n = {n}."
            )
        return Rule(tuple(self.removals))


@dataclass(frozen=True)
class ProgressiveTypeI(Censoring):
    """Withdraw survivors at each of `times` but the last, and stop at the last.

    Give either `removals`, a number of units (or all, if fewer remain), or `fractions` of the units
    then alive, rounded half up. Each has one item fewer than `times`.

    >>> ProgressiveTypeI([5, 8], removals=[2])
    ProgressiveTypeI(times=(5.0, 8.0), removals=(2,), fractions=None)
    """

    times: Sequence[float]
    removals: Sequence[int] | None = None
    fractions: Sequence[float] | None = None

    def __post_init__(self) -> None:
        times = _times(self.times)
        if (self.removals is None) == (self.fractions is None):
            raise InputError("ProgressiveTypeI takes removals or fractions: give exactly one.")
        name, check = ("removals", _count) if self.fractions is None else ("fractions", _fraction)
        amounts = validation.each(check, getattr(self, name), name)
        if len(amounts) != len(times) - 1:
            raise InputError(
                f"{name} has {len(amounts)} items, but {len(times)} times need {len(times) - 1}: "
                "the last time ends the test and takes all survivors."
            )
        validation.assign(self, times=times, **{name: amounts})

    def _rule(self, n: int) -> Rule:
        if sum(self.removals or ()) > n:
            raise InputError(f"The removals {self.removals} add up to more than n = {n}.")
        return Rule.timed(n, self.times, self.removals, self.fractions)


@dataclass(frozen=True)
class Inspections(Censoring):
    """Count failures only at `times`, and stop at the last.

    >>> Inspections([24, 168, 1000])
    Inspections(times=(24.0, 168.0, 1000.0))
    """

    times: Sequence[float]

    def __post_init__(self) -> None:
        validation.assign(self, times=_times(self.times))

    def _rule(self, n: int) -> Rule:
        return Rule.timed(n, self.times)._replace(inspected=True)


@dataclass(frozen=True)
class StopTimes(Censoring):
    """`units[i]` units stop at `times[i]`, which may be infinite. Only `guess_plan` makes this.

    A failure within one of the `unwatched` spans is seen at its end, or at the unit's stop.
    """

    times: tuple[float, ...]
    units: tuple[int, ...]
    unwatched: tuple[tuple[float, float], ...] = ()

    def __post_init__(self) -> None:
        # A stored study spells infinity as text.
        spans = tuple((float(begin), float(end)) for begin, end in self.unwatched)
        validation.assign(self, times=tuple(map(float, self.times)), unwatched=spans)

    @classmethod
    def of(
        cls, times: np.ndarray, units: np.ndarray, unwatched: tuple[tuple[float, float], ...]
    ) -> "StopTimes":
        """From times in any order, which may repeat."""
        distinct, which = np.unique(times[units > 0], return_inverse=True)
        counts = np.bincount(which, units[units > 0]).astype(int)
        return cls(tuple(distinct.tolist()), tuple(counts.tolist()), unwatched)

    def _rule(self, n: int) -> Rule:
        if sum(self.units) != n:
            raise InputError(f"There are stop times for {sum(self.units)} units, not for n = {n}.")
        return Rule(stops=self)
