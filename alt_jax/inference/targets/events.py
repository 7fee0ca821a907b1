"""Things that have not happened yet, and their distributions."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, Protocol

import numpy as np
from scipy import special

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.inference.targets.curves import hazard_at, life_at
from alt_jax.inference.targets.estimands import table_for
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.profiles import as_profile

_ROUNDING = 1e-6


class Event:
    """The base of the events. A stress of None stands for the test's only profile."""

    stress: Any
    age: float
    units: int

    def __post_init__(self) -> None:
        validation.assign(
            self,
            stress=None if self.stress is None else as_profile(self.stress),
            age=validation.nonnegative(self.age, "age"),
            units=validation.whole(self.units, "units"),
        )


@dataclass(frozen=True)
class FailureTime(Event):
    """The time of the `rank`-th failure among `units` that have reached `age` at `stress`.

    It counts from time 0, in the data's unit. By default it is the life of one new unit.

    >>> FailureTime(150, age=8064, rank=1, units=10)  # the next of ten survivors to fail
    FailureTime(stress=150.0, age=8064.0, rank=1, units=10)
    """

    stress: Any = None
    _: KW_ONLY
    age: float = 0
    rank: int = 1
    units: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        validation.assign(self, rank=validation.whole(self.rank, "rank"))
        if self.rank > self.units:
            raise InputError(f"rank={self.rank} is above units={self.units}: so many cannot fail.")


@dataclass(frozen=True)
class FailureCount(Event):
    """How many of `units` that have reached `age` at `stress` fail by `time`.

    Both times count from time 0, in the data's unit.

    >>> FailureCount(20_000, 500, stress=130)
    FailureCount(time=20000.0, units=500, stress=130.0, age=0.0)
    """

    time: float
    units: int
    stress: Any = None
    _: KW_ONLY
    age: float = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        validation.assign(self, time=validation.positive(self.time, "time"))
        if self.time <= self.age:
            raise InputError(
                f"time={self.time:g} is not after age={self.age:g}. Both count from time 0."
            )


class Future(Protocol):
    """An event's distribution. Points are (coordinates, lanes), and the rest (..., lanes)."""

    def quantile(self, point: np.ndarray, p: np.ndarray) -> np.ndarray: ...

    def score(self, point: np.ndarray, resampled: np.ndarray, p: np.ndarray) -> np.ndarray:
        """A draw, at quantile `p`, from a distribution that allows for a resample's error."""

    def bounds(self, point: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """The lower and the upper bound that two quantiles of those scores stand for."""

    @property
    def limits(self) -> tuple[float, float]: ...


def future_of(name: str, event: Event, parametrization: Parametrization) -> Future:
    survivors = _Survivors(name, event, parametrization)
    if isinstance(event, FailureCount):
        return _Count(survivors, event)
    return _Time(survivors, validation.instance(event, FailureTime, name))


class _Survivors:
    """Units that have reached the event's age. Hazards count from there."""

    def __init__(self, name: str, event: Event, parametrization: Parametrization) -> None:
        self._space, self._age = parametrization, event.age
        self._table = table_for(name, event.stress, parametrization)
        horizon = event.time if isinstance(event, FailureCount) else math.inf
        parametrization.design.schedule(self._table, horizon)  # refuses an unfit stress

    def hazard(self, point: np.ndarray, time: np.ndarray | float) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return np.maximum(self._at(point, time) - self._at(point, self._age), 0.0)

    def time(self, point: np.ndarray, hazard: np.ndarray) -> np.ndarray:
        hazard = hazard + self._at(point, self._age)
        time = life_at(self._space, point, self._table, hazard)
        # Where some never fail, a hazard may never be reached.
        return np.where(np.isnan(time) & ~np.isnan(hazard), np.inf, np.maximum(time, self._age))

    def _at(self, point: np.ndarray, time: np.ndarray | float) -> np.ndarray:
        return hazard_at(self._space, point, self._table, 0, time)


class _Time:
    """A time is drawn at the estimate, and scored by a resample's cumulative hazard there."""

    def __init__(self, survivors: _Survivors, event: FailureTime) -> None:
        self._survivors, self._event, self.limits = survivors, event, (event.age, math.inf)

    def quantile(self, point: np.ndarray, p: np.ndarray) -> np.ndarray:
        # The share that has failed at the rank-th failure has a beta distribution.
        rank, later = self._event.rank, self._event.units - self._event.rank + 1
        distinct, which = np.unique(p, return_inverse=True)
        return self._survivors.time(
            point, -np.log1p(-special.betaincinv(rank, later, distinct))[which]
        )

    def score(self, point: np.ndarray, resampled: np.ndarray, p: np.ndarray) -> np.ndarray:
        return self._survivors.hazard(resampled, self.quantile(point, p))

    def bounds(self, point: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return self._survivors.time(point, scores)


class _Count:
    """At least k units fail by a time just when the k-th failure comes by then.

    So the bounds follow from those on failure times, and are exact where those are. Scoring a count
    by its own binomial distribution would not do: in a large fleet that is nearly always 0 or 1.
    """

    def __init__(self, survivors: _Survivors, event: FailureCount) -> None:
        self._survivors, self._event, self.limits = survivors, event, (0.0, float(event.units))

    def quantile(self, point: np.ndarray, p: np.ndarray) -> np.ndarray:
        return self._by(self._survivors.hazard(point, self._event.time), p)

    def score(self, point: np.ndarray, resampled: np.ndarray, p: np.ndarray) -> np.ndarray:
        hazard, time = self._survivors.hazard, self._survivors.time
        return self._by(hazard(point, time(resampled, hazard(point, self._event.time))), p)

    def bounds(self, point: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return np.stack([np.floor(scores[0] + _ROUNDING), np.ceil(scores[1] - _ROUNDING)])

    def _by(self, hazard: np.ndarray, p: np.ndarray) -> np.ndarray:
        from scipy.stats import binom  # slow to import

        return binom.ppf(p, self._event.units, -np.expm1(-hazard))
