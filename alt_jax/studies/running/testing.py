"""The p-values of a scenario's replicates: by the likelihood ratio, or by a user's function."""

import functools
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.threads import spans
from alt_jax.errors import InputError
from alt_jax.inference import users_code
from alt_jax.inference.draws import MOST_SOURCES
from alt_jax.inference.hypotheses import likelihood_ratio, nesting
from alt_jax.inference.hypotheses.likelihood_ratio import LikelihoodRatio
from alt_jax.inference.hypotheses.nesting import Nesting
from alt_jax.inference.hypotheses.simulated import is_as_extreme
from alt_jax.inference.interface import Sampler
from alt_jax.inference.intervals.resampling import ParametricBootstrap, refit
from alt_jax.inference.simulation import Simulation
from alt_jax.inference.solvers.maximum_likelihood import Newton
from alt_jax.inference.solvers.supremum import supremum

_NO_STATISTIC = "A supremum of the likelihood was not found, or the null's was the higher."


class RatioTest:
    """A likelihood-ratio test, set up for a scenario. `sampler` is that of the fitted model."""

    def __init__(self, test: LikelihoodRatio, simulation: Simulation, sampler: Sampler) -> None:
        self._test, self._simulation, self._wide = test, simulation, sampler.problem
        kind = sampler.problem.kind
        self.narrow = nesting.narrowed(
            test.null, self._wide, lambda x, fixed: kind.for_study(x, simulation.sampler, fixed)
        )
        self._sampler = kind.sampler(self.narrow, sampler.plan)
        self._sampler.searched = sampler.searched

    @functools.cached_property
    def _start(self) -> np.ndarray:
        """The null's usual estimate, from the first few replicates, at which all its fits start."""
        chunk = Chunk(self._sampler.tiling, nesting.PILOT_SAMPLES)
        sample = self._simulation.draw(chunk, 0).sample
        found = Newton().estimate(self.narrow, chunk, sample, None)
        return nesting.middle_of(self.narrow, chunk.fetch(found))

    def check(self) -> Nesting:
        """Return where the null lies in the model, or raise if that does not allow the test."""
        return self._nesting

    @functools.cached_property
    def _nesting(self) -> Nesting:
        null = self._test.null
        if isinstance(null, Mapping):
            found = nesting.of_held(null, self._wide)
        else:
            found = nesting.of_model(self._sampler, self._start, self._wide)
        if not self._test.resamples:
            found.require_chi_squared(nesting.title_of(null))
        return found

    def p_values(
        self, chunk: Chunk, sample: Any, wider: np.ndarray, replicates: range
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the p-values and notes, given the supremum of each sample under the model."""
        found = Newton().estimate(self.narrow, chunk, sample, chunk.filled(self._start[:, None]))
        top = supremum(self.narrow, chunk, sample, found)
        statistic = likelihood_ratio.statistics(self.narrow, self._wide, chunk, sample, top, wider)
        p_values, notes = np.full(chunk.used, np.nan), np.full(chunk.used, "", object)
        notes[np.isnan(statistic)] = _NO_STATISTIC
        if not (resamples := self._test.resamples):
            return self.check().p_values(statistic), notes
        points, known = np.asarray(chunk.fetch(top.point)), np.flatnonzero(~np.isnan(statistic))
        for span in spans(len(known), MOST_SOURCES):
            lanes = known[span.start : span.stop]
            given = points[:, lanes], self._simulation.key, replicates.start + lanes, resamples
            null = self._resampled(
                ParametricBootstrap(self._sampler, *given), len(lanes) * resamples
            )
            null = null.reshape(len(lanes), resamples)
            extreme = is_as_extreme(null, statistic[lanes, None]).sum(axis=1)
            p_values[lanes] = (1 + extreme) / (1 + resamples)
            notes[lanes[np.isnan(null).any(axis=1)]] = (
                "Some resamples could not be fitted, and count as extreme."
            )
        return p_values, notes

    def _resampled(self, replay: ParametricBootstrap, size: int) -> np.ndarray:
        chunks = (refit(replay, Newton(), lanes) for lanes in spans(size, replay.tiling.width))
        return np.concatenate(
            [likelihood_ratio.of_resamples(self.narrow, self._wide, x) for x in chunks]
        )


def one_by_one(
    name: str, function: Callable[[Any], Any], datasets: Sequence[Any], replicates: range
) -> tuple[np.ndarray, np.ndarray]:
    """Return the p-values that a user's function gives, and the text of any exception."""
    p_values, notes = np.full(len(datasets), np.nan), np.full(len(datasets), "", object)
    for k, data in enumerate(datasets):
        try:
            given = users_code.call(function, data)
        except Exception as error:
            notes[k] = users_code.note_on(error)
            continue
        value = given.item() if getattr(given, "shape", None) == () else given
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not is_number or float(value) < 0 or float(value) > 1:
            raise InputError(
                f"The test {name!r} must return a p-value from 0 to 1, but in replicate "
                f"{replicates[k]} it gave {value!r:.80}."
            )
        p_values[k] = value
    return p_values, notes
