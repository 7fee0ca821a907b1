"""A survey of the likelihood region, to find where a search for a target's extreme should start.

A *cut* holds one coordinate at a value, and the likelihood is maximised over the others. The cuts
across one coordinate form a *line*. Under changing stress the region curves as the shape varies,
but its section at one shape is simple.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from alt_jax.engine.lanes import Lanes, Points, join, put, take
from alt_jax.inference.interface import Problem
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.solvers.newton import Climber
from alt_jax.inference.solvers.ridges import follow_ridges, profiled_coordinates
from alt_jax.numerics.newton import Maximum

# Each of the distribution's own coordinates is cut at these multiples of its standard error, and,
# to find a second part of the region, at these distances in its logarithm.
_CUTS, _FAR_CUTS = (0.6, 1.2, 1.7), (1.2, 2.4, 4.0)
# The link's coefficients are cut too, if they are few.
_LINK_CUTS = (1.5,)
# A start's log-likelihood must exceed that on the region's boundary by this share of root²/2.
_LEAST_HEIGHT = 0.005
# The likelihood may be infinite where a threshold meets the first failure, whatever the other
# parameters are. So the region stops at this share of the estimate's distance from there.
_NEAREST = 1e-3


class Survey(NamedTuple):
    """The cuts of each sample. Those on one line are together, and in their order along it."""

    across: np.ndarray  # (cuts,): the coordinate that each holds
    line: np.ndarray  # (cuts,): the label of each one's line
    leading: np.ndarray  # (cuts,): whether its line may lead to an extreme that no other finds
    point: Lanes  # (coordinates, cuts, samples)
    drop: np.ndarray  # (cuts, samples): of the log-likelihood from its maximum
    value: Lanes  # (targets, cuts, samples)
    error: Lanes  # of the targets within each cut
    ceiling: Points  # where the region stops: infinite, except for a threshold
    first_failure: Points | None

    def starts(
        self, root: np.ndarray, target: np.ndarray, sample: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each end's most promising cut, and which others to start from, as (cuts, ends)."""
        height = root**2 / 2 - self.drop[:, sample]
        inside = height > _LEAST_HEIGHT * root**2 / 2
        with np.errstate(invalid="ignore", over="ignore"):
            half_width = np.nan_to_num(np.sqrt(2 * height) * self.error[target, :, sample].T)
            wald_end = np.sign(root) * self.value[target, :, sample].T + half_width
        wald_end = np.where(inside & ~np.isnan(wald_end), wald_end, -np.inf)
        before, after = _neighbours(wald_end, self.line)
        # Start where Wald's end peaks along a line, or at the line's last cut inside the region.
        likely = ((wald_end > before) & (wald_end >= after)) | np.isneginf(
            np.minimum(before, after)
        )
        best = wald_end.argmax(axis=0)
        other = np.arange(len(wald_end))[:, None] != best
        return best, other & inside & likely & self.leading[:, None]


def survey(fitted: Fitted, lanes: np.ndarray) -> Survey:
    """Survey the likelihood regions of the samples in `lanes`, by maximising within each cut."""
    problem, top = fitted.estimands.problem, take(fitted.estimates.maximum, lanes)
    climber = Climber.of_likelihood(problem, fitted.chunk, fitted.sample)
    hints = take(fitted.chunk.fetch(problem.screen(fitted.chunk, fitted.sample).hints), lanes)
    across, found = _cuts(problem, climber, lanes, top, problem.guess(hints))
    line, leading = across, problem.own[across]

    first_failure = take(problem.ceilings(fitted.chunk, fitted.sample), lanes)
    ceiling = np.full_like(top.point, np.inf)
    if first_failure is not None:
        gap = (first_failure - top.point)[problem.thresholds]
        ceiling[problem.thresholds] = first_failure[problem.thresholds] - _NEAREST * gap
    if problem.may_have_ridges(fitted.sample):
        coordinate, steps = follow_ridges(problem, climber, lanes, top, ceiling)
        further = coordinate[::2].repeat(2 * steps.value.shape[1])
        across, line = np.append(across, further), np.append(line, -1 - further)
        leading = np.append(leading, np.ones(len(further), bool))
        found = join([found, Maximum(*map(_end_to_end, steps))])

    near = fitted.estimands.linearise(found.point, found.covariance, fitted.chunk.tiling)
    point, value, error = (x.reshape(len(x), -1, len(lanes)) for x in (found.point, *near[:2]))
    drop = top.value - found.value.reshape(-1, len(lanes))
    drop[(point > ceiling[:, None]).any(axis=0)] = np.inf
    return Survey(across, line, leading, point, drop, value, error, ceiling, first_failure)


def _cuts(
    problem: Problem, climber: Climber, lanes: np.ndarray, top: Maximum, guess: Lanes
) -> tuple[np.ndarray, Maximum]:
    """Return the coordinate that each cut holds, and the highest points, cut after cut."""
    coordinates, lines = zip(*_lines(problem, guess, top), strict=True)
    across, size = np.repeat(coordinates, [line.shape[1] for line in lines]), len(lanes)
    starts = np.concatenate(lines, axis=1).reshape(len(top.point), -1)
    held = np.arange(len(starts))[:, None] == across.repeat(size)

    found = climber.climb(np.tile(lanes, len(across)), starts, held)
    # The cuts may miss a small second part of the region. The profile then has a peak near it, from
    # which an unconstrained search reaches that local maximum.
    drop = top.value - found.value.reshape(-1, size)
    peaks = (-drop > np.maximum(*_neighbours(-drop, across))) & (drop > 1e-6)
    if len(others := np.flatnonzero(peaks)):
        local_maxima = climber.climb(lanes[others % size], found.point[:, others])
        apart = np.abs(local_maxima.value - top.value[others % size]) > 1e-6
        found = put(found, others[apart], take(local_maxima, np.flatnonzero(apart)))
    return across, found


def _end_to_end(paths: Lanes) -> np.ndarray:
    """Join each coordinate's downward and upward paths into one line, and list all the cuts."""
    lines = np.concatenate([paths[..., ::2, ::-1, :], paths[..., 1::2, :, :]], axis=-2)
    return lines.reshape(*lines.shape[:-3], -1)


def _neighbours(values: Lanes, line: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the values at the cuts before and after each on its line, or −∞."""
    linked, none = (np.diff(line) == 0)[:, None], np.full_like(values[:1], -np.inf)
    return (
        np.vstack([none, np.where(linked, values[:-1], -np.inf)]),
        np.vstack([np.where(linked, values[1:], -np.inf), none]),
    )


def _lines(problem: Problem, guess: Lanes, top: Maximum) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each coordinate to cut, and a start on each cut: (coordinates, cuts, samples)."""
    own = problem.own
    error: Any  # NumPy's stubs refuse a `clip` whose only bound may be None
    for k in profiled_coordinates(problem):
        error, is_shape = np.sqrt(top.covariance[k, k]), own[k] and problem.unitless[k]
        near = np.outer(_CUTS if own[k] else _LINK_CUTS, error.clip(max=1 if is_shape else None))
        far = np.outer(_FAR_CUTS if is_shape else (), np.ones_like(error))
        offsets = np.sort(np.vstack([-far, -near, np.zeros_like(error), near, far]), axis=0)
        line = np.where(np.abs(offsets) <= near[-1], top.point[:, None], guess[:, None])
        line[k] = top.point[k] + offsets
        if problem.nonnegative[k]:
            line[k] = line[k].clip(min=0)
        yield k, line
