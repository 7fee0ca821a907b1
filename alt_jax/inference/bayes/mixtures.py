"""Proposals: mixtures of Student's t, which are drawn from on the device and fitted by EM."""

import itertools
import math
from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import logsumexp, softmax

from alt_jax.engine.arrays import largest, total
from alt_jax.engine.compilation import materialise
from alt_jax.engine.lanes import Lanes
from alt_jax.numerics import random
from alt_jax.numerics.elementary import log, log1p
from alt_jax.numerics.newton import Maximum, Outcome

# These degrees of freedom give heavier tails than a proper posterior is likely to have, so the
# draws reveal a moment that does not exist.
_FREEDOM = 4
# EM finds the nearest t, and weights vary least under one that is a little wider.
_WIDENING = 1.15
_PARTS = 7
# The last component guards the tails: it has this multiple of the whole's spread, and this share.
_GUARD_SPREAD, _GUARD_SHARE = 3.0, 0.08
# Each component keeps at least the first share, unless those would add up to more than the second.
_LEAST_SHARE, _LEAST_SHARES = 0.02, 0.3
_FEWEST_HITS, _SHRINKING = 20, 5.0


class Mixture(NamedTuple):
    """A mixture of multivariate t distributions for each sample, in NumPy arrays on the host.

    A *part* is a component, with a mixing weight `share`, a `centre` and a scale matrix `spread`.
    """

    share: np.ndarray  # (samples, parts)
    centre: np.ndarray  # (samples, parts, coordinates)
    spread: np.ndarray  # (samples, parts, coordinates, coordinates)

    @classmethod
    def at(cls, mode: Maximum) -> "Mixture":
        """Return Laplace's approximation at each mode. A failed search's spread is only a guess."""
        spread = np.moveaxis(cast(np.ndarray, mode.covariance), -1, 0)
        interior = (mode.outcome == Outcome.INTERIOR)[:, None, None]
        finite = np.where(np.isfinite(spread).all(axis=(1, 2))[:, None, None], spread, 0.0)
        eigenvalues, axes = np.linalg.eigh(finite)
        clipped = (
            axes * np.where(eigenvalues > 0, eigenvalues.clip(1e-8, 1.0), 1.0)[:, None] @ axes.mT
        )
        return cls(
            np.ones((len(interior), 1)),
            cast(np.ndarray, mode.point).T[:, None],
            np.where(interior, spread, clipped)[:, None],
        )

    @classmethod
    def around(cls, modes: list[Maximum]) -> "Mixture":
        """Return a mixture at the distinct modes, jittered so that EM can spread along a ridge."""
        _, centre, spread = (
            np.concatenate(x, axis=1) for x in zip(*map(cls.at, modes), strict=True)
        )
        gaps = np.linalg.solve(
            _root(spread)[:, :, None], (centre[:, None] - centre[:, :, None])[..., None]
        )
        repeated = np.triu(np.square(gaps).sum(axis=(-2, -1)) < 0.01, 1).any(axis=1)
        distinct_first = np.argsort(repeated, axis=1, kind="stable")
        chosen = np.take_along_axis(
            distinct_first, np.arange(_PARTS) % (~repeated).sum(axis=1)[:, None], 1
        )
        centre, spread = (x[np.arange(len(x))[:, None], chosen] for x in (centre, spread))
        jitter = np.random.default_rng(0).standard_normal((_PARTS, centre.shape[-1], 1))
        centre = centre + (_root(spread) @ jitter)[..., 0] * (
            0.7 * (np.arange(_PARTS) > 0)[:, None]
        )
        spread[:, -1] *= _GUARD_SPREAD**2
        return cls(np.full(chosen.shape, 1 / _PARTS), centre, spread)

    def select(self, samples: np.ndarray) -> "Mixture":
        return Mixture(*(x[samples] for x in self))

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return the log density at points of shape (samples, coordinates, any)."""
        return logsumexp(self._log_terms(points), axis=1)

    def thinned(self, log_density: np.ndarray, log_mass: np.ndarray, size: int) -> "Mixture":
        """Keep `size` parts, given the posterior's density at each part's centre and mass near it.

        Each part is scaled to that density. The next to be kept is the one with the most mass that
        those before it do not account for. Using the mass's square root favours the tails.
        """
        terms, samples = self._log_terms(self.centre.mT), np.arange(len(log_mass))
        kept, covered = [], np.zeros(log_mass.shape)
        for _ in range(size):
            k = (log_mass / 2 + np.log((1 - covered).clip(min=1e-9))).argmax(axis=1)
            scaled = terms[samples, k] + (log_density[samples, k] - terms[samples, k, k])[:, None]
            covered += np.exp(np.minimum(scaled - log_density, 0.0))
            kept.append(k)
        chosen = samples[:, None], np.transpose(kept)
        return Mixture(
            np.full((len(samples), size), 1 / size), self.centre[chosen], self.spread[chosen]
        )

    def _log_terms(self, points: np.ndarray) -> np.ndarray:
        """Return ln(share × density) of each part, of shape (samples, parts, any)."""
        _, inverse, log_peak = self._factors()
        distance = np.square(inverse @ (points[:, None] - self.centre[..., None])).sum(axis=2)
        return log_peak[..., None] - (_FREEDOM + points.shape[1]) / 2 * np.log1p(
            distance / _FREEDOM
        )

    def refitted(self, draws: np.ndarray, log_weight: np.ndarray) -> "Mixture":
        """Return the mixture refitted to weighted draws of shape (samples, coordinates, draws).

        If nearly all draws fall outside the prior's support, it shrinks towards its first part.
        """
        fitted, missed = (
            self._fitted(draws, log_weight),
            np.isfinite(log_weight).sum(axis=1) < _FEWEST_HITS,
        )
        first = self.centre[:, :1]
        shrunk = self.share, first + (self.centre - first) / _SHRINKING, self.spread / _SHRINKING**2
        for new, old in zip(fitted, shrunk, strict=True):
            new[missed] = old[missed]
        return fitted

    def _fitted(self, draws: np.ndarray, log_weight: np.ndarray) -> "Mixture":
        """Fit by two EM steps, and widen. Of several parts, the last is made to cover the rest."""
        weight = _tempered(log_weight)[:, None]
        fitted = self if self.share.shape[1] == 1 else Mixture(*(x[:, :-1] for x in self))
        for _ in range(2):
            fitted = fitted._step(draws[:, None], weight)
        share, centre, spread = fitted._replace(spread=_WIDENING * fitted.spread)
        if self.share.shape[1] == 1:
            return Mixture(share, centre, spread)
        mean = share[:, None] @ centre
        offset = (centre - mean)[..., None]
        overall_spread = (share[..., None, None] * (spread + offset * offset.mT)).sum(
            axis=1, keepdims=True
        )
        share = np.maximum(share, min(_LEAST_SHARE, _LEAST_SHARES / share.shape[1]))
        share *= (1 - _GUARD_SHARE) / share.sum(axis=1, keepdims=True)
        guard = np.full((len(share), 1), _GUARD_SHARE), mean, _GUARD_SPREAD * overall_spread
        return Mixture(
            *(np.concatenate(x, axis=1) for x in zip((share, centre, spread), guard, strict=True))
        )

    def _step(self, draws: np.ndarray, weight: np.ndarray) -> "Mixture":
        """Take one EM step for a mixture of t distributions, on weighted draws."""
        size, (_, inverse, log_peak) = draws.shape[2], self._factors()
        residual = draws - self.centre[..., None]
        standard = inverse @ residual
        closeness = 1 / (1 + np.einsum("skcd,skcd->skd", standard, standard) / _FREEDOM)
        if self.share.shape[1] > 1:
            responsibility = softmax(
                log_peak[..., None] + (_FREEDOM + size) / 2 * np.log(closeness), axis=1
            )
            weight = weight * responsibility
        share, t_weight = weight.sum(axis=-1) + 1e-100, weight * closeness * (1 + size / _FREEDOM)
        move = (residual @ t_weight[..., None]) / (t_weight.sum(axis=-1) + 1e-100)[..., None, None]
        residual -= move
        spread = (residual * t_weight[:, :, None]) @ residual.mT / share[..., None, None]
        # The previous fit counts as a few draws, so that a part with no weight stays as it is.
        ess = np.square(share) / (np.einsum("skd,skd->sk", weight, weight) + 1e-150)
        trust = (ess / (ess + size + 2))[..., None, None]
        spread = trust * spread + (1 - trust) * (self.spread + trust * move * move.mT)
        return Mixture(
            share / share.sum(axis=1)[:, None], self.centre + (trust * move)[..., 0], spread
        )

    def _factors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each part's Cholesky factor, its inverse, and its peak ln(share × density)."""
        root, size = _root(self.spread), self.centre.shape[-1]
        peak = math.lgamma((_FREEDOM + size) / 2) - math.lgamma(_FREEDOM / 2)
        peak -= size / 2 * math.log(_FREEDOM * math.pi)
        volume = np.log(np.einsum("...ii->...i", root)).sum(axis=-1)
        return root, np.linalg.inv(root), np.log(self.share) + peak - volume

    def for_device(self) -> "Proposal":
        arrays = self.share.cumsum(axis=1), self.centre, *self._factors()
        return Proposal(*(np.moveaxis(x, 0, -1) for x in arrays))


def _root(spread: np.ndarray) -> np.ndarray:
    """Return a Cholesky factor, even if rounding left the matrix not quite positive definite."""
    deviation = np.sqrt(np.einsum("...ii->...i", spread))[..., None]
    eigenvalues, axes = np.linalg.eigh(spread / deviation / deviation.mT)
    return deviation * np.linalg.cholesky(
        axes * eigenvalues.clip(min=1e-12)[..., None, :] @ axes.mT
    )


def _tempered(log_weight: np.ndarray) -> np.ndarray:
    """Return normalised weights, the largest clipped so none dominates (Koblents and Míguez)."""
    rank = log_weight.shape[1] - math.isqrt(log_weight.shape[1]) // 2
    cap = np.partition(log_weight, rank, axis=1)[:, rank, None]
    cap = np.where(np.isfinite(cap), cap, log_weight.max(axis=1, keepdims=True, initial=-1e300))
    weight = np.exp(np.minimum(log_weight - cap, 0.0))
    return weight / (weight.sum(axis=1, keepdims=True) + 1e-300)


class Proposal(NamedTuple):
    """A `Mixture` laid out for compiled code, with the parts first and the samples last."""

    reach: Lanes  # the cumulative shares
    centre: Lanes
    root: Lanes  # the Cholesky factor of the scale matrix
    inverse: Lanes  # the inverse of `root`
    height: Lanes  # ln(share × density) at the centre

    def draw(self, key: random.Key, number: Array) -> tuple[Array, Array]:
        """Return the draw of that number in each lane, and its log density under the mixture."""
        size, words = (
            self.centre.shape[1],
            (random.derive(key, number, k) for k in itertools.count()),
        )
        pairs = [random.normal_pair(next(words), next(words)) for _ in range(-(-size // 2))]
        chi_squared = 2 * sum(random.exponential(next(words)) for _ in range(_FREEDOM // 2))
        standard = jnp.stack([z for pair in pairs for z in pair][:size]) * jnp.sqrt(
            _FREEDOM / chi_squared
        )
        candidates = self.centre + _times(self.root, materialise(standard)[None])
        # Multiples of the golden ratio give each part its share of any run of draws.
        place, drawn = (number + 0.5) * ((math.sqrt(5) - 1) / 2) % 1, candidates[0]
        for reach, candidate in zip(self.reach, candidates[1:], strict=False):
            drawn = jnp.where(place >= reach, candidate, drawn)
        drawn = materialise(drawn)
        distance = total(jnp.square(_times(self.inverse, drawn - self.centre)).swapaxes(0, 1))
        logs = materialise(self.height - (_FREEDOM + size) / 2 * log1p(distance / _FREEDOM))
        top = largest(logs)
        return drawn, top if len(logs) == 1 else top + log(total(jnp.exp(logs - top)))


def _times(matrices: Lanes, vectors: Array) -> Array:
    return total(jnp.moveaxis(matrices * vectors[:, None], 2, 0))
