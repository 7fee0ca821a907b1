"""Proposals: mixtures of Student's t, which are drawn from on the device and fitted by EM."""

import itertools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import softmax

from alt_jax.engine.arrays import largest, total
from alt_jax.engine.compilation import stored
from alt_jax.engine.lanes import Lanes
from alt_jax.numerics import random
from alt_jax.numerics.elementary import log, log1p
from alt_jax.numerics.newton import Maximum, Outcome

# Its tails are heavier than any proper posterior's is likely to be, and so show a missing moment.
_FREEDOM = 4
# EM finds the nearest t, and weights vary least under one that is a little wider.
_WIDENING = 1.15
_PARTS = 7
# The last part is this many times as spread as the whole, and has this share.
_GUARD_SPREAD, _GUARD_SHARE = 3.0, 0.08
_LEAST_SHARE = 0.02
_FEWEST_HITS, _SHRINKING = 20, 5.0


class Mixture(NamedTuple):
    """On the host."""

    share: np.ndarray  # (samples, parts)
    centre: np.ndarray  # (samples, parts, coordinates)
    spread: np.ndarray  # (samples, parts, coordinates, coordinates)

    @classmethod
    def at(cls, mode: Maximum) -> "Mixture":
        """Laplace's approximation. A search that found no top gives its last point, and a guess."""
        spread = np.moveaxis(mode.covariance, -1, 0)
        top = (mode.outcome == Outcome.INTERIOR)[:, None, None]
        bend = np.where(np.isfinite(spread).all(axis=(1, 2))[:, None, None], spread, 0.0)
        sizes, axes = np.linalg.eigh(bend)
        tamed = axes * np.where(sizes > 0, sizes.clip(1e-8, 1.0), 1.0)[:, None] @ axes.mT
        return cls(
            np.ones((len(top), 1)), mode.point.T[:, None], np.where(top, spread, tamed)[:, None]
        )

    @classmethod
    def around(cls, modes: list[Maximum]) -> "Mixture":
        """Parts at each distinct hill, nudged apart so that EM can spread them along a ridge."""
        _, centre, spread = (
            np.concatenate(x, axis=1) for x in zip(*map(cls.at, modes), strict=True)
        )
        gaps = np.linalg.solve(
            _root(spread)[:, :, None], (centre[:, None] - centre[:, :, None])[..., None]
        )
        repeated = np.triu(np.square(gaps).sum(axis=(-2, -1)) < 0.01, 1).any(axis=1)
        hills = np.argsort(repeated, axis=1, kind="stable")
        chosen = np.take_along_axis(hills, np.arange(_PARTS) % (~repeated).sum(axis=1)[:, None], 1)
        centre, spread = (x[np.arange(len(x))[:, None], chosen] for x in (centre, spread))
        nudges = np.random.default_rng(0).standard_normal((_PARTS, centre.shape[-1], 1))
        centre = centre + (_root(spread) @ nudges)[..., 0] * (
            0.7 * (np.arange(_PARTS) > 0)[:, None]
        )
        spread[:, -1] *= _GUARD_SPREAD**2
        return cls(np.full(chosen.shape, 1 / _PARTS), centre, spread)

    def select(self, samples: np.ndarray) -> "Mixture":
        return Mixture(*(x[samples] for x in self))

    def refitted(self, draws: np.ndarray, log_weight: np.ndarray) -> "Mixture":
        """To weighted draws of shape (samples, coordinates, draws).

        One whose draws nearly all fall where the prior allows none shrinks towards its first part.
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
        """By two steps of EM."""
        weight = _tempered(log_weight)[:, None]
        fitted = self if self.share.shape[1] == 1 else Mixture(*(x[:, :-1] for x in self))
        for _ in range(2):
            fitted = fitted._step(draws[:, None], weight)
        share, centre, spread = fitted._replace(spread=_WIDENING * fitted.spread)
        if self.share.shape[1] == 1:
            return Mixture(share, centre, spread)
        middle = share[:, None] @ centre
        apart = (centre - middle)[..., None]
        whole = (share[..., None, None] * (spread + apart * apart.mT)).sum(axis=1, keepdims=True)
        share = np.maximum(share, _LEAST_SHARE)
        share *= (1 - _GUARD_SHARE) / share.sum(axis=1, keepdims=True)
        guard = np.full((len(share), 1), _GUARD_SHARE), middle, _GUARD_SPREAD * whole
        return Mixture(
            *(np.concatenate(x, axis=1) for x in zip((share, centre, spread), guard, strict=True))
        )

    def _step(self, draws: np.ndarray, weight: np.ndarray) -> "Mixture":
        size, (_, inverse, height) = draws.shape[2], self._factors()
        apart = draws - self.centre[..., None]
        standard = inverse @ apart
        closeness = 1 / (1 + np.einsum("skcd,skcd->skd", standard, standard) / _FREEDOM)
        if self.share.shape[1] > 1:
            belonging = softmax(
                height[..., None] + (_FREEDOM + size) / 2 * np.log(closeness), axis=1
            )
            weight = weight * belonging
        share, pull = weight.sum(axis=-1) + 1e-100, weight * closeness * (1 + size / _FREEDOM)
        move = (apart @ pull[..., None]) / (pull.sum(axis=-1) + 1e-100)[..., None, None]
        apart -= move
        spread = (apart * pull[:, :, None]) @ apart.mT / share[..., None, None]
        # What was there counts as a few draws, so that a part which catches none stays as it is.
        caught = np.square(share) / (np.einsum("skd,skd->sk", weight, weight) + 1e-150)
        trust = (caught / (caught + size + 2))[..., None, None]
        spread = trust * spread + (1 - trust) * (self.spread + trust * move * move.mT)
        return Mixture(
            share / share.sum(axis=1)[:, None], self.centre + (trust * move)[..., 0], spread
        )

    def _factors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each part's Cholesky factor, its inverse, and its weighted log density at its centre."""
        root, size = _root(self.spread), self.centre.shape[-1]
        peak = math.lgamma((_FREEDOM + size) / 2) - math.lgamma(_FREEDOM / 2)
        peak -= size / 2 * math.log(_FREEDOM * math.pi)
        volume = np.log(np.einsum("...ii->...i", root)).sum(axis=-1)
        return root, np.linalg.inv(root), np.log(self.share) + peak - volume

    def for_device(self) -> "Proposal":
        arrays = self.share.cumsum(axis=1), self.centre, *self._factors()
        return Proposal(*(np.moveaxis(x, 0, -1) for x in arrays))


def _root(spread: np.ndarray) -> np.ndarray:
    """Rounding may have left a thin ridge's matrix not quite positive."""
    deviation = np.sqrt(np.einsum("...ii->...i", spread))[..., None]
    sizes, axes = np.linalg.eigh(spread / deviation / deviation.mT)
    return deviation * np.linalg.cholesky(axes * sizes.clip(min=1e-12)[..., None, :] @ axes.mT)


def _tempered(log_weight: np.ndarray) -> np.ndarray:
    """Weights with the largest cut down to the next (Koblents and Míguez), so that none rules."""
    rank = log_weight.shape[1] - math.isqrt(log_weight.shape[1]) // 2
    cap = np.partition(log_weight, rank, axis=1)[:, rank, None]
    cap = np.where(np.isfinite(cap), cap, log_weight.max(axis=1, keepdims=True, initial=-1e300))
    weight = np.exp(np.minimum(log_weight - cap, 0.0))
    return weight / (weight.sum(axis=1, keepdims=True) + 1e-300)


class Proposal(NamedTuple):
    """A mixture for compiled code. Axes run from the parts to the samples."""

    reach: Lanes  # the shares, summed
    centre: Lanes
    root: Lanes
    inverse: Lanes
    height: Lanes

    def draw(self, key: random.Key, number: Array) -> tuple[Array, Array]:
        """The draw of that number in each lane, and its log density."""
        size, words = (
            self.centre.shape[1],
            (random.derive(key, number, k) for k in itertools.count()),
        )
        pairs = [random.normal_pair(next(words), next(words)) for _ in range(-(-size // 2))]
        chi_squared = 2 * sum(random.exponential(next(words)) for _ in range(_FREEDOM // 2))
        standard = jnp.stack([z for pair in pairs for z in pair][:size]) * jnp.sqrt(
            _FREEDOM / chi_squared
        )
        candidates = self.centre + _times(self.root, stored(standard)[None])
        # Multiples of the golden ratio give each part its share of any run of draws.
        place, drawn = (number + 0.5) * ((math.sqrt(5) - 1) / 2) % 1, candidates[0]
        for reach, candidate in zip(self.reach, candidates[1:], strict=False):
            drawn = jnp.where(place >= reach, candidate, drawn)
        drawn = stored(drawn)
        distance = total(jnp.square(_times(self.inverse, drawn - self.centre)).swapaxes(0, 1))
        logs = stored(self.height - (_FREEDOM + size) / 2 * log1p(distance / _FREEDOM))
        top = largest(logs)
        return drawn, top if len(logs) == 1 else top + log(total(jnp.exp(logs - top)))


def _times(matrices: Array, vectors: Array) -> Array:
    return total(jnp.moveaxis(matrices * vectors[:, None], 2, 0))
