"""The signed root of the likelihood ratio for a value of a target, in resamples drawn at it."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.arrays import total
from alt_jax.engine.chunks import Tiling
from alt_jax.engine.lanes import Lanes, Points, Shared, take
from alt_jax.engine.threads import map_spans, spans
from alt_jax.engine.tiles import Iterative
from alt_jax.experiment.sampling import MOST_SOURCES, Sampler
from alt_jax.inference.estimators.maximum_likelihood import Newton
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.intervals.resampling import Refitted, Replay, refit
from alt_jax.inference.targets.estimands import Estimands, Formula, Numbers
from alt_jax.model.counts import confined
from alt_jax.model.likelihood import expansion
from alt_jax.model.lives import Form
from alt_jax.model.sample import Sample
from alt_jax.model.schedule import Schedule
from alt_jax.numerics.derivatives import Coordinates, Quadratic, expand, partials
from alt_jax.numerics.linalg import times
from alt_jax.numerics.newton import Climb, Maximum, Outcome, Space, ascend

# A target is held at its value by a spring this many times as stiff as the likelihood. A stiffer
# one slows Newton's method where the target is curved. What this one yields is corrected for.
_STIFFNESS = 50.0
# In squared standard errors, as a root needs only three decimals.
_TOLERANCE = 1e-5


class Calibration(NamedTuple):
    """How the samples of a `Fitted` are resampled."""

    sampler: Sampler
    estimands: Estimands  # the same targets, for the sampler's parametrization
    key: np.ndarray
    replicates: np.ndarray  # whose random numbers each sample's resamples take
    resamples: int
    threaded: bool = False  # a study is on all cores already


class Hypotheses(NamedTuple):
    """Values of one target to test."""

    point: Points  # the best fit that has the value
    sample: np.ndarray
    value: np.ndarray
    error: np.ndarray  # about the target's standard error there
    outward: np.ndarray  # −1 for a lower bound, 1 for an upper
    one_sided: np.ndarray  # whether a negative root may be given as 0, which saves its fit


class _Target(NamedTuple):
    """A logit may grow exponentially in the coordinates, so it is held through its asinh."""

    formula: Formula
    tamed: bool

    def __call__(self, numbers: Numbers, point: Coordinates) -> Array:
        value = jnp.broadcast_to(self.formula(numbers, point), point[0].shape)
        return jnp.arcsinh(value) if self.tamed else value


def signed_roots(
    fitted: Fitted, calibration: Calibration, target: int, hypotheses: Hypotheses
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """For some hypotheses at a time, the roots and the outcomes, of shape (hypotheses, resamples).

    A root is positive if the value lies outward of the resample's estimate, and NaN without one.
    """
    sampler, resamples = calibration.sampler, calibration.resamples
    # The plan may centre stress differently from the data.
    change = np.linalg.solve(
        sampler.parametrization.matrix, fitted.estimands.parametrization.matrix
    )
    width = Tiling.many(sampler.rows).width
    for span in spans(len(hypotheses.value), int(np.clip(2 * width // resamples, 1, MOST_SOURCES))):
        part = slice(span.start, span.stop)
        some = take(hypotheses, part)
        replicates = calibration.replicates[some.sample]
        replay = Replay(sampler, change @ some.point, calibration.key, replicates, resamples)
        test = functools.partial(_test, replay, calibration, target, some)
        size = len(span) * resamples
        chunks = (
            map_spans(test, size, width) if calibration.threaded else map(test, spans(size, width))
        )
        roots, outcomes = (
            np.concatenate(x).reshape(len(span), -1) for x in zip(*chunks, strict=True)
        )
        yield part, roots, outcomes


def _test(
    replay: Replay, calibration: Calibration, k: int, hypotheses: Hypotheses, lanes: range
) -> tuple[np.ndarray, np.ndarray]:
    estimands, found = calibration.estimands, refit(replay, Newton(), lanes)
    target = _Target(estimands.formulas[k], estimands.scales[k] == "logit")
    parent = np.arange(lanes.start, lanes.stop) // calibration.resamples
    value, error, outward, one_sided = (x[parent] for x in hypotheses[2:])
    if target.tamed:
        value, error = np.arcsinh(value), error / np.hypot(1, value)
    held = _Holder(found, estimands, target, Shared(estimands.numbers[k]), value)

    best, doubtful = found.estimates.maximum, found.estimates.doubtful
    outcome, top, doubtful = found.chunk.fetch((best.outcome, best.value, doubtful))
    side = -outward * np.sign(held.offset(best)[0])
    usable = (outcome <= Outcome.BOUNDARY) & ~np.isnan(side)
    skip = ~usable | (one_sided & (side < 0))
    stiffness = _STIFFNESS / error**2
    profile = held.maximum(stiffness, found.parents, skip)
    # A search that failed, or one in a likelihood that may have two hills, gets a second start.
    if (again := ~skip & (doubtful | np.isnan(profile))).any():
        profile = np.fmax(profile, held.maximum(stiffness, best.point, ~again))
    with np.errstate(invalid="ignore"):
        root = np.where(skip, 0.0, side * np.sqrt(2 * np.maximum(top - profile, 0.0)))
    lost = (outcome <= Outcome.BOUNDARY) & (~usable | np.isnan(root))
    return np.where(usable, root, np.nan), np.where(lost, Outcome.STALLED, outcome).astype(np.int8)


class _Holder(NamedTuple):
    """Fits a chunk of resamples with the target held at each one's value."""

    resamples: Refitted
    estimands: Estimands
    target: _Target
    numbers: Shared
    value: np.ndarray

    def maximum(self, stiffness: np.ndarray, start: Points, skip: np.ndarray) -> np.ndarray:
        """The profile log-likelihood, or NaN."""
        space, chunk = self.estimands.parametrization, self.resamples.chunk
        shared = Shared(space.schedule), Shared(space.space), self.numbers
        given = self.resamples.sample, self.value, stiffness, (start, skip)
        found = chunk.run(_held_climb, (space.form, self.target), *shared, *given)
        (offset, variance), (value, outcome) = (
            self.offset(found),
            chunk.fetch((found.value, found.outcome)),
        )
        # The spring is slack at the value itself, and the top's parabola says how far down that is.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            drop = np.where(variance > 0, offset**2 / (2 * variance), 0.0)
        return np.where(outcome <= Outcome.UNBOUNDED, value - drop, np.nan)

    def offset(self, found: Maximum) -> tuple[np.ndarray, np.ndarray]:
        """How far the target is from its value, and its variance."""
        chunk, given = self.resamples.chunk, (found.point, found.covariance, found.outcome)
        value, variance = chunk.fetch(chunk.run(_spread, self.target, self.numbers, *given))
        return value - self.value, variance


def _spread(
    target: _Target, numbers: Numbers, point: Array, covariance: Array, outcome: Array
) -> tuple[Array, Array]:
    # A runaway point could make a target's own search slow.
    point = jnp.where(outcome <= Outcome.UNBOUNDED, point, 1.0)
    value, slopes = partials(lambda u: target(numbers, u), tuple(point))
    gradient = jnp.stack(slopes)
    return value, total(gradient * times(covariance, gradient))


@functools.partial(Iterative, begin=Climb.starting_at)
def _held_climb(
    static: tuple[Form, _Target],
    schedule: Schedule,
    space: Space,
    numbers: Numbers,
    sample: Sample,
    value: Lanes,
    stiffness: Lanes,
) -> Callable[[Climb], Climb]:
    form, target = static
    log_likelihood = expansion(form, schedule, sample)

    def energy(point: Coordinates) -> Array:
        return stiffness / 2 * (target(numbers, point) - value) ** 2

    def evaluate(point: Array) -> Quadratic:
        return Quadratic(*map(jnp.subtract, log_likelihood(point), expand(energy, point)))

    return functools.partial(ascend, evaluate, confined(form, space, sample), tolerance=_TOLERANCE)
