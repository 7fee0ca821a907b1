"""Future failure times and counts, and their distributions."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from alt_jax import validation
from alt_jax.engine.lanes import Points
from alt_jax.errors import InputError
from alt_jax.inference.interface import Event
from alt_jax.life.lifetime.base import ModelStructure
from alt_jax.life.lifetime.choice import lifetime
from alt_jax.life.lifetime.curves import cumulative_hazard_at, life_at
from alt_jax.life.prediction import cohorts
from alt_jax.life.problem import LifeProblem
from alt_jax.life.targets import table_for
from alt_jax.numerics.derivatives import Coordinates
from alt_jax.stress.profiles import as_use

_ROUNDING = 1e-6
_NEARLY_ALL, _FOR_EVER = 0.999, 1e30


class FailureEvent(Event):
    """The base of the events. A stress of None stands for the test's only profile."""

    stress: Any
    age: float
    units: int

    def __post_init__(self) -> None:
        validation.assign(
            self,
            stress=None if self.stress is None else as_use(self.stress),
            age=validation.nonnegative(self.age, "age"),
            units=validation.whole(self.units, "units"),
        )


@dataclass(frozen=True)
class FailureTime(FailureEvent):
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


class _Addable(FailureEvent):
    """The base of the counts of failures, which can be added."""

    def __add__(self, other: object) -> "FailureTotal":
        if not isinstance(other, _Addable):
            return NotImplemented
        return FailureTotal(tuple(x for y in (self, other) for x in getattr(y, "cohorts", [y])))

    def __radd__(self, other: object) -> Any:
        return self if other == 0 else NotImplemented  # `sum` starts from 0


@dataclass(frozen=True)
class FailureCount(_Addable):
    """How many of `units` that have reached `age` at `stress` fail by `time`.

    Both times count from time 0, in the data's unit. For the total over several cohorts, each with
    its own age, time and stress, add their counts with `+` or `sum`.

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


@dataclass(frozen=True)
class FailureTotal(_Addable):
    """The number of failures in several cohorts together. Adding `FailureCount`s makes it."""

    cohorts: tuple[FailureCount, ...]

    def __post_init__(self) -> None:
        validation.assign(self, units=sum(x.units for x in self.cohorts))


class _FromAge(NamedTuple):
    """The function ln S(time) − ln S(age), whose numbers are a schedule and the age."""

    structure: ModelStructure

    def __call__(self, numbers: Any, point: Coordinates, time: Array) -> Array:
        schedule, age = numbers
        life = lifetime(self.structure, point, schedule.select())
        so_far = 0.0 if age is None else life.log_survival(jnp.reshape(age, (1, 1)))
        return (life.log_survival(time[None]) - so_far).reshape(-1)


class Survivors:
    """The units of an event, which have reached its age. Cumulative hazards count from there.

    Attributes:
        log_survival, numbers: their ln S for compiled code, and the arrays that it reads.
        steady: whether they stay at one level of stress.
    """

    log_survival: _FromAge | cohorts.Pool
    numbers: Any

    def __init__(self, name: str, event: FailureEvent, problem: LifeProblem) -> None:
        self.problem, self.age, self.units = problem, event.age, event.units
        self._table, design = table_for(name, event.stress, problem), problem.design
        horizon = event.time if isinstance(event, FailureCount) else math.inf
        schedule = design.schedule(self._table, horizon)
        self.log_survival = _FromAge(design.structure(self._table))
        self.numbers = schedule, np.float64(self.age) if self.age else None
        self.steady = schedule.constant and schedule.period is None and not schedule.mixed

    def hazard(self, point: Points, time: np.ndarray | float) -> np.ndarray:
        """Return the cumulative hazard from the units' age to `time`."""
        with np.errstate(invalid="ignore"):
            return np.maximum(self._at(point, time) - self._at(point, self.age), 0.0)

    def time(self, point: Points, hazard: np.ndarray) -> np.ndarray:
        """Return the time at which the cumulative hazard from the units' age reaches `hazard`."""
        hazard = hazard + self._at(point, self.age)
        time = self._inverse(point, hazard)
        # Where some never fail, a hazard may never be reached.
        return np.where(np.isnan(time) & ~np.isnan(hazard), np.inf, np.maximum(time, self.age))

    def failure_time(self, point: Points, rank: np.ndarray | int, p: np.ndarray) -> np.ndarray:
        """Return the p-quantile of the time of the rank-th failure. The rank need not be whole."""
        return self.time(point, -np.log1p(-self._share_failed(rank, p)))

    def seen_failure(
        self, point: Points, rank: np.ndarray, p: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return `failure_time` and the rank, in each lane.

        If that failure never comes, return a time by which nearly all have failed that ever will,
        and how many those are on average.
        """
        time, rank = self.failure_time(point, rank, p), rank.copy()
        if len(k := np.flatnonzero(np.isinf(time))):
            share = _NEARLY_ALL * -np.expm1(-self.hazard(point[:, k], _FOR_EVER))
            time[k] = self.time(point[:, k], -np.log1p(-share))
            rank[k] *= share / self._share_failed(rank[k], p[k])
        return time, rank

    def _share_failed(self, rank: np.ndarray | int, p: np.ndarray) -> np.ndarray:
        """Return the p-quantile of F at the rank-th failure, which has a beta distribution."""
        distinct, which = np.unique(rank + 1j * p, return_inverse=True)  # the quantile is slow
        shapes = distinct.real, self.units + 1 - distinct.real
        return special.betaincinv(*shapes, distinct.imag)[which]

    def _at(self, point: Points, time: np.ndarray | float) -> np.ndarray:
        return cumulative_hazard_at(self.problem, point, self._table, 0, time)

    def _inverse(self, point: Points, hazard: np.ndarray) -> np.ndarray:
        return life_at(self.problem, point, self._table, hazard)


class _Pooled(Survivors):
    """The units of several cohorts as one pool, in which each cohort's own time is 1."""

    def __init__(self, name: str, event: FailureTotal, problem: LifeProblem) -> None:
        self.problem, self.age, self.units, self.steady = problem, 0.0, event.units, False
        self._pool = self.log_survival, self.numbers = cohorts.pool_of(name, event.cohorts, problem)

    def mean_square(self, point: Points) -> np.ndarray:
        """Return the mean of the squares of the units' chances of failing."""
        return cohorts.along(cohorts.mean_square_at, *self._pool, point, 1.0)

    def _at(self, point: Points, time: np.ndarray | float) -> np.ndarray:
        return cohorts.along(cohorts.hazard_at, *self._pool, point, time)

    def _inverse(self, point: Points, hazard: np.ndarray) -> np.ndarray:
        return cohorts.along(cohorts.time_at, *self._pool, point, hazard)


class Future(Protocol):
    """An event's distribution. Points are (coordinates, lanes), and the rest (..., lanes).

    A hypothesis on it says that a failure of some rank comes at some time. One real number, its
    *value*, gives whichever of those two the event leaves open.
    """

    survivors: Survivors
    direction: int  # 1 if a greater value is a later time, and −1 if it is a higher rank
    limits: tuple[float, float]  # the least and the most that the event can be
    value_limits: tuple[float, float]

    def quantile(self, point: Points, p: np.ndarray) -> np.ndarray: ...

    def score(self, point: np.ndarray, resampled: np.ndarray, p: np.ndarray) -> np.ndarray:
        """Return a draw, at quantile `p`, that allows for a resample's error."""

    def bounds(self, point: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Return the lower and the upper bound that two quantiles of those scores stand for."""

    def likely_value(self, point: Points) -> np.ndarray:
        """Return a value near the middle of the event's distribution."""

    def time_and_rank(self, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the hypothesis that each value stands for."""

    def bound_at(self, value: np.ndarray) -> np.ndarray:
        """Return the bound on the event, from the value at which a test just rejects."""


def future_of(name: str, event: FailureEvent, problem: LifeProblem) -> Future:
    """Return the distribution of an event under a problem's model."""
    if isinstance(event, FailureTotal):
        return _Total(_Pooled(name, event, problem))
    survivors = Survivors(name, event, problem)
    if isinstance(event, FailureCount):
        return _Count(survivors, event.time)
    return _Time(survivors, validation.instance(event, FailureTime, name).rank)


class _Time:
    """The time of a failure. Its value is the logarithm of the time from the units' age.

    A time that is drawn at the estimate is scored by a resample's cumulative hazard there.
    """

    direction, value_limits = 1, (-math.inf, math.inf)

    def __init__(self, survivors: Survivors, rank: int) -> None:
        self.survivors, self._rank, self.limits = survivors, rank, (survivors.age, math.inf)

    def quantile(self, point: Points, p: np.ndarray) -> np.ndarray:
        return self.survivors.failure_time(point, self._rank, p)

    def score(self, point: np.ndarray, resampled: np.ndarray, p: np.ndarray) -> np.ndarray:
        return self.survivors.hazard(resampled, self.quantile(point, p))

    def bounds(self, point: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return self.survivors.time(point, scores)

    def likely_value(self, point: Points) -> np.ndarray:
        # Where some never fail the median may be infinite, and a lower quantile serves.
        times = self.quantile(point, np.array([[0.5], [1e-2], [1e-6]]))
        time = times[np.isfinite(times).argmax(axis=0), np.arange(point.shape[1])]
        with np.errstate(divide="ignore"):
            return np.nan_to_num(np.log(time - self.survivors.age), posinf=0.0, neginf=0.0)

    def time_and_rank(self, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.bound_at(value), np.full(len(value), float(self._rank))

    def bound_at(self, value: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return self.survivors.age + np.exp(value)


class _Count:
    """The number of failures by a time. Its value is the logit of rank/(units + 1).

    At least k units fail by a time just when the k-th failure comes by then. So the bounds follow
    from those on failure times, and are exact where those are. Scoring a count by its own binomial
    distribution would not do: in a large fleet that is nearly always 0 or 1.
    """

    direction = -1

    def __init__(self, survivors: Survivors, time: float) -> None:
        self.survivors, self._time, self.limits = survivors, time, (0.0, float(survivors.units))
        self.value_limits = -math.log(survivors.units), math.log(survivors.units)

    def quantile(self, point: Points, p: np.ndarray) -> np.ndarray:
        return self._by(self.survivors.hazard(point, self._time), p)

    def score(self, point: np.ndarray, resampled: np.ndarray, p: np.ndarray) -> np.ndarray:
        hazard, time = self.survivors.hazard, self.survivors.time
        return self._by(hazard(point, time(resampled, hazard(point, self._time))), p)

    def bounds(self, point: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return np.stack([np.floor(scores[0] + _ROUNDING), np.ceil(scores[1] - _ROUNDING)])

    def likely_value(self, point: Points) -> np.ndarray:
        failed = -np.expm1(-self.survivors.hazard(point, self._time))
        return special.logit(failed).clip(*self.value_limits)

    def time_and_rank(self, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.full(len(value), self._time), (self.survivors.units + 1) * special.expit(value)

    def bound_at(self, value: np.ndarray) -> np.ndarray:
        # A lower bound is the last rank that is sure to come in time, an upper the last that may.
        return np.floor(self.time_and_rank(value)[1] + _ROUNDING).clip(*self.limits)

    def _by(self, hazard: np.ndarray, p: np.ndarray) -> np.ndarray:
        """Return the binomial p-quantile of the number of failures by a cumulative hazard."""
        from scipy.stats import binom  # slow to import

        return binom.ppf(p, self.survivors.units, -np.expm1(-hazard))


class _Total(_Count):
    """The number of failures in several cohorts, which is a sum of binomials.

    Its bounds are those of one binomial with the same mean, which varies at least as much
    (Hoeffding 1956). Its quantiles are those of the binomial with the same variance too.
    """

    def __init__(self, pooled: _Pooled) -> None:
        super().__init__(pooled, 1.0)
        self._pooled = pooled

    def quantile(self, point: Points, p: np.ndarray) -> np.ndarray:
        from scipy.stats import binom  # slow to import

        mean, square = (
            -np.expm1(-self.survivors.hazard(point, 1.0)),
            self._pooled.mean_square(point),
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            share = np.where(square > 0, mean**2 / square, 1.0).clip(max=1)
            trials = np.ceil(self.survivors.units * share - _ROUNDING).clip(min=1)
        return binom.ppf(p, trials, (self.survivors.units * mean / trials).clip(max=1))
