"""The signed root of the likelihood ratio for a hypothesis, in resamples that are drawn under it.

The root needs only the supremum of the likelihood, so a resample needs no estimate to have one.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes, Points, join, map_lanes, take
from alt_jax.engine.threads import map_spans, spans
from alt_jax.inference.draws import MOST_SOURCES
from alt_jax.inference.interface import Problem, Sampler
from alt_jax.inference.intervals.constraints import Constraint
from alt_jax.inference.intervals.resampling import ParametricBootstrap, refit
from alt_jax.inference.solvers.maximum_likelihood import Newton
from alt_jax.inference.solvers.supremum import supremum
from alt_jax.numerics.newton import FAR, Outcome

# If the observed root is above this, a resample with a negative root cannot be the quantile, so it
# needs no constrained fit.
_ONE_SIDED_ROOT = 0.5


class Calibration(NamedTuple):
    """The settings with which observed samples are resampled to calibrate their bounds."""

    sampler: Sampler
    key: np.ndarray
    replicates: np.ndarray  # whose random numbers each sample's resamples take
    resamples: int
    threaded: bool = False  # a study is on all cores already


class Hypotheses(NamedTuple):
    """Hypothesised values to test, each for one observed sample."""

    sample: np.ndarray
    value: np.ndarray
    error: np.ndarray  # roughly the target's standard error there
    point: Points  # the constrained fit at the value
    outward: np.ndarray  # −1 for a lower bound, 1 for an upper
    root: np.ndarray  # the sample's own, which is positive if the value lies outward


class Roots(NamedTuple):
    """The resamples' signed roots, and related facts, each of shape (hypotheses, resamples)."""

    root: np.ndarray  # infinite where a search failed, so that it widens the bound
    supremum: Lanes  # of the log-likelihood
    outcome: np.ndarray
    chance: np.ndarray  # for a resample with no failure the probability of that, and otherwise NaN


def signed_roots(
    observed: Problem,
    calibration: Calibration,
    constraint: Constraint,
    hypotheses: Hypotheses,
) -> Iterator[tuple[slice, Roots]]:
    """Yield the roots of the resamples, for some hypotheses at a time.

    The hypotheses' points are in the coordinates of `observed`, and the constraint in the plan's.
    """
    sampler, resamples = calibration.sampler, calibration.resamples
    # The plan may centre stress differently from the data.
    change = np.linalg.solve(sampler.problem.matrix, observed.matrix)
    width = sampler.tiling.width
    for span in spans(len(hypotheses.value), int(np.clip(2 * width // resamples, 1, MOST_SOURCES))):
        part = slice(span.start, span.stop)
        some = take(hypotheses, part)
        replicates = calibration.replicates[some.sample]
        replay = ParametricBootstrap(
            sampler, change @ some.point, calibration.key, replicates, resamples
        )
        test = functools.partial(_test, replay, resamples, constraint, some)
        size = len(span) * resamples
        chunks = (
            map_spans(test, size, width) if calibration.threaded else map(test, spans(size, width))
        )
        yield part, map_lanes(lambda x: x.reshape(-1, resamples), join(list(chunks)))


def outline(sampler: Sampler, constraint: Constraint, chunk: Chunk) -> None:
    """Make the compiled calls of `signed_roots`, on a chunk that only compiles them."""
    (sample, point, _), ones = sampler.outline(chunk), np.ones(chunk.used)
    Newton().estimate(sampler.problem, chunk, sample, point)
    constraint.fit(chunk, sample, constraint.given(ones, ones), point, ones == 0)


def _test(
    replay: ParametricBootstrap,
    resamples: int,
    constraint: Constraint,
    hypotheses: Hypotheses,
    lanes: range,
) -> Roots:
    """Draw a chunk of resamples, and fit each with and without its hypothesis to get its root."""
    problem, (chunk, sample, parents, estimates) = (
        replay.problem,
        refit(replay, Newton(), lanes),
    )
    parent, number = np.divmod(np.arange(lanes.start, lanes.stop), resamples)
    given = take(constraint.given(hypotheses.value, hypotheses.error), parent)
    # Future values at evenly spaced quantiles add less noise than random ones would.
    given = constraint.replayed(given, replay.points[:, parent], (number + 1) / (resamples + 1))
    outcome, doubtful = chunk.fetch((estimates.maximum.outcome, estimates.doubtful))
    best = supremum(problem, chunk, sample, estimates)
    top, side = chunk.fetch(best.value), constraint.side(chunk, best, given)
    # The likelihood may rise without end, as where a line passes through every failure.
    if (endless := np.isnan(top) & (outcome == Outcome.UNBOUNDED)).any():
        side = np.where(endless, constraint.side(chunk, estimates.maximum, given), side)
        top = np.where(endless, np.inf, top)
    side = side * hypotheses.outward[parent]

    unknown = np.isnan(top + side)
    skip = unknown | ((hypotheses.root > _ONE_SIDED_ROOT)[parent] & (side < 0) & ~endless)
    constrained, point, _ = constraint.fit(chunk, sample, given, parents, skip)
    if endless.any():
        # If a shape runs off under the hypothesis too, the ratio has no value.
        moves = np.abs(chunk.fetch(point) - chunk.fetch(parents))
        moved = moves[problem.shapes].max(axis=0, initial=0)
        unknown |= endless & ~((moved < FAR) & np.isfinite(constrained))
        skip |= endless
    # A search gets a second start if it failed, or if there may be several local maxima.
    if (again := ~skip & (doubtful | np.isnan(constrained))).any():
        constrained = np.fmax(
            constrained, constraint.fit(chunk, sample, given, best.point, ~again).value
        )
    with np.errstate(invalid="ignore"):
        root = side * np.sqrt(2 * np.maximum(top - constrained, 0.0))
    root = np.where(skip & ~endless, 0.0, root)
    failed = unknown | (np.isnan(root) & (side > 0))

    chance = np.full(len(lanes), np.nan)
    if len(empty := np.flatnonzero((outcome > Outcome.BOUNDARY) & (top == 0))):
        part, given = chunk.select(empty, (sample, parents))
        chance[empty] = np.exp(problem.log_likelihoods(part, *given))
    outcome = np.where(outcome == Outcome.STALLED, Outcome.UNBOUNDED, outcome)
    return Roots(
        np.where(failed, np.inf, np.nan_to_num(root)),
        top,
        np.where(failed, Outcome.STALLED, outcome).astype(np.int8),
        chance,
    )
