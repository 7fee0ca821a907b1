"""One cell of a study: simulate replicates, fit them and form their intervals."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from alt_jax.errors import InputError
from alt_jax.experiment.plan import Plan
from alt_jax.experiment.sampling import MOST_SOURCES, Sampler
from alt_jax.experiment.simulation import Simulation, parametrize
from alt_jax.inference import resampling
from alt_jax.inference.estimands import Estimands, Linearised, Targets
from alt_jax.inference.estimation import STATUSES, Estimates, estimate
from alt_jax.inference.intervals import LIKELIHOOD_METHODS, Confidence, Resampled, likelihood_ends
from alt_jax.inference.scales import Values
from alt_jax.model.model import Model
from alt_jax.numerics.kernels import Tiling, join, take
from alt_jax.numerics.parallel import spans

# A task holds about this many chunks of fits, so that its set-up is a small part of its time.
_CHUNKS_A_TASK = 16


@dataclass(frozen=True)
class Analysis:
    """What is done with every replicate."""

    model: Model
    fixed: Mapping[str, float] | None
    targets: Targets
    methods: tuple[str, ...]
    levels: tuple[float, ...]
    resamples: int


class Replicates(NamedTuple):
    """Results with a last axis over replicates. NaN marks what a replicate does not have."""

    status: np.ndarray  # indices into STATUSES
    estimate: np.ndarray  # (targets, replicates)
    std_error: np.ndarray
    ends: np.ndarray  # (methods, levels, targets, 2, replicates)
    failures: np.ndarray  # (stress levels, replicates)
    resample_statuses: np.ndarray  # (statuses, replicates): counts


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

    def true_values(self) -> np.ndarray:
        """The targets under the model that generates the data."""
        simulation = self.simulation
        estimands = Estimands(
            simulation.parametrization, self.analysis.targets or list(self.estimands.names)
        )
        point = simulation.source.point
        near = estimands.linearise(point, np.zeros((len(point), *point.shape)), self.tiling)
        values = np.array([target.natural().value[0] for target in estimands.values(near)])
        for k, name in enumerate(estimands.names):
            if not np.isfinite(values[k]):
                raise InputError(f"The target {name!r} is {values[k]} at {simulation.truth}.")
            if self.analysis.targets is None:
                values[k] = simulation.truth[name]  # as given, not through a logarithm
        return values

    @property
    def tiling(self) -> Tiling:
        return Tiling.many(self.sampler.rows)

    @property
    def replicates_a_task(self) -> int:
        width, resamples = self.tiling.width, self.analysis.resamples
        return (
            int(np.clip(_CHUNKS_A_TASK * width // resamples, 1, MOST_SOURCES))
            if resamples
            else width
        )

    def run(self, replicates: range) -> Replicates:
        parts = spans(len(replicates), self.replicates_a_task)
        return join([self._run(replicates[part.start : part.stop]) for part in parts])

    def _run(self, replicates: range) -> Replicates:
        analysis, estimands, tiling = self.analysis, self.estimands, self.tiling
        sample = self.simulation.draw(replicates)
        start = None if self.start is None else self.start[:, None].repeat(len(replicates), axis=1)
        estimates = estimate(self.parametrization, sample, tiling, start)
        near = estimands.at(estimates, tiling)

        usable = np.flatnonzero(estimates.usable)
        shape = (
            len(analysis.methods),
            len(analysis.levels),
            len(estimands.names),
            2,
            len(replicates),
        )
        ends = np.full(shape, np.nan)
        counts = np.zeros((len(STATUSES) if analysis.resamples else 0, len(replicates)), np.int32)
        resampled: list[Resampled] = []
        if analysis.resamples and len(usable):
            parents, near_parents = take((estimates, near), usable)
            resampled, counts[:, usable] = self._bootstrap(
                parents, near_parents, replicates.start + usable
            )
        for method, by_level in zip(analysis.methods, ends, strict=True):
            for confidence, found in zip(map(Confidence, analysis.levels), by_level, strict=True):
                if method in LIKELIHOOD_METHODS:
                    found[:] = likelihood_ends(
                        method, confidence, estimands, near, (sample, estimates), tiling
                    )
                elif resampled:
                    found[..., usable] = [target.ends(method, confidence) for target in resampled]

        _, values, errors = zip(
            *(target.natural() for target in estimands.values(near)), strict=True
        )
        status = estimates.maximum.outcome.astype(np.int8)
        return Replicates(
            status, np.stack(values), np.stack(errors), ends, estimates.failures, counts
        )

    def _bootstrap(
        self, parents: Estimates, near: Linearised, replicates: np.ndarray
    ) -> tuple[list[Resampled], np.ndarray]:
        resamples, source = self.analysis.resamples, self.sampler.at(parents.maximum.point)

        def refit(lanes: range) -> tuple[np.ndarray, ...]:
            key = self.simulation.key
            fits = resampling.parametric(
                self.parametrization, self.sampler, source, key, replicates, resamples, lanes
            )
            value, error, _ = self.estimands.at(fits, self.tiling)
            return value, error, fits.maximum.outcome, fits.maximum.first_gradient

        found = join(
            [refit(lanes) for lanes in spans(len(replicates) * resamples, self.tiling.width)]
        )
        value, error, outcome, gradient = (x.reshape(*x.shape[:-1], -1, resamples) for x in found)

        def resampled(k: int, estimate: Values) -> Resampled:
            stars = Values(estimate.scale, value[k], error[k])
            return Resampled(
                estimate, stars, lambda: np.einsum("ps,psr->sr", near.influence[k], gradient)
            )

        counts = np.stack([(outcome == code).sum(axis=-1) for code in range(len(STATUSES))])
        return [resampled(*item) for item in enumerate(self.estimands.values(near))], counts
