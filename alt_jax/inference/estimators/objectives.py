"""Maximise any objective, from the maximum of the likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes, Matrices, Shared, put, take
from alt_jax.inference.estimators import starts
from alt_jax.inference.estimators.base import Estimates
from alt_jax.inference.estimators.climbing import Climber, Surface, search
from alt_jax.inference.estimators.maximum_likelihood import most_likely
from alt_jax.inference.estimators.tally import Tally, count_failures
from alt_jax.model import likelihood
from alt_jax.model.lives import Form
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Sample
from alt_jax.model.schedule import Schedule
from alt_jax.numerics.derivatives import Coordinates, Expansion, Quadratic, unpack, weighted_sums
from alt_jax.numerics.newton import Maximum, Outcome

# The solver's tolerance suits an objective that curves within this factor of a log-likelihood.
_LIKE_A_LIKELIHOOD = 1e3

# The last step is still taken, and leaves about this share of a standard error. An evaluation costs
# far more than the likelihood's, and a batch saves one by this.
_BATCH_TOLERANCE = 1e-6


class Prepared(NamedTuple):
    expansion: Callable[[Form, Schedule, Any, Any], Expansion]  # compiled code is found by it
    numbers: Any  # that all lanes share
    rows: Any


class Objective(Protocol):
    def prepare(
        self, parametrization: Parametrization, chunk: Chunk, sample: Sample
    ) -> Prepared: ...

    def covariance(
        self, parametrization: Parametrization, chunk: Chunk, prepared: Prepared, found: Maximum
    ) -> Matrices:
        """Of the estimate, or NaN if it is not known."""


@dataclass(frozen=True)
class _Weighted:
    form: Form
    expansion: Callable[[Form, Schedule, Any, Any], Expansion]

    def __call__(self, numbers: tuple[Schedule, Any], sample: tuple[Any, Array]) -> Expansion:
        rows, weight = sample
        evaluate = self.expansion(self.form, *numbers, rows)
        return lambda point: Quadratic(*(weight * x for x in evaluate(point)))


def summed(terms: Callable[[Coordinates], Array], present: Array) -> Expansion:
    """Of terms of shape (any, groups, lanes), over the groups that are `present` in each lane."""

    def flat(point: Coordinates) -> Array:
        return terms(point).reshape(-1, present.shape[-1])

    def evaluate(point: Array) -> Quadratic:
        repeats = jax.eval_shape(terms, tuple(point)).shape[0]
        return unpack(weighted_sums(flat, jnp.tile(present, (repeats, 1)), point), len(point))

    return evaluate


@dataclass(frozen=True)
class Maximiser:
    """The likelihood is cheaper to climb, and has no flat land far from the data. So it goes first,
    and also says which samples may have a second hill.
    """

    objective: Objective
    own: bool = False  # a user's may have any scale, and may need no failure at a level

    def estimate(
        self, parametrization: Parametrization, chunk: Chunk, sample: Sample, start: Lanes | None
    ) -> Estimates:
        space, tally = parametrization, count_failures(parametrization, chunk, sample)
        likely = most_likely(space, chunk, sample, start, tally)
        likely, tally, start = chunk.fetch((likely, tally, start))
        prepared = self.objective.prepare(space, chunk, sample)
        numbers = space.schedule, prepared.numbers
        surface = Surface.over(space, _Weighted(space.form, prepared.expansion), numbers)
        if chunk.tiling.lanes > 1 and not self.own:
            surface = surface._replace(tolerance=_BATCH_TOLERANCE)
        climber = Climber(surface, chunk, (prepared.rows, chunk.filled(np.ones(1))))
        best = self._highest(space, climber, likely, tally, start)
        weight = _rescaling(space, best, likely) if self.own else np.ones(1)
        if len(lanes := np.flatnonzero(weight != 1)):
            part, rows = chunk.select(lanes, prepared.rows)
            climber = Climber(surface, part, (rows, part.place(weight[lanes])))
            best = put(
                best, lanes, self._highest(space, climber, *take((likely, tally, start), lanes))
            )
        failed = best.outcome > Outcome.BOUNDARY
        best = best._replace(
            value=log_likelihoods(space, chunk, sample, best),
            covariance=self.objective.covariance(space, chunk, prepared, best),
            outcome=np.where(failed & tally.lacking, np.int32(Outcome.SKIPPED), best.outcome),
            first_gradient=likely.maximum.first_gradient,
        )
        return likely._replace(maximum=best)

    def _highest(
        self,
        space: Parametrization,
        climber: Climber,
        likely: Estimates,
        tally: Tally,
        start: Lanes | None,
    ) -> Maximum:
        chunk, skip = climber.chunk, tally.lacking & (not self.own)
        first = likely.maximum.point
        if not likely.usable.all():
            first = np.where(likely.usable, first, space.guess(tally.life))
        setting = first, skip, chunk.filled(np.full(1, np.inf))
        best = chunk.fetch(climber.climb_all(chunk.filled(space.space.free), *setting)[0])
        # One data set can afford every start.
        doubt = likely.doubtful | (best.outcome > Outcome.BOUNDARY) | (chunk.tiling.lanes == 1)
        if not len(lanes := np.flatnonzero(doubt & ~skip)):
            return best
        found = search(space, climber, lanes, *take((best, first, tally.life, tally.hints), lanes))
        if start is not None:
            found = starts.higher(found, climber.climb(lanes, start[:, lanes]))
        return put(best, lanes, found)


def _rescaling(space: Parametrization, best: Maximum, likely: Estimates) -> np.ndarray:
    """The factor that makes each objective curve like its likelihood, or 1 if it nearly does."""
    own, usual = (np.einsum("iil->il", x.covariance)[space.free] for x in (best, likely.maximum))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        # The best known coordinate tells most: another may be on its way to infinity.
        ratios = own / np.where(likely.usable, usual, 1.0)
        ratio = np.where(ratios > 0, ratios, np.inf).min(axis=0, initial=np.inf)
        far = np.isfinite(ratio) & (np.abs(np.log(ratio)) > np.log(_LIKE_A_LIKELIHOOD))
    return np.where(far, ratio, 1.0)


def log_likelihoods(
    parametrization: Parametrization, chunk: Chunk, sample: Sample, found: Maximum
) -> np.ndarray:
    """At estimates that were found in another way."""
    # A runaway point could make a special function slow.
    point = np.where(found.outcome <= Outcome.BOUNDARY, found.point, 1.0)
    given = Shared(parametrization.schedule), sample, point
    return chunk.fetch(chunk.run(likelihood.value, parametrization.form, *given))
