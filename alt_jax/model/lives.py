"""The life of a unit as compiled code sees it, whatever a change of stress does.

Arrays of times have shape (rows, lanes).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import Distribution
from alt_jax.model.links import Law
from alt_jax.model.schedule import Schedule
from alt_jax.numerics.derivatives import Coordinates

_LARGEST_LOG = 700.0


class Tamper(NamedTuple):
    lag: float
    proportional: bool  # a step's rate multiplies the hazard, and not the pace of time


class Form(NamedTuple):
    """All that compiled code must know of a model. The rest is numbers."""

    distribution: Distribution
    driven: str | None  # the parameter that the link sets
    laws: tuple[Law, ...] = ()  # only under a ramp, where they are evaluated at many stresses
    tamper: Tamper | None = None  # None for cumulative exposure

    @property
    def own(self) -> tuple[str, ...]:
        """The parameters that are common to all stresses. They are the first coordinates."""
        return tuple(name for name in self.distribution.parameters if name != self.driven)

    @property
    def has_one_shape(self) -> bool:
        """Whether life at every constant stress follows from life at scale 1."""
        return self.driven in ("scale", None)

    @property
    def rescales_time(self) -> bool:
        return self.has_one_shape and self.tamper is None

    def own_params(self, point: Coordinates) -> dict[str, Any]:
        plain = (*self.distribution.real, *self.distribution.nonnegative)
        pairs = zip(self.own, point, strict=False)
        params: dict[str, Any] = {name: u if name in plain else jnp.exp(u) for name, u in pairs}
        return params | {"scale": 1.0} if self.driven == "scale" else params


def _exp(x: Array) -> Array:
    """eˣ, with a derivative of 0 where it overflows. In reverse mode, 0·∞ would spoil the rest."""
    overflows = x > _LARGEST_LOG
    return jnp.where(overflows, jnp.inf, jnp.exp(jnp.where(overflows, 0.0, x)))


class Lifetime:
    """The life of units on a schedule, at one point of the parameter space in each lane."""

    def __init__(self, form: Form, point: Coordinates, schedule: Schedule) -> None:
        self.form, self.schedule, self.family = form, schedule, form.distribution
        self.params = form.own_params(point)
        self.coefficients = point[len(form.own) :]
        terms = (x * u for x, u in zip(schedule.design, self.coefficients, strict=True))
        self.log_rates = -sum(terms, schedule.offset)
        self.rates = jnp.exp(self.log_rates) if schedule.constant else _exp(self.log_rates)

    def log_survival(self, time: Array) -> Array:
        raise NotImplementedError

    def log_density(self, time: Array) -> Array:
        raise NotImplementedError

    def life(self, hazard: Array) -> Array:
        """The time at which the cumulative hazard reaches `hazard`."""
        raise NotImplementedError

    def life_by(self, standard_life: Callable[[Array], Array], hazard: Array) -> Array:
        """The same, from another way to find the life at scale 1, if the form has one shape."""
        raise NotImplementedError

    @property
    def kinks(self) -> Array:
        """The times, in order, at which the first profile's hazard jumps or bends."""
        return self.schedule.start[1:, 0]

    def params_at(self, rate: Array) -> dict[str, Any]:
        return {**self.params, str(self.form.driven): rate}
