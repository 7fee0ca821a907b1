"""One cell of a study: simulate replicates, fit them and form their intervals."""

import contextlib
import tempfile
from collections.abc import Iterator, Mapping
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
from alt_jax.numerics.kernels import Tiling
from alt_jax.numerics.lanes import join, take
from alt_jax.numerics.parallel import spans

# A batch of bootstraps holds about this many chunks of fits, so that its set-up costs little.
_CHUNKS_A_BATCH = 2
# Beyond this, a target's resamples wait in a temporary file.
_MOST_BYTES_A_TARGET = 2**25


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
        analysis, estimands, tiling = self.analysis, self.estimands, self.tiling
        sample = self.simulation.draw(replicates)
        start = None if self.start is None else self.start[:, None].repeat(len(replicates), axis=1)
        estimates = estimate(self.parametrization, sample, tiling, start)
        near = estimands.at(estimates, tiling)

        empty = self.empty
        ends = np.full((*empty.ends.shape[:-1], len(replicates)), np.nan)
        counts = np.zeros((len(empty.resample_statuses), len(replicates)), np.int32)
        usable = np.flatnonzero(estimates.usable)
        if analysis.resamples and len(usable):
            parents, near_parents = take((estimates, near), usable)
            ends[..., usable], counts[:, usable] = self._bootstrap(
                parents, near_parents, replicates.start + usable
            )
        for method, by_level in zip(analysis.methods, ends, strict=True):
            if method in LIKELIHOOD_METHODS:
                by_level[:] = [
                    likelihood_ends(method, level, estimands, near, (sample, estimates), tiling)
                    for level in map(Confidence, analysis.levels)
                ]

        _, values, errors = zip(
            *(target.natural() for target in estimands.values(near)), strict=True
        )
        status = estimates.maximum.outcome.astype(np.int8)
        return Replicates(
            status, np.stack(values), np.stack(errors), ends, estimates.failures, counts
        )

    def _bootstrap(
        self, parents: Estimates, near: Linearised, replicates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the bootstrap methods' intervals, and the resamples' counts by status."""
        analysis, size = self.analysis, len(replicates)
        ends = np.full((*self.empty.ends.shape[:-1], size), np.nan)
        counts = np.zeros((len(STATUSES), size), int)
        with contextlib.ExitStack() as stack:
            # Memory then holds all the resamples of only one target at a time.
            spools = [
                stack.enter_context(tempfile.SpooledTemporaryFile(_MOST_BYTES_A_TARGET))
                for _ in self.estimands.names
            ]
            for cells, found in self._refit(parents, near, replicates):
                counts += np.bincount(cells, minlength=counts.size).reshape(counts.shape)
                for spool, rows in zip(spools, found, strict=True):
                    spool.write(rows.tobytes())
            for k, target in enumerate(self.estimands.values(near)):
                with spools[k] as spool:
                    spool.seek(0)
                    stars = np.frombuffer(spool.read()).reshape(size, analysis.resamples, -1)
                self._fill_ends(ends[:, :, k], target, stars)
                del stars
        return ends, counts

    def _refit(
        self, parents: Estimates, near: Linearised, replicates: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """By chunk: each resample's place in a flat table of statuses by replicate, and an array
        (targets, resamples, 2 or 3) of values, standard errors and, for BCa, scores.
        """
        resamples, source = self.analysis.resamples, self.sampler.at(parents.maximum.point)
        key = self.simulation.key
        for lanes in spans(len(replicates) * resamples, self.tiling.width):
            fits = resampling.parametric(
                self.parametrization, self.sampler, source, key, replicates, resamples, lanes
            )
            parent = np.arange(lanes.start, lanes.stop) // resamples
            found = list(self.estimands.at(fits, self.tiling)[:2])
            if "bca" in self.analysis.methods:
                gradient = fits.maximum.first_gradient
                found.append(np.einsum("tpl,pl->tl", near.influence[..., parent], gradient))
            yield fits.maximum.outcome.astype(int) * len(replicates) + parent, np.stack(found, -1)

    def _fill_ends(self, ends: np.ndarray, estimate: Values, stars: np.ndarray) -> None:
        values = Values(estimate.scale, stars[..., 0], stars[..., 1])
        for method, by_level in zip(self.analysis.methods, ends, strict=True):
            if method not in LIKELIHOOD_METHODS:
                # One for each method, so that its sorted copies do not pile up.
                target = Resampled(estimate, values, lambda: stars[..., 2])
                by_level[:] = [target.ends(method, Confidence(x)) for x in self.analysis.levels]
