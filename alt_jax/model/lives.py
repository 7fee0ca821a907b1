"""The life of a unit as compiled code sees it, whatever a change of stress does.

Arrays of times have shape (rows, lanes).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import Distribution, life_at_hazard
from alt_jax.distributions.extended import has_fraction, has_threshold
from alt_jax.model.links import Law
from alt_jax.model.schedule import Part, Schedule
from alt_jax.numerics.derivatives import Coordinates
from alt_jax.numerics.elementary import log

_LARGEST_LOG = 700.0


class Tamper(NamedTuple):
    lag: float
    proportional: bool  # a step's rate multiplies the hazard, and not the pace of time


class Cause(NamedTuple):
    form: Any  # its `Form`
    places: tuple[int, ...]  # of its coordinates, among those of the whole model

    def of(self, point: Coordinates) -> Coordinates:
        return tuple(point[k] for k in self.places)

    def widened(self, array: Array, size: int) -> Array:
        """From a first axis over its coordinates to one over all, with 0 for the others."""
        rows = dict(zip(self.places, array, strict=True))
        return jnp.stack([rows.get(k, jnp.zeros_like(array[0])) for k in range(size)])

    def squared(self, matrix: Array, size: int) -> Array:
        """The same on both axes of a symmetric matrix."""
        return self.widened(self.widened(matrix, size).swapaxes(0, 1), size)


class Form(NamedTuple):
    """All that compiled code must know of a model. The rest is numbers."""

    distribution: Distribution
    driven: str | None  # the parameter that the link sets
    laws: tuple[Law, ...] = ()  # only under a ramp, where they are evaluated at many stresses
    tamper: Tamper | None = None  # None for cumulative exposure
    varying: tuple[str, ...] = ()  # parameters with links of their own, the schedule's parts
    causes: tuple[Cause, ...] = ()  # if there are any, the parts are theirs, and the rest is unused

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
        return self.has_one_shape and self.tamper is None

    @property
    def lags(self) -> tuple[float, ...]:
        """How long after a change the hazard jumps or bends, in order."""
        tampers = [cause.form.tamper for cause in self.causes] or [self.tamper]
        return tuple(sorted({0.0, *(tamper.lag for tamper in tampers if tamper)}))

    @property
    def thresholds(self) -> dict[int, int | None]:
        """The coordinates that are thresholds, each with its cause's number unless it is shared."""
        if not self.causes:
            own = has_threshold(self.distribution) and "threshold" in self.own
            return {self.own.index("threshold"): None} if own else {}
        found: dict[int, int | None] = {}
        for number, cause in enumerate(self.causes):
            for k in cause.form.thresholds:
                found[cause.places[k]] = None if cause.places[k] in found else number
        return found

    def is_fraction(self, name: str) -> bool:
        return name == "fraction" and has_fraction(self.distribution)

    def own_params(self, point: Coordinates) -> dict[str, Any]:
        plain, params = (*self.distribution.real, *self.distribution.nonnegative), dict[str, Any]()
        for name, u in zip(self.own, point, strict=False):
            params[name] = u if name in plain else jnp.exp(-u if self.is_fraction(name) else u)
        return params | {"scale": 1.0} if self.driven == "scale" else params

    def varied(self, name: str, linear: Array) -> Array:
        """A varying parameter, from what its link gives."""
        if self.is_fraction(name):
            return jax.nn.sigmoid(linear)
        return linear if name in self.distribution.real else jnp.exp(linear)


class Setting(NamedTuple):
    """What a stress level comes to."""

    rate: Array
    varying: dict[str, Array]

    def map(self, function: Callable[[Array], Array]) -> "Setting":
        return jax.tree.map(function, self)


def _exp(x: Array) -> Array:
    """eˣ, with a derivative of 0 where it overflows. In reverse mode, 0·∞ would spoil the rest."""
    overflows = x > _LARGEST_LOG
    return jnp.where(overflows, jnp.inf, jnp.exp(jnp.where(overflows, 0.0, x)))


def _linear(link: Schedule | Part, coefficients: Coordinates) -> Array:
    return sum((x * u for x, u in zip(link.design, coefficients, strict=True)), link.offset)


class Lifetime:
    """The life of units on a schedule, at one point of the parameter space in each lane."""

    def __init__(self, form: Form, point: Coordinates, schedule: Schedule) -> None:
        self.form, self.schedule, self.family = form, schedule, form.distribution
        self.params = form.own_params(point)
        coordinates = iter(point[len(form.own) :])
        self.coefficients = tuple(next(coordinates) for _ in schedule.design)
        self.log_rates = -_linear(schedule, self.coefficients)
        self.rates = jnp.exp(self.log_rates) if schedule.constant else _exp(self.log_rates)
        varying = {
            name: form.varied(name, _linear(part, [next(coordinates) for _ in part.design]))
            for name, part in zip(form.varying, schedule.parts, strict=True)
        }
        self.settings = Setting(self.rates, varying)  # by step

    def log_survival(self, time: Array) -> Array:
        raise NotImplementedError

    def log_density(self, time: Array) -> Array:
        raise NotImplementedError

    def life(self, hazard: Array) -> Array:
        """The time at which the cumulative hazard reaches `hazard`."""
        raise NotImplementedError

    def drawn(self, hazard: Array, after: Array | None = None) -> Array:
        """The same, where no derivative is needed. A search starts from `after`, if it is not 0."""
        return self.life(hazard)

    def life_by(self, standard_life: Callable[[Array], Array], hazard: Array) -> Array:
        """The same, from another way to find the life at scale 1, if the form has one shape."""
        raise NotImplementedError

    @property
    def kinks(self) -> Array:
        """The times, in order, at which the first profile's hazard jumps or bends."""
        changes = self.schedule.start[1:, 0]
        return jnp.stack([changes + lag for lag in self.form.lags], axis=1).reshape(-1, 1)


class Steady:
    """The life of units that have always been at one setting."""

    def __init__(self, life: Lifetime, setting: Setting) -> None:
        form, self._family, self._rate = life.form, life.family, setting.rate
        self._params = life.params | setting.varying
        self._proportional = form.tamper is not None and form.tamper.proportional
        self._scaled = form.scales_time and not self._proportional
        if not form.scales_time:
            self._params[str(form.driven)] = setting.rate
        if self._scaled and has_threshold(life.family):  # it is in the data's unit at every stress
            self._params["threshold"] = self._params["threshold"] * setting.rate

    def log_survival(self, time: Array) -> Array:
        value = self._family.log_survival(self._age(time), **self._params)
        return self._rate * value if self._proportional else value

    def log_density(self, time: Array) -> Array:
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
        """Unless the rate multiplies the hazard."""
        return self._time(self._family.mean(**self._params))

    def _age(self, time: Array) -> Array:
        return time * self._rate if self._scaled else time

    def _time(self, age: Array) -> Array:
        return age / self._rate if self._scaled else age
