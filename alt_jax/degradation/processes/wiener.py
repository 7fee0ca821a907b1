"""The Wiener process: distance·U·M + sigma·B(time^exponent) + error·ε, with U normal(1, spread).

Given U, a unit's steps are normal with a tridiagonal covariance, which the Kalman filter makes
diagonal in one pass. U is then integrated out in closed form.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from alt_jax.degradation.processes import variates
from alt_jax.degradation.processes.base import (
    EXPONENT,
    Mechanism,
    Params,
    Stream,
    Units,
    increments,
)
from alt_jax.distributions.base import Distribution
from alt_jax.distributions.passages import WienerPassage
from alt_jax.inference.parametrization import Parameter
from alt_jax.numerics.elementary import log, log1p
from alt_jax.numerics.normal import LOG_ROOT_TWO_PI


class _Innovations(NamedTuple):
    """What is new in each reading. Given U, `residual` is normal((U − 1)·`drift`, `variance`)."""

    residual: Array
    drift: Array
    variance: Array


@dataclass(frozen=True)
class BrownianSteps(Mechanism):
    """The mathematics of `WienerProcess`."""

    spread: bool
    error: bool
    by_steps = True

    @property
    def parameters(self) -> list[Parameter]:
        # Only an error can take the place of the motion, so only then can sigma be 0.
        sigma = _may_vanish("sigma") if self.error else Parameter("sigma", positive=True, own=True)
        others = (_may_vanish(name) for name in ("spread", "error") if getattr(self, name))
        return [EXPONENT, sigma, *others]

    def life(self, distance: float) -> Distribution:
        squared = tuple(x.name for x in self.parameters if x.squared and x.name != "error")
        return WienerPassage(distance, self.spread, squared)

    def _variances(self, params: Params) -> tuple[Any, Any, Any]:
        """Return the squares of sigma, spread and error."""
        motion = params["sigma"] if self.error else params["sigma"] ** 2
        return motion, params.get("spread", 0.0), params.get("error", 0.0)

    def _innovations(self, params: Params, units: Units) -> _Innovations:
        motion, _, error = self._variances(params)
        drift = increments(self.usual_levels(params, units))
        variance = jnp.where(units.present, motion * _clock(params, units) + error, 1.0)
        steps = _Innovations(*jnp.broadcast_arrays(units.steps - drift, drift, variance))
        if not self.error:
            return steps

        # This has no function with a derivative rule of its own, so a scan may be differentiated.
        def update(last: _Innovations, step: _Innovations) -> tuple[_Innovations, _Innovations]:
            gain = error / last.variance  # the share of the last innovation that was error
            new = _Innovations(
                step.residual + gain * last.residual,
                step.drift + gain * last.drift,
                step.variance + error * (1 - gain),
            )
            return new, new

        first, rest = (_Innovations(*(x[part] for x in steps)) for part in (0, slice(1, None)))
        later = lax.scan(update, first, rest)[1]
        return _Innovations(*map(lambda x, y: jnp.concatenate([x[None], y]), first, later))

    def log_likelihood(self, params: Params, units: Units) -> Array:
        residual, drift, variance = self._innovations(params, units)
        precision = 1 / variance
        total = -units.summed(LOG_ROOT_TWO_PI + (log(variance) + residual**2 * precision) / 2)
        if not self.spread:
            return total
        score, information = (units.summed(drift * precision * x) for x in (residual, drift))
        ratio = params["spread"] * information
        return total + (params["spread"] * score**2 / (1 + ratio) - log1p(ratio)) / 2

    def draw(self, params: Params, units: Units, stream: Stream, smooth: bool) -> Array:
        motion, spread, error = self._variances(params)
        wander, misread = stream.normals(0)
        steps = increments(self.usual_levels(params, units))
        if self.spread:
            steps *= 1 + _root(spread) * stream.by_unit.normals(0)[0]
        steps += _root(motion * _clock(params, units)) * wander
        if self.error:
            steps += _root(error) * increments(misread)
        return jnp.where(units.present, steps, 0.0)

    def guess(self, exponent: Array, units: Units) -> Params:
        params = {"exponent": exponent}
        drift, clock = increments(self.usual_levels(params, units)), _clock(params, units)
        squares, guesses = units.pooled((units.steps - drift) ** 2), {}
        if self.spread:
            usual, own = units.summed(drift), units.summed(units.steps)
            guesses["spread"] = ((own - usual) ** 2).sum(axis=0) / (usual**2).sum(axis=0) / 2
            factor = own / jnp.where(usual == 0, 1.0, usual)
            squares = jnp.maximum(units.pooled((units.steps - factor * drift) ** 2), squares / 100)
        motion = squares / units.pooled(clock)
        if not self.error:
            return guesses | {"sigma": jnp.sqrt(motion)}
        return guesses | {"sigma": motion / 2, "error": squares / units.pooled(4.0)}

    def residuals(self, params: Params, units: Units) -> Array:
        """Return each reading's standardised error of prediction from the unit's earlier ones."""
        residual, drift, variance = self._innovations(params, units)
        terms = (drift * x / variance for x in (residual, drift))
        score, information = (jnp.cumsum(x, axis=0) - x for x in terms)
        doubt = (spread := self._variances(params)[1]) / (1 + spread * information)
        return (residual - doubt * score * drift) / jnp.sqrt(variance + doubt * drift**2)

    def exposure_at_limit(self, params: Params, units: Units, stream: Stream) -> Array:
        (motion, spread, error), stream = self._variances(params), stream.by_unit
        (residual, drift, variance), (first, second) = (
            self._innovations(params, units),
            stream.normals(0),
        )
        score, information = (units.summed(drift * x / variance) for x in (residual, drift))
        doubt = spread / (1 + spread * information)
        excess = doubt * score + jnp.sqrt(doubt) * first  # U − 1

        last = units.present & ~jnp.roll(units.present, -1, axis=0).at[-1].set(False)
        gain = error / units.summed(last * variance)
        misread = gain * units.summed(last * (residual - excess * drift))
        misread += jnp.sqrt(error * (1 - gain)) * second
        gap = jnp.maximum(1 - (units.summed(units.steps) - misread) / units.distance, 1e-9)

        # From here the path is U·M + √noise·B(M), in units of the distance.
        wear, pace = units.wear(params["exponent"])[-1], 1 + excess
        noise = motion * units.summed(_clock(params, units)) / wear / units.distance**2
        shape = gap * jnp.abs(pace) / noise
        more = gap / jnp.abs(pace) * variates.inverse_gaussian(shape, stream, draw=2)
        arrives = (pace > 0) | (stream.exponential(5) > 2 * shape)
        return jnp.where(arrives, (wear + more) ** (1 / params["exponent"]), jnp.inf)


def _may_vanish(name: str) -> Parameter:
    return Parameter(name, positive=False, nonnegative=True, own=True, squared=True)


def _clock(params: Params, units: Units) -> Array:
    """Return the steps of time^exponent, by which the motion's variance grows."""
    return increments(jnp.exp(params["exponent"] * log(units.time)))


def _root(variance: Array) -> Array:
    """Return the square root, with a derivative of 0 at 0."""
    return jnp.where(variance <= 0, 0.0, jnp.sqrt(jnp.where(variance <= 0, 1.0, variance)))
