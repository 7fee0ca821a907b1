"""Quantities to estimate. Each is computed on the scale on which its interval is found."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from alt_jax import validation
from alt_jax.distributions.means import mean_between, mean_beyond
from alt_jax.model.exposure import Lifetime, Rescaled
from alt_jax.model.profiles import Profile, as_profile
from alt_jax.numerics.elementary import log, log1mexp
from alt_jax.numerics.quadrature import unit_rule

# The mean under a cyclic profile is integrated over this many cycles, and smoothed after them.
_EXACT_CYCLES = 48
# e⁻³⁰⁰ of the units is none, and the lives of fewer might overflow.
_LAST_HAZARD = 300.0


class Target:
    """The base of the built-in targets. A stress of None stands for the test's only profile."""

    _scale: ClassVar[str] = "log"

    def __post_init__(self) -> None:
        for name in ("stress", "use"):
            if getattr(self, name, None) is not None:
                validation.assign(self, **{name: as_profile(getattr(self, name), name)})

    def _profiles(self) -> list[Profile | None]:
        return [vars(self)[name] for name in ("stress", "use") if name in vars(self)]

    @property
    def _number(self) -> float:
        return 0.0

    @property
    def _horizon(self) -> float:
        return math.inf

    @staticmethod
    def _compute(number: Array, *lives: Any) -> Array:
        raise NotImplementedError


@dataclass(frozen=True)
class Quantile(Target):
    """The time by which the fraction `p` has failed at `stress`, a level or a profile.

    >>> Quantile(0.1, stress=130)  # the B10 life
    Quantile(p=0.1, stress=130.0)
    """

    p: float
    stress: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        validation.assign(self, p=validation.probability(self.p, "p"))

    @property
    def _number(self) -> float:
        return -math.log1p(-self.p)

    @staticmethod
    def _compute(number: Array, *lives: Any) -> Array:
        return log(lives[0].life(number))


@dataclass(frozen=True)
class Reliability(Target):
    """The fraction that outlives `time`, in the data's unit, at `stress`.

    >>> Reliability(20_000, stress=130)
    Reliability(time=20000.0, stress=130.0)
    """

    time: float
    stress: Any = None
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


@dataclass(frozen=True)
class MeanLife(Target):
    """The mean time to failure at `stress`, in the data's unit.

    >>> MeanLife(stress=130)
    MeanLife(stress=130.0)
    """

    stress: Any = None

    @staticmethod
    def _compute(number: Array, *lives: Any) -> Array:
        life = lives[0]
        if life.schedule.period is not None:
            return log(_cyclic_mean(life))
        if not life.schedule.constant:
            return log(_stepwise_mean(life))
        if isinstance(life, Rescaled):
            return log(life.family.mean(**life.params)) - life.log_rates[0]
        return log(life.family.mean(**life.params_at(life.rates[0])))


@dataclass(frozen=True)
class Acceleration(Target):
    """How many times longer life is at `use` than at `stress`: the ratio of the medians.

    At constant stress in a scale family, that is the ratio of the scales and of every quantile.

    >>> Acceleration(stress=190, use=130)
    Acceleration(stress=190.0, use=130.0)
    """

    stress: Any
    use: Any

    @staticmethod
    def _compute(number: Array, *lives: Any) -> Array:
        raised, use = lives
        plain = all(life.schedule.constant and life.schedule.period is None for life in lives)
        if plain and isinstance(use, Rescaled):
            return raised.log_rates[0] - use.log_rates[0]
        median = jnp.full_like(number, math.log(2))
        return log(use.life(median)) - log(raised.life(median))


def _stepwise_mean(life: Lifetime) -> Array:
    """∫ life dF, in pieces between the change times, where the quantile function has kinks."""
    changes = life.schedule.start[1:, 0]
    if not len(changes):
        return mean_beyond(life.life, jnp.zeros(1))
    ends = _hazard(life.log_survival(changes))
    reached = jnp.concatenate([jnp.zeros_like(ends[:1]), ends[:-1]])
    before = mean_between(life.life, reached, ends).sum(axis=0)
    return before + mean_beyond(life.life, ends[-1], before)


def _hazard(log_survival: Array) -> Array:
    """−ln S, up to a limit. Past the end of its support, a user's ln S may be NaN."""
    return jnp.where(-log_survival < _LAST_HAZARD, -log_survival, _LAST_HAZARD)


def _cyclic_mean(life: Rescaled) -> Array:
    """∫ S dt over the first cycles, then the midpoint rule for the sum of the rest."""
    schedule, family = life.schedule, life.family
    nodes, unit_weights = (x[:, None] for x in unit_rule(0.2))
    period, each = schedule.period, life.per_cycle()
    lengths = schedule.durations(period)
    times = (schedule.start + lengths * nodes).reshape(-1, 1)
    weights = (lengths * unit_weights).reshape(-1, 1)
    exposures = life.exposure(times)
    cycles = jnp.arange(_EXACT_CYCLES)[:, None, None] * each
    ages = cycles + exposures
    log_survival = family.log_survival(ages, **life.params)
    # A user's ln S may be NaN past the end of its support. Before any number, NaN is no such end.
    begun = jnp.where(jnp.isnan(log_survival), jnp.inf, ages).min((0, 1))
    hazards = jnp.where(ages < begun, jnp.nan, _hazard(log_survival))
    early = (weights * jnp.exp(-hazards)).sum((0, 1))

    age = ((_EXACT_CYCLES - 0.5) * each + (weights * exposures).sum(axis=0) / period)[0]
    hazard, pace = _hazard(family.log_survival(age, **life.params)), period / each
    beyond = mean_beyond(lambda h: family._life(h, **life.params), hazard, early / pace)
    return early + pace * (beyond - age * jnp.exp(-hazard))
