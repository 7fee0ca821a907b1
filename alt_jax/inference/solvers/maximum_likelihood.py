"""Maximum likelihood by Newton's method, for many samples at once, with a status for each."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes
from alt_jax.inference.estimates import Estimates
from alt_jax.inference.estimator import Estimator
from alt_jax.inference.interface import Problem
from alt_jax.inference.screening import Screening
from alt_jax.inference.solvers.newton import Climber, search
from alt_jax.inference.solvers.starts import with_far_starts
from alt_jax.numerics.newton import Maximum, Outcome


@dataclass(frozen=True)
class MaximumLikelihood(Estimator):
    """The default estimator. Name it to compare it with others in a study.

    >>> import alt_jax as aj
    >>> aj.fit(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6]), estimator=aj.MaximumLikelihood())
    Fit(Exponential(), Free(): scale=3)
    """

    _has_errors = True


@dataclass(frozen=True)
class Newton:
    """The default fitter: Newton's method from each sample's start, then from more if in doubt."""

    def estimate(
        self, problem: Problem, chunk: Chunk, sample: Any, start: Lanes | None
    ) -> Estimates:
        return problem.maximise(most_likely, chunk, sample, start)


def most_likely(
    problem: Problem,
    chunk: Chunk,
    sample: Any,
    start: Lanes | None,
    screening: Screening,
) -> Estimates:
    """Maximise each sample's likelihood, with further starts for the fits that are in doubt."""
    if start is None:
        start = problem.guess(chunk.fetch(screening.hints))
    climber = Climber.of_likelihood(problem, chunk, sample)
    free, trusted_variance = chunk.filled(problem.domain.free), screening.trusted_variance
    if np.isfinite(problem.far_variance):
        # One data set can afford every start.
        failed = chunk.fetch(screening.failures).sum(axis=0) * (chunk.tiling.lanes > 1)
        trusted_variance = with_far_starts(problem, chunk.fetch(trusted_variance), failed=failed)
    best, doubt = climber.climb_all(free, start, screening.lacking, trusted_variance)
    if len(lanes := np.flatnonzero(chunk.fetch(doubt))):
        first, *setting = chunk.pick(lanes, (best, start, screening.hints))
        found = search(problem, climber, lanes, first, *setting)
        if found is not first:  # seldom
            best = chunk.update(best, lanes, found)
    return Estimates(best, screening.failures, doubt)


def values_at(problem: Problem, chunk: Chunk, sample: Any, found: Maximum) -> np.ndarray:
    """Return the log-likelihoods at estimates that were found in another way."""
    # The end of a diverged search could make a special function slow.
    point = np.where(found.outcome <= Outcome.BOUNDARY, found.point, 1.0)
    return problem.log_likelihoods(chunk, sample, point)
