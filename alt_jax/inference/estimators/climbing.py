"""Newton's method for many samples at once, on any surface, with further starts where in doubt."""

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
from alt_jax.engine.tiles import Iterative
from alt_jax.inference.estimators import starts
from alt_jax.inference.estimators.tally import HOPELESS, Hints
from alt_jax.model import likelihood
from alt_jax.model.counts import confined
from alt_jax.model.lives import Form
from alt_jax.model.model import is_users
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Sample
from alt_jax.model.schedule import Schedule
from alt_jax.numerics.derivatives import Expansion
from alt_jax.numerics.linalg import diagonal
from alt_jax.numerics.newton import TOLERANCE, Climb, Maximum, Outcome, Space, ascend


class Surface(NamedTuple):
    """What is climbed."""

    expansion: Callable[[Any, Any], Expansion]  # of the numbers and a sample; it finds the code
    numbers: Any  # that all samples share
    space: Space
    shapes: np.ndarray  # the coordinates that are free and the distribution's own
    tolerance: float = TOLERANCE

    @classmethod
    def over(
        cls, parametrization: Parametrization, expansion: Callable[..., Expansion], numbers: Any
    ) -> "Surface":
        return cls(expansion, numbers, parametrization.space, parametrization.free_own[:, None])

    @classmethod
    def of_likelihood(cls, parametrization: Parametrization) -> "Surface":
        space = parametrization
        return cls.over(space, _Likelihood(space.form), space.schedule)


@dataclass(frozen=True)
class _Likelihood:
    form: Form

    def __call__(self, schedule: Schedule, sample: Sample) -> Expansion:
        return likelihood.expansion(self.form, schedule, sample)


class _Setting(NamedTuple):
    start: Array
    skip: Array
    sure_variance: Array
    shapes: Array  # the coordinates to which that applies


def _begin(*setting: Array) -> Climb:
    given = _Setting(*setting)
    return Climb.starting_at(given.start, given.skip)


def _judge(found: Maximum, *setting: Array) -> tuple[Maximum, Array]:
    """The maximum, and whether it is in doubt: the climb failed, or there may be a second hill."""
    given = _Setting(*setting)
    variance = largest(jnp.where(given.shapes, diagonal(found.covariance), 0.0))
    expected = (found.outcome == Outcome.UNBOUNDED) & (given.sure_variance == HOPELESS)
    doubt = ((found.outcome > Outcome.BOUNDARY) & ~expected) | (variance > given.sure_variance)
    return found, doubt & ~given.skip


@functools.partial(Iterative, begin=_begin, finish=_judge)
def _climb(
    static: tuple[Any, float], numbers: Any, space: Space, sample: Any
) -> Callable[[Climb], Climb]:
    expansion, tolerance = static
    if isinstance(expansion, _Likelihood):
        space = confined(expansion.form, space, sample)
    return functools.partial(ascend, expansion(numbers, sample), space, tolerance=tolerance)


class Climber(NamedTuple):
    """Climbs for the samples of a chunk, or for chosen ones, which are gathered on its device."""

    surface: Surface
    chunk: Chunk
    sample: Any

    @classmethod
    def of_likelihood(
        cls, parametrization: Parametrization, chunk: Chunk, sample: Sample
    ) -> "Climber":
        return cls(Surface.of_likelihood(parametrization), chunk, sample)

    def climb_all(
        self, free: Lanes, start: Lanes, skip: Lanes, sure_variance: Lanes
    ) -> tuple[Maximum, Lanes]:
        """In the `free` coordinates. The maxima, and whether each is in doubt, are not fetched."""
        expansion, numbers, (_, logarithmic, nonnegative, _), shapes, tolerance = self.surface
        space = Space(free, Shared(logarithmic), Shared(nonnegative))
        setting = start, skip, sure_variance, Shared(shapes)
        return self.chunk.run(
            _climb, (expansion, tolerance), Shared(numbers), space, self.sample, setting
        )

    def climb(
        self,
        lanes: np.ndarray,
        start: Points,
        held: np.ndarray | bool = False,
        release: bool = False,
    ) -> Maximum:
        """From each column of `start`, for that item of `lanes`.

        `held` coordinates stay put: to the end, or with `release` until the others have adapted.
        """
        free, results = np.broadcast_to(self.surface.space.free, start.shape), []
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

    def from_each(self, lanes: np.ndarray, further: list[starts.Start]) -> list[Maximum]:
        points, holds = zip(*further, strict=True)
        held = np.hstack(holds).repeat(len(lanes), axis=1)
        found = self.climb(np.tile(lanes, len(points)), np.hstack(points), held, release=True)
        return _split(found, len(lanes))

    def _fetched(self, free: np.ndarray, start: Points) -> Maximum:
        setting = start, self.chunk.filled(np.zeros(1, bool)), self.chunk.filled(np.zeros(1))
        return self.chunk.fetch(self.climb_all(free, *setting)[0])


def search(
    parametrization: Parametrization,
    climber: Climber,
    lanes: np.ndarray,
    best: Maximum,
    first_start: Lanes,
    life: Lanes,
    hints: Hints | None,
) -> Maximum:
    """The highest of `best` and the maxima from further starts, for samples with such lives."""
    first_end = best.point
    rivals = climber.from_each(lanes, starts.further_starts(parametrization, life, hints))
    best = functools.reduce(starts.judge_for(parametrization), rivals, best)
    if not is_users(parametrization.model):
        return best

    stranded = np.isclose(first_end, first_start, rtol=1e-9).all(axis=0)
    for attempt in range(len(starts.SPREADS)):
        if len(lost := np.flatnonzero(stranded & (best.outcome == Outcome.STALLED))):
            scattered = starts.scattered_starts(parametrization, life[lost], attempt)
            found = climber.climb(np.tile(lanes[lost], len(scattered)), np.hstack(scattered))
            rivals = _split(found, len(lost))
            rescued = functools.reduce(starts.higher_unless_stalled, rivals, take(best, lost))
            best = put(best, lost, rescued)
    return best


def _split(found: Maximum, size: int) -> list[Maximum]:
    return [take(found, slice(first, first + size)) for first in range(0, len(found.value), size)]
