"""The numbering of simulated samples, which gives each one its random numbers."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.arrays import lookup
from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes, Shared
from alt_jax.numerics import random

# How many parameter points one `Sampler.at` may hold.
MOST_SOURCES = 256


class Source(NamedTuple):
    """Parameter points to simulate from, padded to `MOST_SOURCES`, with any quantile tables."""

    points: np.ndarray  # (coordinates, points)
    tables: Array | np.ndarray | None  # (points, knots)

    @classmethod
    def of(cls, points: np.ndarray, tables: Array | np.ndarray | None = None) -> "Source":
        return cls(_padded(points), tables)


class Draws(NamedTuple):
    """A numbered list of samples. Each is fixed by the key, its replicate and its resample."""

    key: np.ndarray
    replicates: np.ndarray  # the replicate number of each source point
    resamples: np.int64  # how many at each point. If 0, sample i is replicate i at the first point
    first: np.int64  # the number of the sample in a chunk's first lane

    @classmethod
    def of_replicates(cls, key: np.ndarray) -> "Draws":
        return cls.of_resamples(key, np.zeros(1), 0)

    @classmethod
    def of_resamples(cls, key: np.ndarray, replicates: np.ndarray, resamples: int) -> "Draws":
        return cls(key, _padded(replicates.astype(np.uint32)), np.int64(resamples), np.int64(0))

    def starting_at(self, first: int) -> "Draws":
        return self._replace(first=np.int64(first))


class Drawn(NamedTuple):
    """A chunk of simulated samples, with the point and the test duration of each."""

    sample: Any
    point: Lanes  # the coordinates at which each was drawn
    duration: Lanes | None = None


def _address(
    _: None, given: tuple[Array, Draws, Array], position: Array
) -> tuple[Array, Array, Array]:
    """Compute each lane's point, key and point number on the device, so that none need be sent."""
    points, draws, last = given
    number, resampling = draws.first + jnp.minimum(position, last), draws.resamples > 0
    which = jnp.where(resampling, jax.lax.div(number, jnp.maximum(draws.resamples, 1)), 0)
    replicate = jnp.where(resampling, lookup(jnp.asarray(draws.replicates), which), number)
    resample = jnp.where(resampling, number - which * draws.resamples + 1, 0)
    key = random.derive((draws.key[0], draws.key[1]), replicate, resample)
    point = jnp.stack([lookup(row, which) for row in points])
    return point, jnp.stack(key), which.astype(jnp.int32)


def _padded(values: np.ndarray) -> np.ndarray:
    """Pad the last axis to `MOST_SOURCES` by repeating its last item."""
    return values[..., np.arange(MOST_SOURCES).clip(max=values.shape[-1] - 1)]


def address(chunk: Chunk, source: Source, draws: Draws) -> tuple[Array, Array, Array]:
    """Return each lane's point, the two words of its key, and the number of its point."""
    given = Shared((source.points, draws, np.int32(chunk.used - 1)))
    return chunk.run(_address, None, given, chunk.positions)
