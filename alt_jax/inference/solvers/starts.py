"""Starts that suit any model: a user's own, and points scattered around the guess."""

from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from alt_jax.engine.lanes import Lanes, Points
from alt_jax.inference.interface import Problem
from alt_jax.inference.screening import HOPELESS
from alt_jax.numerics.newton import Maximum, Outcome

# Starts are scattered in rounds of this size, with these standard deviations in each logarithm.
_SCATTERED_STARTS = 16
SPREADS = (0.5, 1.0, 2.0, 2.0, 4.0, 4.0, 8.0, 8.0)
# From this many failures on, far starts need a variance of ln shape above this.
_MANY_FAILURES, _LOOSE_VARIANCE = 100, 1.0


def only_if_converged(found: Maximum, xp: ModuleType = np) -> Maximum:
    """Return a search's result, with the value −∞ unless it converged, so that it never wins."""
    return found._replace(value=xp.where(found.outcome > Outcome.BOUNDARY, -np.inf, found.value))


def scattered_starts(
    problem: Problem, hints: Any, attempt: int, xp: ModuleType = np
) -> list[Lanes]:
    """Return one round of random starts around the guess, with the same shifts for every sample.

    Under the guess, a user's family may give the data no probability: a time may lie outside its
    support, or a parameter outside its range. Such a start costs one evaluation.
    """
    spread, random, starts = SPREADS[attempt], np.random.default_rng(attempt), []
    for k in range(_SCATTERED_STARTS):
        guess = problem.scattered_guess(hints, spread * random.standard_normal(), xp)
        # Every other start moves life at all stress levels together.
        moving = problem.free if k % 2 else problem.free_own
        shift = (spread * random.standard_normal(len(moving)) * moving)[:, None]
        scaled = problem.nonnegative[:, None]
        starts.append(xp.where(scaled, guess * np.exp(shift), guess + shift))
    return starts


def starting_point(problem: Problem, sample: Any, start: Mapping[str, float] | None) -> Points:
    """Return each sample's guess, with any values that the user gave put in its place."""
    guess = problem.guess(problem.hints(sample))
    if start is None:
        return guess
    given = problem.check(start, "start", complete=False)
    guessed = dict(zip(problem.names, problem.to_params(guess), strict=True))
    point = problem.to_point(guessed | given | problem.fixed)
    return np.broadcast_to(point.reshape(len(guess), -1), guess.shape)


def with_far_starts(
    problem: Problem, trusted_variance: Lanes, xp: ModuleType = np, failed: Lanes | float = 0.0
) -> Lanes:
    """Return `Screening.trusted_variance`, lowered so that fits that need far starts get them.

    They cost some thirty fits. So with many failures, only a loosely known shape calls for them.
    """
    few, many = problem.far_variance, max(problem.far_variance, _LOOSE_VARIANCE)
    lowered = xp.minimum(trusted_variance, xp.where(failed >= _MANY_FAILURES, many, few))
    return xp.where(trusted_variance == HOPELESS, trusted_variance, lowered)
