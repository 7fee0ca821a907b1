"""A survey of the likelihood region, to find where a search for a target's extreme should start.

The region is cut across a coordinate at several places, and each cut's highest point is found.
Under changing stress the region bends as the shape moves, but one cut across the shape is simple.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from alt_jax.engine.lanes import Lanes, put, take
from alt_jax.inference.estimators.climbing import Climber
from alt_jax.inference.estimators.tally import count_failures
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.model.parametrization import Parametrization
from alt_jax.numerics.newton import Maximum

# Each of the distribution's own coordinates is cut at these multiples of its standard error, and,
# to find a second part of the region, at these distances in its logarithm.
_CUTS, _FAR_CUTS = (0.6, 1.2, 1.7), (1.2, 2.4, 4.0)
# The link's coefficients are cut too, if they are few.
_LINK_CUTS, _MOST_LINK_CUTS = (1.5,), 3
# A start must be this share of the region's depth above its floor.
_LEAST_HEIGHT = 0.005


class Survey(NamedTuple):
    """The cuts of each sample. Those across one coordinate are together, in increasing order."""

    across: np.ndarray  # (cuts,): the coordinate that each holds
    point: np.ndarray  # (coordinates, cuts, samples)
    drop: np.ndarray  # (cuts, samples): of the log-likelihood from its maximum
    value: np.ndarray  # (targets, cuts, samples)
    error: np.ndarray  # of the targets within each cut

    def starts(
        self, root: np.ndarray, target: np.ndarray, sample: np.ndarray, own: np.ndarray
    ) -> np.ndarray:
        """Whether to search for each end from each cut, of shape (cuts, ends).

        `own` marks the coordinates that are the distribution's.
        """
        height = root**2 / 2 - self.drop[:, sample]
        inside = height > _LEAST_HEIGHT * root**2 / 2
        with np.errstate(invalid="ignore", over="ignore"):
            reach = np.nan_to_num(np.sqrt(2 * height) * self.error[target, :, sample].T)
            promise = np.sign(root) * self.value[target, :, sample].T + reach
        promise = np.where(inside & ~np.isnan(promise), promise, -np.inf)
        before, after = _neighbours(promise, self.across)
        # A peak of Wald's end within the cuts, or the last cut before a tip of the region.
        likely = ((promise > before) & (promise >= after)) | np.isneginf(np.minimum(before, after))
        best = np.arange(len(promise))[:, None] == promise.argmax(axis=0)
        return best | (inside & likely & own[self.across, None])


def survey(fitted: Fitted, lanes: np.ndarray) -> Survey:
    """Of the samples in `lanes`."""
    space, size = fitted.estimands.parametrization, len(lanes)
    top, climber = (
        take(fitted.estimates.maximum, lanes),
        Climber.of_likelihood(space, fitted.chunk, fitted.sample),
    )
    life = fitted.chunk.fetch(count_failures(space, fitted.chunk, fitted.sample).life)[lanes]
    coordinates, lines = zip(*_lines(space, space.guess(life), top), strict=True)
    across = np.repeat(coordinates, [line.shape[1] for line in lines])
    starts = np.concatenate(lines, axis=1).reshape(len(top.point), -1)
    held = np.arange(len(starts))[:, None] == across.repeat(size)

    found = climber.climb(np.tile(lanes, len(across)), starts, held)
    # The cuts may miss a small second part of the region, but then one is on that part's hill.
    drop = top.value - found.value.reshape(-1, size)
    peaks = (-drop > np.maximum(*_neighbours(-drop, across))) & (drop > 1e-6)
    if len(others := np.flatnonzero(peaks)):
        hills = climber.climb(lanes[others % size], found.point[:, others])
        apart = np.abs(hills.value - top.value[others % size]) > 1e-6
        found = put(found, others[apart], take(hills, np.flatnonzero(apart)))
        drop = top.value - found.value.reshape(-1, size)

    near = fitted.estimands.linearise(found.point, found.covariance, fitted.chunk.tiling)
    point, value, error = (x.reshape(len(x), -1, size) for x in (found.point, *near[:2]))
    return Survey(across, point, drop, value, error)


def _neighbours(values: np.ndarray, across: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The value at the cut before and at the cut after, across the same coordinate, or −∞."""
    linked, none = (np.diff(across) == 0)[:, None], np.full_like(values[:1], -np.inf)
    return (
        np.vstack([none, np.where(linked, values[:-1], -np.inf)]),
        np.vstack([np.where(linked, values[1:], -np.inf), none]),
    )


def _lines(
    parametrization: Parametrization, guess: Lanes, top: Maximum
) -> Iterator[tuple[int, np.ndarray]]:
    """Each coordinate to cut across, with a point on each cut: (coordinates, cuts, samples)."""
    own, free = parametrization.own, parametrization.free
    links = np.flatnonzero(free & ~own)
    for k in [
        *np.flatnonzero(free & own),
        *(links if len(links) <= _MOST_LINK_CUTS else links[:1]),
    ]:
        error, is_shape = np.sqrt(top.covariance[k, k]), own[k] and parametrization.positive[k]
        near = np.outer(_CUTS if own[k] else _LINK_CUTS, error.clip(max=1 if is_shape else None))
        far = np.outer(_FAR_CUTS if is_shape else (), np.ones_like(error))
        offsets = np.sort(np.vstack([-far, -near, np.zeros_like(error), near, far]), axis=0)
        line = np.where(np.abs(offsets) <= near[-1], top.point[:, None], guess[:, None])
        line[k] = top.point[k] + offsets
        if parametrization.nonnegative[k]:
            line[k] = line[k].clip(min=0)
        yield k, line
