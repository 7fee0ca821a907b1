"""The maximisation of any objective, starting from the maximum-likelihood estimate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes, Matrices, put, take
from alt_jax.engine.tiles import Part
from alt_jax.inference.estimates import Estimates
from alt_jax.inference.screening import Screening, higher
from alt_jax.inference.solvers.maximum_likelihood import most_likely, values_at
from alt_jax.inference.solvers.newton import Climber, Evaluate, Surface, search
from alt_jax.life.lifetime.base import ModelStructure
from alt_jax.life.likelihood.sample import Sample
from alt_jax.life.problem import LifeProblem
from alt_jax.numerics.derivatives import Coordinates, Expansion, Quadratic, unpack, weighted_sums
from alt_jax.numerics.newton import Maximum, Outcome
from alt_jax.stress.schedule import Schedule

# The solver's tolerance suits an objective with a log-likelihood's curvature, to this factor.
_LIKE_A_LIKELIHOOD = 1e3

# The last step is still taken, and leaves about this share of a standard error. An evaluation costs
# far more than the likelihood's, and a batch saves one by this.
_BATCH_TOLERANCE = 1e-6


class Prepared(NamedTuple):
    """An objective set up for one chunk: its expansion, and the arrays that this reads."""

    expansion: Callable[
        [ModelStructure, Schedule, Any, Any], Expansion
    ]  # part of the key to compiled code
    numbers: Any  # the arrays that all lanes share
    rows: Any


class Objective(Protocol):
    """A function that an estimator maximises in place of the log-likelihood."""

    def prepare(self, problem: LifeProblem, chunk: Chunk, sample: Sample) -> Prepared: ...

    def covariance(
        self, problem: LifeProblem, chunk: Chunk, prepared: Prepared, found: Maximum
    ) -> Matrices:
        """Return the covariance of the estimate, or NaN if it is not known."""


@dataclass(frozen=True)
class _Weighted:
    """The evaluator of an objective, multiplied by a weight for each lane."""

    structure: ModelStructure
    expansion: Callable[[ModelStructure, Schedule, Any, Any], Expansion]

    def __call__(self, part: Part, sample: tuple[Any, Array], *numbers: Any) -> Evaluate:
        return part(_weighted, self, sample, *numbers)


def _weighted(
    objective: _Weighted, sample: tuple[Any, Array], schedule: Schedule, numbers: Any
) -> Evaluate:
    rows, weight = sample
    evaluate = objective.expansion(objective.structure, schedule, numbers, rows)
    return lambda point: (Quadratic(*(weight * x for x in evaluate(point))), None)


def summed(terms: Callable[[Coordinates], Array], present: Lanes | np.bool_) -> Expansion:
    """Return the expansion of a sum of terms, over the groups that are `present` in each lane.

    The terms have the shape (any, groups, lanes).
    """

    def flat(point: Coordinates) -> Array:
        return terms(point).reshape(-1, present.shape[-1])

    def evaluate(point: Array) -> Quadratic:
        repeats = jax.eval_shape(terms, tuple(point)).shape[0]
        return unpack(weighted_sums(flat, jnp.tile(present, (repeats, 1)), point), len(point))

    return evaluate


@dataclass(frozen=True)
class Maximiser:
    """The `Fitter` that maximises an `Objective`, starting from the maximum of the likelihood.

    The likelihood is cheaper to maximise, and is not flat far from the data. Its fit also says
    which samples may have a second local maximum.
    """

    objective: Objective
    own: bool = False  # whether it is a user's, which may have any scale and need no failure

    def estimate(
        self, problem: LifeProblem, chunk: Chunk, sample: Sample, start: Lanes | None
    ) -> Estimates:
        screening = problem.screen(chunk, sample)
        mle = most_likely(problem, chunk, sample, start, screening)
        mle, screening, start = chunk.fetch((mle, screening, start))
        prepared = self.objective.prepare(problem, chunk, sample)
        numbers = problem.schedule, prepared.numbers
        surface = Surface.over(problem, _Weighted(problem.structure, prepared.expansion), *numbers)
        if chunk.tiling.lanes > 1 and not self.own:
            surface = surface._replace(tolerance=_BATCH_TOLERANCE)
        climber = Climber(surface, chunk, (prepared.rows, chunk.filled(np.ones(1))))
        best = self._highest(problem, climber, mle, screening, start)
        weight = _rescaling(problem, best, mle) if self.own else np.ones(1)
        if len(lanes := np.flatnonzero(weight != 1)):
            part, rows = chunk.select(lanes, prepared.rows)
            climber = Climber(surface, part, (rows, part.place(weight[lanes])))
            best = put(
                best,
                lanes,
                self._highest(problem, climber, *take((mle, screening, start), lanes)),
            )
        failed = best.outcome > Outcome.BOUNDARY
        best = best._replace(
            value=values_at(problem, chunk, sample, best),
            covariance=self.objective.covariance(problem, chunk, prepared, best),
            outcome=np.where(failed & screening.lacking, np.int32(Outcome.SKIPPED), best.outcome),
            first_gradient=mle.maximum.first_gradient,
        )
        return mle._replace(maximum=best)

    def _highest(
        self,
        problem: LifeProblem,
        climber: Climber,
        likely: Estimates,
        screening: Screening,
        start: Lanes | None,
    ) -> Maximum:
        """Return the objective's highest maximum, with further starts for the fits in doubt."""
        chunk, skip = climber.chunk, screening.lacking & (not self.own)
        first = likely.maximum.point
        if not likely.usable.all():
            first = np.where(likely.usable, first, problem.guess(screening.hints))
        setting = first, skip, chunk.filled(np.full(1, np.inf))
        best = chunk.fetch(climber.climb_all(chunk.filled(problem.domain.free), *setting)[0])
        # One data set can afford every start.
        doubt = likely.doubtful | (best.outcome > Outcome.BOUNDARY) | (chunk.tiling.lanes == 1)
        if not len(lanes := np.flatnonzero(doubt & ~skip)):
            return best
        found = search(problem, climber, lanes, *take((best, first, screening.hints), lanes))
        if start is not None:
            found = higher(found, climber.climb(lanes, start[:, lanes]))
        return put(best, lanes, found)


def _rescaling(problem: LifeProblem, best: Maximum, likely: Estimates) -> np.ndarray:
    """Return the factor that gives each objective its likelihood's curvature, or 1 if near it."""
    own, usual = (np.einsum("iil->il", x.covariance)[problem.free] for x in (best, likely.maximum))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        # The best known coordinate tells most: another may be on its way to infinity.
        ratios = own / np.where(likely.usable, usual, 1.0)
        ratio = np.where(ratios > 0, ratios, np.inf).min(axis=0, initial=np.inf)
        far = np.isfinite(ratio) & (np.abs(np.log(ratio)) > np.log(_LIKE_A_LIKELIHOOD))
    return np.where(far, ratio, 1.0)
