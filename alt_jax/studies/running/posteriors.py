"""Bayes estimates and credible intervals for a scenario's replicates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.engine.lanes import take
from alt_jax.inference.bayes.estimator import Bayes, Loss
from alt_jax.inference.bayes.modes import climber_of, find_modes
from alt_jax.inference.bayes.priors import BoundPrior
from alt_jax.inference.bayes.sampling import Posteriors, sample_posteriors
from alt_jax.inference.bayes.target_summaries import notes_on, target_summaries
from alt_jax.inference.interface import Forecasts
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.methods import POSTERIOR_METHODS, posterior_ends
from alt_jax.inference.targets.estimands import Estimands
from alt_jax.studies.analysis import Analysis
from alt_jax.studies.replicates import Replicates


class SharedPosterior:
    """The Bayes estimators that differ only in their loss, and so share one posterior.

    `losses` maps each estimator's position in the study to its loss.
    """

    def __init__(
        self,
        prior: BoundPrior,
        bayes: Bayes,
        analysis: Analysis,
        estimands: Estimands,
        forecasts: Forecasts | None,
        key: np.ndarray,
    ) -> None:
        self._prior, self._bayes, self._analysis = prior, bayes, analysis
        self._estimands, self._forecasts, self._key = estimands, forecasts, key
        self.losses: dict[int, Loss] = {}

    def outline(self, chunk: Chunk, sample: Any) -> None:
        """Make the calls that find the modes, on a chunk that only compiles them."""
        problem = self._prior.problem
        climber = climber_of(self._prior, problem.likelihood, chunk, sample)
        find_modes(self._prior, climber, chunk.fetch(problem.screen(chunk, sample)), careful=False)

    def fill(
        self, found: Sequence[Replicates], chunk: Chunk, sample: Any, replicates: range
    ) -> None:
        """Sample each replicate's posterior, and write these estimators' results into `found`."""
        done = 0
        given = self._prior, chunk, sample, self._key, replicates.start, self._bayes.draws
        for some in sample_posteriors(*given, sampler=self._bayes.sampler):
            place, done = slice(done, done + len(some.outcome)), done + len(some.outcome)
            self._fill([take(found[k], place) for k in self.losses], some)

    def _fill(self, found: list[Replicates], posteriors: Posteriors) -> None:
        first, analysis = found[0], self._analysis
        targets = (
            target_summaries(posteriors, self._estimands, Tiling.many(1))
            if len(first.estimate)
            else []
        )
        for method, by_level in zip(analysis.methods, first.ends, strict=True):
            for level, ends in zip(analysis.levels, by_level, strict=True):
                if method in POSTERIOR_METHODS and targets:
                    ends[:] = [posterior_ends(method, x, Confidence(level)) for x in targets]
        if self._forecasts:
            self._forecasts.predict_from(first.predictions, posteriors)
        for own, loss in zip(found, self.losses.values(), strict=True):
            own.status[:], own.failures[:] = posteriors.outcome, posteriors.failures
            own.effective_size[:], own.ends[:] = posteriors.effective_size, first.ends
            if analysis.events:
                own.predictions[:] = first.predictions
            if targets:
                own.estimate[:], own.mc_error[:], flaws = zip(
                    *(x.estimate(loss) for x in targets), strict=True
                )
                own.std_error[:] = [x.deviation for x in targets]
                own.notes[:] = notes_on(self._estimands.names, np.array(flaws), loss)
