"""One cell of a study: simulate replicates, fit them and form their intervals."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.engine.lanes import Lanes, join, take
from alt_jax.engine.threads import spans
from alt_jax.errors import InputError
from alt_jax.experiment.plan import Plan
from alt_jax.experiment.sampling import MOST_SOURCES, Sampler
from alt_jax.experiment.simulation import Simulation, parametrize
from alt_jax.inference.estimators.base import STATUSES, Estimates, Estimator
from alt_jax.inference.estimators.maximum_likelihood import MaximumLikelihood
from alt_jax.inference.intervals.bootstrap import Resampled
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.intervals.methods import (
    BOOTSTRAP_METHODS,
    CALIBRATED,
    LIKELIHOOD_METHODS,
    bootstrap_ends,
    calibrated_ends,
    likelihood_ends,
)
from alt_jax.inference.intervals.resampling import Replay, refit
from alt_jax.inference.intervals.signed_roots import Calibration
from alt_jax.inference.targets.estimands import Estimands, Linearised, Targets
from alt_jax.inference.targets.scales import Values
from alt_jax.model.model import Model
from alt_jax.numerics.newton import Outcome
from alt_jax.studies.spool import Spool

# A batch of bootstraps holds about this many chunks of fits, so that its set-up costs little.
_CHUNKS_A_BATCH = 2


@dataclass(frozen=True)
class Analysis:
    """What is done with every replicate."""

    model: Model
    fixed: Mapping[str, float] | None
    targets: Targets
    methods: tuple[str, ...]
    levels: tuple[float, ...]
    resamples: int
    estimator: Estimator = field(default_factory=MaximumLikelihood)

    @property
    def bootstraps(self) -> bool:
        """Whether each replicate is resampled at its estimate."""
        wanted = any(method in BOOTSTRAP_METHODS for method in self.methods)
        return wanted or (self.resamples > 0 and CALIBRATED not in self.methods)


class Replicates(NamedTuple):
    """Results with a last axis over replicates. NaN marks what a replicate does not have."""

    status: np.ndarray  # indices into STATUSES
    estimate: np.ndarray  # (targets, replicates)
    std_error: np.ndarray
    ends: np.ndarray  # (methods, levels, targets, 2, replicates)
    failures: np.ndarray  # (stress levels, replicates)
    resample_statuses: np.ndarray  # (statuses, replicates): counts

    @classmethod
    def none(cls, shape: tuple[int, int, int], stress_levels: int, resamples: int) -> "Replicates":
        """No replicates, for a `shape` of methods, levels and targets."""
        return cls(
            np.zeros(0, np.int8),
            np.zeros((shape[2], 0)),
            np.zeros((shape[2], 0)),
            np.zeros((*shape, 2, 0)),
            np.zeros((stress_levels, 0)),
            np.zeros((len(STATUSES) if resamples else 0, 0), np.int32),
        )


class Scenario:
    """A plan and a truth, ready to run any replicates. Its name picks its random stream."""

    def __init__(
        self, name: str, model: Model, plan: Plan, truth: Any, analysis: Analysis, seed: int
    ) -> None:
        self.analysis = analysis
        self.simulation = Simulation(model, plan, truth, seed, name)
        self.parametrization = parametrize(analysis.model, plan, analysis.fixed)
        self.parametrization.refuse_unidentified()
        self.estimands = Estimands(self.parametrization, analysis.targets)
        self.sampler = Sampler(self.parametrization, plan)
        self.start = None
        if analysis.model == model:
            self.start = self.parametrization.to_point(
                self.simulation.truth | self.parametrization.fixed
            )

    def targets_at(self, params: Mapping[str, Any]) -> np.ndarray:
        """The targets under the model that generates the data, of shape (targets, points)."""
        space = self.simulation.parametrization
        estimands = Estimands(space, self.analysis.targets or list(self.estimands.names))
        point = space.to_point(params).reshape(len(space.names), -1)
        near = estimands.linearise(point, np.zeros((len(point), *point.shape)), self.tiling)
        return np.array([target.natural().value for target in estimands.values(near)])

    def true_values(self) -> np.ndarray:
        simulation = self.simulation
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
        shape = len(analysis.methods), len(analysis.levels), len(self.estimands.names)
        return Replicates.none(shape, self.stress_levels, analysis.resamples)

    @property
    def batch(self) -> int:
        """How many replicates are computed together."""
        width, resamples = self.tiling.width, self.analysis.resamples
        if not resamples:
            return width
        return int(np.clip(_CHUNKS_A_BATCH * width // resamples, 1, MOST_SOURCES))

    def run(self, replicates: range) -> Replicates:
        parts = spans(len(replicates), self.batch)
        return join([self._run(replicates[part.start : part.stop]) for part in parts])

    def _run(self, replicates: range) -> Replicates:
        analysis, fitted, empty = self.analysis, self._fit(replicates), self.empty
        ends = np.full((*empty.ends.shape[:-1], len(replicates)), np.nan)
        counts = np.zeros((len(empty.resample_statuses), len(replicates)), np.int32)
        usable = np.flatnonzero(fitted.estimates.usable)
        if analysis.bootstraps and len(usable):
            parents, near = take((fitted.estimates, fitted.near), usable)
            ends[..., usable], counts[:, usable] = self._bootstrap(
                parents, near, replicates.start + usable
            )
        for method, by_level in zip(analysis.methods, ends, strict=True):
            if method in LIKELIHOOD_METHODS:
                by_level[:] = [
                    likelihood_ends(method, fitted, Confidence(x)) for x in analysis.levels
                ]
            elif method == CALIBRATED:
                for level, of_level in zip(analysis.levels, by_level, strict=True):
                    found = calibrated_ends(
                        fitted, Confidence(level), self._calibration(replicates)
                    )
                    of_level[:] = found.ends
                    counts += found.statuses.sum(axis=(1, 2), dtype=counts.dtype)

        _, values, errors = zip(*(target.natural() for target in fitted.values), strict=True)
        status, failures = fitted.estimates.maximum.outcome, fitted.estimates.failures
        return Replicates(
            np.asarray(status, np.int8),
            np.stack(values),
            np.stack(errors),
            ends,
            np.asarray(failures),
            counts,
        )

    def _calibration(self, replicates: range) -> Calibration:
        key, resamples = self.simulation.key, self.analysis.resamples
        return Calibration(self.sampler, self.estimands, key, np.array(replicates), resamples)

    def _fit(self, replicates: range) -> Fitted:
        chunk = Chunk(self.tiling, len(replicates))
        sample, truth = self.simulation.draw(chunk, replicates.start)
        start = None
        if self.start is not None:
            held = self.parametrization.fixed
            start = self.start[:, None].repeat(chunk.used, axis=1) if held else truth
        found = self.analysis.estimator.estimate(self.parametrization, chunk, sample, start)
        estimates, near = chunk.fetch((found, self.estimands.at(chunk, found.maximum)))
        return Fitted(chunk, sample, estimates, self.estimands, near)

    def _bootstrap(
        self, parents: Estimates, near: Linearised, replicates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the bootstrap methods' intervals, and the resamples' counts by status."""
        resamples, size = self.analysis.resamples, len(replicates)
        points, key = np.asarray(parents.maximum.point), self.simulation.key
        replay = Replay(self.sampler, points, key, replicates, resamples)
        ends = np.full((*self.empty.ends.shape[:-1], size), np.nan)
        outcomes = np.empty(size * resamples, np.int8)
        with contextlib.ExitStack() as stack:
            # Memory then holds all the resamples of only one target at a time.
            spools = [stack.enter_context(Spool(len(outcomes))) for _ in self.estimands.names]
            for lanes in spans(len(outcomes), self.tiling.width):
                outcomes[lanes.start : lanes.stop], columns = self._refit(replay, near, lanes)
                for k, spool in enumerate(spools):
                    spool.write([column[k] for column in columns])
            for k, target in enumerate(self.estimands.values(near)):
                self._fill_ends(
                    ends[:, :, k], target, spools[k].read().reshape(-1, size, resamples)
                )
        # Nearly all converge, so only the others are looked at.
        counts, others = np.zeros((len(STATUSES), size), int), np.flatnonzero(outcomes)
        np.add.at(counts, (outcomes[others], others // resamples), 1)
        counts[Outcome.INTERIOR] = resamples - counts.sum(axis=0)
        return ends, counts

    def _refit(self, replay: Replay, near: Linearised, lanes: range) -> tuple[Lanes, list[Lanes]]:
        """A chunk of resamples' outcomes, and by target their values, errors and, for BCa, scores.

        Nothing else of them leaves the device.
        """
        refitted = refit(replay, self.analysis.estimator, lanes)
        chunk, found = refitted.chunk, refitted.estimates.maximum
        value, error, _ = self.estimands.at(chunk, found)
        outcome, columns = chunk.fetch((found.outcome, [value, error]))
        if "bca" in self.analysis.methods:
            parent = np.arange(lanes.start, lanes.stop) // self.analysis.resamples
            gradient = chunk.fetch(found.first_gradient)
            columns.append(np.einsum("tpl,pl->tl", near.influence[..., parent], gradient))
        return outcome, columns

    def _fill_ends(self, ends: np.ndarray, estimate: Values, columns: np.ndarray) -> None:
        values, levels = Values(estimate.scale, columns[0], columns[1]), self.analysis.levels
        for method, by_level in zip(self.analysis.methods, ends, strict=True):
            if method in BOOTSTRAP_METHODS:
                # One for each method, so that its sorted copies do not pile up.
                target = Resampled(estimate, values, lambda: columns[2])
                by_level[:] = [bootstrap_ends(method, target, Confidence(x)) for x in levels]
