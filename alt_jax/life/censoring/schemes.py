"""The censoring schemes, which say when units leave a test. Each reduces to a `Rule`."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jax import Array

from alt_jax import limits, validation
from alt_jax.errors import InputError
from alt_jax.life.censoring.rules import Rule, Stages


class Censoring:
    """The base of all schemes, which apply within one group. For your own, give `observe`.

    >>> import alt_jax as aj, jax, jax.numpy as jnp
    >>> class LostAtRandom(aj.Censoring):
    ...     def observe(self, key, lives):
    ...         lost = 5 * jax.random.exponential(key, lives.shape)
    ...         return jnp.minimum(lives, lost), lives <= lost
    >>> aj.constant_stress(20, censoring=LostAtRandom()).groups[0].censoring
    LostAtRandom()
    """

    def observe(self, key: Array, lives: Array) -> tuple[Array, ...]:
        """Return what is seen of one group's `lives`, which are in no order. Write it in JAX.

        Return `(time, event)` or `(time, event, upper)`, as in `Data`, each with an item for every
        unit. `key` is for `jax.random`, and is another in each sample.
        """
        raise NotImplementedError

    def _rule(self, n: int) -> Rule:
        raise InputError(f"{type(self).__name__} needs a method observe(self, key, lives).")

    __repr__ = validation.repr_of_attributes


def is_own(censoring: Censoring) -> bool:
    """Return whether a scheme is the user's, which is so if it overrides `observe`."""
    return type(censoring).observe is not Censoring.observe


def rule_for(censoring: Censoring | None, n: int) -> Rule:
    """Return a scheme's rule for `n` units. With no censoring, they all run to failure."""
    if censoring is None:
        return Rule().stopping_at(n, n)
    return Rule(own=censoring) if is_own(censoring) else censoring._rule(n)


def _optional() -> Any:
    """Return a dataclass field that is left out of reprs while it is None."""
    return field(default=None, metadata={"optional": True})


def _count(value: Any, name: str) -> int:
    return validation.whole(value, name, least=0)


def _fraction(value: Any, name: str) -> float:
    if not 0 <= validation.number(value, name) <= 1:
        raise InputError(f"{name} must be between 0 and 1, not {value}.")
    return float(value)


def _times(values: Any) -> tuple[float, ...]:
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
    """The base of the hybrid schemes, which stop by a time and a number of failures."""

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


@dataclass(frozen=True, repr=False)
class ProgressiveTypeII(Censoring):
    """At the i-th failure, withdraw `removals[i]` survivors at random.

    The failures and the removals must add up to n. With `until` it is the adaptive scheme: nothing
    is withdrawn at a failure after that time, until the last failure ends the test.

    >>> ProgressiveTypeII([2, 0, 3])  # for n = 8
    ProgressiveTypeII(removals=(2, 0, 3))
    """

    removals: Sequence[int]
    until: float | None = _optional()
    __repr__ = validation.brief_repr

    def __post_init__(self) -> None:
        validation.assign(self, removals=validation.each(_count, self.removals, "removals"))
        if self.until is not None:
            validation.assign(self, until=validation.nonnegative(self.until, "until"))

    def _rule(self, n: int) -> Rule:
        failures, removed = len(self.removals), sum(self.removals)
        if failures + removed != n:
            raise InputError(
                f"{failures} failures and {removed} removals add up to {failures + removed}, "
                f"not to n = {n}."
            )
        if self.until is None:
            return Rule(tuple(self.removals))
        return Rule(stages=Stages((), (failures,), tuple(self.removals[:-1]), self.until))


@dataclass(frozen=True)
class BinomialRemovals(Censoring):
    """Progressive Type-II censoring with random removals, which ends at failure number `failures`.

    At each earlier failure, each unit that is still to be removed leaves with that `probability`.

    >>> BinomialRemovals(20, 0.3)
    BinomialRemovals(failures=20, probability=0.3)
    """

    failures: int
    probability: float

    def __post_init__(self) -> None:
        failures = validation.whole(self.failures, "failures")
        validation.assign(
            self, failures=failures, probability=_fraction(self.probability, "probability")
        )

    def _rule(self, n: int) -> Rule:
        Rule().stopping_at(n, self.failures)  # refuses too many
        return Rule(stages=Stages((), (self.failures,), chance=self.probability))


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
        if (self.removals is None) == (self.fractions is None):
            raise InputError("ProgressiveTypeI takes removals or fractions: give exactly one.")
        _check_withdrawals(self)

    def _rule(self, n: int) -> Rule:
        return _at_set_times(self, n)


@dataclass(frozen=True, repr=False)
class Inspections(Censoring):
    """Count failures only at `times`, and stop at the last.

    `removals` or `fractions` withdraw survivors at the others, as in `ProgressiveTypeI`. Under
    `Degradation`, these are the times of reading, and the first may be 0.

    >>> Inspections([24, 168, 1000])
    Inspections(times=(24.0, 168.0, 1000.0))
    """

    times: Sequence[float]
    removals: Sequence[int] | None = _optional()
    fractions: Sequence[float] | None = _optional()
    __repr__ = validation.brief_repr

    def __post_init__(self) -> None:
        if self.removals is not None and self.fractions is not None:
            raise InputError("Inspections takes removals or fractions, not both.")
        _check_withdrawals(self)

    def _rule(self, n: int) -> Rule:
        return _at_set_times(self, n)._replace(inspected=True)


def _check_withdrawals(scheme: ProgressiveTypeI | Inspections) -> None:
    """Check a scheme's times and its removals or fractions, and store them as tuples."""
    limits.check_count(operator.length_hint(scheme.times), "set times", "times")
    given = list(scheme.times) if validation.is_sequence(scheme.times) else []
    # A degradation test may read new units. A life test refuses that time, in `rule_of`.
    if isinstance(scheme, Inspections) and len(given) > 1 and np.array_equal(given[0], 0):
        validation.assign(scheme, times=(0.0, *_times(given[1:])))
    else:
        validation.assign(scheme, times=_times(given or scheme.times))
    for name, check in ("removals", _count), ("fractions", _fraction):
        if getattr(scheme, name) is not None:
            amounts, times = validation.each(check, getattr(scheme, name), name), len(scheme.times)
            if len(amounts) != times - 1:
                raise InputError(
                    f"{name} has {len(amounts)} items, but {times} times need {times - 1}: "
                    "the last time ends the test and takes all survivors."
                )
            validation.assign(scheme, **{name: amounts})


def _at_set_times(scheme: ProgressiveTypeI | Inspections, n: int) -> Rule:
    if sum(scheme.removals or ()) > n:
        raise InputError(f"The removals {scheme.removals} add up to more than n = {n}.")
    return Rule.timed(n, scheme.times, scheme.removals, scheme.fractions)


@dataclass(frozen=True)
class StopTimes(Censoring):
    """A scheme in which `units[i]` units stop at `times[i]`, which may be infinite.

    Only `guess_plan` makes this. A failure within one of the `unwatched` spans is seen at its end,
    or at the unit's stop.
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
        """Return the scheme for stop times that are in any order and may repeat."""
        distinct, which = np.unique(times[units > 0], return_inverse=True)
        counts = np.bincount(which, units[units > 0]).astype(int)
        return cls(tuple(distinct.tolist()), tuple(counts.tolist()), unwatched)

    def _rule(self, n: int) -> Rule:
        if sum(self.units) != n:
            raise InputError(f"There are stop times for {sum(self.units)} units, not for n = {n}.")
        return Rule(stops=self)
