"""Starting points for the fit of a degradation model, by regression on the logarithm of wear."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.degradation.layout import Sample
from alt_jax.degradation.likelihood import Numbers, WearLikelihood
from alt_jax.engine.lanes import Lanes, count_lanes
from alt_jax.inference.screening import Screening
from alt_jax.numerics.derivatives import partials
from alt_jax.numerics.elementary import log
from alt_jax.numerics.linalg import invert, times

_EXPONENTS = (0.15, 4.0)
# A reading that shows less wear than this share of the most counts as showing that much.
_LEAST_WEAR = 1e-3
_LONGEST_MOVE = 30.0


class Settings(NamedTuple):
    """What the start needs of a problem. Arrays have the shape (coordinates, 1)."""

    free: np.ndarray
    usual: np.ndarray  # a valid point, with the fixed values, and a scale of 1 at every stress
    per_log_scale: np.ndarray  # how the link's coefficients move with that scale's logarithm
    trusted_variance: np.float64


def screen(
    likelihood: WearLikelihood, numbers: Numbers, settings: Settings, sample: Sample
) -> Screening:
    """Return the samples' screening, whose hints are starting points.

    Since ln wear = exponent·ln exposure, which is about linear in the link's coefficients, weighted
    least squares gives both. The process then guesses its other parameters.
    """
    mechanism, (free, usual, per_log_scale, trusted_variance) = likelihood.mechanism, settings
    own, names = len(mechanism.parameters), [x.name for x in mechanism.parameters]
    lanes, place = count_lanes(sample[1:]), names.index("exponent")
    # Padded units are copies of a real one.
    grid = sample.grid._replace(present=sample.grid.present & (sample.grid.count[:, None] > 0))
    sample = sample._replace(grid=grid)
    level = usual[own:] + per_log_scale[own:] * log(grid.time.max(axis=(0, 1))) + jnp.zeros(lanes)

    units = likelihood.units(numbers, sample, tuple(level))
    log_exposure, slopes = partials(
        lambda u: likelihood.units(numbers, sample, u).log_exposure, tuple(level)
    )
    wear = jnp.where(units.present & (units.time > 0), mechanism.rough_wear(units), 0.0)
    wear = jnp.maximum(wear, _LEAST_WEAR * jnp.abs(wear).max(axis=(0, 1)))
    weight, log_wear = jnp.where(units.present & (units.time > 0), wear, 0.0), log(wear)

    def regressed(response: Array, columns: list[Array], chosen: Lanes) -> Array:
        design = jnp.stack(jnp.broadcast_arrays(*columns))
        gram = (design[:, None] * design * weight).sum(axis=(2, 3))
        return times(invert(gram, chosen)[0], (design * weight * response).sum(axis=(1, 2)))

    with_exponent = jnp.concatenate([jnp.ones((1, 1), bool), free[own:]])
    exponent = regressed(log_wear, [log_exposure, *slopes], with_exponent)[0]
    exponent = jnp.clip(jnp.nan_to_num(exponent, nan=1.0), *_EXPONENTS)
    exponent = jnp.where(free[place], exponent, jnp.exp(usual[place]))
    move = regressed(log_wear / exponent - log_exposure, slopes, free[own:])
    coefficients = level + jnp.clip(jnp.nan_to_num(move), -_LONGEST_MOVE, _LONGEST_MOVE)

    units = likelihood.units(numbers, sample, tuple(coefficients))
    guesses = mechanism.guess(exponent, units) | {"exponent": exponent}
    rows = (
        guesses[x.name] if x.squared else x.to_linear(guesses[x.name], jnp)
        for x in mechanism.parameters
    )
    point = jnp.stack(jnp.broadcast_arrays(*rows, *coefficients))
    point, none = jnp.where(free & jnp.isfinite(point), point, usual), jnp.zeros(lanes)
    return Screening(point[:0], none > 0, none + trusted_variance, point)
