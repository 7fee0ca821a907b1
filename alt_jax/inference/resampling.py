"""Draw resamples and fit them, a chunk at a time."""

from collections.abc import Iterator

import numpy as np

from alt_jax.experiment.sampling import Sampler, Source
from alt_jax.inference.estimation import Estimates, estimate
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Rows, Sample
from alt_jax.numerics.kernels import Tiling, bucket
from alt_jax.numerics.lanes import Shared

# Resamples share a stream of weights in blocks: so many, or as many as hold so many weights. These
# fix each seed's weights, so they must not follow the device's tiling.
_RESAMPLES_A_STREAM, _WEIGHTS_A_STREAM = 64, 2**20


def parametric(
    parametrization: Parametrization,
    sampler: Sampler,
    source: Source,
    key: np.ndarray,
    replicates: np.ndarray,
    resamples: int,
    lanes: range,
) -> Estimates:
    """Replay the plan at the source's points. Lane i·resamples + j is resample j of point i."""
    which, resample = np.divmod(np.arange(lanes.start, lanes.stop), resamples)
    sample = sampler.draw(source, which, key, replicates[which], resample + 1)
    return estimate(
        parametrization, sample, Tiling.many(sampler.rows), source.point.take(which, axis=1)
    )


def weighted(
    parametrization: Parametrization,
    sample: Sample,
    point: np.ndarray,
    key: np.ndarray,
    lanes: range,
) -> Estimates:
    """Refit one sample with Dirichlet weights, which keep every failure in every resample."""
    kinds = sample.kinds()
    counts = np.concatenate([rows.count[:, 0] for rows in kinds])
    # A row of k units gets the sum of k exponentials.
    block = min(_RESAMPLES_A_STREAM, max(_WEIGHTS_A_STREAM // bucket(sample.rows), 1))
    streams = (
        np.random.default_rng([*key, k])
        for k in range(lanes.start // block, -(-lanes.stop // block))
    )
    weights = np.concatenate(
        [stream.standard_gamma(counts, (block, len(counts))) for stream in streams]
    )
    weights = weights[lanes.start % block :][: len(lanes)].T
    parts = iter(
        np.split(
            weights * (counts.sum() / weights.sum(axis=0)),
            np.cumsum([len(rows.time) for rows in kinds]),
        )
    )

    def reweighted(rows: Rows, parts: Iterator[np.ndarray]) -> Rows:
        count = next(parts)
        upper = None if rows.upper is None else np.broadcast_to(rows.upper, count.shape)
        time, profile = np.broadcast_to(rows.time, count.shape), Shared(rows.profile[:, 0])
        return rows._replace(time=time, count=count, profile=profile, upper=upper)

    resample = Sample(*(None if rows is None else reweighted(rows, parts) for rows in sample))
    return estimate(
        parametrization, resample, Tiling.many(sample.rows), point.repeat(len(lanes), axis=1)
    )
