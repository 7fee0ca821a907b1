"""Draw resamples and fit them, a chunk at a time. Every bootstrap goes through here."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import jax
import numpy as np

from alt_jax import validation
from alt_jax.engine.chunks import Chunk, Tiling, bucket
from alt_jax.engine.lanes import Lanes, Shared
from alt_jax.errors import InputError
from alt_jax.experiment.plan import Plan
from alt_jax.experiment.sampling import Draws, Sampler
from alt_jax.experiment.simulation import parametrize
from alt_jax.inference.estimators.base import Estimates, Fitter
from alt_jax.inference.estimators.solution import Solution
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Rows, Sample
from alt_jax.numerics.random import root_key

# Resamples share a stream of weights in blocks: so many, or as many as hold so many weights. These
# fix each seed's weights, so they must not follow the device's tiling.
_RESAMPLES_A_STREAM, _WEIGHTS_A_STREAM = 64, 2**20


class Resampler(Protocol):
    """A stage of the pipeline, from estimates to new samples."""

    parametrization: Parametrization
    tiling: Tiling

    def draw(self, chunk: Chunk, first: int) -> tuple[Sample, Lanes]:
        """The resamples from number `first` on, and the coordinates of each one's parent."""


class Refitted(NamedTuple):
    """A chunk of resamples and their estimates, still on its device."""

    chunk: Chunk
    sample: Sample
    parents: Lanes
    estimates: Estimates


def resampling_key(seed: int) -> np.ndarray:
    return root_key(validation.whole(seed, "seed", least=0), "")


def for_plan(fit: Solution, plan: Plan) -> Parametrization:
    """The fit's model, set up for a plan that is to be replayed."""
    space = parametrize(
        fit.model, plan, fit.parametrization.fixed, fit.parametrization.table.columns
    )
    if space.names != fit.parametrization.names:
        raise InputError(
            f"Under the plan the model has the parameters {', '.join(space.names)}, and the fit "
            f"has {', '.join(fit.parametrization.names)}. Give a plan with the data's stresses."
        )
    return space


def refit(resampler: Resampler, fitter: Fitter, lanes: range) -> Refitted:
    chunk = Chunk(resampler.tiling, len(lanes))
    sample, parents = resampler.draw(chunk, lanes.start)
    estimates = fitter.estimate(resampler.parametrization, chunk, sample, parents)
    return Refitted(chunk, sample, parents, estimates)


class Replay:
    """The parametric bootstrap: the plan, played again at each column of `points`.

    Resample i·resamples + j is the j-th at point i, whose random numbers are those of replicate
    `replicates[i]`.
    """

    def __init__(
        self,
        sampler: Sampler,
        points: np.ndarray,
        key: np.ndarray,
        replicates: np.ndarray,
        resamples: int,
    ) -> None:
        self.parametrization, self.tiling = sampler.parametrization, Tiling.many(sampler.rows)
        self.plan, self.points = sampler.plan, points
        self._sampler, self._source = sampler, sampler.at(points)
        self._draws = Draws.of_resamples(key, replicates, resamples)

    @classmethod
    def of(cls, fit: Solution, plan: Plan, resamples: int, key: np.ndarray) -> "Replay":
        """At one fit's estimate. A plan may centre stress differently, so coordinates change."""
        space = for_plan(fit, plan)
        point = space.to_point(fit.params)[:, None]
        return cls(Sampler(space, plan), point, key, np.zeros(1), resamples)

    def draw(self, chunk: Chunk, first: int) -> tuple[Sample, Lanes]:
        drawn = self._sampler.draw(chunk, self._source, self._draws.starting_at(first))
        return drawn.sample, drawn.point


class Reweighting:
    """One sample with Dirichlet weights, which keep every failure in every resample.

    The weights come from NumPy's generator, so they are made on the host.
    """

    def __init__(
        self, parametrization: Parametrization, sample: Sample, point: np.ndarray, key: np.ndarray
    ) -> None:
        self.parametrization, self.tiling = parametrization, Tiling.many(sample.rows)
        self._sample, self._point, self._key = sample, point, key

    def draw(self, chunk: Chunk, first: int) -> tuple[Sample, Lanes]:
        sizes = [len(rows.time) for rows in self._sample.kinds()]
        parts = iter(np.split(self._weights(first, chunk.used), np.cumsum(sizes)))
        sample = Sample(*(rows and _reweighted(rows, parts) for rows in self._sample))
        return sample, self._point.repeat(chunk.used, axis=1)

    def _weights(self, first: int, size: int) -> np.ndarray:
        """Shape (rows, resamples). A row of k units gets the sum of k exponentials."""
        counts = np.concatenate([rows.count[:, 0] for rows in self._sample.kinds()])
        block = min(_RESAMPLES_A_STREAM, max(_WEIGHTS_A_STREAM // bucket(self._sample.rows), 1))
        blocks = range(first // block, -(-(first + size) // block))
        streams = (np.random.default_rng([*self._key, k]) for k in blocks)
        drawn = np.concatenate([x.standard_gamma(counts, (block, len(counts))) for x in streams])
        weights = drawn[first % block :][:size].T
        return weights * (counts.sum() / weights.sum(axis=0))


def _reweighted(rows: Rows, parts: Iterator[np.ndarray]) -> Rows:
    count = next(parts)
    columns = rows._replace(count=None, profile=None)
    columns = jax.tree.map(lambda x: np.broadcast_to(x, count.shape), columns)
    return columns._replace(count=count, profile=Shared(rows.profile[:, 0]))
