"""Destructive readings: initial + (limit − initial)·M + sigma·ε, one for each unit."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from alt_jax.degradation.processes.base import EXPONENT, Mechanism, Params, Stream, Units
from alt_jax.distributions.base import Distribution
from alt_jax.distributions.passages import DestructivePassage
from alt_jax.inference.parametrization import Parameter
from alt_jax.numerics.elementary import log
from alt_jax.numerics.normal import log_normal_density, log_normal_tail


@dataclass(frozen=True)
class NormalReadings(Mechanism):
    """The mathematics of `Destructive`. Its origin is 0, so the distance is the limit itself."""

    logged: bool

    @property
    def parameters(self) -> list[Parameter]:
        initial = Parameter("initial", positive=self.logged, own=True)
        return [EXPONENT, initial, Parameter("sigma", positive=True, own=True)]

    def life(self, distance: float) -> Distribution:
        return DestructivePassage(distance, self.logged)

    def usual_levels(self, params: Params, units: Units) -> Array:
        initial = log(params["initial"]) if self.logged else params["initial"]
        wear = jnp.where(units.time > 0, units.wear(params["exponent"]), 0.0)
        return initial + (units.distance - initial) * wear

    def residuals(self, params: Params, units: Units) -> Array:
        return (units.levels - self.usual_levels(params, units)) * (1 / params["sigma"])

    def log_likelihood(self, params: Params, units: Units) -> Array:
        z = self.residuals(params, units)
        terms = log_normal_density(z) - log(params["sigma"])
        if units.exact is not None:
            terms = jnp.where(units.exact, terms, log_normal_tail(z))
        return units.summed(terms)

    def draw(self, params: Params, units: Units, stream: Stream, smooth: bool) -> Array:
        return self.usual_levels(params, units) + params["sigma"] * stream.normals(0)[0]

    def rough_wear(self, units: Units) -> Array:
        initial = _earliest_mean(units)
        return (units.levels - initial) / (units.distance - initial)

    def guess(self, exponent: Array, units: Units) -> Params:
        initial = jnp.exp(_earliest_mean(units)) if self.logged else _earliest_mean(units)
        errors = self.residuals({"exponent": exponent, "initial": initial, "sigma": 1.0}, units)
        return {"initial": initial, "sigma": jnp.sqrt(units.pooled(errors**2) / units.pooled(1.0))}


def _earliest_mean(units: Units) -> Array:
    """Return the mean of the readings at the earliest time."""
    first = units.time == units.time.min(axis=(0, 1))
    return units.pooled(first * units.levels) / units.pooled(first * 1.0)
