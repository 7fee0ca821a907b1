"""Profile-likelihood intervals, for any target and many samples at once.

An end is the extreme of the target over the whole region where the likelihood stays above a floor.
A quick search finds the extreme next to Wald's end. Where there may be another, or that search
fails, a sure one starts from points all over the region.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.arrays import total
from alt_jax.engine.lanes import Lanes, Shared, join, put, take
from alt_jax.engine.threads import spans
from alt_jax.engine.tiles import Iterative, if_any
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.intervals.region import survey
from alt_jax.inference.targets.estimands import Formula, combine
from alt_jax.inference.targets.scales import SCALES
from alt_jax.model.counts import confined
from alt_jax.model.likelihood import expansion
from alt_jax.model.lives import Form
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Sample
from alt_jax.model.schedule import Schedule
from alt_jax.numerics.barrier import Barrier, Goal, press
from alt_jax.numerics.contour import Approach, End, approach
from alt_jax.numerics.derivatives import Coordinates, Expansion, Quadratic, expand
from alt_jax.numerics.newton import FIRST_REACH, Space

# The quick search is not trusted under changing stress if the standard error of ln shape is above
# this, or anywhere if its end is this many times as far as Wald's, or as near.
_LOOSE_SHAPE, _MOST_STRETCH = 0.4, 2.5
# Beyond this, a logarithm or a logit rounds to the limit of its range.
SATURATED = 750.0

Static = tuple[Form, tuple[Formula, ...]]  # the model and the targets' formulas


class Wanted(NamedTuple):
    """A list of ends to find."""

    root: np.ndarray  # the signed root of twice the drop in log-likelihood there
    target: np.ndarray
    sample: np.ndarray


def profile(fitted: Fitted, confidence: Confidence) -> np.ndarray:
    found = np.full((2, *fitted.near.value.shape), np.nan)
    found[confidence.wanted] = profile_ends(fitted, confidence.z[confidence.wanted, 0])
    return in_own_units(fitted, found)


def in_own_units(fitted: Fitted, ends: np.ndarray) -> np.ndarray:
    """From shape (2, targets, samples) on the computing scales, to (targets, 2, samples)."""
    values = (target.back(ends[:, k]) for k, target in enumerate(fitted.values))
    pairs = zip(values, (SCALES[scale] for scale in fitted.estimands.scales), strict=True)
    return np.stack([np.clip(x, scale.least, scale.most) for x, scale in pairs])  # for rounding


def profile_ends(fitted: Fitted, roots: np.ndarray) -> np.ndarray:
    """Shape (roots, targets, samples), on each target's computing scale. No root may be 0."""
    targets, samples = fitted.near.value.shape
    ends = np.empty((len(roots) * targets, samples))
    # A full chunk is searched once for each root and target, so that it need not be copied.
    for jobs in spans(len(ends), max(fitted.chunk.tiling.width // samples, 1)):
        side, target = (x.repeat(samples) for x in np.divmod(jobs, targets))
        wanted = Wanted(roots[side], target, np.tile(np.arange(samples), len(jobs)))
        ends[jobs] = _trusted_ends(fitted, wanted).value.reshape(len(jobs), samples)
    job, sample = np.nonzero(
        np.isnan(ends) & ~np.isnan(np.tile(fitted.near.value, (len(roots), 1)))
    )
    if len(job):
        ends[job, sample] = _sure(
            fitted, Wanted(roots[job // targets], job % targets, sample)
        ).value
    return ends.reshape(len(roots), targets, samples)


def find_ends(fitted: Fitted, wanted: Wanted) -> End:
    """Each end and the point that has it: infinite if it is never reached, NaN if not found."""
    found = _trusted_ends(fitted, wanted)
    estimated = ~np.isnan(fitted.near.value[wanted.target, wanted.sample])
    if len(doubtful := np.flatnonzero(np.isnan(found.value) & estimated)):
        found = put(found, doubtful, _sure(fitted, take(wanted, doubtful)))
    return found


def _trusted_ends(fitted: Fitted, wanted: Wanted) -> End:
    """The ends that need no search or only the quick one, and NaN for the others."""
    estimands, (root, target, sample) = fitted.estimands, wanted
    value, error = fitted.near.value[target, sample], fitted.near.error[target, sample]
    # No search moves a target that rests on fixed parameters, or one that is at its limit already.
    # A user's function may be flat at the estimate alone.
    settled = (error == 0) & (estimands.built_in[target] | ~estimands.parametrization.free.any())
    settled |= estimands.unitless[target] & (np.sign(root) * value > SATURATED)
    skip = settled | np.isnan(value) | _may_bend(fitted)[sample]
    found = _quick(fitted, wanted, skip)
    with np.errstate(divide="ignore", invalid="ignore"):
        stretch = (found.value - value) / (root * error)
    odd = (stretch < 1 / _MOST_STRETCH) | (stretch > _MOST_STRETCH)
    return found._replace(value=np.select([settled, odd], [value, np.nan], found.value))


def _may_bend(fitted: Fitted) -> np.ndarray:
    """Whether each region may bend so far that a target has several extremes on it."""
    space, estimates = fitted.estimands.parametrization, fitted.estimates
    own = np.flatnonzero(space.free_own)
    if space.thresholds.any() or space.fractions.any() or _varies_by_step(space):
        return np.ones(len(estimates.usable), bool)
    if space.schedule.constant or not len(own):
        return np.zeros(len(estimates.usable), bool)
    loose = estimates.maximum.covariance[own, own].max(axis=0) > _LOOSE_SHAPE**2
    return np.asarray(loose | estimates.doubtful)


def _varies_by_step(space: Parametrization) -> bool:
    return not space.schedule.constant and any(block.sets for block in space.blocks)


def _quick(fitted: Fitted, wanted: Wanted, skip: np.ndarray) -> End:
    space, near, (root, target, sample) = fitted.estimands.parametrization, fitted.near, wanted
    top = np.take(fitted.estimates.maximum.point, sample, axis=1)
    if skip.all():
        return End(np.full(len(root), np.nan), top)
    # Start at Wald's end, if that is near and within bounds.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        step = near.influence[target, :, sample].T * (root / near.error[target, sample])
        length = functools.reduce(np.maximum, np.abs(step) * space.space.logarithmic)
        start = top + np.nan_to_num(step * np.minimum(1, FIRST_REACH / length))
    start[space.nonnegative] = np.maximum(start[space.nonnegative], top[space.nonnegative] / 10)
    floor = np.where(skip, np.nan, _floor(fitted, wanted))
    end = search(_quick_end, fitted, wanted, (), (start, floor))
    return End(np.sign(root) * end.value, end.point)


def _sure(fitted: Fitted, wanted: Wanted) -> End:
    lanes, position = np.unique(wanted.sample, return_inverse=True)
    cuts, own = survey(fitted, lanes), fitted.estimands.parametrization.own
    cut, end = np.nonzero(cuts.starts(wanted.root, wanted.target, position, own))
    start, attempts = cuts.point[:, cut, position[end]], take(wanted, end)
    goal = _goal(fitted, attempts, held=np.arange(len(start))[:, None] == cuts.across[cut])
    found = search(_sure_end, fitted, attempts, (goal,), (start,))
    order = np.lexsort((found.merit, end))
    last_of_each = np.searchsorted(end[order], np.arange(len(position)), "right") - 1
    best = take(found.end, order[last_of_each])
    return End(np.sign(wanted.root) * best.value, best.point)


def _floor(fitted: Fitted, wanted: Wanted) -> Lanes:
    return fitted.estimates.maximum.value[wanted.sample] - wanted.root**2 / 2


def _goal(fitted: Fitted, wanted: Wanted, held: np.ndarray) -> Goal:
    root, target, sample = wanted
    unitless, error = fitted.estimands.unitless[target], fitted.near.error[target, sample]
    origin = np.sign(root) * fitted.near.value[target, sample]
    origin = np.where(unitless, origin.clip(-SATURATED, SATURATED), origin)
    return Goal(
        floor=_floor(fitted, wanted),
        origin=origin,
        centre=np.where(np.array(fitted.estimands.scales)[target] == "logit", 0.0, origin),
        unit=np.select([unitless, error > 0, origin != 0], [1.0, error, np.abs(origin)], 1.0),
        ceiling=np.where(unitless, SATURATED, 1e300),
        held=held,
    )


def search(method: Iterative, fitted: Fitted, wanted: Wanted, given: tuple, first: tuple) -> Any:
    """Run a search for each end, with its sample gathered on the device."""
    estimands, space, results = fitted.estimands, fitted.estimands.parametrization, []
    signs = np.sign(wanted.root) * (np.arange(len(estimands.names))[:, None] == wanted.target)
    for span in spans(len(wanted.root), fitted.chunk.tiling.width):
        part = slice(span.start, span.stop)
        chunk, sample = fitted.chunk.select(wanted.sample[part], fitted.sample)
        problem = Shared(space.schedule), Shared(estimands.numbers), sample, signs[:, part]
        arguments = Shared(space.space), *take(given, part), *problem, take(first, part)
        results.append(chunk.fetch(chunk.run(method, (space.form, estimands.formulas), *arguments)))
    return join(results)


def expansions(
    static: Static, schedule: Schedule, numbers: tuple, sample: Sample, signs: Array
) -> tuple[Expansion, Expansion]:
    """Of the log-likelihood, and of each lane's target times its sign. Its other signs are 0."""
    form, formulas = static
    linear = [k for k, formula in enumerate(formulas) if formula is combine]

    def signed(k: int, point: Coordinates) -> Array:
        return signs[k] * formulas[k](numbers[k], point)

    def target(point: Array) -> Quadratic:
        slope = sum((numbers[k][:, None] * signs[k] for k in linear), jnp.zeros_like(point))
        found = Quadratic(total(slope * point), slope, jnp.zeros((len(point), *point.shape)))
        # A target may cost more than the likelihood, and a tile's lanes mostly share theirs.
        for k in sorted(set(range(len(formulas))) - set(linear)):
            own = functools.partial(signed, k)
            found = if_any(signs[k] != 0, lambda _, own=own: expand(own, point), found)  # type: ignore[misc]
        return found

    return expansion(form, schedule, sample), target


@functools.partial(Iterative, begin=Approach.starting_at)
def _quick_end(static: Static, space: Space, *problem: Any) -> Callable[[Approach], Approach]:
    return functools.partial(approach, *expansions(static, *problem), space)


@functools.partial(Iterative, begin=Barrier.starting_at)
def _sure_end(
    static: Static, space: Space, goal: Goal, *problem: Any
) -> Callable[[Barrier], Barrier]:
    _schedule, _numbers, sample, _signs = problem
    space = confined(static[0], space, sample)
    return functools.partial(press, *expansions(static, *problem), space, goal)
