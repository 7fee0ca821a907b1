"""Maximum likelihood by Newton's method, for many samples at once, with a status for each."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.distributions.base import is_built_in
from alt_jax.engine.arrays import largest
from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes, Points, Shared, join, put, take
from alt_jax.engine.threads import spans
from alt_jax.engine.tiles import Iterative
from alt_jax.inference.estimators import starts
from alt_jax.inference.estimators.base import Estimates
from alt_jax.inference.estimators.tally import HOPELESS, count_failures
from alt_jax.model.exposure import Form
from alt_jax.model.likelihood import expansion
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Sample
from alt_jax.model.schedule import Schedule
from alt_jax.numerics.linalg import diagonal
from alt_jax.numerics.newton import Climb, Maximum, Outcome, Space, ascend


@dataclass(frozen=True)
class MaximumLikelihood:
    """Each sample is fitted from its start, and from further starts if that is in doubt."""

    def estimate(
        self, parametrization: Parametrization, chunk: Chunk, sample: Sample, start: Lanes | None
    ) -> Estimates:
        tally = count_failures(parametrization, chunk, sample)
        if start is None:
            start = parametrization.guess(np.asarray(chunk.fetch(tally.life)))
        free = chunk.filled(parametrization.space.free)
        best, doubt = climb(
            parametrization, chunk, sample, free, start, tally.lacking, tally.sure_variance
        )
        if len(lanes := np.flatnonzero(chunk.fetch(doubt))):
            climber = Climber(parametrization, chunk, sample)
            found = _search(climber, lanes, *chunk.pick(lanes, (best, start, tally.life)))
            best = chunk.update(best, lanes, found)
        return Estimates(best, tally.failures, doubt)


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
    form: Form, schedule: Schedule, space: Space, sample: Sample
) -> Callable[[Climb], Climb]:
    return functools.partial(ascend, expansion(form, schedule, sample), space)


def climb(
    parametrization: Parametrization,
    chunk: Chunk,
    sample: Sample,
    free: Lanes,
    start: Lanes,
    skip: Lanes,
    sure_variance: Lanes,
) -> tuple[Maximum, Lanes]:
    """Newton's method in the `free` coordinates, and whether each result is in doubt."""
    _, logarithmic, nonnegative = parametrization.space
    space = Space(free, Shared(logarithmic), Shared(nonnegative))
    setting = start, skip, sure_variance, Shared(parametrization.free_own[:, None])
    schedule = Shared(parametrization.schedule)
    return chunk.run(_climb, parametrization.form, schedule, space, sample, setting)


class Climber(NamedTuple):
    """Climbs for chosen samples of a chunk, which are gathered on its device."""

    parametrization: Parametrization
    chunk: Chunk
    sample: Sample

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
        free, results = np.broadcast_to(self.parametrization.space.free, start.shape), []
        adapting = free & ~np.asarray(held)
        for span in spans(len(lanes), self.chunk.tiling.width):
            part, copies = self.chunk.select(lanes[span.start : span.stop], self.sample)
            first, all_free, some_free = take((start, free, adapting), slice(span.start, span.stop))
            found = self._climb(part, copies, some_free, first)
            if release:
                first = np.where(found.outcome <= Outcome.BOUNDARY, found.point, first)
                found = self._climb(part, copies, all_free, first)
            results.append(found)
        return join(results)

    def _climb(self, part: Chunk, sample: Sample, free: np.ndarray, start: Points) -> Maximum:
        setting = start, part.filled(np.zeros(1, bool)), part.filled(np.zeros(1))
        return part.fetch(climb(self.parametrization, part, sample, free, *setting)[0])


def _search(
    climber: Climber, lanes: np.ndarray, best: Maximum, first_start: Lanes, life: Lanes
) -> Maximum:
    """The highest of `best` and the maxima from further starts."""
    parametrization = climber.parametrization
    first_end = best.point
    points, holds = zip(*starts.further_starts(parametrization, life), strict=True)
    held = np.hstack(holds).repeat(len(lanes), axis=1)
    found = climber.climb(np.tile(lanes, len(points)), np.hstack(points), held, release=True)
    best = functools.reduce(starts.higher, _split(found, len(lanes)), best)
    if is_built_in(type(parametrization.model.distribution)):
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
