"""Maximise any objective, from the maximum of the likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes, Matrices, Shared, put, take
from alt_jax.inference.estimators import starts
from alt_jax.inference.estimators.base import Estimates
from alt_jax.inference.estimators.climbing import Climber, Surface, search
from alt_jax.inference.estimators.estimator import Estimator, GroupRows
from alt_jax.inference.estimators.grouping import by_group
from alt_jax.inference.estimators.maximum_likelihood import most_likely
from alt_jax.inference.estimators.tally import Tally, count_failures
from alt_jax.model import likelihood
from alt_jax.model.exposure import Form, lifetime
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Sample
from alt_jax.model.schedule import Schedule
from alt_jax.numerics.derivatives import Coordinates, Expansion, Quadratic, unpack, weighted_sums
from alt_jax.numerics.newton import Maximum, Outcome

# The solver's tolerance suits an objective that curves within this factor of a log-likelihood.
_LIKE_A_LIKELIHOOD = 1e3

# From a schedule, each group's profile in it, their rows and a point, to (any, groups, lanes).
Terms = Callable[[Form, Schedule, Array, Any, Coordinates], Array]


class Prepared(NamedTuple):
    terms: Terms  # by which compiled code is found
    profiles: np.ndarray
    rows: Any  # with a `count` of shape (rows, groups, lanes)


class Objective(Protocol):
    def prepare(
        self, parametrization: Parametrization, chunk: Chunk, sample: Sample
    ) -> Prepared: ...

    def covariance(
        self, parametrization: Parametrization, chunk: Chunk, prepared: Prepared, found: Maximum
    ) -> Matrices:
        """Of the estimate, or NaN if it is not known."""


class GroupLife:
    """The life of each group. Times have the shape (rows, groups, lanes)."""

    def __init__(self, form: Form, schedule: Schedule, profiles: Array, point: Coordinates) -> None:
        self._form, self._schedule, self._profiles, self._point = form, schedule, profiles, point

    def log_survival(self, time: Array) -> Array:
        return self._at("log_survival", time)

    def log_density(self, time: Array) -> Array:
        return self._at("log_density", time)

    def _at(self, method: str, time: Array) -> Array:
        schedule = self._schedule.select(jnp.tile(self._profiles, len(time)))
        life = lifetime(self._form, self._point, schedule)
        values = getattr(life, method)(time.reshape(-1, time.shape[-1]))
        return values.reshape(*time.shape[:2], -1)


@dataclass(frozen=True)
class BuiltIn:
    """One of our estimators whose `objective` can take all groups and lanes at once."""

    estimator: Estimator
    efficient: bool  # then, as in a likelihood, its curvature gives the covariance

    def prepare(self, parametrization: Parametrization, chunk: Chunk, sample: Sample) -> Prepared:
        rows, profiles = by_group(parametrization, chunk, sample)
        return Prepared(self, profiles, rows)

    def covariance(
        self, parametrization: Parametrization, chunk: Chunk, prepared: Prepared, found: Maximum
    ) -> Matrices:
        return found.covariance if self.efficient else np.full_like(found.covariance, np.nan)

    def __call__(
        self, form: Form, schedule: Schedule, profiles: Array, rows: GroupRows, point: Coordinates
    ) -> Array:
        return self.estimator.objective(GroupLife(form, schedule, profiles, point), rows)


@dataclass(frozen=True)
class _Summed:
    form: Form
    terms: Terms

    def __call__(self, numbers: tuple[Schedule, Array], sample: tuple[Any, Array]) -> Expansion:
        rows, weight = sample
        weights = jnp.where((rows.count > 0).any(axis=0), weight, 0.0)

        def terms(point: Coordinates) -> Array:
            values = self.terms(self.form, *numbers, rows, point)
            return values.reshape(-1, values.shape[-1])

        def evaluate(point: Array) -> Quadratic:
            repeats = jax.eval_shape(terms, tuple(point)).shape[0] // len(weights)
            return unpack(weighted_sums(terms, jnp.tile(weights, (repeats, 1)), point), len(point))

        return evaluate


@dataclass(frozen=True)
class Maximiser:
    """The likelihood is cheaper to climb, and has no flat land far from the data. So it goes first,
    and also says which samples may have a second hill.
    """

    objective: Objective
    needs_failures: bool = True  # at the levels where a likelihood does

    def estimate(
        self, parametrization: Parametrization, chunk: Chunk, sample: Sample, start: Lanes | None
    ) -> Estimates:
        space, tally = parametrization, count_failures(parametrization, chunk, sample)
        likely = most_likely(space, chunk, sample, start, tally)
        likely, tally, start = chunk.fetch((likely, tally, start))
        prepared = self.objective.prepare(space, chunk, sample)
        numbers = space.schedule, prepared.profiles
        surface = Surface.over(space, _Summed(space.form, prepared.terms), numbers)

        def highest(weight: np.ndarray) -> Maximum:
            climber = Climber(surface, chunk, (prepared.rows, chunk.place(weight)))
            return self._highest(space, climber, likely, tally, start)

        best = highest(np.ones(chunk.used))
        if ((weight := _rescaling(space, best, likely)) != 1).any():
            best = highest(weight)
            best = best._replace(covariance=best.covariance * weight)
        failed = best.outcome > Outcome.BOUNDARY
        best = best._replace(
            value=log_likelihoods(space, chunk, sample, best),
            covariance=self.objective.covariance(space, chunk, prepared, best),
            outcome=np.where(failed & tally.lacking, np.int32(Outcome.SKIPPED), best.outcome),
            first_gradient=likely.maximum.first_gradient,
        )
        return likely._replace(maximum=best)

    def _highest(
        self,
        space: Parametrization,
        climber: Climber,
        likely: Estimates,
        tally: Tally,
        start: Lanes | None,
    ) -> Maximum:
        chunk, skip = climber.chunk, tally.lacking & self.needs_failures
        first = likely.maximum.point
        if not likely.usable.all():
            first = np.where(likely.usable, first, space.guess(tally.life))
        setting = first, skip, chunk.filled(np.full(1, np.inf))
        best = chunk.fetch(climber.climb_all(chunk.filled(space.space.free), *setting)[0])
        # One data set can afford every start.
        doubt = likely.doubtful | (best.outcome > Outcome.BOUNDARY) | (chunk.tiling.lanes == 1)
        if not len(lanes := np.flatnonzero(doubt & ~skip)):
            return best
        found = search(space, climber, lanes, *take((best, first, tally.life), lanes))
        if start is not None:
            found = starts.higher(found, climber.climb(lanes, start[:, lanes]))
        return put(best, lanes, found)


def _rescaling(space: Parametrization, best: Maximum, likely: Estimates) -> np.ndarray:
    """The factor that makes each objective curve like its likelihood, or 1 if it nearly does."""
    own, usual = (np.einsum("iil->il", x.covariance)[space.free] for x in (best, likely.maximum))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        # The best known coordinate tells most: another may be on its way to infinity.
        ratios = own / np.where(likely.usable, usual, 1.0)
        ratio = np.where(ratios > 0, ratios, np.inf).min(axis=0, initial=np.inf)
        far = np.isfinite(ratio) & (np.abs(np.log(ratio)) > np.log(_LIKE_A_LIKELIHOOD))
    return np.where(far, ratio, 1.0)


def log_likelihoods(
    parametrization: Parametrization, chunk: Chunk, sample: Sample, found: Maximum
) -> np.ndarray:
    """At estimates that were found in another way."""
    # A runaway point could make a special function slow.
    point = np.where(found.outcome <= Outcome.BOUNDARY, found.point, 1.0)
    given = Shared(parametrization.schedule), sample, point
    return chunk.fetch(chunk.run(likelihood.value, parametrization.form, *given))
