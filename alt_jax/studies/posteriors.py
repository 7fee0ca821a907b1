"""The work of a scenario's Bayes estimators that share one posterior."""

from collections.abc import Sequence

import numpy as np

from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.engine.lanes import take
from alt_jax.inference.estimators.bayes.beliefs import beliefs, notes_on
from alt_jax.inference.estimators.bayes.estimator import Loss
from alt_jax.inference.estimators.bayes.priors import BoundPrior
from alt_jax.inference.estimators.bayes.sampling import Posteriors, sample_posteriors
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.methods import POSTERIOR_METHODS, posterior_ends
from alt_jax.inference.targets.estimands import Estimands
from alt_jax.model.sample import Sample
from alt_jax.studies.analysis import Analysis
from alt_jax.studies.forecasts import Forecasts
from alt_jax.studies.replicates import Replicates


class SharedPosterior:
    """`losses` are by the position of their estimator in the study."""

    def __init__(
        self,
        prior: BoundPrior,
        draws: int,
        analysis: Analysis,
        estimands: Estimands,
        forecasts: Forecasts,
        key: np.ndarray,
    ) -> None:
        self._prior, self._draws, self._analysis = prior, draws, analysis
        self._estimands, self._forecasts, self._key = estimands, forecasts, key
        self.losses: dict[int, Loss] = {}

    def fill(
        self, found: Sequence[Replicates], chunk: Chunk, sample: Sample, replicates: range
    ) -> None:
        done = 0
        for some in sample_posteriors(
            self._prior, chunk, sample, self._key, replicates.start, self._draws
        ):
            place, done = slice(done, done + len(some.outcome)), done + len(some.outcome)
            self._fill([take(found[k], place) for k in self.losses], some)

    def _fill(self, found: list[Replicates], posteriors: Posteriors) -> None:
        first, analysis = found[0], self._analysis
        targets = (
            beliefs(posteriors, self._estimands, Tiling.many(1)) if len(first.estimate) else []
        )
        for method, by_level in zip(analysis.methods, first.ends, strict=True):
            for level, ends in zip(analysis.levels, by_level, strict=True):
                if method in POSTERIOR_METHODS and targets:
                    ends[:] = [posterior_ends(method, x, Confidence(level)) for x in targets]
        if analysis.events:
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
