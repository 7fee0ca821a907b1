"""Starting points for the fits of a life test, and the rules for when a result is in doubt."""

import functools
import math
from collections.abc import Iterator
from types import ModuleType

import numpy as np

from alt_jax.distributions.base import has_limiting_family
from alt_jax.distributions.extended import has_fraction, has_threshold
from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes, Points
from alt_jax.inference.estimates import Estimates
from alt_jax.inference.interface import once_each
from alt_jax.inference.screening import ALWAYS, Screening, Start, higher, higher_unless_stalled
from alt_jax.life.failure_counts import Extremes, Hints, count_failures, first_failures
from alt_jax.life.likelihood.sample import Sample
from alt_jax.life.model import models_in
from alt_jax.life.problem import LifeProblem
from alt_jax.numerics.newton import Maximum

# Further starts multiply the shape by these.
_SHAPE_FACTORS = (0.1, 12.0)
# Far starts move the logarithm of one shape by these.
_FAR_SHIFTS = (-8.0, 8.0)
# Further starts put a threshold at these shares of the first failure, and a fraction at these
# multiples of the share that failed.
_THRESHOLD_SHARES, _FRACTION_FACTORS = (0.5, 0.9, 0.99), (1.02, 2.0)
# Under changing stress, or in a family with limits, the quick search for a profile end is not
# trusted if the standard error of ln shape is above this.
_LOOSE_SHAPE = 0.4
# With truncation or two shapes, a ridge may begin beside a sharp maximum, so the same holds if any
# coordinate's standard error is above this.
_LOOSE_NEAR_A_RIDGE = 0.1


class GuidedProblem(LifeProblem):
    """A life-test problem that overrides the defaults of `Problem` to make its fits quick."""

    def hints(self, sample: Sample) -> Hints:
        return Hints(np.asarray(sample.typical_life()))

    def guess(self, hints: Hints, xp: ModuleType = np) -> Points:
        return self.guess_at(hints.life, xp)

    def scattered_guess(self, hints: Hints, shift: float, xp: ModuleType = np) -> Points:
        return self.guess_at(hints.life * np.exp(shift), xp)

    def screen(self, chunk: Chunk, sample: Sample) -> Screening:
        return count_failures(self, chunk, sample)

    def ceilings(self, chunk: Chunk, sample: Sample) -> Points | None:
        return first_failures(self, chunk, sample)

    def further_starts(self, hints: Hints, xp: ModuleType = np) -> list[Start]:
        life, guess = hints.life, self.guess(hints, xp)
        coordinate, own = np.arange(len(guess))[:, None], self.free_own[:, None]
        starts = [Start(guess, own)]
        for k in np.flatnonzero(self.nonnegative & self.free):
            starts.append(Start(xp.where(coordinate == k, 0.0, guess), coordinate == k))
        for shapes, moved, has_scale in _shapes_by_cause(self):
            starts += [Start(guess + moved * math.log(factor), shapes) for factor in _SHAPE_FACTORS]
            if not has_scale:
                # The parameters of a family with no scale may be rates, or times.
                for sign in (-1, 1):
                    point = xp.where(moved, sign * xp.log(life), guess)
                    starts.append(Start(point, np.zeros_like(own)))
        if hints.extremes is not None:
            starts += _hinted_starts(self, life, hints.extremes, xp)
        return starts

    def far_starts(self, hints: Hints, xp: ModuleType = np) -> list[Start]:
        """Return starts for a user's family with several shapes, each of which is moved in turn.

        One shape may offset another, so that a second local maximum lies far off.
        """
        guess, shapes = self.guess(hints, xp), _users_shapes(self)
        each = np.eye(len(shapes), dtype=bool)[shapes, :, None]
        return [Start(guess + alone * shift, alone) for alone in each for shift in _FAR_SHIFTS]

    @functools.cached_property
    def far_variance(self) -> float:  # type: ignore[override]
        """The variance of ln shape above which far starts are tried.

        They are tried if a user's shape is known only to a factor of e, or if stress changes.
        """
        if not _users_shapes(self).any():
            return np.inf
        return 1.0 if self.schedule.constant else ALWAYS

    def better(self, old: Maximum, new: Maximum, xp: ModuleType = np) -> Maximum:
        any_threshold = any(has_threshold(x.distribution) for x in models_in(self.model))
        return (higher_unless_stalled if any_threshold else higher)(old, new, xp)

    def may_have_ridges(self, sample: Sample) -> bool:
        families = (model.distribution for model in models_in(self.model))
        return bool(self.free.any()) and (
            sample.truncated or any(map(has_limiting_family, families))
        )

    def may_have_several_extremes(self, sample: Sample, estimates: Estimates) -> np.ndarray:
        own, changing = np.flatnonzero(self.free_own), not self.schedule.constant
        varies_by_step = changing and any(block.sets for block in self.blocks)
        if self.thresholds.any() or self.fractions.any() or varies_by_step:
            return np.ones(len(estimates.usable), bool)
        ridged = self.may_have_ridges(sample)
        if not (ridged or (len(own) and changing)):
            return np.zeros(len(estimates.usable), bool)
        variances = np.einsum("iil->il", estimates.maximum.covariance)
        imprecise = variances[own].max(axis=0, initial=0) > _LOOSE_SHAPE**2
        if ridged and (sample.truncated or len(own) > len(self.parts)):
            imprecise |= variances.max(axis=0) > _LOOSE_NEAR_A_RIDGE**2
        return np.asarray(imprecise | estimates.doubtful)


@once_each
def _users_shapes(problem: LifeProblem) -> np.ndarray:
    """Mark the free positive parameters, other than the scale, of a user's family with several."""
    shapes = problem.free_own & problem.unitless & ~problem.fractions
    return shapes & (problem.is_users and shapes.sum() > len(problem.parts))


@once_each
def _shapes_by_cause(problem: LifeProblem) -> list[tuple[np.ndarray, np.ndarray, bool]]:
    """List, for each cause with shapes, their mask, the mask to move, and if it has a scale."""
    coordinate, found = np.arange(len(problem.names))[:, None], []
    for part, places in problem.parts:
        if (shapes := _shapes(part)).any():
            moved = shapes & (part.unitless | _intercepts(part))
            masks = np.isin(coordinate, places[shapes]), np.isin(coordinate, places[moved])
            found.append((*masks, part.structure.driven == "scale"))
    return found


def _shapes(part: LifeProblem) -> np.ndarray:
    """Mark the free coordinates of positive parameters other than the scale."""
    chosen = part.own & part.unitless & ~part.fractions
    for _, places, sets in part.blocks[1:]:
        chosen[places] = sets not in part.structure.distribution.real
    return chosen & part.free


def _intercepts(part: LifeProblem) -> np.ndarray:
    """Mark the first coefficient of each varying parameter's link."""
    return np.isin(np.arange(len(part.names)), [block.places[0] for block in part.blocks[1:]])


def _hinted_starts(
    problem: LifeProblem, life: Lanes, hints: Extremes, xp: ModuleType
) -> Iterator[Start]:
    """Yield further starts for each free threshold, and for the fractions that can fail."""
    coordinate = np.arange(len(problem.names))[:, None]
    for k in np.flatnonzero(problem.thresholds):
        ceiling = xp.minimum(hints.ceiling[k], life)
        for share in _THRESHOLD_SHARES:
            guess = problem.guess_at(life - share * ceiling, xp)
            yield Start(xp.where(coordinate == k, share * ceiling, guess), coordinate == k)
    if any(has_fraction(model.distribution) for model in models_in(problem.model)):
        # The few that can fail may all have done so, long before the test ended.
        guess, held = (
            problem.guess_at(hints.failure_time, xp),
            (problem.fractions & problem.free)[:, None],
        )
        for factor in _FRACTION_FACTORS:
            fraction = xp.minimum(factor * hints.share_failed, 0.98)
            yield Start(xp.where(held, -xp.log(fraction), guess), held)
