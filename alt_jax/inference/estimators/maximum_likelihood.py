"""Maximum likelihood by Newton's method, for many samples at once, with a status for each."""

from dataclasses import dataclass

import numpy as np

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes
from alt_jax.inference.estimators.base import Estimates
from alt_jax.inference.estimators.climbing import Climber, search
from alt_jax.inference.estimators.estimator import Estimator
from alt_jax.inference.estimators.separate_causes import one_by_one, separates
from alt_jax.inference.estimators.tally import Tally, count_failures
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Sample


@dataclass(frozen=True)
class MaximumLikelihood(Estimator):
    """The default estimator. Name it to compare it with others in a study.

    >>> import alt_jax as aj
    >>> aj.fit(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6]), estimator=aj.MaximumLikelihood())
    Fit(Exponential(), Free(): scale=3)
    """


@dataclass(frozen=True)
class Newton:
    """Each sample is fitted from its start, and from further starts if that is in doubt."""

    def estimate(
        self, parametrization: Parametrization, chunk: Chunk, sample: Sample, start: Lanes | None
    ) -> Estimates:
        if separates(parametrization, sample):
            return one_by_one(most_likely, parametrization, chunk, sample, start)
        tally = count_failures(parametrization, chunk, sample)
        return most_likely(parametrization, chunk, sample, start, tally)


def most_likely(
    parametrization: Parametrization,
    chunk: Chunk,
    sample: Sample,
    start: Lanes | None,
    tally: Tally,
) -> Estimates:
    if start is None:
        start = parametrization.guess(np.asarray(chunk.fetch(tally.life)))
    climber = Climber.of_likelihood(parametrization, chunk, sample)
    free = chunk.filled(parametrization.space.free)
    best, doubt = climber.climb_all(free, start, tally.lacking, tally.sure_variance)
    if len(lanes := np.flatnonzero(chunk.fetch(doubt))):
        first, *setting = chunk.pick(lanes, (best, start, tally.life, tally.hints))
        found = search(parametrization, climber, lanes, first, *setting)
        if found is not first:  # seldom
            best = chunk.update(best, lanes, found)
    return Estimates(best, tally.failures, doubt)
