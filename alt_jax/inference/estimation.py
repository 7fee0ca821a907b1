"""Maximum likelihood for many samples at once, with a status for each."""

import functools
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from alt_jax.distributions.base import is_built_in
from alt_jax.model.exposure import Form, Schedule
from alt_jax.model.likelihood import expansion, failures_by_level
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Sample
from alt_jax.numerics.kernels import Tiling, run
from alt_jax.numerics.lanes import Shared, count_lanes, map_lanes, put, side_by_side, take
from alt_jax.numerics.newton import Climb, Maximum, Outcome, Space, ascend
from alt_jax.numerics.tiles import Iterative

# Indexed by `Outcome`. Stored studies hold these codes, so the order is fixed.
STATUSES = ("converged", "boundary", "no finite maximum", "not converged", "no failure at a level")

# Further starts multiply the shape by these.
_SHAPE_FACTORS = (0.1, 12.0)
# Starts are scattered in rounds of this size, with these standard deviations in each logarithm.
_SCATTERED_STARTS = 16
_SPREADS = (0.5, 1.0, 2.0, 2.0, 4.0, 4.0, 8.0, 8.0)


class Estimates(NamedTuple):
    """The last axis of each array runs over samples."""

    maximum: Maximum
    failures: Any  # at each level

    @property
    def usable(self) -> np.ndarray:
        return self.maximum.outcome <= Outcome.BOUNDARY

    @property
    def regular(self) -> np.ndarray:
        """Whether standard errors apply."""
        return self.maximum.outcome == Outcome.INTERIOR


def _tally(levels: int, schedule: Schedule, sample: Sample) -> Array:
    return failures_by_level(schedule, sample, levels)


def count_failures(
    parametrization: Parametrization, sample: Sample, tiling: Tiling
) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's failures at each level, and whether it lacks one that an estimate needs."""
    needed = parametrization.needs_failure
    if len(needed):
        failures = run(_tally, len(needed), tiling, Shared(parametrization.schedule), sample)
        lacking = ~failures.any(axis=0) | ~failures[needed].all(axis=0)
    else:
        lacking = sample.failed == 0
        failures = np.zeros((0, len(lacking)))
    return failures, lacking & parametrization.free.any()


@functools.partial(Iterative, begin=Climb.starting_at)
def _climb(form: Form, schedule: Schedule, space: Space, sample: Sample) -> Any:
    return functools.partial(ascend, expansion(form, schedule, sample), space)


def climb(
    parametrization: Parametrization,
    tiling: Tiling,
    sample: Sample,
    start: np.ndarray,
    held: Any = False,
    skip: Any = False,
) -> Maximum:
    """Newton's method from one start for each sample. `held` coordinates stay where they start."""
    free, logarithmic, nonnegative = parametrization.space
    space = Space(free & ~np.full(start.shape, held), Shared(logarithmic), Shared(nonnegative))
    first = start, np.full(start.shape[1], skip)
    return run(
        _climb, parametrization.form, tiling, Shared(parametrization.schedule), space, sample, first
    )


def estimate(
    parametrization: Parametrization,
    sample: Sample,
    tiling: Tiling,
    start: np.ndarray | None = None,
) -> Estimates:
    """Fit each sample from `start` or a guess, and from further starts if that is in doubt."""
    if start is None:
        start = parametrization.guess(typical_life(sample))
    failures, lacking = count_failures(parametrization, sample, tiling)
    best = climb(parametrization, tiling, sample, start, skip=lacking)
    stranded = np.isclose(best.point, start, rtol=1e-9).all(axis=0)
    doubtful = np.flatnonzero(~lacking & in_doubt(parametrization, sample, best, failures))
    if len(doubtful):
        best = put(
            best, doubtful, _search(parametrization, tiling, *take((sample, best), doubtful))
        )
    if not is_built_in(type(parametrization.model.distribution)):
        for seed, spread in enumerate(_SPREADS):
            lost = np.flatnonzero(stranded & (best.outcome == Outcome.STALLED))
            if len(lost):
                part, found = take((sample, best), lost)
                best = put(best, lost, _scatter(parametrization, tiling, part, found, seed, spread))
    return Estimates(best, failures)


def in_doubt(
    parametrization: Parametrization, sample: Sample, found: Maximum, failures: np.ndarray
) -> np.ndarray:
    """Whether the climb failed, or the likelihood may have a second hill.

    Under changing stress, a rising hazard and a harsher step explain the same failures. The limits
    here catch nearly all such hills in simulations (see benchmarks/audit.py).
    """
    doubt = found.outcome > Outcome.BOUNDARY
    own = np.flatnonzero(parametrization.free[: len(parametrization.form.own)])
    counts = failures if len(failures) else sample.failed[None]  # ramps have no levels
    small = counts.sum(axis=0) < 15
    if parametrization.schedule.constant or not len(own):
        return doubt | (small & parametrization.nonnegative.any())
    if not parametrization.positive[own].all():
        return np.ones_like(doubt)
    # The failures that tell the levels apart, and the standard error of ln shape.
    by_level = parametrization.needs_failure.any()
    telling = counts.min(axis=0) if by_level else counts.sum(axis=0) - counts.max(axis=0)
    error = np.sqrt(found.covariance[own, own].max(axis=0))
    return doubt | small | (error > np.select([telling <= 2, telling <= 5], [0.25, 0.5], 1.0))


def _search(
    parametrization: Parametrization, tiling: Tiling, sample: Sample, best: Maximum
) -> Maximum:
    """The highest of `best` and the maxima from further starts.

    Each start first holds its shape while the link adapts, so that it stays on its own hill.
    """
    size, starts = count_lanes(sample), _starts(parametrization, typical_life(sample))
    for copies, start, held in side_by_side(sample, starts, tiling.width):
        adapted = climb(parametrization, tiling, copies, start, held)
        start = np.where(adapted.outcome <= Outcome.BOUNDARY, adapted.point, start)
        found = climb(parametrization, tiling, copies, start)
        for first in range(0, start.shape[1], size):
            best = _higher(best, take(found, slice(first, first + size)))
    return best


def _scatter(
    parametrization: Parametrization,
    tiling: Tiling,
    sample: Sample,
    best: Maximum,
    seed: int,
    spread: float,
) -> Maximum:
    """The best of `best` and the climbs from starts around the guess, the same for every sample.

    Under the guess, a user's family may give the data no probability: a time may lie outside its
    support, or a parameter outside its range. Such a start costs one evaluation.
    """
    size, life, random = count_lanes(sample), typical_life(sample), np.random.default_rng(seed)
    own = np.arange(len(parametrization.names)) < len(parametrization.form.own)
    starts = []
    for k in range(_SCATTERED_STARTS):
        guess = parametrization.guess(life * np.exp(spread * random.standard_normal()))
        # Every other start moves life at all stress levels together.
        moving = parametrization.free & (own | (k % 2 == 1))
        shift = (spread * random.standard_normal(len(own)) * moving)[:, None]
        scaled = parametrization.nonnegative[:, None]
        starts.append((np.where(scaled, guess * np.exp(shift), guess + shift),))
    for copies, start in side_by_side(sample, starts, tiling.width):
        found = climb(parametrization, tiling, copies, start)
        for first in range(0, start.shape[1], size):
            best = _higher_unless_stalled(best, take(found, slice(first, first + size)))
    return best


def _higher_unless_stalled(old: Maximum, new: Maximum) -> Maximum:
    """A climb that stalls at the edge of the support, as at a threshold, loses to a maximum."""

    def rank(maximum: Maximum, rival: Maximum) -> np.ndarray:
        beaten = (maximum.outcome == Outcome.STALLED) & (rival.outcome <= Outcome.BOUNDARY)
        return np.where(beaten, -np.inf, maximum.value)

    return _higher(old._replace(value=rank(old, new)), new._replace(value=rank(new, old)))


def _higher(old: Maximum, new: Maximum) -> Maximum:
    # A search that ran away wins only if it is clearly higher than a true maximum.
    rescue = (new.outcome <= Outcome.BOUNDARY) & (old.outcome > Outcome.BOUNDARY)
    wins = new.value > old.value + np.where(rescue, -1e-7, 1e-7)
    new = new._replace(first_gradient=old.first_gradient)
    return map_lanes(lambda a, b: np.where(wins, b, a), old, new)


def _starts(
    parametrization: Parametrization, life: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Starting points, each with the coordinates to hold at first."""
    guess = parametrization.guess(life)
    coordinate, none = np.indices(guess.shape)[0], np.zeros(guess.shape, bool)
    own = (coordinate < len(parametrization.form.own)) & parametrization.free[:, None]
    starts = [(guess, own)]
    for k in np.flatnonzero(parametrization.nonnegative & parametrization.free):
        starts.append((np.where(coordinate == k, 0.0, guess), coordinate == k))
    shapes = own & parametrization.positive[:, None]
    if shapes.any():
        starts += [(guess + shapes * np.log(factor), shapes) for factor in _SHAPE_FACTORS]
    if shapes.any() and parametrization.form.driven != "scale":
        # The parameters of a family with no scale may be rates, or times.
        starts += [(np.where(shapes, sign * np.log(life), guess), none) for sign in (-1, 1)]
    return starts


def typical_life(sample: Sample) -> np.ndarray:
    """Time on test over failures: the scale of an exponential fit that ignores stress."""
    on_test = np.zeros(count_lanes(sample))
    for rows in sample.kinds():
        time = rows.time if rows.upper is None else (rows.time + rows.upper) / 2
        on_test += np.einsum("rl,rl->l", rows.count, time)
    return np.maximum(on_test, 1e-300) / np.maximum(sample.failed, 1)
