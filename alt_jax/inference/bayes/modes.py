"""The modes of each sample's posterior, from which its sampler starts."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.arrays import total
from alt_jax.engine.chunks import Chunk, Tiling, run
from alt_jax.engine.lanes import Lanes, Shared, put, take
from alt_jax.engine.tiles import Part, little_work
from alt_jax.inference.bayes.priors import BoundPrior, Density, PriorArrays
from alt_jax.inference.interface import Likelihood
from alt_jax.inference.screening import HOPELESS, Screening, Start, higher
from alt_jax.inference.solvers import starts
from alt_jax.inference.solvers.newton import Climber, Evaluate, Surface
from alt_jax.numerics.derivatives import Coordinates, Quadratic, expand
from alt_jax.numerics.linalg import times
from alt_jax.numerics.newton import Domain, Maximum, Outcome

_SEARCHED, _MOST_ALLOWED = 2**18, 8


class Modes(NamedTuple):
    """Each sample's highest posterior mode, its other local modes, and whether it is in doubt."""

    best: Maximum
    others: list[Maximum]  # from further starts; the best again where there was no doubt
    doubtful: Lanes


@dataclass(frozen=True)
class _LogPosterior:
    """The evaluator of the log posterior, in the unbounded coordinates."""

    likelihood: Likelihood | None  # None for the prior alone
    density: Density

    def __call__(self, part: Part, sample: Any, of_model: Any, of_prior: PriorArrays) -> Evaluate:
        with_prior = part(_with_prior, self.density, of_prior)
        if self.likelihood is None:
            return lambda unbounded: (with_prior(unbounded), None)
        to_point = part(_to_point, self.density, of_prior)
        log_likelihood = self.likelihood.evaluator(part, of_model, sample)

        def evaluate(unbounded: Array) -> tuple[Quadratic, None]:
            centre = to_point(unbounded)
            return with_prior(unbounded, centre, log_likelihood(centre)), None

        return evaluate


def _to_point(density: Density, numbers: PriorArrays) -> Callable[[Array], Array]:
    """Return the function from the unbounded coordinates to the likelihood's."""
    return lambda unbounded: jnp.stack(density(numbers, tuple(unbounded))[0])


def _with_prior(density: Density, numbers: PriorArrays) -> Callable[..., Quadratic]:
    """Return a function that adds the log prior to the log-likelihood's derivatives at `centre`."""

    def added(unbounded: Array, centre: Array | None = None, local: Any = None) -> Quadratic:
        # The chain rule, through a quadratic, so that rows are differentiated as in any fit.
        def log_posterior(u: Coordinates) -> Array:
            point, log_prior = density(numbers, u)
            if centre is None:
                return log_prior
            (value, gradient, hessian), move = local, jnp.stack(point) - centre
            return log_prior + value + total(move * (gradient + times(hessian, move) / 2))

        # This runs once for each sample and not for each row, so the shorter code serves.
        with little_work(True):
            return expand(log_posterior, unbounded)

    return added


def climber_of(
    prior: BoundPrior, likelihood: Likelihood | None, chunk: Chunk, sample: Any
) -> Climber:
    """Return the Newton solver for the samples' log posteriors, in the unbounded coordinates."""
    problem, free = prior.problem, prior.problem.free
    domain = Domain(np.ones((free.sum(), 1), bool), prior.unitless[:, None], None)
    numbers, shapes = (problem.numbers, prior.numbers), problem.shapes[free, None]
    return Climber(
        Surface(_LogPosterior(likelihood, prior.density), numbers, domain, shapes), chunk, sample
    )


def find_modes(prior: BoundPrior, climber: Climber, screening: Screening, careful: bool) -> Modes:
    """Find each sample's posterior modes. If `careful`, every sample gets further starts."""
    problem, free, chunk = prior.problem, prior.problem.free, climber.chunk
    setting = (
        prior.unbounded(problem.guess(screening.hints)),
        np.zeros(chunk.used, bool),
        screening.trusted_variance,
    )
    best, doubt = chunk.fetch(
        climber.climb_all(chunk.filled(climber.surface.domain.free), *setting)
    )
    doubt = doubt | careful | screening.lacking | (screening.trusted_variance == HOPELESS)
    if not len(lanes := np.flatnonzero(doubt)):
        return Modes(best, [], doubt)

    def maxima_from(
        lanes: np.ndarray, further: list[Start], typical: bool = False
    ) -> list[Maximum]:
        moved = [Start(prior.unbounded(x, typical), held[free]) for x, held in further]
        return climber.from_each(lanes, moved)

    hints, none_held = take(screening.hints, lanes), np.zeros((len(free), 1), bool)
    found = maxima_from(lanes, problem.further_starts(hints))
    found += maxima_from(lanes, [Start(problem.guess(hints), none_held)], typical=True)
    highest = functools.reduce(higher, found, take(best, lanes))
    # A user's function may rule out every start so far.
    if prior.density.function or problem.is_users:
        for attempt in range(len(starts.SPREADS)):
            if len(lost := np.flatnonzero(np.isinf(highest.value))):
                points = starts.scattered_starts(problem, take(hints, lost), attempt)
                rivals = maxima_from(lanes[lost], [Start(x, none_held) for x in points])
                highest = put(highest, lost, functools.reduce(higher, rivals, take(highest, lost)))
    if prior.density.function and len(lost := np.flatnonzero(np.isinf(highest.value))):
        allowed = (np.tile(x[:, None], len(lost)) for x in _allowed_points(prior).T)
        if further := [Start(x, none_held[free]) for x in allowed]:
            rivals = climber.from_each(lanes[lost], further)
            highest = put(highest, lost, functools.reduce(higher, rivals))
    best = put(best, lanes, highest)
    others = (put(best, lanes, other) for other in found)
    return Modes(best, [_if_a_top(other, best) for other in others], doubt)


def _allowed_points(prior: BoundPrior) -> np.ndarray:
    """Return a few points that a narrow prior allows. With no data, a wide search is cheap."""
    random, size = np.random.default_rng(0), (len(prior.unitless), _SEARCHED)
    points = random.standard_normal(size) * random.choice(starts.SPREADS, size)
    density = run(_log_prior, prior.density, Tiling.many(1), Shared(prior.numbers), points)
    return points[:, np.isfinite(density)][:, :_MOST_ALLOWED]


def _log_prior(density: Density, numbers: PriorArrays, unbounded: Array) -> Array:
    return density(numbers, tuple(unbounded))[1]


def _if_a_top(found: Maximum, best: Maximum) -> Maximum:
    """Return `found` where it is an interior maximum, and `best` elsewhere."""
    lanes = np.flatnonzero(found.outcome != Outcome.INTERIOR)
    return put(found, lanes, take(best, lanes))
