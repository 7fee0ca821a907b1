"""The estimates of many samples, and the status that each can have."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.lanes import Lanes, Matrices, Points
from alt_jax.inference.parametrization import Parametrization
from alt_jax.numerics.newton import Maximum, Outcome

# Indexed by `Outcome`. Stored studies hold these codes, so the order is fixed.
SEARCH_STATUSES = (
    "converged", "boundary", "no finite maximum", "not converged", "no failure at a level"
)  # fmt: skip
STATUSES = (*SEARCH_STATUSES, "raised an exception", "improper posterior", "posterior not sampled")
RAISED, IMPROPER, UNSAMPLED = range(len(SEARCH_STATUSES), len(STATUSES))


class Estimates(NamedTuple):
    """The estimates of many samples. The last axis of each array runs over the samples."""

    maximum: Maximum
    failures: Lanes  # (levels, samples)
    doubtful: Lanes  # whether the sample is of the kind whose likelihood may be irregular
    notes: np.ndarray | Any = None  # a text for each sample, if the estimator gives any
    by_name: np.ndarray | Any = None  # (targets, samples), if it may give them and no parameters

    @property
    def usable(self) -> Lanes:
        """Whether each sample has an estimate, in the interior or on a boundary."""
        return self.maximum.outcome <= Outcome.BOUNDARY

    @property
    def regular(self) -> Lanes:
        """Whether standard errors apply."""
        return self.maximum.outcome == Outcome.INTERIOR


def no_search(point: Points, covariance: Matrices, outcome: np.ndarray) -> Maximum:
    """Wrap estimates that no search found as a `Maximum`, with NaN for the log-likelihood."""
    value, outcome = np.full(len(outcome), np.nan), outcome.astype(np.int32)
    return Maximum(point, value, covariance, outcome, 0 * outcome, np.full(point.shape, np.nan))


def parameter_covariance(problem: Parametrization, estimates: Estimates) -> np.ndarray:
    """Return covariances of shape (parameters, parameters, samples), NaN where none applies."""
    maximum = estimates.maximum
    values = np.where(estimates.usable, problem.to_params(np.asarray(maximum.point)), np.nan)
    slopes = np.where(np.isnan(values), np.nan, problem.slopes(values))
    slopes[problem.on_bound(maximum.point, np.einsum("iil->il", maximum.covariance))] = np.nan
    known = np.where(estimates.usable, maximum.covariance, 0.0)
    half = np.einsum("ia,abl->ibl", problem.matrix, known)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.einsum("ibl,jb->ijl", half, problem.matrix) * slopes[:, None] * slopes


class PureFit(NamedTuple):
    """One sample's fit, as a pytree. Where `usable` is false there is none, and the rest is NaN."""

    params: dict[str, Array]
    std_errors: dict[str, Array]
    usable: Array


def pure_fit(
    problem: Parametrization, point: Array, covariance: Array, outcome: Any, matrix: Any
) -> PureFit:
    """Convert one point and its covariance to parameters and standard errors by name, in JAX.

    `matrix` is the problem's. As an argument, it lets plans at other stresses share compiled code.
    """
    usable = (outcome <= Outcome.BOUNDARY) & ~jnp.isnan(point[0])
    linear = (matrix * jnp.where(usable, point, jnp.nan)).sum(axis=1)
    values = jnp.stack(
        [x.to_value(u, jnp) for x, u in zip(problem.parameters, linear, strict=True)]
    )
    # An estimate on its bound has no standard error, and √0 has no derivative.
    bound = problem.on_bound(point[:, None], jnp.diagonal(covariance)[:, None])[:, 0]
    variances = (matrix[:, :, None] * covariance * matrix[:, None]).sum(axis=(1, 2))
    errors = jnp.sqrt(jnp.where(bound, 1.0, variances)) * problem.slopes(values, jnp)
    return PureFit(
        dict(zip(problem.names, values, strict=True)),
        dict(zip(problem.names, jnp.where(bound | ~usable, jnp.nan, errors), strict=True)),
        usable,
    )
