"""One cell of a study: simulate replicates, fit them and form their intervals."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.engine.lanes import Lanes, join, map_lanes, take
from alt_jax.engine.threads import spans
from alt_jax.errors import InputError
from alt_jax.experiment.plan import Plan
from alt_jax.experiment.sampling import MOST_SOURCES, Sampler
from alt_jax.experiment.simulation import Simulation, parametrize
from alt_jax.inference.estimators.base import STATUSES, Estimator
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
from alt_jax.inference.intervals.prediction import resampled_points
from alt_jax.inference.intervals.resampling import Refitted, Replay, refit
from alt_jax.inference.intervals.signed_roots import Calibration
from alt_jax.inference.targets.estimands import Estimands, Linearised, Targets
from alt_jax.inference.targets.events import Event
from alt_jax.inference.targets.scales import Values
from alt_jax.model.model import Model
from alt_jax.numerics.newton import Outcome
from alt_jax.studies.forecasts import BOUNDS, Forecasts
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
    def events(self) -> dict[str, Event]:
        named: Mapping[str, object] = self.targets if isinstance(self.targets, Mapping) else {}
        return {name: target for name, target in named.items() if isinstance(target, Event)}

    @property
    def quantities(self) -> Targets:
        """The targets that are not events."""
        if not (isinstance(self.targets, Mapping) and self.events):
            return self.targets
        return {name: x for name, x in self.targets.items() if name not in self.events}

    @property
    def bootstraps(self) -> bool:
        """Whether each replicate is resampled at its estimate."""
        wanted = bool(self.events) or any(method in BOOTSTRAP_METHODS for method in self.methods)
        return wanted or (self.resamples > 0 and CALIBRATED not in self.methods)


class Replicates(NamedTuple):
    """Results with a last axis over replicates. NaN marks what a replicate does not have."""

    status: np.ndarray  # indices into STATUSES
    estimate: np.ndarray  # (targets, replicates)
    std_error: np.ndarray
    ends: np.ndarray  # (methods, levels, targets, 2, replicates)
    failures: np.ndarray  # (stress levels, replicates)
    resample_statuses: np.ndarray  # (statuses, replicates): counts
    predictions: Lanes = None  # (events, rows, replicates), as `Forecasts` lays them out

    @classmethod
    def none(
        cls, shape: tuple[int, int, int], stress_levels: int, resamples: int, events: int = 0
    ) -> "Replicates":
        """No replicates, for a `shape` of methods, levels and targets."""
        return cls(
            np.zeros(0, np.int8),
            np.zeros((shape[2], 0)),
            np.zeros((shape[2], 0)),
            np.zeros((*shape, 2, 0)),
            np.zeros((stress_levels, 0)),
            np.zeros((len(STATUSES) if resamples else 0, 0), np.int32),
            np.zeros((events, BOUNDS + 2 * shape[1], 0)) if events else None,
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
        self.start = None
        if analysis.model == model:
            self.start = self.parametrization.to_point(
                self.simulation.truth | self.parametrization.fixed
            )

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
        return Replicates.none(shape, self.stress_levels, analysis.resamples, len(analysis.events))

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
        analysis, fitted, size = self.analysis, self.fit(replicates), len(replicates)
        blank = map_lanes(lambda x: np.zeros((*x.shape[:-1], size), x.dtype), self.empty)
        _, values, errors = zip(*(target.natural() for target in fitted.values), strict=True)
        found = blank._replace(
            status=fitted.estimates.maximum.outcome.astype(np.int8),
            estimate=np.stack(values)[: len(self.targets)],
            std_error=np.stack(errors)[: len(self.targets)],
            ends=np.full_like(blank.ends, np.nan),
            failures=fitted.estimates.failures,
            predictions=self.forecasts.draw(replicates) if analysis.events else None,
        )
        if analysis.bootstraps and fitted.estimates.usable.any():
            self._bootstrap(fitted, replicates, found)
        for method, by_level in zip(
            analysis.methods if self.targets else (), found.ends, strict=False
        ):
            for confidence, ends in zip(map(Confidence, analysis.levels), by_level, strict=True):
                if method in LIKELIHOOD_METHODS:
                    ends[:] = likelihood_ends(method, fitted, confidence)
                elif method == CALIBRATED:
                    ends[:], _, statuses = calibrated_ends(
                        fitted, confidence, self._calibration(replicates)
                    )
                    found.resample_statuses[:] += statuses.sum(axis=(1, 2), dtype=np.int32)
        return found

    def _calibration(self, replicates: range) -> Calibration:
        key, resamples = self.simulation.key, self.analysis.resamples
        return Calibration(self.sampler, self.estimands, key, np.array(replicates), resamples)

    def fit(self, replicates: range) -> Fitted:
        """Up to a chunk of replicates."""
        chunk = Chunk(self.tiling, len(replicates))
        sample, truth = self.simulation.draw(chunk, replicates.start)
        start = None
        if self.start is not None:
            held = self.parametrization.fixed
            start = self.start[:, None].repeat(chunk.used, axis=1) if held else truth
        found = self.analysis.estimator.estimate(self.parametrization, chunk, sample, start)
        estimates, near = chunk.fetch((found, self.estimands.at(chunk, found.maximum)))
        return Fitted(chunk, sample, estimates, self.estimands, near)

    def _bootstrap(self, fitted: Fitted, replicates: range, found: Replicates) -> None:
        """Fill in the bootstrap methods' ends, the predictions and the resamples' statuses."""
        usable, resamples = np.flatnonzero(fitted.estimates.usable), self.analysis.resamples
        points, near = take((fitted.estimates.maximum.point, fitted.near), usable)
        replay = Replay(
            self.sampler, points, self.simulation.key, replicates.start + usable, resamples
        )
        outcomes, shape = np.empty(len(usable) * resamples, np.int8), (-1, len(usable), resamples)
        with contextlib.ExitStack() as stack:
            # Memory then holds all the resamples of only one target at a time.
            spools = [stack.enter_context(Spool(len(outcomes))) for _ in self.targets]
            resampled = stack.enter_context(Spool(len(outcomes)))
            for lanes in spans(len(outcomes), self.tiling.width):
                refitted = refit(replay, self.analysis.estimator, lanes)
                outcomes[lanes.start : lanes.stop], columns = self._reduce(refitted, near, lanes)
                for k, spool in enumerate(spools):
                    spool.write([column[k] for column in columns])
                if self.analysis.events:
                    resampled.write(list(resampled_points(refitted)))
                del refitted  # before the next chunk is drawn
            ends = found.ends[..., usable]
            for k, (spool, target) in enumerate(
                zip(spools, self.estimands.values(near), strict=False)
            ):
                self._fill_ends(ends[:, :, k], target, spool.read().reshape(shape))
            found.ends[..., usable] = ends
            if self.analysis.events:
                self.forecasts.predict(
                    found.predictions, usable, points, resampled.read().reshape(shape)
                )
        # Nearly all converge, so only the others are looked at.
        counts, others = found.resample_statuses, np.flatnonzero(outcomes)
        np.add.at(counts, (outcomes[others], usable[others // resamples]), 1)
        counts[Outcome.INTERIOR, usable] = resamples - counts[:, usable].sum(axis=0)

    def _reduce(
        self, refitted: Refitted, near: Linearised, lanes: range
    ) -> tuple[Lanes, list[Lanes]]:
        """A chunk of resamples' outcomes, and by target their values, errors and, for BCa, scores.

        Nothing else of them leaves the device.
        """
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
