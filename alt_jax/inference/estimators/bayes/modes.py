"""The hills of each sample's posterior, from which its sampler starts."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.arrays import total
from alt_jax.engine.chunks import Chunk, Tiling, run
from alt_jax.engine.lanes import Shared, put, take
from alt_jax.inference.estimators import starts
from alt_jax.inference.estimators.bayes.priors import BoundPrior, Density, Numbers
from alt_jax.inference.estimators.climbing import Climber, Surface
from alt_jax.inference.estimators.tally import HOPELESS, Tally
from alt_jax.model import likelihood
from alt_jax.model.lives import Form
from alt_jax.model.model import is_users
from alt_jax.model.sample import Sample
from alt_jax.model.schedule import Schedule
from alt_jax.numerics.derivatives import Coordinates, Expansion, Quadratic, expand
from alt_jax.numerics.linalg import times
from alt_jax.numerics.newton import Maximum, Outcome, Space

_SEARCHED, _MOST_ALLOWED = 2**18, 8


class Modes(NamedTuple):
    best: Maximum
    others: list[Maximum]  # from further starts; the best again where there was no doubt
    doubtful: np.ndarray


@dataclass(frozen=True)
class _LogPosterior:
    form: Form | None  # None for the prior alone
    density: Density

    def __call__(self, numbers: tuple[Schedule, Numbers], sample: Sample) -> Expansion:
        prior = functools.partial(self.density, numbers[1])
        if self.form is None:
            return functools.partial(expand, lambda u: prior(u)[1])
        log_likelihood = likelihood.expansion(self.form, numbers[0], sample)

        def evaluate(unbounded: Array) -> Quadratic:
            centre = jnp.stack(prior(tuple(unbounded))[0])
            value, gradient, hessian = log_likelihood(centre)

            # The chain rule, so that the rows are differentiated as in any fit.
            def near(u: Coordinates) -> Array:
                point, density = prior(u)
                move = jnp.stack(point) - centre
                return density + value + total(move * (gradient + times(hessian, move) / 2))

            return expand(near, unbounded)

        return evaluate


def find_modes(
    prior: BoundPrior, form: Form | None, chunk: Chunk, sample: Sample, tally: Tally, careful: bool
) -> Modes:
    """`tally` is on the host. If `careful`, every sample gets further starts."""
    space, free = prior.parametrization, prior.parametrization.free
    axes = Space(np.ones((free.sum(), 1), bool), prior.unitless[:, None], None)
    numbers, shapes = (space.schedule, prior.numbers), space.free_own[free, None]
    climber = Climber(
        Surface(_LogPosterior(form, prior.density), numbers, axes, shapes), chunk, sample
    )
    setting = (
        prior.unbounded(space.guess(tally.life)),
        np.zeros(chunk.used, bool),
        tally.sure_variance,
    )
    best, doubt = chunk.fetch(climber.climb_all(chunk.filled(axes.free), *setting))
    doubt = doubt | careful | tally.lacking | (tally.sure_variance == HOPELESS)
    if not len(lanes := np.flatnonzero(doubt)):
        return Modes(best, [], doubt)

    def climbed(
        lanes: np.ndarray, further: list[starts.Start], typical: bool = False
    ) -> list[Maximum]:
        moved = [starts.Start(prior.unbounded(x, typical), held[free]) for x, held in further]
        return climber.from_each(lanes, moved)

    life, loose = tally.life[lanes], np.zeros((len(free), 1), bool)
    found = climbed(lanes, starts.further_starts(space, life, take(tally.hints, lanes)))
    found += climbed(lanes, [starts.Start(space.guess(life), loose)], typical=True)
    top = functools.reduce(starts.higher, found, take(best, lanes))
    # A user's function may rule out every start so far.
    if prior.density.function or is_users(space.model):
        for attempt in range(len(starts.SPREADS)):
            if len(lost := np.flatnonzero(np.isinf(top.value))):
                points = starts.scattered_starts(space, life[lost], attempt)
                rivals = climbed(lanes[lost], [starts.Start(x, loose) for x in points])
                top = put(top, lost, functools.reduce(starts.higher, rivals, take(top, lost)))
    if prior.density.function and len(lost := np.flatnonzero(np.isinf(top.value))):
        allowed = (np.tile(x[:, None], len(lost)) for x in _allowed_points(prior).T)
        if further := [starts.Start(x, loose[free]) for x in allowed]:
            rivals = climber.from_each(lanes[lost], further)
            top = put(top, lost, functools.reduce(starts.higher, rivals))
    best = put(best, lanes, top)
    others = (put(best, lanes, other) for other in found)
    return Modes(best, [_if_a_top(other, best) for other in others], doubt)


def _allowed_points(prior: BoundPrior) -> np.ndarray:
    """A few that a narrow prior allows, found without the data, which makes a wide search cheap."""
    random, size = np.random.default_rng(0), (len(prior.unitless), _SEARCHED)
    points = random.standard_normal(size) * random.choice(starts.SPREADS, size)
    density = run(_log_prior, prior.density, Tiling.many(1), Shared(prior.numbers), points)
    return points[:, np.isfinite(density)][:, :_MOST_ALLOWED]


def _log_prior(density: Density, numbers: Numbers, unbounded: Array) -> Array:
    return density(numbers, tuple(unbounded))[1]


def _if_a_top(found: Maximum, best: Maximum) -> Maximum:
    lanes = np.flatnonzero(found.outcome != Outcome.INTERIOR)
    return put(found, lanes, take(best, lanes))
