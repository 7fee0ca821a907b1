"""The Gompertz distribution."""

from jax import Array

from alt_jax.distributions.base import Distribution
from alt_jax.numerics.elementary import expm1, log, log1p


class Gompertz(Distribution):
    """S = exp(−shape·(exp(t/scale) − 1)). The hazard grows by the factor e in each `scale`.

    >>> print(f"{Gompertz().quantile(0.5, shape=0.1, scale=10.0):.2f}")
    20.71
    """

    parameters = ("shape", "scale")
    _has_limiting_family = True

    def log_survival(self, time: Array, shape: Array, scale: Array) -> Array:
        return -shape * expm1(time / scale)

    def log_density(self, time: Array, shape: Array, scale: Array) -> Array:
        return log(shape / scale) + time / scale - shape * expm1(time / scale)

    def _life(self, hazard: Array, shape: Array, scale: Array) -> Array:
        return scale * log1p(hazard / shape)
