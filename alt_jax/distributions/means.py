"""Mean lives by quadrature, as ∫ life(H)·e⁻ᴴ dH over the cumulative hazard H.

A user's ln S may round to 0 in the lower tail and to −∞ in the upper. Lives there are NaN, and are
left out as long as they cannot matter.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from alt_jax.numerics.elementary import expm1, log1p
from alt_jax.numerics.quadrature import exponential_rule, unit_rule

Life = Callable[[Array], Array]

# Outside these cumulative hazards lie 1e-12 of the units, at each end.
_LEAST_HAZARD, _MOST_HAZARD = 1e-12, 27.6
_TOLERANCE = 1e-7


def _as_far_as_known(lives: Array) -> Array:
    """Set lives that are not finite to 0, and stop gradients, which may be all rounding error."""
    return lax.stop_gradient(jnp.where(jnp.isfinite(lives), lives, 0.0))


def mean_between(life: Life, low: Array, high: Array) -> Array:
    """Return ∫ life(H)·e⁻ᴴ dH from `low` to `high`, which have shape (pieces, lanes)."""
    nodes, weights = (x[:, None, None] for x in unit_rule())
    failing = -expm1(low - high)
    hazards = low - log1p(-jnp.minimum(nodes * failing, 1 - 1e-16)) + 1e-200
    lives = life(hazards.reshape(-1, hazards.shape[-1])).reshape(hazards.shape)
    extreme = (hazards < _LEAST_HAZARD) | (hazards > _MOST_HAZARD)
    lives = jnp.where(extreme, _as_far_as_known(lives), lives)
    return jnp.exp(-low) * failing * (weights * lives).sum(axis=0)


def mean_beyond(life: Life, hazard: Array, before: ArrayLike = 0.0) -> Array:
    """Return ∫ life(H)·e⁻ᴴ dH from `hazard` to infinity. `before` is the rest of the mean life.

    The result is infinite if the tail is too heavy or some units never fail, and NaN if the
    quadrature cannot sum it.
    """
    nodes, weights = (x.reshape(-1, *[1] * hazard.ndim) for x in exponential_rule())
    hazards, surviving = hazard + nodes, jnp.exp(-hazard)
    lives = life(hazards)
    found = jnp.isfinite(lives)
    # If even the last life was found, then ln S does not round in the upper tail.
    extreme = (hazards < _LEAST_HAZARD) | ((hazards > _MOST_HAZARD) & ~found[-1])
    lives = jnp.where(extreme | ~found, _as_far_as_known(lives), lives)
    value = surviving * (weights * lives).sum(axis=0)

    index = np.arange(len(nodes)).reshape(nodes.shape)
    last = jnp.where(found, index, -1).max(axis=0)

    def at(position: Array, values: ArrayLike) -> Array:
        return jnp.where(index == position, values, 0.0).sum(axis=0)

    # If the last finite term still matters, the integral diverges or converges too slowly to sum.
    converged = surviving * at(last, weights * lives) < _TOLERANCE * (before + value)
    far = jnp.maximum(at(last, hazards), hazard) > _MOST_HAZARD
    integrand = lives * np.exp(-nodes)
    falling = at(last, integrand) < at(last - 1, integrand) * (1 - 1e-6)
    gap = (~found & (index < last) & ~extreme).any(axis=0)
    value = jnp.where(converged & far, value, jnp.where(falling & far, jnp.nan, jnp.inf))
    return jnp.where(gap | ((last < 0) & ~far), jnp.nan, value)
