"""The linear failure rate distribution."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import Distribution
from alt_jax.numerics.elementary import log


class LinearFailureRate(Distribution):
    """The hazard is alpha + theta·t, with alpha per unit time and theta per unit time squared.

    Either estimate may be exactly 0. The family has no scale, so across stress levels it takes
    `AccelerationFactor` only.

    >>> print(f"{LinearFailureRate().log_survival(2.0, alpha=1.0, theta=0.5):.1f}")
    -3.0
    """

    parameters = ("alpha", "theta")
    nonnegative = ("alpha", "theta")

    def log_survival(self, time: Array, alpha: Array, theta: Array) -> Array:
        return -jnp.multiply(time, alpha + theta / 2 * time)

    def log_density(self, time: Array, alpha: Array, theta: Array) -> Array:
        return log(alpha + theta * time) + self.log_survival(time, alpha, theta)

    def guess(self, time: Any) -> dict[str, Any]:
        return {"alpha": 0.5 / time, "theta": 0.5 / time**2}

    def _life(self, hazard: Array, alpha: Array, theta: Array) -> Array:
        return 2 * hazard / (alpha + jnp.sqrt(alpha * alpha + 2 * theta * hazard))
