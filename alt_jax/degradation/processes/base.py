"""What each degradation process must give, and the arrays that it is given."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import Distribution
from alt_jax.engine.arrays import total
from alt_jax.inference.parametrization import Parameter
from alt_jax.numerics import random
from alt_jax.numerics.derivatives import Coordinates
from alt_jax.numerics.sequences import running_sums

EXPONENT = Parameter("exponent", positive=True, own=True)
_DRAWS_A_CELL = 128

Params = dict[str, Any]


class Units(NamedTuple):
    """Some units' readings, of shape (readings, units, lanes). An axis of lanes may have length 1.

    Padding repeats a unit's last time.
    """

    time: Array
    present: Array
    log_exposure: Array  # ln ∫ dt/scale, or a harmless number at time 0
    distance: Array  # from the origin to the limit
    level: Array | None = None  # see `Sample`
    step: Array | None = None
    exact: Array | None = None

    def wear(self, exponent: Array) -> Array:
        """Return the share of the way to the limit that the usual unit has gone at each time."""
        return jnp.exp(exponent * self.log_exposure)

    @property
    def levels(self) -> Any:
        return running_sums(self.steps) if self.level is None else self.level

    @property
    def steps(self) -> Any:
        return increments(self.levels) if self.step is None else self.step

    def summed(self, terms: Any) -> Array:
        """Return each unit's sum over its readings."""
        return total(jnp.where(self.present, terms, 0.0))

    def pooled(self, terms: Any) -> Array:
        """Return each lane's sum over all readings."""
        return self.summed(terms).sum(axis=0)


def increments(levels: Array) -> Array:
    """Return the changes along the first axis, which starts from 0."""
    return levels - jnp.concatenate([jnp.zeros_like(levels[:1]), levels[:-1]])


class Stream(NamedTuple):
    """Each lane's random numbers, which are addressed by unit, reading and the number of a draw."""

    key: Array  # (2, lanes)
    unit: Array  # (units, 1)
    reading: Array  # (readings, 1, 1); or for numbers that a unit has once, a scalar

    @classmethod
    def over(cls, key: Array, units: Units) -> "Stream":
        readings, size, _ = units.time.shape
        return cls(key, jnp.arange(size)[:, None], jnp.arange(1, readings + 1)[:, None, None])

    @property
    def by_unit(self) -> "Stream":
        return self._replace(reading=jnp.zeros((), int))

    def uniform(self, draw: Any) -> Array:
        return random.uniform(self._key(draw))

    def exponential(self, draw: Any) -> Array:
        return random.exponential(self._key(draw))

    def normals(self, draw: Any) -> tuple[Array, Array]:
        """Return two independent normal arrays. They take the numbers `draw` and `draw + 1`."""
        return random.normal_pair(self._key(draw), self._key(draw + 1))

    def _key(self, draw: Any) -> random.Key:
        return random.derive(tuple(self.key), self.unit, self.reading * _DRAWS_A_CELL + draw)


class Mechanism:
    """The mathematics of one process. Equal ones share compiled code, so it must be hashable.

    Attributes:
        by_steps: whether the likelihood reads the changes between readings, and not their levels.
        work: what a unit costs besides its readings, in readings.
    """

    by_steps: ClassVar[bool] = False
    work: ClassVar[int] = 0

    @property
    def parameters(self) -> list[Parameter]:
        """The parameters that are the same at every stress. Those of `life` come first."""
        raise NotImplementedError

    def life(self, distance: float) -> Distribution:
        """Return the family of the time at which a unit meets the limit."""
        raise NotImplementedError

    def params(self, own: Coordinates) -> Params:
        """Return the parameters by name. One that is computed as its square stays so."""
        pairs = zip(self.parameters, own, strict=True)
        return {x.name: u if x.squared else x.to_value(u, jnp) for x, u in pairs}

    def log_likelihood(self, params: Params, units: Units) -> Array:
        """Return each unit's log-likelihood, of shape (units, lanes)."""
        raise NotImplementedError

    def draw(self, params: Params, units: Units, stream: Stream, smooth: bool) -> Array:
        """Return simulated steps or levels. If `smooth`, their derivatives must be right too."""
        raise NotImplementedError

    def rough_wear(self, units: Units) -> Array:
        """Return the share of the way to the limit that each reading shows, for a start."""
        return units.levels / units.distance

    def guess(self, exponent: Array, units: Units) -> Params:
        """Return starting values of the other parameters, as `params` gives them."""
        raise NotImplementedError

    def residuals(self, params: Params, units: Units) -> Array:
        """Return a number for each reading that is about standard normal if the model is right."""
        raise NotImplementedError

    def usual_levels(self, params: Params, units: Units) -> Array:
        return units.distance * units.wear(params["exponent"])

    def exposure_at_limit(self, params: Params, units: Units, stream: Stream) -> Array:
        """Draw the exposure at which each unit meets the limit, given its readings."""
        raise NotImplementedError
