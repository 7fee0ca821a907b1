"""Degradation models: how readings drift, how stress sets their pace, and where a unit fails."""

import copy
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from alt_jax import validation
from alt_jax.distributions.base import Distribution
from alt_jax.distributions.exponential import Exponential
from alt_jax.distributions.extended import Extended
from alt_jax.distributions.identity import snapshot
from alt_jax.distributions.lognormal import Lognormal
from alt_jax.errors import InputError
from alt_jax.life.model import Model
from alt_jax.stress.links import Free, HazardFactor, Link


class Process:
    """The base of the ways in which readings vary about the usual path.

    That path has gone the share M = (time/scale)^exponent of the way to the limit.
    """


@dataclass(frozen=True)
class Paths(Process):
    """Each unit follows a smooth path of its own, and is read with a normal error.

    A unit's life follows `distribution`, and its path is the usual one at the pace that meets the
    limit then. The parameters are the distribution's, `exponent`, and `error` in the readings'
    unit.

    >>> import alt_jax as aj
    >>> aj.Paths(aj.Weibull())
    Paths(distribution=Weibull())
    """

    distribution: Distribution = field(default_factory=Lognormal)

    def __post_init__(self) -> None:
        family = Model(self.distribution).distribution
        if "scale" not in family.parameters or isinstance(family, Extended):
            raise InputError(
                f"Paths needs a family whose `scale` divides time and whose lives may be of any "
                f"length, such as Lognormal() or Weibull(), not {family}."
            )
        if clash := {"exponent", "error"} & set(family.parameters):
            raise InputError(f"{family} and Paths both have a parameter {min(clash)!r}.")


@dataclass(frozen=True)
class WienerProcess(Process):
    """Readings wander about the usual path as a Brownian motion does, so they may fall back.

    The parameters are `exponent` and `sigma`: the variance by time t is sigma²·t^exponent.

    Args:
        spread: each unit's drift is the usual one times a normal factor with mean 1. Its standard
            deviation is the parameter `spread`.
        error: each reading has a normal error, whose standard deviation is the parameter `error`.

    >>> WienerProcess(spread=True)
    WienerProcess(spread=True, error=False)
    """

    spread: bool = False
    error: bool = False

    def __post_init__(self) -> None:
        validation.assign(self, **{x: _flag(getattr(self, x), x) for x in ("spread", "error")})


@dataclass(frozen=True)
class GammaProcess(Process):
    """Wear grows by independent gamma steps, and never falls back.

    The parameters are `exponent` and `shape`. Where the usual unit meets the limit, the wear has
    the coefficient of variation 1/√shape.

    >>> GammaProcess()
    GammaProcess()
    """


@dataclass(frozen=True)
class InverseGaussianProcess(Process):
    """Wear grows as in `GammaProcess`, by inverse Gaussian steps, of which fewer are tiny.

    >>> InverseGaussianProcess()
    InverseGaussianProcess()
    """


@dataclass(frozen=True)
class Destructive(Process):
    """Each unit is read once, and its reading is normal about the usual path.

    The parameters are `exponent`, `initial` in the readings' own unit, and `sigma`. `initial` takes
    the place of the model's `start`.

    >>> Destructive()
    Destructive()
    """


@dataclass(frozen=True)
class Degradation:
    """A unit fails when its reading, which drifts from `start`, meets `limit`.

    It stands wherever a `Model` does, and `Readings` wherever a `Data` does.

    Args:
        process: how readings vary about the usual path.
        link: sets `scale`, the time at which the usual path meets the limit, as in a `Model`.
        limit, start: in the readings' unit. The limit may lie above the start or below it.
        log: the process is that of the logarithms of the readings, the start and the limit.

    >>> import alt_jax as aj
    >>> aj.Degradation(aj.GammaProcess(), aj.Arrhenius("C"), limit=70, start=100).limit
    70.0
    """

    process: Process
    link: Link | Sequence[Link] = field(default_factory=Free)
    _: KW_ONLY
    limit: float
    start: float = 0.0
    log: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.process, Distribution):
            raise InputError(f"process is a distribution. Write Paths({self.process}).")
        validation.instance(self.process, Process, "process")
        link = Model(Exponential(), self.link).link
        if isinstance(link, HazardFactor):
            raise InputError("Wear has no hazard for HazardFactor(). Use AccelerationFactor().")
        ends = {name: validation.number(getattr(self, name), name) for name in ("limit", "start")}
        validation.assign(self, link=link, log=_flag(self.log, "log"), **ends)
        if not is_destructive(self):
            check_ends(self.start, self.limit, self.log)
        elif self.start:
            raise InputError(
                f"Destructive estimates the start, as `initial`. Leave out start={self.start:g}, "
                f"and to hold it give fixed={{'initial': {self.start:g}}}."
            )
        elif self.log:
            _refuse_unless_positive(self.limit, "limit")


def _flag(value: object, name: str) -> bool:
    if not (getattr(value, "ndim", 0) == 0 and value in (True, False)):
        raise InputError(f"{name} must be True or False, not {value!r:.60}.")
    return bool(value)


def _refuse_unless_positive(value: float, name: str) -> None:
    if value <= 0:
        raise InputError(
            f"{name} is {value:g}, which has no logarithm. With log=True, give it in the readings' "
            "own unit, such as start=100 and limit=70 for percentages."
        )


def check_ends(start: float, limit: float, log: bool) -> None:
    """Raise unless a path can go from `start` to `limit`."""
    if log:
        _refuse_unless_positive(start, "start")
        _refuse_unless_positive(limit, "limit")
    if start == limit:
        raise InputError(f"start and limit are both {limit:g}, so a new unit has failed already.")


def frozen(model: Degradation) -> Degradation:
    """Return a copy of the model, which later changes to a user's family do not reach."""
    kept, process = copy.copy(model), copy.copy(model.process)  # `replace` would check them again
    if isinstance(process, Paths):
        validation.assign(process, distribution=snapshot(process.distribution))
    validation.assign(kept, process=process)
    return kept


def is_destructive(model: Degradation) -> bool:
    return isinstance(model.process, Destructive)


def origin_of(model: Degradation) -> float:
    """Return what is taken off each reading, or off its logarithm: the start, if it is known."""
    return 0.0 if is_destructive(model) else math.log(model.start) if model.log else model.start


def as_read(model: Degradation, level: Any, xp: Any = np) -> Any:
    """Return readings in their own unit, from their distances from the origin."""
    return xp.exp(level + origin_of(model)) if model.log else level + origin_of(model)


def distance_of(model: Degradation) -> float:
    """Return the limit, or its logarithm, less the origin. It may have either sign."""
    return (math.log(model.limit) if model.log else model.limit) - origin_of(model)


def title_of(model: Degradation) -> str:
    return f"{process_title(model.process)}, {model.link}, {course_of(model)}"


def distinct_titles(models: Sequence[Any]) -> list[str]:
    """Return each model's process, with its link and its course only if those differ among them."""
    parts = [[process_title(x.process), str(x.link), course_of(x)] for x in models]
    kept = [0, *(k for k in (1, 2) if len({part[k] for part in parts}) > 1)]
    return [", ".join(part[k] for k in kept).replace("()", "") for part in parts]


def process_title(process: Process) -> str:
    if isinstance(process, WienerProcess):
        extras = (f"{name}=True" for name in ("spread", "error") if getattr(process, name))
        return f"WienerProcess({', '.join(extras)})"
    return f"Paths({process.distribution})" if isinstance(process, Paths) else repr(process)


def course_of(model: Degradation) -> str:
    """Return a phrase such as "from 100 to 70, in logarithms"."""
    start = "" if is_destructive(model) else f"from {model.start:.10g} "
    return f"{start}to {model.limit:.10g}{', in logarithms' * model.log}"
