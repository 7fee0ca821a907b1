"""Checks far from the mode, where draws do not reach, that a posterior and its moments exist.

A *probe* is a distant point at which the log posterior density is evaluated.
"""

from typing import NamedTuple

import numpy as np

from alt_jax.engine.lanes import Lanes
from alt_jax.inference.bayes.batched_density import BatchedDensity
from alt_jax.inference.bayes.mixtures import Mixture

# The first probe is this far out in a logarithm, or so many standard deviations if that is more.
_FAR, _DEVIATIONS, _FARTHEST = 25.0, 10.0, 80.0
# A ray may rise for a while as it nears a curved ridge, so it takes several to tell.
PROBES = 1, 2, 4, 8
# This far below the mode, a log density may be level only because of an overflow.
_NOTHING = -700.0
# A log density is level if it falls by less than this from one probe to the next.
_LEVEL = 0.1
_STEEP, _FAR_BELOW = 3.0, -30.0
# A low quantile may grow beside a ridge and not on it, so ln shape is also shifted by these.
_LOG_FACTORS = -2.0, -1.0, 1.0, 2.0


class Tails(NamedTuple):
    """The log density at probes along paths from the mode, each twice as far out as the last."""

    point: np.ndarray  # (coordinates, samples, paths, probes)
    # (samples, paths, probes), minus that at the mode; NaN if the density was 0 at every start
    log_density: np.ndarray

    def is_improper(self) -> np.ndarray:
        """Return for each sample whether the density fails to fall along some path."""
        before, last = self.log_density[..., -2], self.log_density[..., -1]
        # A path that still rises steeply, far below the mode, is only nearing a ridge.
        settled = (last < before + _STEEP) | (last > _FAR_BELOW)
        return (_is_level(self.log_density) & settled).any(axis=-1)

    def diverges(self, log_factor: np.ndarray) -> np.ndarray:
        """Return for each sample whether the mean of a factor, given at the probes, is infinite."""
        with np.errstate(invalid="ignore"):
            logs = self.log_density + log_factor
            # A factor exp(x) overtakes a density x^−n in the end, but for a large n that is beyond
            # the probes. Second differences remove n·ln x, and double if a multiple of x is left.
            first, second = np.moveaxis(np.diff(logs, 2), -1, 0)
            most = 1.5 * np.diff(log_factor, 2)[..., -1]
            overtakes = (first > 1) & (1.5 * first < second) & (second < most)
            # A path on which the density itself rises is only nearing a ridge.
            falls = ~(np.diff(self.log_density) >= 0).any(axis=-1)
        return ((_is_level(logs) | overtakes) & falls).any(axis=-1)

    def joined(self, *others: "Tails") -> "Tails":
        return Tails(*(np.concatenate(x, axis=-2) for x in zip(self, *others, strict=True)))


def _is_level(logs: np.ndarray) -> np.ndarray:
    """Return whether the logarithms on each path fail to fall from every probe to the next."""
    with np.errstate(invalid="ignore"):
        return (logs[..., 1:] >= logs[..., :-1] - _LEVEL).all(axis=-1) & (logs[..., 0] > _NOTHING)


def first_probe(deviation: np.ndarray, unitless: np.ndarray | bool) -> np.ndarray:
    """Return how far out the first probe lies, in a coordinate with that standard deviation."""
    return np.where(unitless, np.clip(_DEVIATIONS * deviation, _FAR, _FARTHEST), 100 * deviation)


def along_rays(batch: BatchedDensity, laplace: Mixture, top: Lanes) -> Tails:
    """Probe both ways along each coordinate, each principal axis, and each ridge's tangent."""
    centre, spread = laplace.centre[:, 0], laplace.spread[:, 0]
    deviation = np.sqrt(np.einsum("sii->si", spread))[:, None]
    eigenvalues, axes = np.linalg.eigh(spread)
    rays = (
        np.eye(centre.shape[1]) * deviation,
        axes * np.sqrt(np.abs(eigenvalues))[:, None],
        spread / deviation,
    )
    moves = np.concatenate([sign * ray for ray in rays for sign in (-1, 1)], axis=-1)
    logs = np.abs(moves[:, batch.prior.unitless]).max(axis=1, keepdims=True, initial=0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = np.where(logs > 0, first_probe(logs, True) / logs, 1e3)
    return _probed(batch, centre[..., None, None] + (reach * moves)[..., None] * PROBES, top)


def along_ridges(
    batch: BatchedDensity, probes: np.ndarray, log_volume: np.ndarray, top: Lanes
) -> tuple[Tails, Tails]:
    """Probe on the ridges, and beside them.

    `probes` has the shape (samples, coordinates, ridges, probes). On a ridge the density is taken
    times the volume around the probe, which is 0 where the ridge did not get so far.
    """
    problem = batch.prior.problem
    shapes = np.eye(probes.shape[1])[problem.shapes[problem.free] & batch.prior.unitless]
    shifts = [0.0, *(x * shape[:, None, None] for shape in shapes for x in _LOG_FACTORS)]
    found = _probed(batch, np.concatenate([probes + shift for shift in shifts], axis=2), top)
    reached = np.where(np.isfinite(log_volume), 0.0, -np.inf)
    density = found.log_density + np.hstack([log_volume, *[reached] * (len(shifts) - 1)])
    parts = (np.split(x, [probes.shape[2]], axis=-2) for x in (found.point, density))
    on, beside = map(Tails, *parts)
    return on, beside


def _probed(batch: BatchedDensity, probes: np.ndarray, top: Lanes) -> Tails:
    """Evaluate the log density at the probes, relative to its value `top` at the mode."""
    found = batch.evaluate(np.arange(len(top)), probes.reshape(*probes.shape[:2], -1))
    density = found.value - np.where(np.isfinite(top), top, np.nan)[:, None]
    shape = len(top), -1, len(PROBES)
    return Tails(found.point.reshape(len(found.point), *shape), density.reshape(shape))
