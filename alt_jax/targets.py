"""Quantities to estimate. Each is computed on the scale on which its interval is found."""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from alt_jax import validation
from alt_jax.cause_names import cause_name
from alt_jax.errors import InputError
from alt_jax.inference.interface import Target
from alt_jax.numerics.elementary import log, log1mexp
from alt_jax.stress.profiles import Profile, as_use


def _no_age() -> Any:
    """Return the dataclass field `age`, which reprs and stored studies leave out when it is 0."""
    return field(default=0.0, kw_only=True, metadata={"optional": True})


class BuiltInTarget(Target):
    """The base of the built-in targets. A stress of None stands for the test's only profile.

    Under competing risks, `cause` names the cause, or lists the causes, that alone act on the unit.
    """

    cause: Any

    _scale: ClassVar[str] = "log"

    def __post_init__(self) -> None:
        for name in ("stress", "use"):
            if getattr(self, name, None) is not None:
                validation.assign(self, **{name: as_use(getattr(self, name), name)})
        if hasattr(self, "age"):
            validation.assign(self, age=validation.nonnegative(self.age, "age"))
        if self.cause is not None:
            names = validation.each(cause_name, self.cause, "cause")
            if not names or None in names:
                raise InputError(f"cause must name one or more causes, not {self.cause!r}.")
            validation.assign(self, cause=names[0] if len(names) == 1 else names)

    @property
    def _number(self) -> float:
        """The time or the cumulative hazard at which the target is evaluated, if it has one."""
        return 0.0

    @property
    def _horizon(self) -> float:
        """How far beyond `age` the target depends on the stress profile."""
        return math.inf

    __repr__ = validation.brief_repr


class _AtATime(BuiltInTarget):
    """The base of the targets that are evaluated at a `time`."""

    time: float

    def __post_init__(self) -> None:
        super().__post_init__()
        validation.assign(self, time=validation.positive(self.time, "time"))

    @property
    def _number(self) -> float:
        return self.time

    @property
    def _horizon(self) -> float:
        return self.time


class Recipe(NamedTuple):
    """What a built-in target is computed from: a number, and the life under each profile."""

    number: float
    profiles: list[Profile | None]
    causes: list[Any]  # the causes that act under each profile; None for all
    age: float
    horizon: float  # the time until which the profiles must be valid
    scale: str


def recipe_of(target: BuiltInTarget) -> Recipe:
    """Return a target's recipe. An incidence needs two lives: the whole unit's and its cause's."""
    profiles = [vars(target)[name] for name in ("stress", "use") if name in vars(target)]
    age, causes = getattr(target, "age", 0.0), [target.cause] * len(profiles)
    if isinstance(target, Incidence):
        profiles, causes = profiles * 2, [None, target.cause]
    horizon = age + target._horizon
    return Recipe(target._number, profiles, causes, age, horizon, target._scale)


@dataclass(frozen=True, repr=False)
class Quantile(BuiltInTarget):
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


@dataclass(frozen=True, repr=False)
class Reliability(_AtATime):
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


@dataclass(frozen=True, repr=False)
class Hazard(_AtATime):
    """The failure rate at `time` and `stress`, per unit of the data's time.

    For times in hours, 10⁹ times this is the rate in FIT.

    >>> Hazard(20_000, stress=130)
    Hazard(time=20000.0, stress=130.0)
    """

    time: float
    stress: Any = None
    cause: Any = field(default=None, kw_only=True, metadata={"optional": True})


@dataclass(frozen=True, repr=False)
class Incidence(_AtATime):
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


@dataclass(frozen=True, repr=False)
class MeanLife(BuiltInTarget):
    """The mean time to failure at `stress`, in the data's unit. With `age`, the time that remains.

    >>> MeanLife(stress=130)
    MeanLife(stress=130.0)
    """

    stress: Any = None
    age: float = _no_age()
    cause: Any = field(default=None, kw_only=True, metadata={"optional": True})


@dataclass(frozen=True, repr=False)
class Acceleration(BuiltInTarget):
    """How many times longer life is at `use` than at `stress`: the ratio of the medians.

    At constant stress in a scale family, that is the ratio of the scales and of every quantile.

    >>> Acceleration(stress=190, use=130)
    Acceleration(stress=190.0, use=130.0)
    """

    stress: Any
    use: Any
    cause: Any = field(default=None, kw_only=True, metadata={"optional": True})


def log_quantile(hazard: Array, life: Any) -> Array:
    """Return the logarithm of the time at which a life's cumulative hazard reaches `hazard`."""
    return log(life.life(hazard))


def logit_reliability(time: Array, life: Any) -> Array:
    """Return the logit of the fraction that outlives `time`."""
    log_survival = life.log_survival(time)
    return log_survival - log1mexp(log_survival)


def log_ratio_of_medians(number: Array, raised: Any, use: Any) -> Array:
    """Return the logarithm of the median life at use over that at the raised stress."""
    median = jnp.full_like(number, math.log(2))
    return log(use.life(median)) - log(raised.life(median))
