"""Maximum likelihood for many samples at once, with a status for each."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.model.exposure import Form, Schedule
from alt_jax.model.likelihood import Sample, expansion, failures_by_level
from alt_jax.model.parametrization import Parametrization
from alt_jax.numerics.kernels import Shared, Tiling, count_lanes, map_lanes, run, take
from alt_jax.numerics.newton import Maximum, Outcome, Space, maximize

# Indexed by `Outcome`. Stored studies hold these codes, so the order is fixed.
STATUSES = ("converged", "boundary", "no finite maximum", "not converged", "no failure at a level")

# Further starts multiply the shape by these.
_SHAPE_FACTORS = (1.0, 0.2, 5.0, 25.0)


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


def lacks_failures(schedule: Schedule, needed: Array, sample: Sample) -> tuple[Array, Array]:
    """Whether each sample lacks a failure that it needs, and its failures at each level."""
    failures = failures_by_level(schedule, sample, len(needed))
    counts = (rows.count for rows in (sample.failures, sample.intervals) if rows is not None)
    none = (
        sum(count.sum(axis=0) for count in counts) == 0
        if not len(needed)
        else (failures == 0).all(axis=0)
    )
    return none | (needed[:, None] & (failures == 0)).any(axis=0), failures


def _climb(
    form: Form, schedule: Schedule, space: Space, needed: Array, sample: Sample, start: Array
) -> Estimates:
    skip, failures = lacks_failures(schedule, needed, sample)
    evaluate = expansion(form, schedule, sample)
    return Estimates(maximize(evaluate, start, space, skip & jnp.any(space.free)), failures)


def climb(
    parametrization: Parametrization, sample: Sample, start: np.ndarray, tiling: Tiling
) -> Estimates:
    """Newton's method from one start for each sample."""
    shared = map(
        Shared, (parametrization.schedule, parametrization.space, parametrization.needs_failure)
    )
    return run(_climb, parametrization.form, tiling, *shared, sample, start)


def estimate(
    parametrization: Parametrization,
    sample: Sample,
    tiling: Tiling,
    start: np.ndarray | None = None,
) -> Estimates:
    """Fit each sample from `start` or a guess, and again from several guesses if that fails."""
    if start is None:
        start = parametrization.guess(typical_life(sample))
    estimates = climb(parametrization, sample, start, tiling)
    failed = np.flatnonzero(
        np.isin(estimates.maximum.outcome, (Outcome.UNBOUNDED, Outcome.STALLED))
    )
    if not len(failed):
        return estimates
    again = search(parametrization, take(sample, failed), tiling, take(estimates, failed))

    def replace(array: np.ndarray, new: np.ndarray) -> np.ndarray:
        array = array.copy()
        array[..., failed] = new
        return array

    return map_lanes(replace, estimates, again)


def search(
    parametrization: Parametrization, sample: Sample, tiling: Tiling, best: Estimates
) -> Estimates:
    """The highest of the maxima in `best` and of those reached from several guesses."""
    size, starts = count_lanes(sample), _guesses(parametrization, typical_life(sample))
    # Small jobs share a call, so that the tiles are full.
    together = max(tiling.width // size, 1)
    for first in range(0, len(starts), together):
        group = starts[first : first + together]
        copies = sample if len(group) == 1 else take(sample, np.tile(np.arange(size), len(group)))
        found = climb(parametrization, copies, np.hstack(group), tiling)
        for k in range(len(group)):
            best = _higher(best, take(found, slice(k * size, (k + 1) * size)))
    return best


def _higher(old: Estimates, new: Estimates) -> Estimates:
    # A search that ran away wins only if it is clearly higher than a true maximum.
    margin = np.where(new.usable & ~old.usable, -1e-6, 1e-6)
    wins = new.maximum.value > old.maximum.value + margin
    new = new._replace(maximum=new.maximum._replace(first_gradient=old.maximum.first_gradient))
    return map_lanes(lambda a, b: np.where(wins, b, a), old, new)


def typical_life(sample: Sample) -> np.ndarray:
    """Time on test over failures: the scale of an exponential fit that ignores stress."""
    on_test = failures = np.zeros(count_lanes(sample))
    for rows in sample.kinds():
        time = rows.time if rows.upper is None else (rows.time + rows.upper) / 2
        on_test = on_test + np.einsum("rl,rl->l", rows.count, time)
        if rows is not sample.survivors:
            failures = failures + rows.count.sum(axis=0)
    return np.maximum(on_test, 1e-300) / np.maximum(failures, 1)


def _guesses(parametrization: Parametrization, life: np.ndarray) -> list[np.ndarray]:
    guess = parametrization.guess(life)
    own = np.arange(len(guess)) < len(parametrization.form.own)
    shapes = (own & parametrization.positive & parametrization.free)[:, None]
    if not shapes.any():
        return [guess, parametrization.guess(life / 30), parametrization.guess(life * 30)]
    guesses = [guess + shapes * np.log(factor) for factor in _SHAPE_FACTORS]
    if parametrization.form.driven != "scale":
        # The parameters of a family with no scale may be rates, or times.
        guesses += [np.where(shapes, sign * np.log(life), guess) for sign in (-1, 1)]
    return guesses
