"""The supremum of the likelihood, for samples that have no maximum.

A likelihood ratio needs only that, so such samples can be tested and ranked like any others.
"""

from typing import Any

import numpy as np

from alt_jax.engine.chunks import Chunk
from alt_jax.inference.estimates import Estimates
from alt_jax.inference.interface import Problem
from alt_jax.inference.solvers.newton import Climber
from alt_jax.numerics.newton import Maximum, Outcome

# A search has reached the supremum if another from its end gains less than this, and if the Newton
# decrement there is less too. The second limit is on the gain, for samples with no exact failure.
_SETTLED, _CREEPING = 1e-3, 0.05


def supremum(problem: Problem, chunk: Chunk, sample: Any, estimates: Estimates) -> Maximum:
    """Return each sample's maximum or, if it has none, a point within rounding of the supremum.

    The outcome is then `UNBOUNDED`, and with no failure the value is exactly 0. Where the search
    fails or the likelihood rises without end, the outcome is `STALLED` and the value is NaN.
    """
    found = estimates.maximum
    if not len(lanes := np.flatnonzero(chunk.fetch(found.outcome) > Outcome.BOUNDARY)):
        return found
    climber, end = Climber.of_likelihood(problem, chunk, sample), chunk.pick(lanes, found)
    # A fit makes no search where it can tell from the failures that there is no maximum.
    if len(skipped := np.flatnonzero(end.outcome == Outcome.SKIPPED)):
        for old, new in zip(end, climber.climb(lanes[skipped], end.point[:, skipped]), strict=True):
            old[..., skipped] = new
    again = climber.climb(lanes, end.point)
    rows = chunk.pick(lanes, sample)
    # Only a density can rise without end. A probability may still creep up where a search is
    # stopped by overflow, as when the shape falls toward 0.
    exact = problem.has_density(rows)
    with np.errstate(invalid="ignore", over="ignore"):
        gradient, gain = again.first_gradient, np.abs(again.value - end.value)
        decrement = np.einsum("il,ijl,jl->l", gradient, end.covariance, gradient)
        settled = np.where(exact, np.maximum(gain, decrement) < _SETTLED, gain < _CREEPING)
    value = np.where(settled, np.maximum(end.value, again.value), np.nan)
    value = np.where(problem.has_no_failure(rows), 0.0, value)
    outcome = np.where(np.isnan(value), Outcome.STALLED, Outcome.UNBOUNDED).astype(np.int32)
    return chunk.update(found, lanes, end._replace(value=value, outcome=outcome))
