"""The posterior densities of a few samples, evaluated together, with a lane for each draw."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.arrays import slice_lanes
from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.engine.compilation import materialise
from alt_jax.engine.lanes import Lanes, Shared, map_lanes, take, unshare
from alt_jax.engine.threads import spans
from alt_jax.engine.tiles import for_accelerator, gather
from alt_jax.inference.bayes.mixtures import Mixture, Proposal
from alt_jax.inference.bayes.priors import BoundPrior, Density, PriorArrays
from alt_jax.inference.interface import Likelihood
from alt_jax.numerics import random

# Each sample has a multiple of this many lanes, so that no tile holds two samples.
_TILE = 64
_MOST_SAMPLES, _MOST_ROWS = 64, 2**16
_FOR_ONE = Tiling(_TILE, 4096)


def samples_at_once(rows: int) -> int:
    """Return how many samples with this many rows are evaluated together."""
    return int(np.clip(_MOST_ROWS // rows, 1, _MOST_SAMPLES))


class Evaluated(NamedTuple):
    """Points in both kinds of coordinates, each with its log density or log importance weight."""

    unbounded: np.ndarray  # (samples, coordinates, draws)
    point: np.ndarray  # (the solver's coordinates, samples, draws)
    value: np.ndarray  # (samples, draws): the log density, less the proposal's if they were drawn


class _Place(NamedTuple):
    """The position of a chunk among the lanes of all the samples' draws."""

    first: np.int64  # the number of a chunk's first lane
    each: np.int64  # lanes for each sample
    last: np.int64  # the number of the last sample


class BatchedDensity:
    """The log posteriors of a few samples, or with no `likelihood` the log prior alone."""

    def __init__(
        self,
        prior: BoundPrior,
        likelihood: Likelihood | None,
        sample: Any,
        streams: np.ndarray,
        alone: bool,
    ) -> None:
        self.prior, self.sample, self.streams = prior, sample, streams  # 3 key words a sample
        self.static = likelihood, prior.density
        self.numbers = prior.problem.numbers, prior.numbers
        rows = prior.problem.likelihood.rows(sample)
        # Narrower chunks than a fit's, since each thread also holds its samples' draws.
        self.tiling = _FOR_ONE if alone else Tiling.many(2 * rows)
        self._slots = 1 if alone else samples_at_once(rows)

    def draw(self, samples: np.ndarray, mixture: Mixture, stage: int, size: int) -> Evaluated:
        """Draw and weigh `size` points for each sample. Each stage has its own random numbers."""
        streams = np.vstack([self.streams[:, samples], np.full(len(samples), stage, np.uint32)])
        proposals, given = self._padded((streams, mixture.for_device())), self._given(samples)

        def of_chunk(chunk: Chunk, place: Shared, _: slice) -> tuple[Array, Array, Array]:
            drawn, proposed = chunk.run(_draw, None, place, proposals, chunk.positions)
            return drawn, *chunk.run(
                _weigh, self.static, place, *given, chunk.positions, drawn, proposed
            )

        return self._over(len(samples), size, of_chunk)

    def evaluate(self, samples: np.ndarray, unbounded: np.ndarray) -> Evaluated:
        """Return the log density at points of shape (samples, coordinates, points)."""
        size, given = unbounded.shape[-1], self._given(samples)
        whole = np.pad(unbounded, [(0, 0), (0, 0), (0, -size % _TILE)], "edge")
        flat = whole.swapaxes(0, 1).reshape(whole.shape[1], -1)

        def of_chunk(chunk: Chunk, place: Shared, lanes: slice) -> tuple[Lanes, ...]:
            points, none = flat[:, lanes], chunk.filled(np.zeros(1))
            return points, *chunk.run(
                _weigh, self.static, place, *given, chunk.positions, points, none
            )

        return self._over(len(samples), size, of_chunk)

    def _over(self, count: int, size: int, of_chunk: Callable[..., Any]) -> Evaluated:
        """Run `of_chunk` over `size` lanes for each of `count` samples, and join the results."""
        each, parts = size + -size % _TILE, []
        for span in spans(count * each, self.tiling.width):
            chunk, place = (
                Chunk(self.tiling, len(span)),
                _Place(*np.array([span.start, each, count - 1])),
            )
            parts.append(chunk.fetch(of_chunk(chunk, Shared(place), slice(span.start, span.stop))))
        unbounded, point, value = (
            np.concatenate(x, axis=-1).reshape(-1, count, each)[..., :size]
            for x in zip(*parts, strict=True)
        )
        return Evaluated(unbounded.swapaxes(0, 1), point, value[0])

    def _given(self, samples: np.ndarray) -> tuple[Shared, Shared]:
        return Shared(self.numbers), self._padded(take(self.sample, samples))

    def _padded(self, tree: Any) -> Shared:
        def pad(array: np.ndarray) -> np.ndarray:
            return array.take(np.arange(self._slots), axis=-1, mode="clip")

        return Shared(map_lanes(pad, tree))


def _own(place: _Place, position: Array, tree: Any) -> tuple[Any, Array]:
    """Return each lane's part of the samples' arrays, and the number of its draw."""
    lane = place.first + position
    sample = jnp.minimum(jax.lax.div(lane, place.each), place.last)
    if for_accelerator():
        return unshare(gather(tree, sample)), lane - sample * place.each
    mine = map_lanes(lambda x: slice_lanes(x, sample[0], 1), tree)
    return unshare(mine), lane - sample[0] * place.each


def _draw(
    _: Hashable, place: _Place, proposals: tuple[Array, Proposal], position: Array
) -> tuple[Array, Array]:
    ((high, low, replicate, stage), proposal), number = _own(place, position, proposals)
    return proposal.draw(materialise(random.derive((high, low), replicate, stage)), number)


def _weigh(
    static: tuple[Likelihood | None, Density],
    place: _Place,
    numbers: tuple[Any, PriorArrays],
    samples: Any,
    position: Array,
    unbounded: Array,
    proposed: Array,
) -> tuple[Array, Array]:
    """Return the solver's coordinates and the log weight: the log posterior minus `proposed`."""
    point, density = log_posterior(static, numbers, _own(place, position, samples)[0], unbounded)
    return point, density - proposed


def log_posterior(
    static: tuple[Likelihood | None, Density],
    numbers: tuple[Any, PriorArrays],
    sample: Any,
    unbounded: Array,
) -> tuple[Array, Array]:
    """Return the solver's coordinates and the unnormalised log density, −∞ if it is not finite."""
    (likelihood, prior), (of_model, of_prior) = static, numbers
    coordinates, density = prior(of_prior, tuple(unbounded))
    point, density = materialise((jnp.stack(coordinates), density))
    if likelihood is not None:
        density += likelihood.value(of_model, sample, point)
    return point, jnp.where(jnp.isfinite(density), density, -jnp.inf)
