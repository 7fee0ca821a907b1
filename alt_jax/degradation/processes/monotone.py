"""The gamma and inverse Gaussian processes, whose wear grows by independent positive steps.

Where the usual wear grows by ΔM, a step has the mean ΔM and the variance ΔM/shape.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from alt_jax.degradation.processes import variates
from alt_jax.degradation.processes.base import (
    EXPONENT,
    Mechanism,
    Params,
    Stream,
    Units,
    increments,
)
from alt_jax.distributions.inverse_gaussian import InverseGaussian
from alt_jax.distributions.passages import GammaPassage, InverseGaussianPassage, Passage
from alt_jax.inference.parametrization import Parameter
from alt_jax.numerics.elementary import log
from alt_jax.numerics.gamma import log_gamma, log_incomplete_gamma
from alt_jax.numerics.normal import LOG_ROOT_TWO_PI, inverse_log_normal_tail

_LEAST_STEP = 1e-300


class Monotone(Mechanism):
    """What the two processes share. Their own methods take steps as shares of the distance."""

    by_steps = True

    def log_density(self, step: Array, mean: Array, shape: Array) -> Array:
        raise NotImplementedError

    def log_survival(self, step: Array, mean: Array, shape: Array) -> Array:
        raise NotImplementedError

    def steps(self, mean: Array, shape: Array, stream: Stream, smooth: bool) -> Array:
        raise NotImplementedError

    def life(self, distance: float) -> Passage:
        raise NotImplementedError

    @property
    def parameters(self) -> list[Parameter]:
        return [EXPONENT, Parameter("shape", positive=True, own=True)]

    def log_likelihood(self, params: Params, units: Units) -> Array:
        density = self.log_density(_steps(units), _means(params, units), params["shape"])
        return units.summed(density - log(jnp.abs(units.distance)))

    def draw(self, params: Params, units: Units, stream: Stream, smooth: bool) -> Array:
        steps = self.steps(_means(params, units), params["shape"], stream, smooth)
        return jnp.where(units.present, units.distance * jnp.maximum(steps, _LEAST_STEP), 0.0)

    def guess(self, exponent: Array, units: Units) -> Params:
        means = _means({"exponent": exponent}, units)
        return {"shape": units.pooled(means) / units.pooled((_steps(units) - means) ** 2)}

    def residuals(self, params: Params, units: Units) -> Array:
        """Return the normal score of each step, with the sign of the reading's own departure."""
        tail = self.log_survival(_steps(units), _means(params, units), params["shape"])
        return jnp.sign(units.distance) * inverse_log_normal_tail(tail)

    def exposure_at_limit(self, params: Params, units: Units, stream: Stream) -> Array:
        # What remains of the way is a whole way for the process whose shape is that share.
        gap = jnp.maximum(1 - units.summed(_steps(units)), 1e-9)
        more = self.life(1.0).wear_at(stream.by_unit.exponential(0), shape=params["shape"] * gap)
        return (units.wear(params["exponent"])[-1] + gap * more) ** (1 / params["exponent"])


def _steps(units: Units) -> Array:
    return jnp.where(units.present, units.steps / units.distance, 1.0)


def _means(params: Params, units: Units) -> Array:
    return jnp.where(units.present, increments(units.wear(params["exponent"])), 1.0)


@dataclass(frozen=True)
class GammaSteps(Monotone):
    """The mathematics of `GammaProcess`."""

    def life(self, distance: float) -> Passage:
        return GammaPassage()

    def log_density(self, step: Array, mean: Array, shape: Array) -> Array:
        size, log_step = shape * mean, log(step)
        return size * (log_step + log(shape)) - shape * step - log_gamma(size) - log_step

    def log_survival(self, step: Array, mean: Array, shape: Array) -> Array:
        return log_incomplete_gamma(shape * mean, shape * step, upper=True)

    def steps(self, mean: Array, shape: Array, stream: Stream, smooth: bool) -> Array:
        return variates.gamma(shape * mean, stream, smooth) / shape


@dataclass(frozen=True)
class InverseGaussianSteps(Monotone):
    """The mathematics of `InverseGaussianProcess`."""

    def life(self, distance: float) -> Passage:
        return InverseGaussianPassage()

    def log_density(self, step: Array, mean: Array, shape: Array) -> Array:
        constant = -1.5 * log(step) - LOG_ROOT_TWO_PI
        return constant + log(shape) / 2 + log(mean) - shape * (step - mean) ** 2 / (2 * step)

    def log_survival(self, step: Array, mean: Array, shape: Array) -> Array:
        return InverseGaussian().log_survival(step, shape * mean, mean)

    def steps(self, mean: Array, shape: Array, stream: Stream, smooth: bool) -> Array:
        return mean * variates.inverse_gaussian(shape * mean, stream, smooth)
