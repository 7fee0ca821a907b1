"""Random paths: distance·(exposure/L)^exponent + error·ε, where L is the unit's life at scale 1.

A unit's readings depend on L only through the length of its true path, taken as a vector. So the
integral over L is one over the logarithm of that length, in which the readings give one normal
factor. That factor may be very narrow, or flat on one side, so the nodes are fitted to it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from alt_jax.degradation.processes.base import EXPONENT, Mechanism, Params, Stream, Units
from alt_jax.distributions.base import Distribution, in_log_time, life_at_hazard
from alt_jax.engine.arrays import every, largest, total
from alt_jax.engine.compilation import materialise
from alt_jax.inference.parametrization import Parameter
from alt_jax.life.lifetime.base import Exposure, ModelStructure
from alt_jax.life.one_cause import own_parameters
from alt_jax.numerics.derivatives import Coordinates
from alt_jax.numerics.elementary import log
from alt_jax.numerics.moments import area
from alt_jax.numerics.normal import LOG_ROOT_TWO_PI

# The trapezoidal rule has this many nodes, over the range in which the logarithm of the integrand
# is within `_DEPTH` of its peak. Fewer probes find that range.
_NODES, _PROBES, _DEPTH = 32, 16, 22.0
# The nodes are evenly spaced within about this many standard deviations of the peak.
_CORE = 2.5
# The logarithm of the density of ln L is taken to be below this.
_SHARPEST = 8.0
# The first range reaches this far towards longer lives, in ln length.
_FARTHEST = 60.0
_MOST_ZOOMS = 20


class _Projection(NamedTuple):
    """Each unit's readings, projected on the usual path and in the direction of the limit."""

    length: Array  # of the projection, which may be negative
    log_usual: Array  # ln length of the usual path, for which L is 1
    squares: Array  # the residual sum of squares


class _Rule(NamedTuple):
    """A quadrature in ln length. Each array has the shape (nodes, units, lanes)."""

    nodes: Array
    widths: Array
    heights: Array  # the logarithm of the integrand, or −∞ where that is not finite

    @property
    def shares(self) -> Array:
        """The probability of each node, given the unit's readings."""
        return jax.nn.softmax(self.heights + log(self.widths), axis=0)


@dataclass(frozen=True)
class RandomPaths(Mechanism):
    """The mathematics of `Paths`. `family` is a snapshot, which later changes do not reach."""

    family: Distribution
    work = _NODES

    @property
    def parameters(self) -> list[Parameter]:
        own = own_parameters(ModelStructure(self.family, "scale", Exposure()))
        return [*own, EXPONENT, Parameter("error", positive=True, own=True)]

    def life(self, distance: float) -> Distribution:
        return self.family

    def _shapes(self, params: Params) -> Params:
        return {name: params[name] for name in self.family.parameters if name != "scale"}

    def _log_prior(self, params: Params, log_usual: Array, log_length: Array) -> Array:
        """Return the log density of ln length among all units."""
        log_life = (log_usual - log_length) * (1 / params["exponent"])
        if logs := in_log_time(self.family):
            density = logs.log_density(log_life, **self._shapes(params))
        else:
            density = self.family.log_density(jnp.exp(log_life), **self._shapes(params), scale=1.0)
        return density + log_life - log(params["exponent"])

    def _log_integrand(
        self, params: Params, observed: Array, log_usual: Array, log_length: Array
    ) -> Array:
        misfit = (jnp.exp(log_length) - observed) * (1 / params["error"])
        return self._log_prior(params, log_usual, log_length) - misfit**2 / 2

    def _rule(self, params: Params, unit: _Projection) -> _Rule:
        """Return each unit's quadrature, which has no derivatives."""
        params, unit = lax.stop_gradient((params, unit))

        def heights(log_length: Array) -> Array:
            found = self._log_integrand(params, unit.length, unit.log_usual, log_length)
            return materialise(jnp.where(jnp.isfinite(found), found, -jnp.inf))

        # Beyond this radius the normal factor alone puts the integrand far below a known value.
        peak = log(jnp.maximum(unit.length, params["error"]))
        known = heights(jnp.stack(jnp.broadcast_arrays(peak, unit.log_usual)))
        radius = params["error"] * jnp.sqrt(2 * (_DEPTH + _SHARPEST - largest(known)))
        high = log(unit.length + radius)
        far = jnp.minimum(high, unit.log_usual) - _FARTHEST
        low = jnp.where(unit.length > radius, log(jnp.abs(unit.length - radius)), far)
        probes, found = _zoomed(heights, low, high, (peak, known[0]))
        nodes, widths = materialise(_around_peak(probes, found))
        return _Rule(nodes, widths, heights(nodes))

    def log_likelihood(self, params: Params, units: Units) -> Array:
        unit = materialise(_projected(self.usual_levels(params, units), units))
        nodes, widths, heights = self._rule(params, unit)
        top, finite = materialise(largest(heights)), jnp.isfinite(heights)
        # A node with no density would spoil the derivatives, so it moves to where one has.
        inner = jnp.where(finite, nodes, largest(jnp.where(heights == top, nodes, -jnp.inf)))
        names = tuple(params)

        def log_integrand(given: Coordinates, log_length: Array) -> Array:
            own = dict(zip(names, given[2:], strict=True))
            return self._log_integrand(own, given[0], given[1], log_length)

        arguments = tuple(jnp.broadcast_arrays(unit.length, unit.log_usual, *params.values()))
        rule = inner, widths * finite, top
        integral = top + log(area(log_integrand, materialise(arguments), materialise(rule)))
        # The rule does not hold where a user's density ends abruptly.
        weighty = heights > top - _DEPTH / 2
        cut = ~every(~((weighty[1:] & ~finite[:-1]) | (weighty[:-1] & ~finite[1:])))
        constant = units.summed(1.0) * (log(params["error"]) + LOG_ROOT_TWO_PI)
        value = integral - constant - unit.squares / (2 * params["error"] ** 2)
        return jnp.where(cut, jnp.nan, value)

    def draw(self, params: Params, units: Units, stream: Stream, smooth: bool) -> Array:
        hazard = stream.by_unit.exponential(0)
        life = life_at_hazard(self.family, hazard, **self._shapes(params), scale=1.0)
        path = self.usual_levels(params, units) * jnp.exp(-params["exponent"] * log(life))
        return path + params["error"] * stream.normals(0)[0]

    def guess(self, exponent: Array, units: Units) -> Params:
        usual = self.usual_levels({"exponent": exponent}, units)
        within = jnp.where(units.present.any(axis=0), _projected(usual, units).squares, 0.0)
        squares = jnp.maximum(within.sum(axis=0), 1e-8 * units.pooled((units.levels - usual) ** 2))
        error = jnp.sqrt(squares / units.pooled(1.0))
        return self._shapes(self.family.guess(1.0)) | {"error": error}

    def residuals(self, params: Params, units: Units) -> Array:
        """Return each reading's departure from its unit's own path, over `error`."""
        usual = self.usual_levels(params, units)
        unit = _projected(usual, units)
        rule = self._rule(params, unit)
        pace = (rule.shares * jnp.exp(rule.nodes - unit.log_usual)).sum(axis=0)
        return (units.levels - pace * usual) / params["error"]

    def exposure_at_limit(self, params: Params, units: Units, stream: Stream) -> Array:
        unit = _projected(self.usual_levels(params, units), units)
        rule, stream = self._rule(params, unit), stream.by_unit
        place = (jnp.cumsum(rule.shares, axis=0)[:-1] < stream.uniform(0)).sum(axis=0)
        within = rule.nodes + rule.widths * (stream.uniform(1) - 0.5)
        log_length = jnp.where(np.arange(_NODES)[:, None, None] == place, within, 0.0).sum(axis=0)
        return jnp.exp((unit.log_usual - log_length) / params["exponent"])


def _projected(usual: Array, units: Units) -> _Projection:
    norm = units.summed(usual * usual)
    # Taking a rough fit off first keeps the digits of the residuals of precise readings.
    rough = lax.stop_gradient(units.summed(usual * units.levels) / norm)
    rest = units.levels - rough * usual
    along = units.summed(rest * usual)
    squares = units.summed(rest * rest) - along * along / norm
    return _Projection((rough * norm + along) * lax.rsqrt(norm), log(norm) / 2, squares)


def _zoomed(
    heights: Callable[[Array], Array], low: Array, high: Array, peak: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Narrow the range until most of its probes matter. Return those probes and their heights.

    `peak` is a place and its height, which is kept in the range in case it falls between probes.
    """

    def zoom(state: Any) -> Any:
        count, low, high, *_ = state
        nodes, gap = low + (high - low) * _places(_PROBES), (high - low) / (_PROBES - 1)
        found = heights(nodes)
        floor = jnp.maximum(largest(found), peak[1]) - _DEPTH
        first, last = (
            side
            * jnp.maximum(
                largest(jnp.where(found > floor, side * nodes, -jnp.inf)),
                jnp.where(peak[1] > floor, side * peak[0], -jnp.inf),
            )
            for side in (-1, 1)
        )
        first, last = jnp.maximum(first - gap, low), jnp.minimum(last + gap, high)
        loose = last - first < 0.7 * (high - low)
        return count + 1, jnp.where(loose, first, low), jnp.where(loose, last, high), loose, found

    def goes_on(state: Any) -> Array:
        return (state[0] < _MOST_ZOOMS) & state[3].any()

    low, high = jnp.broadcast_arrays(low, high)
    first = 0, low, high, jnp.ones(low.shape, bool), jnp.zeros((_PROBES, *low.shape))
    _, low, high, loose, found = lax.while_loop(goes_on, zoom, first)
    return low + (high - low) * _places(_PROBES), jnp.where(loose, jnp.nan, found)


def _around_peak(probes: Array, heights: Array) -> tuple[Array, Array]:
    """Return nodes over the probes' range and their widths, which grow as a sinh from the peak."""
    weights = jnp.exp(2 * (heights - largest(heights)))  # a square keeps to the higher of two peaks
    centre = total(weights * probes) / total(weights)
    variance = 2 * total(weights * (probes - centre) ** 2) / total(weights)
    core = _CORE * jnp.sqrt(variance + (probes[1] - probes[0]) ** 2 / 16)
    first, last = (jnp.arcsinh((end - centre) / core) for end in (probes[0], probes[-1]))
    rising = jnp.exp(first + (last - first) * _places(_NODES))
    sinh, cosh = (rising - 1 / rising) / 2, (rising + 1 / rising) / 2
    return centre + core * sinh, core * cosh * (last - first) / (_NODES - 1)


def _places(count: int) -> np.ndarray:
    return np.linspace(0, 1, count)[:, None, None]
