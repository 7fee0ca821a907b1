"""Exposure under a stress that changes at a steady pace: ∫ rate du, with rate = 1/scale.

Arrays of times have shape (rows, lanes). On a profile that is no ramp, results are merely finite.
"""

import math

import jax.numpy as jnp
from jax import Array, lax

from alt_jax.numerics.derivatives import Coordinates
from alt_jax.numerics.elementary import expm1, log, log1p, polynomial, reciprocal
from alt_jax.numerics.quadrature import unit_rule
from alt_jax.stress.links import InversePower, Law, LogLinear, terms_of
from alt_jax.stress.schedule import Ramps

_SERIES = [1 / math.factorial(k) for k in range(1, 11)]


class Ramped:
    """The exposure along a ramp under any laws, found by quadrature."""

    def __init__(self, laws: tuple[Law, ...], coefficients: Coordinates, ramps: Ramps) -> None:
        self._laws, self._coefficients, self._ramps = laws, coefficients, ramps
        self._start = jnp.zeros_like(ramps.rate) if ramps.start is None else ramps.start
        self.moving = (ramps.rate != 0).any(axis=0)

    def log_rate(self, time: Array) -> Array:
        log_scale, *slopes = self._coefficients
        for law, u, start, rate, centre, spread in zip(
            self._laws, slopes, self._start, *self._ramps[1:], strict=True
        ):
            feature, offset = terms_of(law, start + rate * time, log)
            log_scale = log_scale + (feature - centre) * (u / spread) + offset
        return -log_scale

    def exposure(self, time: Array) -> Array:
        nodes, weights = (x[:, None, None] for x in unit_rule())
        return time * (weights * jnp.exp(self.log_rate(nodes * time))).sum(axis=0)

    def time_at(self, exposure: Array) -> Array | None:
        """Return the inverse of `exposure`, with no derivatives, or None if it takes a search."""
        return None

    def valid_time(self) -> Array:
        """Return a time at which a falling stress has only halved, for a search to start from."""
        to_zero = jnp.abs(self._start / self._ramps.rate)
        to_zero = jnp.where(to_zero > 0, to_zero, jnp.inf).min(axis=0)
        return jnp.where(jnp.isfinite(to_zero), to_zero / 2, 1.0)


class _ExponentialRamp(Ramped):
    """A ramp under log-linear laws, on which rate(t) = rate(0)·exp(growth·t)."""

    def exposure(self, time: Array) -> Array:
        return _area(self.log_rate(jnp.zeros_like(self._start[0])), self._growth(), time)

    def time_at(self, exposure: Array) -> Array:
        return _length(self.log_rate(jnp.zeros_like(self._start[0])), self._growth(), exposure)

    def _growth(self) -> Array:
        pairs = zip(self._coefficients[1:], self._ramps.rate / self._ramps.spread, strict=True)
        return jnp.asarray(sum(u * pace for u, pace in pairs))


class _PowerRamp(Ramped):
    """A ramp under the inverse power law: rate·V is exponential in ln V, with growth power + 1."""

    def __init__(self, laws: tuple[Law, ...], coefficients: Coordinates, ramps: Ramps) -> None:
        super().__init__(laws, coefficients, ramps)
        self._growth = coefficients[1] / ramps.spread[0] + 1
        self._pace = jnp.where(self.moving, ramps.rate[0], 1.0)
        self._from_zero = self._start[0] == 0
        # The starting stress, with a harmless 1 on ramps from 0, which do not use it.
        self._first = jnp.where(self._from_zero, 1.0, self._start[0])

    def exposure(self, time: Array) -> Array:
        # From 0, the integral diverges unless the growth is positive.
        growth = jnp.where(self._from_zero, self._growth, 1.0)
        factor = jnp.where(growth > 0, reciprocal(growth), jnp.inf)
        if self._ramps.start is None:
            return jnp.exp(self.log_rate(time)) * time * factor
        from_zero = jnp.exp(self.log_rate(jnp.where(self._from_zero, time, 0.0))) * time * factor
        rise = self._pace / self._first
        change = jnp.where(self._from_zero, 0.0, rise * time)
        gone = jnp.abs(change + 1) < 1e-15  # a stress that has fallen to 0 keeps a finite logarithm
        span = jnp.where(gone, -700.0, log1p(jnp.where(gone, 0.0, change)))
        later = _area(self._log_first_rate(), self._growth, span) / rise
        return jnp.where(self._from_zero, from_zero, later)

    def time_at(self, exposure: Array) -> Array:
        at_one = self.log_rate(jnp.ones_like(self._start[0]))
        from_zero = jnp.exp((log(exposure * self._growth) - at_one) / self._growth)
        if self._ramps.start is None:
            return from_zero
        rise = self._pace / self._first
        later = expm1(_length(self._log_first_rate(), self._growth, exposure * rise)) / rise
        return jnp.where(self._from_zero, from_zero, later)

    def _log_first_rate(self) -> Array:
        return self.log_rate(jnp.where(self._from_zero, 1.0, 0.0))


def ramped(laws: tuple[Law, ...], coefficients: Coordinates, ramps: Ramps) -> Ramped:
    """Return the exposure along the ramps, in closed form if the laws have one."""
    if all(type(law) is LogLinear for law in laws):
        return _ExponentialRamp(laws, coefficients, ramps)
    return (_PowerRamp if laws == (InversePower(),) else Ramped)(laws, coefficients, ramps)


def _area(log_first: Array, growth: Array, length: Array) -> Array:
    """Return ∫ exp(log_first + growth·u) du from 0 to `length`, differentiable at growth 0 too."""
    x = growth * length
    # Factor out the integrand at its higher end, so that only the result can overflow.
    rising = lax.stop_gradient(x) > 0
    top, fall = log_first + jnp.where(rising, x, 0.0), jnp.where(rising, -x, x)
    near = fall > -0.1
    far = jnp.where(near, -1.0, fall)
    mean = jnp.where(
        near, polynomial(_SERIES, jnp.where(near, fall, 0.0)), (jnp.exp(far) - 1) * reciprocal(far)
    )
    return jnp.exp(top) * length * mean


def _length(log_first: Array, growth: Array, area: Array) -> Array:
    """Return the length at which `_area` reaches `area`, or NaN if it never does."""
    flat = area * jnp.exp(-log_first)
    beyond = log(area * growth) - log_first  # where `flat` overflows
    grown = jnp.where(beyond > 40, beyond, log1p(flat * growth))
    return jnp.where(growth == 0, flat, grown / growth)
