"""What the stage of estimation takes and gives."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes, Matrices, Points
from alt_jax.experiment.data import Data
from alt_jax.experiment.plan import Plan
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Sample
from alt_jax.numerics.newton import Maximum, Outcome

# Indexed by `Outcome`. Stored studies hold these codes, so the order is fixed.
SEARCH_STATUSES = (
    "converged", "boundary", "no finite maximum", "not converged", "no failure at a level"
)  # fmt: skip
STATUSES = (*SEARCH_STATUSES, "raised an exception", "improper posterior", "posterior not sampled")
RAISED, IMPROPER, UNSAMPLED = range(len(SEARCH_STATUSES), len(STATUSES))

# Where samples came from: the plan that they were drawn under, or the data set in each lane.
Origin = Plan | Sequence[Data]


class Estimates(NamedTuple):
    """The last axis of each array runs over samples."""

    maximum: Maximum
    failures: Lanes  # (levels, samples)
    doubtful: Lanes  # whether the sample is of the kind whose likelihood may be irregular
    notes: Lanes = None  # text, from an estimator that may have something to say

    @property
    def usable(self) -> Lanes:
        return self.maximum.outcome <= Outcome.BOUNDARY

    @property
    def regular(self) -> Lanes:
        """Whether standard errors apply."""
        return self.maximum.outcome == Outcome.INTERIOR


class Fitter(Protocol):
    """A stage of the pipeline, from samples to estimates. Fits, bootstraps and studies take any."""

    def estimate(
        self, parametrization: Parametrization, chunk: Chunk, sample: Sample, start: Lanes | None
    ) -> Estimates:
        """The estimates of a chunk's samples, to be fetched from it. It raises for no sample.

        `start` holds coordinates near which each estimate is likely to lie, if any are known.
        """


def no_search(point: Points, covariance: Matrices, outcome: np.ndarray) -> Maximum:
    """An estimate that was not found by climbing, and whose log-likelihood is yet to be known."""
    value, outcome = np.full(len(outcome), np.nan), outcome.astype(np.int32)
    return Maximum(point, value, covariance, outcome, 0 * outcome, np.full(point.shape, np.nan))


def starting_point(
    parametrization: Parametrization, sample: Sample, start: Mapping[str, float] | None
) -> np.ndarray:
    """Guesses for each sample, except where the user gave a value."""
    guess = parametrization.guess(np.asarray(sample.typical_life()))
    if start is None:
        return guess
    given = parametrization.check(start, "start", complete=False)
    guessed = dict(zip(parametrization.names, parametrization.to_params(guess), strict=True))
    point = parametrization.to_point(guessed | given | parametrization.fixed)
    return np.broadcast_to(point.reshape(len(guess), -1), guess.shape)


def parameter_covariance(parametrization: Parametrization, estimates: Estimates) -> np.ndarray:
    """By parameter, of shape (parameters, parameters, samples). NaN where it does not apply."""
    space, maximum = parametrization, estimates.maximum
    values = np.where(estimates.usable, space.to_params(np.asarray(maximum.point)), np.nan)
    slopes = np.where(space.positive[:, None] | np.isnan(values), values, 1.0)
    slopes[space.on_bound(maximum.point, np.einsum("iil->il", maximum.covariance))] = np.nan
    known = np.where(estimates.usable, maximum.covariance, 0.0)
    half = np.einsum("ia,abl->ibl", space.matrix, known)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.einsum("ibl,jb->ijl", half, space.matrix) * slopes[:, None] * slopes
