"""The maximum product of spacings."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from alt_jax.inference.estimators.estimator import Estimator, GroupRows, Life
from alt_jax.numerics.elementary import log1mexp

# Times that differ by less than this share are tied: their spacing would be rounding error.
_TIED = 1e-9


@dataclass(frozen=True)
class ProductOfSpacings(Estimator):
    """Maximises the product of the probabilities between a group's successive failures.

    It needs exact failure times. A tie takes the density in place of its spacing of 0.

    >>> import alt_jax as aj
    >>> aj.fit(aj.Model(aj.Weibull()), aj.Data([16, 34, 53, 75]), estimator=aj.ProductOfSpacings())
    Fit(Weibull(), Free(), ProductOfSpacings(): shape=1.2..., scale=5...)
    """

    def objective(self, life: Life, rows: GroupRows) -> Array:
        failed, surviving = rows.event > 0, life.log_survival(rows.time)
        spaced = failed & (rows.time > (1 + _TIED) * _previous(rows.time))
        before = _previous(surviving)
        spacing = before + log1mexp(jnp.where(spaced, surviving - before, -1.0))
        ties = jnp.where(failed, rows.count - spaced, 0.0)
        # The last failure is followed by one more spacing, which reaches to infinity.
        outliving = jnp.where(failed, ~_previous(failed[::-1])[::-1], rows.count)
        return (
            jnp.where(spaced, spacing, 0.0)
            + jnp.where(ties > 0, ties * life.log_density(rows.time), 0.0)
            + jnp.where(outliving > 0, outliving * surviving, 0.0)
        )


def _previous(column: Array) -> Array:
    return jnp.concatenate([jnp.zeros_like(column[:1]), column[:-1]])
