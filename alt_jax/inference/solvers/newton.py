"""Newton's method for many samples at once, on any objective, with further starts if in doubt."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.arrays import largest
from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes, Points, Shared, join, put, take
from alt_jax.engine.threads import spans
from alt_jax.engine.tiles import Iterative, Part
from alt_jax.inference.interface import Likelihood, Problem
from alt_jax.inference.screening import HOPELESS, Start, higher_unless_stalled
from alt_jax.inference.solvers import starts
from alt_jax.numerics.derivatives import Quadratic
from alt_jax.numerics.linalg import diagonal
from alt_jax.numerics.newton import TOLERANCE, Domain, Maximum, NewtonState, Outcome, ascend

# From a point to the derivatives there, and the coordinates' ceilings or None.
Evaluate = Callable[[Array], tuple[Quadratic, Array | None]]


class Surface(NamedTuple):
    """A function to maximise, such as a log-likelihood, with its domain and tolerance."""

    evaluator: Callable[..., Evaluate]  # of (part, sample, *numbers); keys the compiled code
    numbers: tuple[Any, ...]  # the arrays that all samples share
    domain: Domain
    shapes: np.ndarray  # the coordinates that are free and the distribution's own
    tolerance: float = TOLERANCE

    @classmethod
    def over(cls, problem: Problem, evaluator: Callable[..., Evaluate], *numbers: Any) -> "Surface":
        return cls(evaluator, numbers, problem.domain, problem.shapes[:, None])

    @classmethod
    def of_likelihood(cls, problem: Problem) -> "Surface":
        evaluator = LogLikelihood(problem.likelihood, len(problem.names))
        return cls.over(problem, evaluator, problem.numbers)


@dataclass(frozen=True)
class LogLikelihood:
    """The evaluator of a log-likelihood in `size` coordinates."""

    likelihood: Likelihood
    size: int

    def __call__(self, part: Part, sample: Any, numbers: Any) -> Evaluate:
        expansion = self.likelihood.evaluator(part, numbers, sample)
        ceiling = part(_ceilings, self, sample)() if self.likelihood.has_ceilings else None
        return lambda point: (expansion(point), ceiling)


def _ceilings(of: LogLikelihood, sample: Any) -> Callable[[], Array | None]:
    return functools.partial(of.likelihood.ceilings, sample, of.size)


class _Setting(NamedTuple):
    """The inputs that start each lane's search, and that decide whether its result is in doubt."""

    start: Array
    skip: Array
    trusted_variance: Array
    shapes: Array  # the coordinates to which `trusted_variance` applies


def _begin(*setting: Array) -> NewtonState:
    given = _Setting(*setting)
    return NewtonState.starting_at(given.start, given.skip)


def _judge(found: Maximum, *setting: Array) -> tuple[Maximum, Lanes]:
    """Return the maximum, and whether it is in doubt: the search failed, or it may be local."""
    given = _Setting(*setting)
    variance = largest(jnp.where(given.shapes, diagonal(found.covariance), 0.0))
    expected = (found.outcome == Outcome.UNBOUNDED) & (given.trusted_variance == HOPELESS)
    doubt = ((found.outcome > Outcome.BOUNDARY) & ~expected) | (variance > given.trusted_variance)
    return found, doubt & ~given.skip


@functools.partial(Iterative, begin=_begin, finish=_judge)
def _climb(
    state: NewtonState, local: Quadratic, ceiling: Array | None, domain: Domain, tolerance: Array
) -> NewtonState:
    """Take one Newton step, which `Iterative` repeats to convergence."""
    return ascend(state, local, domain._replace(ceiling=ceiling), tolerance)


class Climber(NamedTuple):
    """A Newton solver for the samples of a chunk, or for chosen ones, gathered on its device."""

    surface: Surface
    chunk: Chunk
    sample: Any

    @classmethod
    def of_likelihood(cls, problem: Problem, chunk: Chunk, sample: Any) -> "Climber":
        return cls(Surface.of_likelihood(problem), chunk, sample)

    def climb_all(
        self, free: Lanes, start: Lanes, skip: Lanes, trusted_variance: Lanes
    ) -> tuple[Maximum, Lanes]:
        """Return each lane's maximum over `free`, and whether it is in doubt, on the device."""
        surface = self.surface
        domain = Domain(
            free, Shared(surface.domain.logarithmic), Shared(surface.domain.nonnegative)
        )
        setting = start, skip, trusted_variance, Shared(surface.shapes)
        data = self.sample, *map(Shared, surface.numbers)
        given = domain, Shared(np.float64(surface.tolerance))
        return self.chunk.run(_climb, surface.evaluator, data, given, setting)

    def climb(
        self,
        lanes: np.ndarray,
        start: Points,
        held: np.ndarray | bool = False,
        release: bool = False,
    ) -> Maximum:
        """Maximise from each column of `start`, for the sample in that item of `lanes`.

        `held` coordinates stay fixed: to the end, or with `release` until the others converge.
        """
        free, results = np.broadcast_to(self.surface.domain.free, start.shape), []
        adapting = free & ~np.asarray(held)
        for span in spans(len(lanes), self.chunk.tiling.width):
            chosen = self.chunk.select(lanes[span.start : span.stop], self.sample)
            part = Climber(self.surface, *chosen)
            first, all_free, some_free = take((start, free, adapting), slice(span.start, span.stop))
            found = part._fetched(some_free, first)
            if release:
                first = np.where(found.outcome <= Outcome.BOUNDARY, found.point, first)
                found = part._fetched(all_free, first)
            results.append(found)
        return join(results)

    def from_each(self, lanes: np.ndarray, further: list[Start]) -> list[Maximum]:
        """Return the maxima of the samples in `lanes` from each of the `further` starts."""
        points, holds = zip(*further, strict=True)
        held = np.hstack(holds).repeat(len(lanes), axis=1)
        found = self.climb(np.tile(lanes, len(points)), np.hstack(points), held, release=True)
        return _split(found, len(lanes))

    def _fetched(self, free: np.ndarray, start: Points) -> Maximum:
        """Maximise every lane, and bring the maxima to the host."""
        setting = start, self.chunk.filled(np.zeros(1, bool)), self.chunk.filled(np.zeros(1))
        return self.chunk.fetch(self.climb_all(free, *setting)[0])


def search(
    problem: Problem,
    climber: Climber,
    lanes: np.ndarray,
    best: Maximum,
    first_start: Lanes,
    hints: Any,
) -> Maximum:
    """Return, for the samples in `lanes`, the best of `best` and the maxima from further starts."""
    first_end = best.point
    rivals = climber.from_each(lanes, problem.further_starts(hints))
    best = functools.reduce(problem.better, rivals, best)
    if not problem.is_users:
        return best

    if far := problem.far_starts(hints):
        maxima = map(starts.only_if_converged, climber.from_each(lanes, far))
        best = functools.reduce(problem.better, maxima, best)
    stranded = np.isclose(first_end, first_start, rtol=1e-9).all(axis=0)
    for attempt in range(len(starts.SPREADS)):
        if len(stuck := np.flatnonzero(stranded & (best.outcome == Outcome.STALLED))):
            scattered = starts.scattered_starts(problem, take(hints, stuck), attempt)
            found = climber.climb(np.tile(lanes[stuck], len(scattered)), np.hstack(scattered))
            rivals = _split(found, len(stuck))
            rescued = functools.reduce(higher_unless_stalled, rivals, take(best, stuck))
            best = put(best, stuck, rescued)
    return best


def _split(found: Maximum, size: int) -> list[Maximum]:
    return [take(found, slice(first, first + size)) for first in range(0, len(found.value), size)]
