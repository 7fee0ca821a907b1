"""Quantities to estimate. Each is computed on the scale on which its interval is found."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.inference.targets.mean_life import cyclic_mean, stepwise_mean
from alt_jax.model.cause_names import cause_name
from alt_jax.model.competing import Competing, log_hazard
from alt_jax.model.exposure import Remaining, Rescaled
from alt_jax.model.lives import Steady
from alt_jax.model.profiles import Profile, as_profile
from alt_jax.model.tampering import Tampered
from alt_jax.numerics.elementary import log, log1mexp


def _no_age() -> Any:
    """The field `age`. At 0 it is left out of reprs and of stored studies."""
    return field(default=0.0, kw_only=True, metadata={"optional": True})


class Target:
    """The base of the built-in targets. A stress of None stands for the test's only profile.

    Under competing risks, `cause` names the cause, or lists the causes, that alone act on the unit.
    """

    cause: Any

    _scale: ClassVar[str] = "log"

    def __post_init__(self) -> None:
        for name in ("stress", "use"):
            if getattr(self, name, None) is not None:
                validation.assign(self, **{name: as_profile(getattr(self, name), name)})
        if hasattr(self, "age"):
            validation.assign(self, age=validation.nonnegative(self.age, "age"))
        if self.cause is not None:
            names = validation.each(cause_name, self.cause, "cause")
            if not names or None in names:
                raise InputError(f"cause must name one or more causes, not {self.cause!r}.")
            validation.assign(self, cause=names[0] if len(names) == 1 else names)

    @property
    def _number(self) -> float:
        return 0.0

    @property
    def _horizon(self) -> float:
        return math.inf

    @staticmethod
    def _compute(number: Array, *lives: Any) -> Array:
        raise NotImplementedError

    __repr__ = validation.brief_repr


class Recipe(NamedTuple):
    """How a built-in target is computed."""

    compute: Callable[..., Array]  # from the number, and a life under each profile
    number: float
    profiles: list[Profile | None]
    causes: list[Any]  # that act in each of those lives; None for all
    age: float
    horizon: float  # the profiles must hold until then
    scale: str


def recipe_of(target: Target) -> Recipe:
    profiles = [vars(target)[name] for name in ("stress", "use") if name in vars(target)]
    age, causes = getattr(target, "age", 0.0), [target.cause] * len(profiles)
    if isinstance(target, Incidence):
        profiles, causes = profiles * 2, [None, target.cause]
    horizon = age + target._horizon
    return Recipe(target._compute, target._number, profiles, causes, age, horizon, target._scale)


@dataclass(frozen=True, repr=False)
class Quantile(Target):
    """The time by which the fraction `p` has failed at `stress`, a level or a profile.

    With `age`, it is the further time, among the units that have reached that age.

    >>> Quantile(0.1, stress=130)  # the B10 life
    Quantile(p=0.1, stress=130.0)
    """

    p: float
    stress: Any = None
    age: float = _no_age()
    cause: Any = field(default=None, kw_only=True, metadata={"optional": True})

    def __post_init__(self) -> None:
        super().__post_init__()
        validation.assign(self, p=validation.probability(self.p, "p"))

    @property
    def _number(self) -> float:
        return -math.log1p(-self.p)

    @staticmethod
    def _compute(number: Array, *lives: Any) -> Array:
        return log(lives[0].life(number))


@dataclass(frozen=True, repr=False)
class Reliability(Target):
    """The fraction that outlives `time`, in the data's unit, at `stress`.

    With `age`, it is the fraction of the units of that age that outlive a further `time`.

    >>> Reliability(20_000, stress=130)
    Reliability(time=20000.0, stress=130.0)
    """

    time: float
    stress: Any = None
    age: float = _no_age()
    cause: Any = field(default=None, kw_only=True, metadata={"optional": True})
    _scale = "logit"

    def __post_init__(self) -> None:
        super().__post_init__()
        validation.assign(self, time=validation.positive(self.time, "time"))

    @property
    def _number(self) -> float:
        return self.time

    @property
    def _horizon(self) -> float:
        return self.time

    @staticmethod
    def _compute(number: Array, *lives: Any) -> Array:
        log_survival = lives[0].log_survival(number)
        return log_survival - log1mexp(log_survival)


@dataclass(frozen=True, repr=False)
class Incidence(Target):
    """The chance of failing from `cause` by `time`, in the data's unit, while all causes act.

    >>> Incidence(20_000, "turn", stress=180)
    Incidence(time=20000.0, cause='turn', stress=180.0)
    """

    time: float
    cause: Any
    stress: Any = None
    _scale = "logit"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cause is None:
            raise InputError("Incidence needs a cause. For the whole unit, use Reliability.")
        validation.assign(self, time=validation.positive(self.time, "time"))

    @property
    def _number(self) -> float:
        return self.time

    @property
    def _horizon(self) -> float:
        return self.time

    @staticmethod
    def _compute(number: Array, *lives: Any) -> Array:
        whole, part = lives
        share = whole.log_share(0 * number, number, functools.partial(log_hazard, part))
        chance = log1mexp(whole.log_survival(number)) + share
        return chance - log1mexp(chance)


@dataclass(frozen=True, repr=False)
class MeanLife(Target):
    """The mean time to failure at `stress`, in the data's unit. With `age`, the time that remains.

    >>> MeanLife(stress=130)
    MeanLife(stress=130.0)
    """

    stress: Any = None
    age: float = _no_age()
    cause: Any = field(default=None, kw_only=True, metadata={"optional": True})

    @staticmethod
    def _compute(number: Array, *lives: Any) -> Array:
        life = lives[0]
        if life.schedule.period is not None:
            return log(cyclic_mean(life))
        if isinstance(life, Remaining | Tampered | Competing) or not life.schedule.constant:
            return log(stepwise_mean(life))
        if isinstance(life, Rescaled):
            return log(life.family.mean(**life.params)) - life.log_rates[0]
        return log(Steady(life, life.settings.map(lambda x: x[0])).mean())


@dataclass(frozen=True, repr=False)
class Acceleration(Target):
    """How many times longer life is at `use` than at `stress`: the ratio of the medians.

    At constant stress in a scale family, that is the ratio of the scales and of every quantile.

    >>> Acceleration(stress=190, use=130)
    Acceleration(stress=190.0, use=130.0)
    """

    stress: Any
    use: Any
    cause: Any = field(default=None, kw_only=True, metadata={"optional": True})

    @staticmethod
    def _compute(number: Array, *lives: Any) -> Array:
        raised, use = lives
        plain = all(life.schedule.constant and life.schedule.period is None for life in lives)
        if plain and isinstance(use, Rescaled):
            return raised.log_rates[0] - use.log_rates[0]
        median = jnp.full_like(number, math.log(2))
        return log(use.life(median)) - log(raised.life(median))
