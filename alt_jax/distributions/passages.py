"""The lives that degradation processes imply: the time at which wear first meets its limit.

They are not public. Each is a function of the usual wear, M = (time/scale)^exponent.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import Distribution
from alt_jax.numerics.elementary import log, log1p
from alt_jax.numerics.gamma import log_incomplete_gamma
from alt_jax.numerics.normal import (
    FAR,
    inverse_log_normal_tail,
    log_normal_density,
    log_normal_tail,
    normal_hazard,
)
from alt_jax.numerics.roots import solve_increasing


class Passage(Distribution):
    """A life that is given by its survival function in the usual wear."""

    def at_wear(self, wear: Array, **params: Any) -> Array:
        """Return ln S where the usual unit has gone the share `wear` of the way to the limit."""
        raise NotImplementedError

    def wear_at(self, hazard: Array, **params: Any) -> Array:
        """Return the usual wear at which −ln S reaches `hazard`."""

        def log_hazard(log_wear: Array) -> Array:
            return log(-self.at_wear(jnp.exp(log_wear), **params))

        return jnp.exp(solve_increasing(log_hazard, log(hazard), jnp.zeros(())))

    def log_survival(self, time: Array, **params: Any) -> Array:
        wear = jnp.exp(params["exponent"] * log(time / _scale(params)))
        return self.at_wear(wear, **params)

    def _life(self, hazard: Array, **params: Any) -> Array:
        wear = self.wear_at(hazard, **params)
        power = jnp.exp(log(jnp.where(wear <= 0, 1.0, wear)) / params["exponent"])
        return jnp.where(wear <= 0, 0.0, _scale(params) * power)


def _scale(params: dict[str, Any]) -> Any:
    return params["scale"] if "scale" in params else 1 / params["rate"]


class GammaPassage(Passage):
    """The life under a gamma process: S = P(shape·M, shape)."""

    parameters = ("exponent", "shape", "scale")

    def at_wear(self, wear: Array, **params: Any) -> Array:
        shape, wear = jnp.broadcast_arrays(params["shape"], wear)
        return log_incomplete_gamma(shape * wear, shape, upper=False)

    def log_density(self, time: Array, **params: Any) -> Array:
        """Return ln f by a central difference of ln(−ln S) in ln time, good to about 1e-7.

        Autodiff would use up one of the incomplete gamma's two derivatives in its shape.
        """
        step = 1e-3 / (params["exponent"] * jnp.sqrt(1 + params["shape"]))
        early, now, late = (
            self.log_survival(time * jnp.exp(k * step), **params) for k in (-1, 0, 1)
        )
        return now + log(-now * log(late / early) / (2 * step * time))


class InverseGaussianPassage(Passage):
    """The life under an inverse Gaussian process.

    With r = √shape and the normal tail Q, S = Q(r·(M − 1)) + exp(2·shape·M)·Q(r·(M + 1)).
    """

    parameters = ("exponent", "shape", "scale")

    def at_wear(self, wear: Array, **params: Any) -> Array:
        root = jnp.sqrt(params["shape"])
        return _two_tails(root * (wear - 1), 1 / (root * (wear + 1)), sign=1)


class WienerPassage(Passage):
    """The life under a Wiener process at constant stress, whose drift may vary among units.

    Its shape changes with the scale, so stress sets a rate, which is 1/scale. `distance` is that
    from the start to the limit. A parameter that is `nonnegative` is given as its square.
    """

    def __init__(self, distance: float, spread: bool, nonnegative: tuple[str, ...]) -> None:
        names = ("exponent", "sigma", *(["spread"] * spread), "rate")
        self.distance = distance
        vars(self).update(parameters=names, nonnegative=nonnegative)

    def at_wear(self, wear: Array, **params: Any) -> Array:
        variance = params["sigma"] ** (1 if "sigma" in self.nonnegative else 2)
        # In units of the distance, the path is U·M + √noise·B(M).
        noise = variance * jnp.exp(-params["exponent"] * log(params["rate"]))
        noise, spread = noise / self.distance**2, params.get("spread", 0.0)
        deviation = jnp.sqrt(wear * (noise + spread * wear))
        inverse_high = noise * deviation / (2 * spread * wear + noise * (wear + 1))
        return _two_tails((wear - 1) / deviation, inverse_high, sign=-1)


def _two_tails(low: Array, inverse_high: Array, sign: int) -> Array:
    """Return ln(Q(low) ± φ(low)·Q(high)/φ(high)), which holds where high is infinite too."""
    far, r = inverse_high < 1 / FAR, inverse_high
    high, square = 1 / jnp.where(far, 1.0, r), r * r
    series = r * (1 - square * (1 - square * (3 - square * (15 - square * 105))))
    mills = jnp.where(far, series, jnp.exp(log_normal_tail(high) - log_normal_density(high)))
    tail = log_normal_tail(low)
    return tail + log1p(sign * normal_hazard(low, tail) * mills)


class DestructivePassage(Passage):
    """The life where a reading is normal about the usual path: F = Φ(distance·(M − 1)/sigma).

    `limit` is a logarithm if `logged`, but the parameter `initial` never is.
    """

    parameters = ("exponent", "initial", "sigma", "scale")

    def __init__(self, limit: float, logged: bool) -> None:
        self.limit, self.logged = limit, logged
        vars(self).update(real=() if logged else ("initial",))

    def at_wear(self, wear: Array, **params: Any) -> Array:
        return log_normal_tail((wear - 1) * self._steepness(params))

    def wear_at(self, hazard: Array, **params: Any) -> Array:
        """Return the usual wear, which is negative for the units that start beyond the limit."""
        return 1 + inverse_log_normal_tail(-hazard) / self._steepness(params)

    def _steepness(self, params: dict[str, Any]) -> Array:
        initial = log(params["initial"]) if self.logged else params["initial"]
        return jnp.abs(self.limit - initial) / params["sigma"]
