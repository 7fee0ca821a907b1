"""Draw resamples and fit them, a chunk at a time. Every bootstrap goes through here."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from alt_jax import validation
from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.engine.lanes import Lanes
from alt_jax.engine.threads import map_spans
from alt_jax.inference.draws import Draws
from alt_jax.inference.estimates import STATUSES, Estimates
from alt_jax.inference.estimators.solution import Solution
from alt_jax.inference.interface import Fitter, Origin, Problem, Sampler
from alt_jax.numerics.newton import Outcome
from alt_jax.numerics.random import root_key


class Resampler(Protocol):
    """A source of bootstrap resamples, made from estimates."""

    problem: Problem
    tiling: Tiling

    def draw(self, chunk: Chunk, first: int) -> tuple[Any, Lanes]:
        """Return the resamples from number `first` on, and the estimate that each is drawn from."""


class Refitted(NamedTuple):
    """A chunk of resamples and their estimates, still on its device."""

    chunk: Chunk
    sample: Any
    parents: Lanes
    estimates: Estimates


def resampling_key(seed: int) -> np.ndarray:
    return root_key(validation.whole(seed, "seed", least=0), "")


def sampler_for(fit: Solution, plan: Any) -> Sampler:
    """Return the sampler that replays a plan under the fit's model."""
    return fit.kind.sampler(fit.kind.for_replay(fit.problem, plan), plan)


def refit(resampler: Resampler, fitter: Fitter, lanes: range) -> Refitted:
    """Draw the resamples that `lanes` numbers, and fit each, starting at its parent's estimate."""
    chunk = Chunk(resampler.tiling, len(lanes))
    sample, parents = resampler.draw(chunk, lanes.start)
    estimates = fitter.estimate(resampler.problem, chunk, sample, parents)
    return Refitted(chunk, sample, parents, estimates)


class ParametricBootstrap:
    """The parametric bootstrap, which simulates the plan at each column of `points`.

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
        self.problem, self.tiling = sampler.problem, sampler.tiling
        self.plan, self.points = sampler.plan, points
        self.sampler, self._source = sampler, sampler.at(points)
        self._draws = Draws.of_resamples(key, replicates, resamples)

    @classmethod
    def of(cls, fit: Solution, plan: Any, resamples: int, key: np.ndarray) -> "ParametricBootstrap":
        """Return the bootstrap at a fit's estimate, converted to the plan's coordinates."""
        sampler = sampler_for(fit, plan)
        # The plan may centre stress differently from the data.
        point = sampler.problem.to_point(fit.params)[:, None]
        return cls(sampler, point, key, np.zeros(1), resamples)

    def draw(self, chunk: Chunk, first: int) -> tuple[Any, Lanes]:
        drawn = self.sampler.draw(chunk, self._source, self._draws.starting_at(first))
        return drawn.sample, drawn.point


class Reweighting:
    """The bootstrap by random weights, which keep every failure in every resample."""

    def __init__(self, fit: Solution, key: np.ndarray) -> None:
        self.problem, self._point = fit.problem, fit.point
        self._reweighted = fit.kind.reweighting(fit.problem, fit.sample, key)
        self.tiling = Tiling.many(fit.problem.likelihood.rows(fit.sample))

    def draw(self, chunk: Chunk, first: int) -> tuple[Any, Lanes]:
        return self._reweighted(first, chunk.used), self._point.repeat(chunk.used, axis=1)


def resampled_points(found: Refitted) -> np.ndarray:
    """Return the resamples' coordinates, which are NaN where there is no estimate."""
    maximum = found.estimates.maximum
    point, outcome = found.chunk.fetch((maximum.point, maximum.outcome))
    return np.where(outcome <= Outcome.BOUNDARY, point, np.nan)


def refits(
    fit: Solution, replay: ParametricBootstrap, resamples: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the estimates of the resamples at the fit's estimate, and their counts by status."""
    fitter = fit.procedure.fitter(fit.model, Origin(replay.plan))

    def fit_chunk(lanes: range) -> tuple[np.ndarray, np.ndarray]:
        found = refit(replay, fitter, lanes)
        outcomes = found.chunk.fetch(found.estimates.maximum.outcome)
        return resampled_points(found), np.bincount(outcomes, minlength=len(STATUSES))

    parts, counts = zip(*map_spans(fit_chunk, resamples, replay.tiling.width), strict=True)
    return np.hstack(parts)[:, None], np.sum(counts, axis=0)
