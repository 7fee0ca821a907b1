"""The ridges of a posterior, which are found by maximisation and so do not depend on its draws.

A coordinate's ridge is the curve on which the other coordinates maximise the density. It is
followed both ways from the mode. At each point, Laplace's method over the other coordinates gives
the marginal density of the one that is held (Tierney and Kadane 1986). A *wall* is a place where
that maximisation fails, such as the edge of the prior's support.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from alt_jax.engine.lanes import Matrices, join, take
from alt_jax.inference.bayes.mixtures import Mixture
from alt_jax.inference.bayes.priors import BoundPrior
from alt_jax.inference.bayes.tails import PROBES, first_probe
from alt_jax.inference.bayes.weights import normalised, unreached
from alt_jax.numerics.newton import Maximum, Outcome

# A function from the samples' numbers, their starts and the coordinates to hold, to the maxima.
Maximise = Callable[[np.ndarray, np.ndarray, np.ndarray], Maximum]

# Where there is mass, a step is so many standard deviations, or this share of the distance so far.
_DEVIATIONS, _GROWTH = 1.5, 0.35
# Where there is none, it is this multiple of the distance so far.
_STRIDE = 1.5
# A step has no mass if its log mass is this far below the largest.
_NO_MASS = -8.0
# Where a tail spoils a moment, each failure costs at most the logarithm of the distance in standard
# deviations of ln life. So a ridge is left once it is this far down for each, and for some more.
_NO_MOMENT, _SPARE_FAILURES = -12.0, 50
_MOST_STEPS, _MOST_RETRIES = 64, 6
# Nearer to a wall than this, rounding would swallow a step.
_NEAREST = 1e-10
# A mode at a wall or a spike has no standard deviation, so steps grow between these lengths.
_FROM_A_WALL = 1e-8, 0.1
_CANDIDATES, _PARTS = 128, 32


class Ridges(NamedTuple):
    """The points and log densities at the steps along each ridge of each sample.

    Arrays end in (ridges, steps, samples). Ridges 2k and 2k + 1 go down and up coordinate k. A step
    that was not taken, or whose search failed, has the log densities −∞.
    """

    point: np.ndarray  # with a first axis over the unbounded coordinates
    distance: np.ndarray  # from the mode, in the coordinate that is held
    length: np.ndarray  # of the step that led here
    log_density: np.ndarray
    log_marginal: np.ndarray
    is_probe: np.ndarray  # whether the step ends at the distance of a probe of the tails

    @classmethod
    def follow(
        cls, climb: Maximise, mode: Maximum, prior: BoundPrior, failed: np.ndarray
    ) -> "Ridges":
        """Step outward until each ridge falls away, ends at a wall or reaches the last probe."""
        walk, steps = _Walk(climb, mode, prior, failed), list[Ridges]()
        while len(steps) < len(PROBES) or (walk.going.any() and len(steps) < _MOST_STEPS):
            steps.append(walk.step())
        arrays = (np.stack(x, axis=-2) for x in zip(*steps, strict=True))
        count = len(mode.value)
        return cls(*(x.reshape(*x.shape[:-1], -1, count).swapaxes(-3, -2) for x in arrays))

    def log_mass(self) -> np.ndarray:
        """Return each step's unnormalised log probability: marginal density times length."""
        return self.log_marginal + np.log(self.length)

    def probes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the points and the log volumes that `tails.along_ridges` takes."""
        reached = self.is_probe & np.isfinite(self.log_marginal)
        with np.errstate(invalid="ignore"):
            volume = self.log_marginal - self.log_density + np.log(self.distance)
        steps = np.argsort(~reached, axis=1, kind="stable")[:, : len(PROBES)]
        point = np.take_along_axis(self.point, steps[None], 2)
        volume = np.take_along_axis(np.where(reached, volume, -np.inf), steps, 1)
        # Most ridges have fallen away long before, and the first stands in if all have.
        far = np.union1d(0, np.flatnonzero(np.isfinite(volume[:, -1]).any(axis=-1)))
        return np.moveaxis(point[:, far], -1, 0), np.moveaxis(volume[far], -1, 0)

    def unreached(self, mixture: Mixture, log_evidence: np.ndarray, draws: int) -> np.ndarray:
        """Return the most probability, on any ridge, that so many draws may well have missed."""
        size, count = len(self.point), len(log_evidence)
        proposed = mixture.log_density(self.point.reshape(size, -1, count).transpose(2, 0, 1))
        with np.errstate(invalid="ignore"):  # no draw may have had any density
            log_weight = self.log_density - log_evidence - proposed.T.reshape(self.length.shape)
            log_mass = self.log_mass() - log_evidence
        return unreached(log_mass.T.swapaxes(1, 2), log_weight.T.swapaxes(1, 2), draws).max(axis=1)

    def beyond(self, draws: np.ndarray) -> np.ndarray:
        """Return the largest share of any coordinate's marginal that lies beyond all the draws."""
        size, _, steps, count = self.point.shape
        own = np.einsum("ccdks->cdks", self.point.reshape(size, size, 2, steps, count))
        least, most = (f(draws, axis=-1).T[:, None, None] for f in (np.min, np.max))
        outside = ((own < least) | (own > most)).reshape(size, -1, count).swapaxes(1, 2)
        mass = normalised(self.log_mass().reshape(size, -1, count).swapaxes(1, 2))[0]
        return np.nansum(mass * outside, axis=-1).max(axis=0)

    def mixture(self, climb: Maximise, samples: np.ndarray, modes: list[Maximum]) -> Mixture:
        """Return a proposal with parts at the modes, and along the ridges of the first of them."""
        (size, _, steps, count), mode = self.point.shape, modes[0]
        by_step = self.log_mass().reshape(-1, count)
        ranks = np.arange(_CANDIDATES)[:, None] % np.isfinite(by_step).sum(axis=0).clip(min=1)
        chosen = np.take_along_axis(np.argsort(-by_step, axis=0, kind="stable"), ranks, 0)
        (ridge, step), sample = np.divmod(chosen.ravel(), steps), np.tile(range(count), _CANDIDATES)
        point, held = self.point[:, ridge, step, sample], np.arange(size)[:, None] == ridge // 2
        before = np.where(step > 0, self.point[:, ridge, step - 1, sample], mode.point[:, sample])
        # The covariances would have taken too much memory to keep for every step.
        found, along = climb(samples[sample], point, held), (point - before) / 2
        found = found._replace(covariance=found.covariance + along * along[:, None])
        # Other modes may lie on no ridge of the highest.
        parts = join([*modes, found])
        mass = [x.value + _log_volume(x.covariance, np.zeros((size, 1))) for x in modes]
        mass.append(self.log_mass()[ridge, step, sample])
        interior = parts.outcome == Outcome.INTERIOR
        logs = np.where(interior, parts.value, 0.0), np.where(interior, np.hstack(mass), -np.inf)
        by_sample = (x.reshape(-1, count, *x.shape[2:]).swapaxes(0, 1) for x in Mixture.at(parts))
        log_density, log_mass = (x.reshape(-1, count).T for x in logs)
        return Mixture(*by_sample).thinned(log_density, log_mass, _PARTS)


class _Walk:
    """The state of the steps along the ridges, with a lane for each ridge of each sample."""

    def __init__(
        self, climb: Maximise, mode: Maximum, prior: BoundPrior, failed: np.ndarray
    ) -> None:
        size, count = mode.point.shape
        ridge, sample = np.divmod(np.arange(2 * size * count), count)
        axis, spread, problem = ridge // 2, Mixture.at(mode).spread[:, 0], prior.problem
        deviation = np.sqrt(spread[sample, axis, axis])
        self.climb, self.sample, self.own = climb, sample, np.arange(size)[:, None] == axis
        self.thresholds = problem.thresholds[problem.free, None] & ~self.own
        self.probes = first_probe(deviation, prior.unitless[axis]) * np.array(PROBES)[:, None]
        self.deviation = np.where(mode.outcome[sample] == Outcome.INTERIOR, deviation, np.nan)
        self.going, self.point = (
            np.isfinite(mode.value)[sample],
            cast(np.ndarray, mode.point)[:, sample],
        )
        self.slope = spread[sample, axis].T / deviation**2 * np.where(ridge % 2, 1, -1)
        self.floor = _NO_MOMENT * np.broadcast_to(failed + _SPARE_FAILURES, count)[sample]
        self.distance, self.retries = np.zeros((2, len(axis)))
        self.wall = np.full(len(axis), np.inf)  # the least distance at which a search failed
        self.last_log_mass, self.most_log_mass = np.full((2, len(axis)), -np.inf)

    @property
    def has_mass(self) -> np.ndarray:
        """Whether each ridge's last step had a mass that is not negligible beside the largest."""
        return self.last_log_mass >= self.most_log_mass + _NO_MASS

    def step(self) -> Ridges:
        """Extrapolate along the last step, and maximise from there to return to the ridge."""
        next_distance, lanes = self._aim(), np.flatnonzero(self.going)
        length, (density, marginal) = (
            next_distance - self.distance,
            np.full((2, len(next_distance)), -np.inf),
        )
        # In a long stride a threshold would run into the first failure, and end the walk.
        held_thresholds = self.thresholds & ~self.has_mass
        start, held = (
            self.point + self.slope * length * ~held_thresholds,
            self.own | held_thresholds,
        )
        if len(lanes):
            found = self.climb(self.sample[lanes], start[:, lanes], held[:, lanes])
            interior = found.outcome == Outcome.INTERIOR
            self.wall[lanes[~interior]] = next_distance[lanes[~interior]]
            found, lanes = take(found, np.flatnonzero(interior)), lanes[interior]
            self.slope[:, lanes] = (found.point - self.point[:, lanes]) / length[lanes]
            self.point[:, lanes], self.distance[lanes] = found.point, next_distance[lanes]
            density[lanes] = found.value
            marginal[lanes] = found.value + _log_volume(found.covariance, held[:, lanes])
            self.last_log_mass[lanes] = marginal[lanes] + np.log(length[lanes])
        self.most_log_mass = np.maximum(self.most_log_mass, self.last_log_mass)
        self.retries = np.where(np.isinf(density), self.retries + 1, 0)
        self.going &= (self.distance < self.probes[-1]) & np.where(
            np.isinf(self.wall),
            self.last_log_mass > self.most_log_mass + self.floor,
            self.has_mass & (self.retries < _MOST_RETRIES),
        )
        self.going &= self.wall - self.distance > _NEAREST
        is_probe = (next_distance == self.probes).any(axis=0)
        return Ridges(self.point.copy(), next_distance, length, density, marginal, is_probe)

    def _aim(self) -> np.ndarray:
        """Return the distance from the mode at which each ridge's next step is to end."""
        stride = _STRIDE * self.distance
        unknown = np.isnan(self.deviation)
        least = np.where(unknown, stride.clip(*_FROM_A_WALL), _DEVIATIONS * self.deviation)
        length = np.where(self.has_mass, np.maximum(least, _GROWTH * self.distance), stride)
        probe = np.where(self.probes > self.distance, self.probes, np.inf).min(axis=0)
        # A wall is approached by halves, since the density may rise without bound beside it.
        return np.min([self.distance + length, probe, (self.distance + self.wall) / 2], axis=0)


def _log_volume(covariance: Matrices, held: np.ndarray) -> np.ndarray:
    """Return ln √det(2π·covariance) over the coordinates that are not held."""
    whole = 2 * np.pi * covariance + np.eye(len(held))[..., None] * held
    return np.linalg.slogdet(whole.T)[1] / 2
