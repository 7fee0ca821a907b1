"""Schemes that are made of other schemes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.life.censoring.rules import Rule, Stages
from alt_jax.life.censoring.schemes import (
    Censoring,
    HybridTypeI,
    HybridTypeII,
    ProgressiveTypeII,
    TypeI,
    TypeII,
    is_own,
    rule_for,
)

_PARTS = (TypeI, TypeII, ProgressiveTypeII, HybridTypeI, HybridTypeII)


@dataclass(frozen=True, init=False, repr=False)
class Compound(Censoring):
    """The base of `Earliest` and `Latest`, which stop a test by combining other schemes."""

    schemes: tuple[Censoring, ...]

    def __init__(self, *schemes: Censoring) -> None:
        name = type(self).__name__
        if not schemes:
            raise InputError(f"{name} needs schemes, as in {name}(TypeI(100), TypeII(20)).")
        for scheme in schemes:
            if not isinstance(scheme, (*_PARTS, Compound)) or is_own(scheme):
                raise InputError(
                    f"{name} takes TypeI, TypeII, ProgressiveTypeII, the hybrids, Earliest and "
                    f"Latest, one to an argument, not {scheme!r:.80}."
                )
        validation.assign(self, schemes=schemes)
        if len(progressive := self._progressive) > 1:
            raise InputError(f"{name} takes at most one ProgressiveTypeII, not {progressive}.")

    @property
    def _progressive(self) -> list[ProgressiveTypeII]:
        return [part for part in _parts(self) if isinstance(part, ProgressiveTypeII)]

    def _rule(self, n: int) -> Rule:
        for part in _parts(self):
            rule_for(part, n)  # refuses one that does not suit n
        every = sorted({part.time for part in _parts(self) if hasattr(part, "time")})
        quotas = [_quota(self, time) for time in (0.0, *every)]
        kept = np.flatnonzero(np.not_equal(quotas[1:], quotas[:-1]))
        stages = Stages(tuple(every[k] for k in kept), (quotas[0], *(quotas[k + 1] for k in kept)))
        for part in self._progressive:
            removals = tuple(part.removals[: int(min(quotas[0], len(part.removals))) - 1])
            if (most := max(x for x in (0, *quotas) if x < math.inf)) > n - sum(removals):
                raise InputError(
                    f"{self} may wait for {most} failures, but after its removals only "
                    f"{n - sum(removals)} of n = {n} units can fail."
                )
            if any(removals):
                until = math.inf if part.until is None else part.until
                return Rule(stages=stages._replace(removals=removals, until=until))
        return _plainest(stages, n)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, self.schemes))})"


class Earliest(Compound):
    """Stop when the first of the schemes would.

    They may be `TypeI`, `TypeII`, at most one `ProgressiveTypeII`, `Earliest` and `Latest`.
    All of a progressive scheme's removals but the last take place as planned.

    >>> import alt_jax as aj
    >>> aj.Earliest(aj.ProgressiveTypeII([2, 0, 3]), aj.TypeI(100))  # progressive hybrid Type-I
    Earliest(ProgressiveTypeII(removals=(2, 0, 3)), TypeI(time=100.0))
    """


class Latest(Compound):
    """Stop when the last of the schemes would. They are as in `Earliest`.

    >>> import alt_jax as aj
    >>> aj.Latest(aj.TypeII(5), aj.Earliest(aj.TypeII(20), aj.TypeI(100)))  # generalized hybrid
    Latest(TypeII(failures=5), Earliest(TypeII(failures=20), TypeI(time=100.0)))
    """


def _parts(scheme: Censoring) -> Iterator[Censoring]:
    """Yield the simple schemes that a scheme is made of, at any depth."""
    if isinstance(scheme, Compound):
        yield from (part for inner in scheme.schemes for part in _parts(inner))
    else:
        yield scheme


def _quota(scheme: Censoring, now: float) -> float:
    """Return the number of failures that stops the scheme at time `now`."""
    match scheme:
        case Compound():
            choose = min if isinstance(scheme, Earliest) else max
            return choose(_quota(inner, now) for inner in scheme.schemes)
        case TypeI():
            return 0 if now >= scheme.time else math.inf
        case HybridTypeI():
            return 0 if now >= scheme.time else scheme.failures
        case HybridTypeII():
            return scheme.failures if now >= scheme.time else math.inf
        case ProgressiveTypeII():
            return len(scheme.removals)
    return validation.instance(scheme, TypeII, "scheme").failures


def _plainest(stages: Stages, n: int) -> Rule:
    """Return the rule of the simple scheme that `stages` equals, if any, or else of `stages`.

    An equivalent compound scheme then has that scheme's samples, and its exact planning.
    """
    match stages.times, stages.quotas:
        case (), (failures,):
            return rule_for(TypeII(int(failures)), n)
        case (time,), (math.inf, 0):
            return rule_for(TypeI(time), n)
        case (time,), (math.inf, failures):
            return rule_for(HybridTypeII(time, int(failures)), n)
        case (time,), (failures, 0):
            return rule_for(HybridTypeI(time, int(failures)), n)
    return Rule(stages=stages)


@dataclass(frozen=True)
class FirstFailure(Censoring):
    """Units run in sets of `size`, and a set leaves the test at its first failure.

    `censoring` counts sets, while a group's n counts units.

    >>> import alt_jax as aj
    >>> aj.constant_stress(12, censoring=aj.FirstFailure(3, aj.TypeII(2))).observe([5, 8])
    Data(12 units: 2 failed, 10 censored)
    """

    size: int
    censoring: Censoring | None = None

    def __post_init__(self) -> None:
        validation.assign(self, size=validation.whole(self.size, "size"))
        if self.censoring is not None:
            validation.instance(self.censoring, Censoring, "censoring")

    def _rule(self, n: int) -> Rule:
        if n % self.size:
            raise InputError(f"n = {n} units do not make whole sets of size {self.size}.")
        try:
            rule = rule_for(self.censoring, n // self.size)
        except InputError as error:
            raise InputError(
                f"{n} units make {n // self.size} sets, which the inner scheme counts. {error}"
            ) from None
        if self.size > 1 and (rule.inspected or rule.stops is not None):
            raise InputError(
                f"FirstFailure needs the time of each set's first failure, which {self.censoring} "
                "does not give: by an inspection, several of its units may have failed."
            )
        return rule._replace(size=rule.size * self.size)
