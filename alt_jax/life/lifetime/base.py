"""The life of a unit as compiled code sees it, whatever a change of stress does.

Arrays of times have shape (rows, lanes).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import Distribution, life_at_hazard
from alt_jax.distributions.extended import has_fraction, has_threshold
from alt_jax.engine.lanes import Lanes
from alt_jax.numerics.derivatives import Coordinates
from alt_jax.numerics.elementary import log
from alt_jax.ranges import Range, ranges_of
from alt_jax.stress.links import Law
from alt_jax.stress.schedule import LinkPart, Schedule

_LARGEST_LOG = 700.0


@dataclass(frozen=True)
class Exposure:
    """Cumulative exposure, as compiled code sees it."""


class Tamper(NamedTuple):
    """The tampered failure rate, as compiled code sees it. Its lag is in the schedule."""

    proportional: bool  # a step's rate multiplies the hazard, and not the pace of time


class Cause(NamedTuple):
    """One of the competing causes of failure, as compiled code sees it."""

    structure: Any  # its `ModelStructure`
    places: tuple[int, ...]  # the indices of its coordinates among those of the whole model

    def of(self, point: Coordinates) -> Coordinates:
        """Return this cause's coordinates, from those of the whole model."""
        return tuple(point[k] for k in self.places)

    def widened(self, array: Lanes, size: int) -> Array:
        """Extend a first axis over this cause's coordinates to all of them, with zeros."""
        rows = dict(zip(self.places, array, strict=True))
        return jnp.stack([rows.get(k, jnp.zeros_like(array[0])) for k in range(size)])

    def squared(self, matrix: Lanes, size: int) -> Array:
        """Extend both axes of a symmetric matrix, as `widened` does one."""
        return self.widened(self.widened(matrix, size).swapaxes(0, 1), size)


class ModelStructure(NamedTuple):
    """The static description of a model, for which code is compiled. The rest is numbers."""

    distribution: Distribution
    driven: str | None  # the parameter that the link sets
    rule: Exposure | Tamper  # for a change of stress
    laws: tuple[Law, ...] = ()  # only under a ramp, where they are evaluated at many stresses

    varying: tuple[str, ...] = ()  # parameters with links of their own, the schedule's parts
    causes: tuple[Cause, ...] = ()  # if any, the schedule's parts are theirs; the rest is unused

    @property
    def own(self) -> tuple[str, ...]:
        """The parameters that are common to all stresses. They are the first coordinates."""
        linked = (self.driven, *self.varying)
        return tuple(name for name in self.distribution.parameters if name not in linked)

    @property
    def scales_time(self) -> bool:
        """Whether the link's rate multiplies time, and is not a parameter of the family."""
        return self.driven in ("scale", None)

    @property
    def has_one_shape(self) -> bool:
        """Whether life at every constant stress follows from life at scale 1."""
        plain = not (self.varying or self.causes or has_threshold(self.distribution))
        return self.scales_time and plain

    @property
    def rescales_time(self) -> bool:
        """Whether stress only changes the pace of time, so that F(t) = F₀(∫ rate du)."""
        return self.has_one_shape and self.by_exposure

    @property
    def by_exposure(self) -> bool:
        """Whether a change of stress follows cumulative exposure, which has quicker paths."""
        return isinstance(self.rule, Exposure)

    @property
    def ranges(self) -> dict[str, Range]:
        """The ranges of the family's parameters that have bounds."""
        return ranges_of(self.distribution)

    @property
    def thresholds(self) -> dict[int, int | None]:
        """The coordinates that are thresholds, each with its cause's number unless it is shared."""
        if not self.causes:
            own = has_threshold(self.distribution) and "threshold" in self.own
            return {self.own.index("threshold"): None} if own else {}
        found: dict[int, int | None] = {}
        for number, cause in enumerate(self.causes):
            for k in cause.structure.thresholds:
                found[cause.places[k]] = None if cause.places[k] in found else number
        return found

    def is_fraction(self, name: str) -> bool:
        return name == "fraction" and has_fraction(self.distribution)

    def own_params(self, point: Coordinates) -> dict[str, Any]:
        """Return the own parameters at a point, by name, with scale 1 if the link sets it."""
        plain, params = (*self.distribution.real, *self.distribution.nonnegative), dict[str, Any]()
        for name, u in zip(self.own, point, strict=False):
            if name in self.distribution.bounds:
                params[name] = self.ranges[name].to_value(u, jnp)
            else:
                params[name] = u if name in plain else jnp.exp(-u if self.is_fraction(name) else u)
        return params | {"scale": 1.0} if self.driven == "scale" else params

    def varied(self, name: str, linear: Array) -> Array:
        """Return a varying parameter's value, from its link's linear predictor."""
        if self.is_fraction(name):
            return jax.nn.sigmoid(linear)
        return linear if name in self.distribution.real else jnp.exp(linear)


class Setting(NamedTuple):
    """The rate and the values of the varying parameters that a stress level gives."""

    rate: Array
    varying: dict[str, Array]

    def map(self, function: Callable[[Array], Array]) -> "Setting":
        return jax.tree.map(function, self)


def _exp(x: Array) -> Array:
    """Return eˣ, with a derivative of 0 on overflow, where 0·∞ would spoil reverse mode."""
    overflows = x > _LARGEST_LOG
    return jnp.where(overflows, jnp.inf, jnp.exp(jnp.where(overflows, 0.0, x)))


def _linear(link: Schedule | LinkPart, coefficients: Coordinates) -> Any:
    return sum((x * u for x, u in zip(link.design, coefficients, strict=True)), link.offset)


class Lifetime:
    """The life of units on a schedule, at one point of the parameter space in each lane."""

    def __init__(self, structure: ModelStructure, point: Coordinates, schedule: Schedule) -> None:
        self.structure, self.schedule, self.family = structure, schedule, structure.distribution
        self.params = structure.own_params(point)
        coordinates = iter(point[len(structure.own) :])
        self.coefficients = tuple(next(coordinates) for _ in schedule.design)
        self.log_rates = -_linear(schedule, self.coefficients)
        if schedule.mixed:
            self.log_rates = jax.nn.logsumexp(self.log_rates, axis=0, keepdims=True)
        self.rates = jnp.exp(self.log_rates) if schedule.constant else _exp(self.log_rates)
        varying = {
            name: structure.varied(name, _linear(part, [next(coordinates) for _ in part.design]))
            for name, part in zip(structure.varying, schedule.parts, strict=True)
        }
        self.settings = Setting(self.rates, varying)  # by step

    def log_survival(self, time: Lanes) -> Array:
        raise NotImplementedError

    def log_density(self, time: Lanes) -> Array:
        raise NotImplementedError

    def life(self, hazard: Array) -> Array:
        """Return the time at which the cumulative hazard reaches `hazard`."""
        raise NotImplementedError

    def drawn(self, hazard: Array, after: Array | None = None) -> Array:
        """Return `life(hazard)` with no derivatives. A search starts from `after`, unless 0."""
        return self.life(hazard)

    def life_by(self, standard_life: Callable[[Array], Array], hazard: Array) -> Array:
        """Return `life(hazard)` from a given life at scale 1. It needs `has_one_shape`."""
        raise NotImplementedError

    @property
    def kinks(self) -> Array:
        """The times, in order, at which the first profile's hazard jumps or has a kink."""
        changes = self.schedule.start[1:, 0]
        return jnp.stack([changes + x for x in self.schedule.delays], axis=1).reshape(-1, 1)


class Steady:
    """The life of units that have always been at one setting."""

    def __init__(self, life: Lifetime, setting: Setting) -> None:
        structure, self._family, self._rate = life.structure, life.family, setting.rate
        self._params = life.params | setting.varying
        self._proportional = isinstance(structure.rule, Tamper) and structure.rule.proportional
        self._scaled = structure.scales_time and not self._proportional
        if not structure.scales_time:
            self._params[str(structure.driven)] = setting.rate
        if self._scaled and has_threshold(life.family):  # it is in the data's unit at every stress
            self._params["threshold"] = self._params["threshold"] * setting.rate

    def log_survival(self, time: Lanes) -> Array:
        value = self._family.log_survival(self._age(time), **self._params)
        return self._rate * value if self._proportional else value

    def log_density(self, time: Lanes) -> Array:
        value = self._family.log_density(self._age(time), **self._params)
        if self._proportional:
            rest = (self._rate - 1) * self._family.log_survival(time, **self._params)
            return value + log(self._rate) + rest
        return value + log(self._rate) if self._scaled else value

    def life(self, hazard: Array, standard_life: Callable[[Array], Array] | None = None) -> Array:
        hazard = hazard / self._rate if self._proportional else hazard
        if standard_life is None:
            return self._time(life_at_hazard(self._family, hazard, **self._params))
        return self._time(standard_life(hazard))

    def mean(self) -> Array:
        """Return the mean life. It is not valid where the rate multiplies the hazard."""
        return self._time(self._family.mean(**self._params))

    def _age(self, time: Lanes) -> Lanes:
        return time * self._rate if self._scaled else time

    def _time(self, age: Array) -> Array:
        return age / self._rate if self._scaled else age
