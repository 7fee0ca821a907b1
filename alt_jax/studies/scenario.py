"""One cell of a study: simulate replicates, and give each estimator the same ones."""

import contextlib
import threading
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.engine.lanes import Lanes, join
from alt_jax.engine.rehearsal import compiling_ahead
from alt_jax.engine.threads import spans
from alt_jax.errors import InputError
from alt_jax.experiment.plan import Plan
from alt_jax.experiment.sampling import MOST_SOURCES, Drawn, Sampler
from alt_jax.experiment.simulation import Simulation, parametrize, refuse_other_causes
from alt_jax.inference.estimators.base import starting_point
from alt_jax.inference.estimators.bayes.estimator import Bayes
from alt_jax.inference.estimators.bayes.priors import BoundPrior
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.targets.estimands import Estimands
from alt_jax.model.model import AnyModel, causes_of
from alt_jax.studies.analysis import Analysis
from alt_jax.studies.estimation import Estimation
from alt_jax.studies.forecasts import Forecasts
from alt_jax.studies.posteriors import SharedPosterior
from alt_jax.studies.replicates import Replicates

# A batch of bootstraps holds about this many chunks of fits, so that its set-up costs little.
_CHUNKS_A_BATCH = 4


class Scenario:
    """A plan and a truth, ready to run any replicates. Its name picks its random stream."""

    def __init__(
        self, name: str, model: AnyModel, plan: Plan, truth: Any, analysis: Analysis, seed: int
    ) -> None:
        self.analysis = analysis
        self.simulation = Simulation(model, plan, truth, seed, name)
        self.parametrization = parametrize(analysis.model, plan, analysis.fixed)
        refuse_other_causes(analysis.model, causes_of(model))
        if not all(procedure.bayes for procedure in analysis.procedures):
            self.parametrization.refuse_unidentified()
        # With only events there are no targets, and a parameter keeps the arrays from being empty.
        only_events = bool(analysis.events) and not analysis.quantities
        stand_in = list(self.parametrization.names[:1])
        self.estimands = Estimands(
            self.parametrization, stand_in if only_events else analysis.quantities
        )
        self.targets = () if only_events else self.estimands.names
        self.forecasts = Forecasts(
            analysis.events, self.simulation, self.parametrization, analysis.levels
        )
        self.sampler = Sampler(self.parametrization, plan)
        self._at_truth = analysis.model == model
        self._rehearsed, self._lock = False, threading.Lock()
        if analysis.start is not None:
            self.parametrization.check(analysis.start, "start", complete=False)
        self._estimations: dict[int, Estimation] = {}
        self._posteriors: dict[Hashable, SharedPosterior] = {}
        shared = self.estimands, self.forecasts, self.simulation.key
        for k, procedure in enumerate(analysis.procedures):
            if isinstance(bayes := procedure.estimator, Bayes):
                prior = BoundPrior(bayes.prior, self.parametrization)
                new = SharedPosterior(prior, bayes.draws, analysis, *shared)
                self._posteriors.setdefault((prior.key, bayes.draws), new).losses[k] = bayes.loss
            else:
                self._estimations[k] = Estimation(procedure, analysis, self.sampler, *shared)

    def targets_at(self, params: Mapping[str, Any]) -> np.ndarray:
        """The targets under the model that generates the data, of shape (targets, points)."""
        space = self.simulation.parametrization
        estimands = Estimands(space, self.analysis.quantities or list(self.estimands.names))
        point = space.to_point(params).reshape(len(space.names), -1)
        near = estimands.linearise(point, np.zeros((len(point), *point.shape)), self.tiling)
        return np.array([target.natural().value for target in estimands.values(near)])

    def true_values(self) -> np.ndarray:
        simulation = self.simulation
        if not self.targets:
            return np.zeros(0)
        values = self.targets_at(simulation.truth)[:, 0]
        for k, name in enumerate(self.estimands.names):
            if not np.isfinite(values[k]):
                raise InputError(f"The target {name!r} is {values[k]} at {simulation.truth}.")
            if self.analysis.targets is None:
                values[k] = simulation.truth[name]  # as given, not through a logarithm
        return values

    @property
    def tiling(self) -> Tiling:
        return Tiling.many(self.sampler.rows)

    @property
    def stress_levels(self) -> int:
        """How many levels failures are counted at."""
        return len(self.parametrization.needs_failure)

    @property
    def empty(self) -> Replicates:
        analysis = self.analysis
        shape = len(analysis.methods), len(analysis.levels), len(self.targets)
        counts = len(analysis.events), len(analysis.estimators or ())
        return Replicates.none(shape, self.stress_levels, analysis.resamples, *counts)

    @property
    def batch(self) -> int:
        """How many replicates are computed together."""
        width, resamples = self.tiling.width, self.analysis.resamples
        most = (
            int(np.clip(_CHUNKS_A_BATCH * width // resamples, 1, MOST_SOURCES))
            if resamples
            else width
        )
        return min(most, *(procedure.most_at_once for procedure in self.analysis.procedures))

    @property
    def least_batch(self) -> int:
        """The fewest that are worth their set-up, where more tasks would keep more cores busy."""
        in_a_chunk = self.tiling.width // max(self.analysis.resamples, 1)
        return max(min(in_a_chunk, self.batch) // 2, 1)

    def run(self, replicates: range) -> Replicates:
        parts = spans(len(replicates), self.batch)
        with contextlib.ExitStack() as stack:
            with self._lock:  # other threads would only take the interpreter from the rehearsal
                if not self._rehearsed:
                    self._rehearsed = True
                    stack.enter_context(compiling_ahead(self.tiling, self._rehearse))
            return join([self._run(replicates[part.start : part.stop]) for part in parts])

    def _run(self, replicates: range) -> Replicates:
        chunk, found = Chunk(self.tiling, len(replicates)), self.empty.blank(len(replicates))
        drawn, each = self.simulation.draw(chunk, replicates.start), found.by_estimator()
        found.duration[:] = drawn.duration
        drawn = drawn._replace(sample=chunk.compacted(drawn.sample))  # it waits on the resamples
        if self.analysis.events:
            found.predictions[:] = self.forecasts.draw(replicates)
        for k, estimation in self._estimations.items():
            fitted = estimation.fit(chunk, drawn.sample, self._start(chunk, drawn))
            estimation.fill(each[k], fitted, replicates)
        for posterior in self._posteriors.values():
            posterior.fill(each, chunk, drawn.sample, replicates)
        return found

    def _rehearse(self, chunk: Chunk) -> None:
        """The calls up to the first climb, which takes longest to compile."""
        for estimation in self._estimations.values():
            start = np.zeros((len(self.parametrization.names), chunk.used))
            estimation.fit(chunk, self.simulation.sampler.rehearse(chunk).sample, start)

    def fit(self, replicates: range) -> Fitted:
        """Up to a chunk of replicates, by the first estimator."""
        chunk = Chunk(self.tiling, len(replicates))
        drawn = self.simulation.draw(chunk, replicates.start)
        return self._estimations[0].fit(chunk, drawn.sample, self._start(chunk, drawn))

    def _start(self, chunk: Chunk, drawn: Drawn) -> Lanes | None:
        space = self.parametrization
        if self.analysis.start is not None:
            return starting_point(space, chunk.fetch(drawn.sample), self.analysis.start)
        if self._at_truth and space.fixed:
            point = space.to_point(self.simulation.truth | space.fixed)
            return point[:, None].repeat(chunk.used, axis=1)
        return drawn.point if self._at_truth else None
