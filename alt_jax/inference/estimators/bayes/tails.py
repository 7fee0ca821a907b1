"""What draws cannot show: whether a posterior, or a moment of it, falls away far from its mode."""

from typing import NamedTuple

import numpy as np

from alt_jax.inference.estimators.bayes.bank import Bank
from alt_jax.inference.estimators.bayes.mixtures import Mixture

# The first probe is this far out in a logarithm, or so many standard deviations if that is more.
_FAR, _DEVIATIONS, _FARTHEST = 25.0, 10.0, 80.0
# A ray may rise for a while as it nears a curved ridge, so it takes several to tell.
_PROBES = 1, 2, 4, 8
# This far below the mode, a logarithm may be level only because of an overflow.
_NOTHING = -700.0


class Tails(NamedTuple):
    """Probes along some rays from the mode, from near to far."""

    point: np.ndarray  # (coordinates, samples, rays, probes)
    log_density: (
        np.ndarray
    )  # (samples, rays, probes), less the mode's; NaN if no start had a density

    def diverges(self, log_factor: np.ndarray | float = 0.0) -> np.ndarray:
        """For each sample, whether the density times a factor fails to fall along some ray."""
        with np.errstate(invalid="ignore"):
            logs = self.log_density + log_factor
            level = (logs[..., 1:] >= logs[..., :-1] - 0.01).all(axis=-1)
            return (level & (logs[..., 0] > _NOTHING)).any(axis=-1)


def probe(bank: Bank, laplace: Mixture, top: np.ndarray) -> Tails:
    """Along each coordinate, each axis of the spread, and each coordinate's ridge, both ways."""
    centre, spread = laplace.centre[:, 0], laplace.spread[:, 0]
    deviation = np.sqrt(np.einsum("sii->si", spread))[:, None]
    sizes, axes = np.linalg.eigh(spread)
    rays = (
        np.eye(centre.shape[1]) * deviation,
        axes * np.sqrt(np.abs(sizes))[:, None],
        spread / deviation,
    )
    moves = np.concatenate([sign * ray for ray in rays for sign in (-1, 1)], axis=-1)
    logs = np.abs(moves[:, bank.prior.unitless]).max(axis=1, keepdims=True, initial=0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = np.where(logs > 0, np.clip(_DEVIATIONS * logs, _FAR, _FARTHEST) / logs, 1e3)
    probes = centre[..., None, None] + (reach * moves)[..., None] * _PROBES
    found = bank.evaluate(np.arange(len(top)), probes.reshape(*centre.shape, -1))
    density = found.value - np.where(np.isfinite(top), top, np.nan)[:, None]
    shape = len(top), -1, len(_PROBES)
    return Tails(found.point.reshape(len(found.point), *shape), density.reshape(shape))
