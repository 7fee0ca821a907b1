"""Least squares on the distribution function."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from alt_jax.inference.estimators.estimator import Estimator, GroupRows, Life


@dataclass(frozen=True)
class LeastSquares(Estimator):
    """Minimises Σ (F(t) − p)² over the failures, where p is each one's plotting position.

    It needs exact failure times. It has no standard errors, so its intervals come from `bootstrap`.

    >>> import alt_jax as aj
    >>> aj.fit(aj.Model(aj.Weibull()), aj.Data([16, 34, 53, 75]), estimator=aj.LeastSquares())
    Fit(Weibull(), Free(), LeastSquares(): shape=1.3..., scale=5...)
    """

    def objective(self, life: Life, rows: GroupRows) -> Array:
        # Tied units take successive positions. Their mean changes the sum only by a constant.
        miss = 1 - jnp.exp(life.log_survival(rows.time)) - rows.position
        return -rows.count * rows.event * miss * miss
