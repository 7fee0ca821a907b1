"""Profile-likelihood intervals, for any target and many samples at once.

An end is the extreme of the target over the whole region where the likelihood stays above a floor.
A quick search (Venzon and Moolgavkar's) finds the extreme next to Wald's end. Where there may be
another, or that search fails, a sure one (a barrier method) starts from points all over the region.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.arrays import total
from alt_jax.engine.lanes import Lanes, Points, Shared, join, put, take
from alt_jax.engine.threads import spans
from alt_jax.engine.tiles import Iterative, Part, if_any
from alt_jax.inference.interface import Likelihood
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.intervals.region import survey
from alt_jax.inference.targets.estimands import Estimands
from alt_jax.inference.targets.scales import SCALES
from alt_jax.inference.targets.stacks import Formula, Stack
from alt_jax.numerics.barrier import Attempt, Barrier, BarrierProblem, barrier_step
from alt_jax.numerics.contour import Approach, End, approach
from alt_jax.numerics.derivatives import Coordinates, Expansion, Quadratic, expand
from alt_jax.numerics.newton import FIRST_REACH, Domain

# The quick search is not trusted if its end is this many times as far as Wald's, or as near.
_MOST_STRETCH = 2.5
# Beyond this, a logarithm or a logit rounds to the limit of its range.
SATURATED = 750.0


class EndsToFind(NamedTuple):
    """A list of profile ends to find, each given by a signed root, a target and a sample."""

    root: np.ndarray  # the signed root of twice the drop in log-likelihood there
    target: np.ndarray
    sample: np.ndarray


def profile(fitted: Fitted, confidence: Confidence) -> np.ndarray:
    found = np.full((2, *fitted.near.value.shape), np.nan)
    found[confidence.wanted] = profile_ends(fitted, confidence.z[confidence.wanted, 0])
    return in_own_units(fitted, found)


def in_own_units(fitted: Fitted, ends: np.ndarray) -> np.ndarray:
    """Convert ends (2, targets, samples) on computing scales to natural (targets, 2, samples)."""
    values = (target.back(ends[:, k]) for k, target in enumerate(fitted.values))
    pairs = zip(values, (SCALES[scale] for scale in fitted.estimands.scales), strict=True)
    return np.stack([np.clip(x, scale.least, scale.most) for x, scale in pairs])  # for rounding


def profile_ends(fitted: Fitted, roots: np.ndarray) -> np.ndarray:
    """Return the ends (roots, targets, samples) on the computing scales. No root may be 0."""
    targets, samples = fitted.near.value.shape
    ends = np.empty((len(roots) * targets, samples))
    # A full chunk is searched once for each root and target, so that it need not be copied.
    for jobs in spans(len(ends), max(fitted.chunk.tiling.width // samples, 1)):
        side, target = (x.repeat(samples) for x in np.divmod(jobs, targets))
        wanted = EndsToFind(roots[side], target, np.tile(np.arange(samples), len(jobs)))
        ends[jobs] = _trusted_ends(fitted, wanted).value.reshape(len(jobs), samples)
    job, sample = np.nonzero(
        np.isnan(ends) & ~np.isnan(np.tile(fitted.near.value, (len(roots), 1)))
    )
    if len(job):
        ends[job, sample] = _sure(
            fitted, EndsToFind(roots[job // targets], job % targets, sample)
        ).value
    return ends.reshape(len(roots), targets, samples)


def find_ends(fitted: Fitted, wanted: EndsToFind) -> End:
    """Return each end and its point. An end is infinite if never reached, and NaN if not found."""
    found = _trusted_ends(fitted, wanted)
    estimated = ~np.isnan(fitted.near.value[wanted.target, wanted.sample])
    if len(doubtful := np.flatnonzero(np.isnan(found.value) & estimated)):
        found = put(found, doubtful, _sure(fitted, take(wanted, doubtful)))
    return found


def _trusted_ends(fitted: Fitted, wanted: EndsToFind) -> End:
    """Return the ends that need no search or only the quick one, and NaN for the others."""
    estimands, (root, target, sample) = fitted.estimands, wanted
    value, error = fitted.near.value[target, sample], fitted.near.error[target, sample]
    # No search moves a target that rests on fixed parameters, or one that is at its limit already.
    # A user's function may be flat at the estimate alone.
    settled = (error == 0) & (estimands.built_in[target] | ~estimands.problem.free.any())
    settled |= estimands.unitless[target] & (np.sign(root) * value > SATURATED)
    several_extremes = estimands.problem.may_have_several_extremes(fitted.sample, fitted.estimates)
    skip = settled | np.isnan(value) | several_extremes[sample]
    found = _quick(fitted, wanted, skip)
    with np.errstate(divide="ignore", invalid="ignore"):
        stretch = (found.value - value) / (root * error)
    implausible = (stretch < 1 / _MOST_STRETCH) | (stretch > _MOST_STRETCH)
    return found._replace(value=np.select([settled, implausible], [value, np.nan], found.value))


def _quick(fitted: Fitted, wanted: EndsToFind, skip: np.ndarray) -> End:
    """Find the ends that are not skipped by Venzon and Moolgavkar's method."""
    problem, near, (root, target, sample) = fitted.estimands.problem, fitted.near, wanted
    top = np.take(fitted.estimates.maximum.point, sample, axis=1)
    if skip.all():
        return End(np.full(len(root), np.nan), top)
    # Start at Wald's end, if that is near and within bounds.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        step = near.influence[target, :, sample].T * (root / near.error[target, sample])
        length = functools.reduce(np.maximum, np.abs(step) * problem.domain.logarithmic)
        start = top + np.nan_to_num(step * np.minimum(1, FIRST_REACH / length))
    start[problem.nonnegative] = np.maximum(
        start[problem.nonnegative], top[problem.nonnegative] / 10
    )
    floor = np.where(skip, np.nan, _floor(fitted, wanted))
    end = search(_quick_end, fitted, wanted, (), (start, floor))
    return End(np.sign(root) * end.value, end.point)


def _sure(fitted: Fitted, wanted: EndsToFind) -> End:
    """Find each end by the barrier method from several starts in the region, and keep the best."""
    lanes, position = np.unique(wanted.sample, return_inverse=True)
    cuts = survey(fitted, lanes)

    def from_cuts(cut: np.ndarray, end: np.ndarray, known: Points) -> Attempt:
        start, attempts = cuts.point[:, cut, position[end]], take(wanted, end)
        held = np.arange(len(start))[:, None] == cuts.across[cut]
        goal = _goal(fitted, attempts, held, known[:, end])
        ceiling = None if cuts.first_failure is None else cuts.ceiling[:, position[end]]
        return search(_sure_end, fitted, attempts, (goal, ceiling), (start,))

    promising, others = cuts.starts(wanted.root, wanted.target, position)
    end = np.arange(len(position))
    found = from_cuts(promising, end, np.full((len(cuts.point), len(end)), np.nan))
    # Nothing passes an end that has reached its ceiling.
    if (others := others & (found.merit < np.finfo(float).max)).any():
        cut, again = np.nonzero(others)
        known = np.where(np.isfinite(found.end.value), found.end.point, np.nan)
        found, end = join([found, from_cuts(cut, again, known)]), np.append(end, again)
    order = np.lexsort((found.merit, end))
    last_of_each = np.searchsorted(end[order], np.arange(len(position)), "right") - 1
    best = take(found.end, order[last_of_each])
    best = End(np.sign(wanted.root) * best.value, best.point)
    if cuts.first_failure is None:
        return best
    limits = cuts.ceiling[:, position], cuts.first_failure[:, position]
    return _past_the_ceiling(fitted.estimands, wanted, best, *limits)


def _past_the_ceiling(
    estimands: Estimands, wanted: EndsToFind, end: End, ceiling: Points, first_failure: Points
) -> End:
    """Move to their limits the ends of thresholds and shapes that only the ceiling stopped.

    These are the parameters that make the likelihood infinite at the first failure.
    """
    problem, value = estimands.problem, end.value
    stopped = (end.point >= ceiling) & (ceiling < first_failure)
    for k in np.flatnonzero(problem.free_own & ~problem.fractions).tolist():
        asked = estimands.are_parameter(k)[wanted.target]
        if problem.thresholds[k]:
            value = np.where(asked & stopped[k], first_failure[k], value)
        elif problem.positive[k]:
            value = np.where(asked & stopped.any(axis=0), wanted.root * np.inf, value)
    return end._replace(value=value)


def _floor(fitted: Fitted, wanted: EndsToFind) -> Lanes:
    """Return the log-likelihood at each wanted end: the maximum less root²/2."""
    return fitted.estimates.maximum.value[wanted.sample] - wanted.root**2 / 2


def _goal(fitted: Fitted, wanted: EndsToFind, held: np.ndarray, known: Points) -> BarrierProblem:
    """Set up the barrier method for each wanted end. The `held` coordinates are fixed at first."""
    root, target, sample = wanted
    unitless, error = fitted.estimands.unitless[target], fitted.near.error[target, sample]
    origin = np.sign(root) * fitted.near.value[target, sample]
    origin = np.where(unitless, origin.clip(-SATURATED, SATURATED), origin)
    return BarrierProblem(
        floor=_floor(fitted, wanted),
        top=fitted.estimates.maximum.point[:, sample],
        origin=origin,
        centre=np.where(fitted.estimands.on_scale("logit")[target], 0.0, origin),
        unit=np.select([unitless, error > 0, origin != 0], [1.0, error, np.abs(origin)], 1.0),
        ceiling=np.where(unitless, SATURATED, 1e300),
        held=held,
        known=known,
    )


class _Aim(NamedTuple):
    """The target that each lane maximises."""

    sign: Any
    slope: Any  # with the sign, if the target is linear, and otherwise 0
    stack: Lanes
    place: Lanes


def search(
    method: Iterative, fitted: Fitted, wanted: EndsToFind, given: tuple, first: tuple
) -> Any:
    """Run a search for each end, with its sample gathered on the device."""
    estimands, problem, results = fitted.estimands, fitted.estimands.problem, []
    (formulas, stacks, *places), sign = estimands.stacked, np.sign(wanted.root)
    aim = _Aim(sign, sign * estimands.weights[wanted.target].T, *take(places, wanted.target))
    for span in spans(len(wanted.root), fitted.chunk.tiling.width):
        part = slice(span.start, span.stop)
        chunk, sample = fitted.chunk.select(wanted.sample[part], fitted.sample)
        data = Shared(problem.numbers), sample, Shared(stacks), take(aim, part)
        arguments = data, (Shared(problem.domain), *take(given, part)), take(first, part)
        evaluator = _Evaluator(problem.likelihood, formulas)
        results.append(chunk.fetch(chunk.run(method, evaluator, *arguments)))
    return join(results)


@dataclass(frozen=True)
class _Evaluator:
    """The evaluator of the log-likelihood, and of each lane's target times its sign."""

    likelihood: Likelihood
    formulas: tuple[Formula, ...]

    def __call__(
        self, part: Part, numbers: Any, sample: Any, stacks: tuple[Stack, ...], aim: _Aim
    ) -> Callable[[Array], tuple[Quadratic, Quadratic]]:
        log_likelihood = self.likelihood.evaluator(part, numbers, sample)
        target = part(_target_expansion, self.formulas, stacks, aim)
        return lambda point: (log_likelihood(point), target(point))


def _target_expansion(
    formulas: tuple[Formula, ...], stacks: tuple[Stack, ...], aim: _Aim
) -> Expansion:
    def with_stack(number: int, point: Array, found: Quadratic) -> Quadratic:
        stack, ours = stacks[number], aim.stack == number

        def step(place: Array, found: Quadratic) -> Quadratic:
            def signed(u: Coordinates) -> Array:
                return aim.sign * formulas[number](stack.at(place), u)

            # A target may cost more than the likelihood, and a tile's lanes mostly share theirs.
            return if_any(ours & (aim.place == place), lambda _: expand(signed, point), found)

        first, last = jnp.where(ours, aim.place, stack.used), jnp.where(ours, aim.place, -1)
        return stack.loop(first.min(), last.max() + 1, step, found)

    def target(point: Array) -> Quadratic:
        flat = jnp.zeros((len(point), *point.shape))
        found = Quadratic(total(aim.slope * point), aim.slope, flat)
        for number in range(len(stacks)):
            found = with_stack(number, point, found)
        return found

    return target


_quick_end = Iterative(approach, begin=Approach.starting_at)


@functools.partial(Iterative, begin=Barrier.starting_at)
def _sure_end(
    state: Barrier,
    local: Quadratic,
    target: Quadratic,
    domain: Domain,
    goal: BarrierProblem,
    ceiling: Points | None,
) -> Barrier:
    return barrier_step(state, local, target, domain._replace(ceiling=ceiling), goal)
