"""Further starts for a fit that is in doubt, and the choice among their results."""

import math
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import NamedTuple

import numpy as np

from alt_jax.distributions.extended import has_fraction, has_threshold
from alt_jax.engine.lanes import Lanes
from alt_jax.inference.estimators.tally import Hints
from alt_jax.model.model import models_in
from alt_jax.model.parametrization import Parametrization, once_each
from alt_jax.numerics.newton import Maximum, Outcome

# Further starts multiply the shape by these.
_SHAPE_FACTORS = (0.1, 12.0)
# Further starts put a threshold at these shares of the first failure, and a fraction at these
# multiples of the share that failed.
_THRESHOLD_SHARES, _FRACTION_FACTORS = (0.5, 0.9, 0.99), (1.02, 2.0)
# Starts are scattered in rounds of this size, with these standard deviations in each logarithm.
_SCATTERED_STARTS = 16
SPREADS = (0.5, 1.0, 2.0, 2.0, 4.0, 4.0, 8.0, 8.0)
# Two log-likelihoods this near are the same.
_TIE = 1e-7


class Start(NamedTuple):
    point: Lanes  # (coordinates, samples)
    held: np.ndarray  # (coordinates, 1): these wait while the rest adapt, so it keeps to its hill


def further_starts(
    parametrization: Parametrization, life: Lanes, hints: Hints | None, xp: ModuleType = np
) -> list[Start]:
    """For samples whose lives are about `life`, with NumPy or with `jax.numpy`."""
    space, guess = parametrization, parametrization.guess(life, xp)
    coordinate, own = np.arange(len(guess))[:, None], space.free_own[:, None]
    starts = [Start(guess, own)]
    for k in np.flatnonzero(space.nonnegative & space.free):
        starts.append(Start(xp.where(coordinate == k, 0.0, guess), coordinate == k))
    for shapes, moved, has_scale in _shapes_by_cause(space):
        starts += [Start(guess + moved * math.log(factor), shapes) for factor in _SHAPE_FACTORS]
        if not has_scale:
            # The parameters of a family with no scale may be rates, or times.
            for sign in (-1, 1):
                starts.append(
                    Start(xp.where(moved, sign * xp.log(life), guess), np.zeros_like(own))
                )
    return starts if hints is None else [*starts, *_hinted_starts(space, life, hints, xp)]


@once_each
def _shapes_by_cause(space: Parametrization) -> list[tuple[np.ndarray, np.ndarray, bool]]:
    """For each cause with shapes: which they are, which a start moves, and if it has a scale."""
    coordinate, found = np.arange(len(space.names))[:, None], []
    for part, places in space.parts:
        if (shapes := _shapes(part)).any():
            moved = shapes & (part.positive | _intercepts(part))
            masks = np.isin(coordinate, places[shapes]), np.isin(coordinate, places[moved])
            found.append((*masks, part.form.driven == "scale"))
    return found


def _shapes(part: Parametrization) -> np.ndarray:
    """The free coordinates of positive parameters other than the scale."""
    chosen = part.own & part.positive & ~part.fractions
    for _, places, sets in part.blocks[1:]:
        chosen[places] = sets not in part.form.distribution.real
    return chosen & part.free


def _intercepts(part: Parametrization) -> np.ndarray:
    return np.isin(np.arange(len(part.names)), [block.places[0] for block in part.blocks[1:]])


def _hinted_starts(
    space: Parametrization, life: Lanes, hints: Hints, xp: ModuleType
) -> Iterator[Start]:
    coordinate = np.arange(len(space.names))[:, None]
    for k in np.flatnonzero(space.thresholds):
        ceiling = xp.minimum(hints.ceiling[k], life)
        for share in _THRESHOLD_SHARES:
            guess = space.guess(life - share * ceiling, xp)
            yield Start(xp.where(coordinate == k, share * ceiling, guess), coordinate == k)
    if any(has_fraction(model.distribution) for model in models_in(space.model)):
        # The few that can fail may all have done so, long before the test ended.
        guess, held = space.guess(hints.failure_time, xp), (space.fractions & space.free)[:, None]
        for factor in _FRACTION_FACTORS:
            fraction = xp.minimum(factor * hints.share_failed, 0.98)
            yield Start(xp.where(held, -xp.log(fraction), guess), held)


def scattered_starts(
    parametrization: Parametrization, life: Lanes, attempt: int, xp: ModuleType = np
) -> list[Lanes]:
    """One round of points around the guess, scattered alike for every sample.

    Under the guess, a user's family may give the data no probability: a time may lie outside its
    support, or a parameter outside its range. Such a start costs one evaluation.
    """
    spread, random, starts = SPREADS[attempt], np.random.default_rng(attempt), []
    for k in range(_SCATTERED_STARTS):
        guess = parametrization.guess(life * np.exp(spread * random.standard_normal()), xp)
        # Every other start moves life at all stress levels together.
        moving = parametrization.free if k % 2 else parametrization.free_own
        shift = (spread * random.standard_normal(len(moving)) * moving)[:, None]
        scaled = parametrization.nonnegative[:, None]
        starts.append(xp.where(scaled, guess * np.exp(shift), guess + shift))
    return starts


def higher(old: Maximum, new: Maximum, xp: ModuleType = np) -> Maximum:
    """A search that ran away wins only if it is clearly higher than a true maximum."""
    rescue = (new.outcome <= Outcome.BOUNDARY) & (old.outcome > Outcome.BOUNDARY)
    wins = new.value > old.value + xp.where(rescue, -_TIE, _TIE)
    if xp is np and not wins.any():
        return old
    new = new._replace(first_gradient=old.first_gradient)
    return Maximum(*(xp.where(wins, b, a) for a, b in zip(old, new, strict=True)))


def higher_unless_stalled(old: Maximum, new: Maximum, xp: ModuleType = np) -> Maximum:
    """A climb that stalls at the edge of the support, as at a threshold, loses to a maximum."""

    def ranked(maximum: Maximum, rival: Maximum) -> Maximum:
        beaten = (maximum.outcome == Outcome.STALLED) & (rival.outcome <= Outcome.BOUNDARY)
        return maximum._replace(value=xp.where(beaten, -np.inf, maximum.value))

    return higher(ranked(old, new), ranked(new, old), xp)


@once_each
def judge_for(parametrization: Parametrization) -> Callable[..., Maximum]:
    """Of two results, the one to keep."""
    delayed = any(has_threshold(x.distribution) for x in models_in(parametrization.model))
    return higher_unless_stalled if delayed else higher
