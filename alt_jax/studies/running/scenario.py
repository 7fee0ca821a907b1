"""One scenario of a study, which simulates replicates and gives each estimator the same ones."""

import contextlib
import threading
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.engine.lanes import Lanes, join
from alt_jax.engine.precompile import compiling_ahead
from alt_jax.engine.threads import spans
from alt_jax.errors import InputError
from alt_jax.inference.bayes.estimator import Bayes
from alt_jax.inference.bayes.priors import BoundPrior
from alt_jax.inference.draws import MOST_SOURCES, Drawn
from alt_jax.inference.estimates import Estimates
from alt_jax.inference.hypotheses.likelihood_ratio import highest
from alt_jax.inference.interface import kind_of
from alt_jax.inference.intervals import users
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.simulation import Simulation
from alt_jax.inference.solvers.maximum_likelihood import Newton
from alt_jax.inference.solvers.starts import starting_point
from alt_jax.inference.targets.estimands import Estimands
from alt_jax.studies.analysis import Analysis
from alt_jax.studies.replicates import Replicates
from alt_jax.studies.running import testing
from alt_jax.studies.running.estimation import Estimation
from alt_jax.studies.running.posteriors import SharedPosterior

# A batch of bootstraps holds about this many chunks of fits, so that its set-up costs little.
_CHUNKS_A_BATCH = 4


class Scenario:
    """A plan and a truth, ready to run any replicates. Its name picks its random stream."""

    def __init__(
        self,
        name: str,
        model: Any,
        plan: Any,
        truth: Any,
        analysis: Analysis,
        seed: int,
        searched: float = np.inf,
    ) -> None:
        self.analysis = analysis
        self.simulation = Simulation(model, plan, truth, seed, name)
        kind = kind_of(analysis.model)
        if kind is not kind_of(model):
            raise InputError(
                f"fit_model cannot read the samples of another kind of model: {model!r}."
            )
        self.problem = kind.for_study(analysis.model, self.simulation.sampler, analysis.fixed)
        if not all(procedure.bayes for procedure in analysis.procedures) or analysis.ratio_tests:
            self.problem.refuse_unidentified()
        # With only events there are no targets, and a parameter keeps the arrays from being empty.
        only_events = bool(analysis.events) and not analysis.quantities
        stand_in = list(self.problem.names[:1])
        self.estimands = Estimands(self.problem, stand_in if only_events else analysis.quantities)
        self.targets = () if only_events else self.estimands.names
        given = analysis.events, self.simulation, self.problem, analysis.levels
        self.forecasts = kind.forecasts(*given) if analysis.events else None
        self.sampler = kind.sampler(self.problem, plan)
        self.sampler.searched = searched
        self._at_truth = analysis.model == model
        self._precompiled, self._lock = False, threading.Lock()
        if analysis.start is not None:
            self.problem.check(analysis.start, "start", complete=False)
        self._estimations: dict[int, Estimation] = {}
        self._posteriors: dict[Hashable, SharedPosterior] = {}
        shared = self.estimands, self.forecasts, self.simulation.key
        for k, procedure in enumerate(analysis.procedures):
            if isinstance(bayes := procedure.estimator, Bayes):
                prior = BoundPrior(bayes.prior, self.problem)
                new = SharedPosterior(prior, bayes, analysis, *shared)
                key = prior.key, bayes.draws, bayes.sampler
                self._posteriors.setdefault(key, new).losses[k] = bayes.loss
            else:
                self._estimations[k] = Estimation(procedure, analysis, self.sampler, *shared)
        self.ratio_tests = {
            name: testing.RatioTest(test, self.simulation, self.sampler)
            for name, test in analysis.ratio_tests.items()
        }

    def check_tests(self) -> None:
        """Raise unless each null lies inside the model, where its test can find a p-value."""
        for test in self.ratio_tests.values():
            test.check()

    def targets_at(self, params: Mapping[str, Any]) -> np.ndarray:
        """Return the targets under the data-generating model, of shape (targets, points)."""
        problem = self.simulation.problem
        estimands = Estimands(problem, self.analysis.quantities or list(self.estimands.names))
        point = problem.to_point(params).reshape(len(problem.names), -1)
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
        return self.sampler.tiling

    @property
    def stress_levels(self) -> int:
        """The number of stress levels at which failures are counted."""
        return self.problem.levels

    @property
    def empty(self) -> Replicates:
        """Results with this scenario's layout and no replicates."""
        analysis = self.analysis
        shape = len(analysis.methods), len(analysis.levels), len(self.targets)
        parts = analysis.events, analysis.estimators or {}, analysis.tests, analysis.users_methods
        counts = map(len, parts)
        return Replicates.none(shape, self.stress_levels, analysis.resamples, *counts)

    @property
    def batch(self) -> int:
        """The number of replicates that are computed together."""
        width, resamples = self.tiling.width, self.analysis.most_resamples
        most = (
            int(np.clip(_CHUNKS_A_BATCH * width // resamples, 1, MOST_SOURCES))
            if resamples
            else width
        )
        return min(most, self.analysis.most_at_once)

    @property
    def least_batch(self) -> int:
        """The fewest replicates worth their set-up, when tasks are split to keep cores busy."""
        in_a_chunk = self.tiling.width // max(self.analysis.most_resamples, 1)
        return max(min(in_a_chunk, self.batch) // 2, 1)

    def run(self, replicates: range) -> Replicates:
        parts = spans(len(replicates), self.batch)
        with contextlib.ExitStack() as stack:
            with self._lock:  # other threads would only compete with precompilation for the GIL
                if not self._precompiled:
                    self._precompiled = True
                    stack.enter_context(compiling_ahead(self.tiling, self._outline))
            return join([self._run(replicates[part.start : part.stop]) for part in parts])

    def _run(self, replicates: range) -> Replicates:
        chunk, found = Chunk(self.tiling, len(replicates)), self.empty.blank(len(replicates))
        drawn, each = self.simulation.draw(chunk, replicates.start), found.by_estimator()
        found.duration[:] = drawn.duration
        drawn = drawn._replace(sample=chunk.compacted(drawn.sample))  # it waits on the resamples
        if self.forecasts:
            found.predictions[:] = self.forecasts.draw(replicates)
        likeliest = None
        for k, estimation in self._estimations.items():
            fitted = estimation.fit(chunk, drawn.sample, self._start(chunk, drawn))
            estimation.fill(each[k], fitted, replicates)
            likeliest = fitted.estimates if self.analysis.procedures[k].likelihood else likeliest
        for posterior in self._posteriors.values():
            posterior.fill(each, chunk, drawn.sample, replicates)
        if self.ratio_tests:
            self._test_by_ratios(each[0], chunk, drawn, likeliest, replicates)
        self._call_functions(each[0], chunk, drawn.sample, replicates)
        return found

    def _test_by_ratios(
        self,
        found: Replicates,
        chunk: Chunk,
        drawn: Drawn,
        likeliest: Estimates | None,
        replicates: range,
    ) -> None:
        """Fill in the likelihood-ratio tests, from the maximum likelihood fits if there are any."""
        if likeliest is None:
            start = self._start(chunk, drawn)
            likeliest = Newton().estimate(self.problem, chunk, drawn.sample, start)
        wider = highest(self.problem, chunk, drawn.sample, likeliest)
        for k, name in enumerate(self.analysis.tests):
            if test := self.ratio_tests.get(name):
                found.p_values[k], found.remarks[len(found.ends) + k] = test.p_values(
                    chunk, drawn.sample, wider, replicates
                )

    def _call_functions(
        self, found: Replicates, chunk: Chunk, sample: Any, replicates: range
    ) -> None:
        """Fill in the user's intervals and tests that take one data set at a time."""
        analysis = self.analysis
        if not (analysis.functions or any(map(callable, analysis.tests.values()))):
            return
        datasets = self.simulation.as_datasets(chunk.fetch(sample))
        for name, function in analysis.functions.items():
            k = analysis.methods.index(name)
            for ends, level in zip(found.ends[k], analysis.levels, strict=True):
                ends[:], notes = users.one_by_one(function, datasets, self.targets, level)
                found.remarks[k] = np.where(notes == "", found.remarks[k], notes)
        for k, (name, test) in enumerate(analysis.tests.items()):
            if callable(test):
                found.p_values[k], found.remarks[len(found.ends) + k] = testing.one_by_one(
                    name, test, datasets, replicates
                )

    def _outline(self, chunk: Chunk) -> None:
        """Make the calls that draw and fit samples, on a chunk that only compiles them."""
        sample = self.simulation.sampler.outline(chunk).sample
        start = np.zeros((len(self.problem.names), chunk.used))
        for k, estimation in self._estimations.items():
            if self.analysis.procedures[k].searches:
                estimation.fit(chunk, sample, start)
        for posterior in self._posteriors.values():
            posterior.outline(chunk, sample)

    def fit(self, replicates: range) -> Fitted:
        """Draw at most one chunk of replicates, and fit them by the first estimator."""
        chunk = Chunk(self.tiling, len(replicates))
        drawn = self.simulation.draw(chunk, replicates.start)
        return self._estimations[0].fit(chunk, drawn.sample, self._start(chunk, drawn))

    def _start(self, chunk: Chunk, drawn: Drawn) -> Lanes | None:
        """Return the fits' start: the user's, or else the truth if its model is the one fitted."""
        problem = self.problem
        if self.analysis.start is not None:
            return starting_point(problem, chunk.fetch(drawn.sample), self.analysis.start)
        if self._at_truth and problem.fixed:
            point = problem.to_point(self.simulation.truth | problem.fixed)
            return point[:, None].repeat(chunk.used, axis=1)
        return drawn.point if self._at_truth else None
