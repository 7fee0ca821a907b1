"""Resamples of one data set with Dirichlet weights, which NumPy's generator draws on the host."""

from collections.abc import Iterator

import jax
import numpy as np

from alt_jax.engine.chunks import bucket
from alt_jax.engine.lanes import Shared
from alt_jax.life.likelihood.sample import Rows, Sample

# A block of resamples shares one random stream, with these limits on its resamples and its weights.
# They decide which weights a seed gives, so they must not depend on the device's tiling.
_RESAMPLES_A_STREAM, _WEIGHTS_A_STREAM = 64, 2**20


def reweighted(sample: Sample, key: np.ndarray, first: int, size: int) -> Sample:
    """Return `size` resamples of one sample, from number `first` on."""
    sizes = [len(rows.time) for rows in sample.kinds()]
    parts = iter(np.split(_weights(sample, key, first, size), np.cumsum(sizes)))
    return Sample(*(rows and _reweighted(rows, parts) for rows in sample))


def _weights(sample: Sample, key: np.ndarray, first: int, size: int) -> np.ndarray:
    """Return weights of shape (rows, resamples). A row of k units gets a sum of k exponentials."""
    counts = np.concatenate([rows.count[:, 0] for rows in sample.kinds()])
    block = min(_RESAMPLES_A_STREAM, max(_WEIGHTS_A_STREAM // bucket(sample.rows), 1))
    blocks = range(first // block, -(-(first + size) // block))
    streams = (np.random.default_rng([*key, k]) for k in blocks)
    drawn = np.concatenate([x.standard_gamma(counts, (block, len(counts))) for x in streams])
    weights = drawn[first % block :][:size].T
    return weights * (counts.sum() / weights.sum(axis=0))


def _reweighted(rows: Rows, parts: Iterator[np.ndarray]) -> Rows:
    count = next(parts)
    columns = rows._replace(count=None, profile=None)
    columns = jax.tree.map(lambda x: np.broadcast_to(x, count.shape), columns)
    return columns._replace(count=count, profile=Shared(rows.profile[:, 0]))
