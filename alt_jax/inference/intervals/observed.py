"""The value at which an observed sample's signed root has a given size, found by bracketing.

This serves where the searches of `profile` cannot: for samples with no maximum, and for events.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes, Points, join, put, take
from alt_jax.engine.threads import spans
from alt_jax.inference.estimates import Estimates
from alt_jax.inference.interface import Problem
from alt_jax.inference.intervals.constraints import Constrained, Constraint
from alt_jax.inference.solvers.supremum import supremum

_MOST_STEPS, _MOST_FAILURES = 80, 8
# A search ends this near the wanted root, or when its bracket is this many `Bracket.unit`s wide.
_TOLERANCE = 1e-5
# A constrained fit is repeated with a steeper penalty, that for this share of the standard error,
# until the log-likelihood stops changing.
_TIGHTER, _MOST_TIGHTENINGS, _SETTLED = 0.15, 4, 1e-5


class Bracket(NamedTuple):
    """The start, the first step and the limits of the search for each value."""

    start: np.ndarray
    unit: np.ndarray  # about one standard error
    least: np.ndarray
    most: np.ndarray


class Crossing(NamedTuple):
    """A hypothesised value, with the sample's signed root and its constrained fit there."""

    value: Lanes  # NaN if the search failed
    root: np.ndarray
    point: Points
    error: np.ndarray
    beyond: np.ndarray  # −1 or 1 if the value that was sought lies beyond this one, and else 0

    @property
    def end(self) -> np.ndarray:
        """The value that was sought, which is infinite if it lies beyond the range."""
        return np.select([self.beyond < 0, self.beyond > 0], [-np.inf, np.inf], self.value)

    def bound(self, outward: np.ndarray) -> np.ndarray:
        """Return `end`, unless it lies beyond the range on the side that would narrow a bound."""
        return np.where(self.beyond == -outward, self.value, self.end)


class Observed:
    """A chunk of samples with the suprema of their likelihoods, which are in `top`."""

    def __init__(self, problem: Problem, chunk: Chunk, sample: Any, estimates: Estimates) -> None:
        self.problem, self.chunk, self.sample = problem, chunk, sample
        self.top = chunk.fetch(supremum(problem, chunk, sample, estimates))
        self.has_maximum, self._doubtful = estimates.usable, estimates.doubtful

    @property
    def has_supremum(self) -> np.ndarray:
        return ~np.isnan(self.top.value)

    @property
    def no_failure(self) -> Lanes:
        """Whether each sample has no failure, so that its likelihood has the supremum 1."""
        empty = ~self.has_maximum & (self.top.value == 0)
        if empty.any():
            empty &= self.problem.has_no_failure(self.chunk.fetch(self.sample))
        return empty

    @property
    def centre(self) -> Points:
        """Each sample's estimate, or else the guess from which its fit would start."""
        return np.where(self.has_maximum, self.top.point, self._further_starts[0])

    def crossing(
        self, constraint: Constraint, lanes: np.ndarray, root: np.ndarray, within: Bracket
    ) -> Crossing:
        """Find the value at which each of the samples in `lanes` has that signed root.

        Steps double until they pass it, and the Illinois method then closes in. Where the root
        jumps, or a fit fails, the answer is the end of the bracket that gives the wider interval.
        """
        size, none = len(lanes), np.full(len(lanes), np.nan)
        last = Crossing(none, none, self.centre[:, lanes], within.unit, np.zeros(size))
        outer, outward = last, np.sign(root)
        # The bracket's lower and upper end, and by how much the root there exceeds the one wanted.
        ends, gaps = np.full((2, 2, size), np.nan)
        trial, step = within.start.clip(within.least, within.most), within.unit.copy()
        failures, moved, running = np.zeros(size), np.full(size, -1), np.ones(size, bool)
        found = np.zeros(size, bool)
        for _ in range(_MOST_STEPS):
            if not len(k := np.flatnonzero(running)):
                break
            new = self._at(constraint, lanes[k], trial[k], within.unit[k], last.point[:, k])
            gap, failed = new.root - root[k], np.isnan(new.root)
            lost, k, new, gap = k[failed], k[~failed], take(new, ~failed), gap[~failed]
            last = put(last, k, new)
            outer = put(outer, k[gap * outward[k] > 0], take(new, gap * outward[k] > 0))
            side = (gap > 0).astype(int)
            gaps[1 - side, k] /= np.where(moved[k] == side, 2, 1)
            ends[side, k], moved[k] = new.value, side
            gaps[side, k] = gap.clip(-1, 1)  # at a jump, the method then bisects

            low, high = ends[:, k]
            with np.errstate(invalid="ignore"):
                share = np.nan_to_num(gaps[0, k] / (gaps[0, k] - gaps[1, k]), nan=0.5)
            onward = (new.value - np.sign(gap) * step[k]).clip(within.least[k], within.most[k])
            trial[k] = np.where(np.isnan(low + high), onward, low + share * (high - low))
            step[k] *= 2
            found[k] = np.abs(gap) < _TOLERANCE
            stuck = np.isnan(low + high) & (onward == new.value) & ~found[k]
            last.beyond[k] = np.where(stuck, -np.sign(gap), 0)
            running[k] = ~(found[k] | stuck | (high - low < _TOLERANCE * within.unit[k]))

            # After a fit that failed, the next trial lies nearer to the last one that did not.
            failures[lost] += 1
            trial[lost] = (trial[lost] + last.value[lost]) / 2
            step[lost] = np.abs(trial[lost] - last.value[lost])
            running[lost] = (failures[lost] < _MOST_FAILURES) & ~np.isnan(trial[lost])
        unsettled = ~found & (last.beyond == 0) & ~np.isnan(last.value)
        last.beyond[unsettled] = (outward * np.isnan(outer.value))[unsettled]
        bracketed = np.flatnonzero(unsettled & ~np.isnan(outer.value))
        return put(last, bracketed, take(outer, bracketed))

    def _at(
        self,
        constraint: Constraint,
        lanes: np.ndarray,
        value: np.ndarray,
        error: np.ndarray,
        start: Points,
    ) -> Crossing:
        """Fit under each hypothesis, from `start` and from others, and return the signed root."""
        further = [] if self._sure[lanes].all() else self._further_starts[1:]
        starts = np.hstack([start, *(x[:, lanes] for x in (self.centre, *further))])
        each = np.tile(np.arange(len(lanes)), 2 + len(further))
        skip = self._sure[lanes[each]] & (np.arange(len(each)) >= 2 * len(lanes))
        tried = self._fit(constraint, lanes[each], value[each], error[each], starts, skip)
        # Of the starts that reached the same local maximum, only the first is refined.
        heights = tried.value.reshape(-1, len(lanes)).copy()
        for k in range(1, len(heights)):
            heights[k, (np.abs(heights[:k] - heights[k]) < _SETTLED).any(axis=0)] = np.nan
        tried = tried._replace(value=heights.ravel())
        tried = self._tightened(constraint, lanes[each], value[each], tried)

        drop = self.top.value[lanes[each]] - tried.value
        least = np.nan_to_num(drop, nan=np.inf).reshape(heights.shape).argmin(axis=0)
        best, drop = take((tried, drop), least * len(lanes) + np.arange(len(lanes)))
        top, given, sides = take(self.top, lanes), constraint.given(value, error), []
        for span in spans(len(lanes), self.chunk.tiling.width):
            part = take((top, given), slice(span.start, span.stop))
            sides.append(constraint.side(Chunk(self.chunk.tiling, len(span)), *part))
        root = np.concatenate(sides) * np.sqrt(2 * np.maximum(drop, 0.0))
        return Crossing(value, root, best.point, best.error, np.zeros(len(lanes)))

    def _tightened(
        self, constraint: Constraint, lanes: np.ndarray, value: np.ndarray, found: Constrained
    ) -> Constrained:
        """Refit with ever steeper penalties, since an end needs more digits than a rank does."""
        k = np.flatnonzero(~np.isnan(found.error + found.value))
        error = found.error[k]
        for _ in range(_MOST_TIGHTENINGS):
            if not len(k):
                break
            given = lanes[k], value[k], _TIGHTER * error, found.point[:, k], np.zeros(len(k), bool)
            new = self._fit(constraint, *given)
            reached, moved = ~np.isnan(new.value), np.abs(new.value - found.value[k]) > _SETTLED
            found = put(found, k[reached], take(new._replace(error=found.error[k]), reached))
            k, error = k[moved], new.error[moved]
        return found

    def _fit(
        self,
        constraint: Constraint,
        lanes: np.ndarray,
        value: np.ndarray,
        error: np.ndarray,
        start: Points,
        skip: Lanes,
    ) -> Constrained:
        """Fit the samples in `lanes` under their hypotheses, a chunk at a time."""
        results = []
        for span in spans(len(lanes), self.chunk.tiling.width):
            part = slice(span.start, span.stop)
            # A bracket may take hundreds of fits, each of which may run to its last evaluation.
            chunk, sample = self.chunk.whole.select(lanes[part], self.sample)
            given = constraint.given(value[part], error[part])
            found = constraint.fit(chunk, sample, given, start[:, part], skip[part])
            results.append(found._replace(point=chunk.fetch(found.point)))
        return join(results)

    @functools.cached_property
    def _sure(self) -> Lanes:
        """Whether each likelihood has one clear maximum, so that no further start is needed."""
        return self.has_maximum & ~self._doubtful

    @functools.cached_property
    def _further_starts(self) -> list[Points]:
        problem, chunk = self.problem, self.chunk
        hints = chunk.fetch(problem.screen(chunk, self.sample).hints)
        return [start.point for start in problem.further_starts(hints)]
