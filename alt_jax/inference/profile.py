"""Profile-likelihood intervals, for any target and many samples at once.

An end is the extreme of the target over the whole region where the likelihood stays above a floor.
A quick search finds the extreme next to Wald's end. Where there may be another, or that search
fails, a sure one starts from points all over the region.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from alt_jax.inference.estimands import Estimands, Linearised, combine
from alt_jax.inference.estimation import Estimates, in_doubt
from alt_jax.inference.region import survey
from alt_jax.model.exposure import Schedule
from alt_jax.model.likelihood import expansion
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Sample
from alt_jax.numerics.arrays import total
from alt_jax.numerics.barrier import Barrier, Goal, press
from alt_jax.numerics.contour import Approach, End, approach
from alt_jax.numerics.derivatives import Coordinates, Quadratic, expand
from alt_jax.numerics.kernels import Tiling, run
from alt_jax.numerics.lanes import Shared, join, take
from alt_jax.numerics.newton import FIRST_REACH, Maximum, Space
from alt_jax.numerics.parallel import spans
from alt_jax.numerics.tiles import Iterative, choose

# The quick search is not trusted under changing stress if the standard error of ln shape is above
# this, or anywhere if its end is this many times as far as Wald's, or as near.
_LOOSE_SHAPE, _MOST_STRETCH = 0.4, 2.5
# Beyond this, a logarithm or a logit rounds to the limit of its range.
_SATURATED = 750.0

Expansion = Callable[[Array], Quadratic]


def _expansions(
    static: Any, schedule: Schedule, numbers: Any, sample: Sample, signs: Array
) -> tuple[Expansion, Expansion]:
    """`signs` is ±1 at the target whose end a lane seeks, and 0 at the others."""
    form, formulas = static

    def term(k: int, point: Array) -> Quadratic:
        def signed(u: Coordinates) -> Array:
            return signs[k] * jnp.broadcast_to(formulas[k](numbers[k], u), signs[k].shape)

        return expand(signed, point)

    def target(point: Array) -> Quadratic:
        size, zero = len(point), jnp.zeros_like(point)
        linear = [k for k, formula in enumerate(formulas) if formula is combine]
        slope = sum((numbers[k][:, None] * signs[k] for k in linear), zero)
        found = Quadratic(total(slope * point), slope, jnp.zeros((size, *point.shape)))
        for k in sorted(set(range(len(formulas))) - set(linear)):
            # A target may cost more than the likelihood, and a tile's lanes mostly share theirs.
            found = lax.cond(
                (signs[k] != 0).any(),
                lambda old, k=k: choose(signs[k] != 0, term(k, point), old),
                lambda old: old,
                found,
            )
        return found

    return expansion(form, schedule, sample), target


@functools.partial(Iterative, begin=Approach.starting_at)
def _quick_end(static: Any, space: Space, *problem: Any) -> Any:
    return functools.partial(approach, *_expansions(static, *problem), space)


@functools.partial(Iterative, begin=Barrier.starting_at)
def _sure_end(static: Any, space: Space, goal: Goal, *problem: Any) -> Any:
    return functools.partial(press, *_expansions(static, *problem), space, goal)


def profile_ends(
    estimands: Estimands,
    sample: Sample,
    estimates: Estimates,
    near: Linearised,
    z: np.ndarray,
    tiling: Tiling,
) -> np.ndarray:
    """Where the signed root of twice the drop in log-likelihood equals each nonzero `z`.

    The shape is (len(z), targets, samples), on each target's computing scale. An end that is never
    reached is infinite, and one that could not be found is NaN.
    """
    shape = len(z), *near.value.shape
    side, target, lane = np.indices(shape).reshape(3, -1)
    search = _Search(estimands, sample, estimates.maximum, near, tiling)
    root, value, error = z[side], near.value[target, lane], near.error[target, lane]
    # No search moves a target that rests on fixed parameters, or one that is at its limit already.
    # A user's function may be flat at the estimate alone.
    space = estimands.parametrization
    settled = (error == 0) & (estimands.built_in[target] | ~space.free.any())
    settled |= search.unitless[target] & (np.sign(root) * value > _SATURATED)
    found, wanted = np.where(settled, value, np.nan), ~settled & ~np.isnan(value)
    if len(ends := np.flatnonzero(wanted & ~_may_bend(space, sample, estimates)[lane])):
        found[ends] = search.quick(root[ends], target[ends], lane[ends]).value
    with np.errstate(divide="ignore", invalid="ignore"):
        stretch = (found - value) / (root * error)
    doubtful = np.isnan(found) | (stretch < 1 / _MOST_STRETCH) | (stretch > _MOST_STRETCH)
    if len(ends := np.flatnonzero(wanted & doubtful)):
        found[ends] = search.sure(root[ends], target[ends], lane[ends]).value
    return found.reshape(shape)


def _may_bend(parametrization: Parametrization, sample: Sample, estimates: Estimates) -> np.ndarray:
    """Whether the region may bend so far that a target has several extremes on it."""
    own = np.flatnonzero(parametrization.free[: len(parametrization.form.own)])
    if parametrization.schedule.constant or not len(own):
        return np.zeros(len(estimates.usable), bool)
    loose = estimates.maximum.covariance[own, own].max(axis=0) > _LOOSE_SHAPE**2
    return loose | in_doubt(parametrization, sample, estimates.maximum, estimates.failures)


class _Search:
    """Searches for ends, each given by its signed root, its target and its sample."""

    def __init__(
        self, estimands: Estimands, sample: Sample, top: Maximum, near: Linearised, tiling: Tiling
    ) -> None:
        self.estimands, self.parametrization = estimands, estimands.parametrization
        self.sample, self.top, self.near, self.tiling = sample, top, near, tiling
        self.unitless = np.isin(estimands.scales, ("log", "logit"))

    def quick(self, root: np.ndarray, target: np.ndarray, lane: np.ndarray) -> End:
        space, top = self.parametrization, self.top.point[:, lane]
        # Start at Wald's end, if that is near and within bounds.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            step = root * self.near.influence[target, :, lane].T / self.near.error[target, lane]
            length = np.abs(step * space.space.logarithmic).max(axis=0)
            start = top + np.nan_to_num(step * np.minimum(1, FIRST_REACH / length))
        start[space.nonnegative] = np.maximum(start, top / 10)[space.nonnegative]
        floor = self.top.value[lane] - root**2 / 2
        end = self._run(_quick_end, root, target, lane, (), (start, floor))
        return End(np.sign(root) * end.value, end.point)

    def sure(self, root: np.ndarray, target: np.ndarray, lane: np.ndarray) -> End:
        lanes, position = np.unique(lane, return_inverse=True)
        cuts = survey(self.estimands, *take((self.sample, self.top), lanes), self.tiling)
        own = len(self.parametrization.form.own)
        cut, end = np.nonzero(cuts.starts(root, target, position, own))
        start = cuts.point[:, cut, position[end]]
        held = np.arange(len(start))[:, None] == cuts.across[cut]
        goal = take(self._goals(root, target, lane), end)._replace(held=held)
        found = self._run(_sure_end, root[end], target[end], lane[end], (goal,), (start,))
        order = np.lexsort((found.merit, end))
        best = take(
            found.end, order[np.searchsorted(end[order], np.arange(len(root)), "right") - 1]
        )
        return End(np.sign(root) * best.value, best.point)

    def _goals(self, root: np.ndarray, target: np.ndarray, lane: np.ndarray) -> Goal:
        scale = np.array(self.estimands.scales)[target]
        origin, unitless = np.sign(root) * self.near.value[target, lane], self.unitless[target]
        origin = np.where(unitless, origin.clip(-_SATURATED, _SATURATED), origin)
        error = self.near.error[target, lane]
        unit = np.select([unitless, error > 0, origin != 0], [1.0, error, np.abs(origin)], 1.0)
        return Goal(
            floor=self.top.value[lane] - root**2 / 2,
            origin=origin,
            centre=np.where(scale == "logit", 0.0, origin),
            unit=unit,
            ceiling=np.where(unitless, _SATURATED, 1e300),
            held=None,
        )

    def _run(
        self, search: Iterative, root: Any, target: Any, lane: Any, given: Any, first: Any
    ) -> Any:
        space, estimands = self.parametrization, self.estimands
        signs = np.sign(root) * (np.arange(len(estimands.names))[:, None] == target)
        static, shared = (space.form, estimands.formulas), (space.schedule, estimands.numbers)
        parts = []
        for span in spans(len(lane), self.tiling.width):
            part = slice(span.start, span.stop)
            problem = *map(Shared, shared), take(self.sample, lane[part]), signs[:, part]
            arguments = Shared(space.space), *take(given, part), *problem, take(first, part)
            parts.append(run(search, static, self.tiling, *arguments))
        return join(parts)
