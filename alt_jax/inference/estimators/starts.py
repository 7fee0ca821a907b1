"""Further starts for a fit that is in doubt, and the choice among their results."""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from alt_jax.engine.lanes import Lanes, map_lanes
from alt_jax.model.parametrization import Parametrization
from alt_jax.numerics.newton import Maximum, Outcome

# Further starts multiply the shape by these.
_SHAPE_FACTORS = (0.1, 12.0)
# Starts are scattered in rounds of this size, with these standard deviations in each logarithm.
_SCATTERED_STARTS = 16
SPREADS = (0.5, 1.0, 2.0, 2.0, 4.0, 4.0, 8.0, 8.0)
# Two log-likelihoods this near are the same.
_TIE = 1e-7


class Start(NamedTuple):
    point: Lanes  # (coordinates, samples)
    held: np.ndarray  # (coordinates, 1): these wait while the rest adapt, so it keeps to its hill


def further_starts(
    parametrization: Parametrization, life: Lanes, xp: ModuleType = np
) -> list[Start]:
    """For samples whose lives are about `life`, with NumPy or with `jax.numpy`."""
    guess = parametrization.guess(life, xp)
    coordinate, own = np.arange(len(guess))[:, None], parametrization.free_own[:, None]
    starts = [Start(guess, own)]
    for k in np.flatnonzero(parametrization.nonnegative & parametrization.free):
        starts.append(Start(xp.where(coordinate == k, 0.0, guess), coordinate == k))
    shapes = own & parametrization.positive[:, None]
    if shapes.any():
        starts += [Start(guess + shapes * np.log(factor), shapes) for factor in _SHAPE_FACTORS]
    if shapes.any() and parametrization.form.driven != "scale":
        # The parameters of a family with no scale may be rates, or times.
        for sign in (-1, 1):
            starts.append(Start(xp.where(shapes, sign * xp.log(life), guess), np.zeros_like(own)))
    return starts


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
    new = new._replace(first_gradient=old.first_gradient)
    return map_lanes(lambda a, b: xp.where(wins, b, a), old, new)


def higher_unless_stalled(old: Maximum, new: Maximum, xp: ModuleType = np) -> Maximum:
    """A climb that stalls at the edge of the support, as at a threshold, loses to a maximum."""

    def ranked(maximum: Maximum, rival: Maximum) -> Maximum:
        beaten = (maximum.outcome == Outcome.STALLED) & (rival.outcome <= Outcome.BOUNDARY)
        return maximum._replace(value=xp.where(beaten, -np.inf, maximum.value))

    return higher(ranked(old, new), ranked(new, old), xp)
