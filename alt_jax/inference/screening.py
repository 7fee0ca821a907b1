"""What is known of a sample before it is fitted, and the choice among its searches' results."""

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from alt_jax.engine.lanes import Lanes
from alt_jax.numerics.newton import Maximum, Outcome

# Values of `Screening.trusted_variance`: a fit is always in doubt, or only if it fails, or not even
# if its search diverges, since the sample is known to have no maximum.
ALWAYS, NEVER, HOPELESS = -1.0, 1e300, np.inf
# Two log-likelihoods that differ by less than this count as equal.
_TIE = 1e-7


class Screening(NamedTuple):
    """The facts that each sample of a chunk shows before any fit."""

    failures: Lanes  # (levels, samples)
    lacking: Lanes  # whether the sample lacks what an estimate needs, so that no search is made
    trusted_variance: Lanes  # a fit in which a shape's logarithm has a larger variance is in doubt
    hints: Any  # a tree of arrays, from which the problem makes its starts


class Start(NamedTuple):
    """A starting point for each sample, with the coordinates that are held fixed at first."""

    point: Lanes  # (coordinates, samples)
    held: np.ndarray  # (coordinates, 1): holding these keeps to the intended local maximum


def higher(old: Maximum, new: Maximum, xp: ModuleType = np) -> Maximum:
    """Return, for each sample, the result with the higher value.

    A search that diverged or stalled beats a true maximum only if it is clearly higher.
    """
    rescue = (new.outcome <= Outcome.BOUNDARY) & (old.outcome > Outcome.BOUNDARY)
    wins = new.value > old.value + xp.where(rescue, -_TIE, _TIE)
    if xp is np and not wins.any():
        return old
    new = new._replace(first_gradient=old.first_gradient)
    return Maximum(*(xp.where(wins, b, a) for a, b in zip(old, new, strict=True)))


def higher_unless_stalled(old: Maximum, new: Maximum, xp: ModuleType = np) -> Maximum:
    """Return the higher result, but a search that stalls, as at a threshold, loses to a maximum."""

    def ranked(maximum: Maximum, rival: Maximum) -> Maximum:
        beaten = (maximum.outcome == Outcome.STALLED) & (rival.outcome <= Outcome.BOUNDARY)
        return maximum._replace(value=xp.where(beaten, -np.inf, maximum.value))

    return higher(ranked(old, new), ranked(new, old), xp)
