"""The score of a user's model in its own simulated samples.

If `simulate` and `log_likelihood` describe the same model, the score at the truth has mean 0,
and the mean of minus the Hessian is the Fisher information.
"""

import warnings
from typing import Any

import numpy as np
from jax import Array

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import join
from alt_jax.engine.threads import spans
from alt_jax.errors import InputError
from alt_jax.inference.interface import Likelihood
from alt_jax.inference.simulation import Simulation
from alt_jax.numerics.derivatives import Quadratic

_SAMPLES_OF_A_CHECK, _MOST_NUMBERS = 2000, 2**22
# A mean this many standard errors from 0 is no accident, even if the score has a heavy tail.
_CLEARLY = 6.0


def expansions_at_truth(simulation: Simulation, size: int) -> Quadratic:
    """Return the first replicates' log-likelihood, score and Hessian, or raise if not finite."""
    parts, problem = [], simulation.problem
    for span in spans(size, simulation.tiling.width):
        chunk = Chunk(simulation.tiling, len(span))
        drawn = simulation.draw(chunk, span.start)
        parts.append(
            chunk.fetch(chunk.run(_expansion, problem.likelihood, drawn.sample, drawn.point))
        )
    found, name = join(parts), f"{type(problem.model).__name__}.log_likelihood"
    if len(bad := np.flatnonzero(~np.isfinite(found.value))):
        raise InputError(
            f"{name} is {found.value[bad[0]]} at the truth, {simulation.truth}, in {len(bad)} of "
            f"{size} simulated samples. Every sample that simulate gives must be possible. Look "
            "for the logarithm of 0, and write jnp.where(event, a, b) in place of event * a, "
            "since 0·∞ is NaN."
        )
    if not np.isfinite(found.gradient + found.hessian).all():
        raise InputError(
            f"{name} is finite at the truth, {simulation.truth}, but its derivatives are not. The "
            "branch that jnp.where leaves out must be finite too: give it a harmless argument, as "
            "in jnp.where(ok, jnp.log(jnp.where(ok, x, 1)), 0)."
        )
    return found


def _expansion(likelihood: Likelihood, sample: Any, point: Array) -> Quadratic:
    return likelihood.expansion(None, sample)(point)


def check_score(simulation: Simulation) -> None:
    """Warn if the score's mean at the truth is clearly not 0."""
    size = int(np.clip(_MOST_NUMBERS // simulation.sampler.rows, 200, _SAMPLES_OF_A_CHECK))
    score, problem = expansions_at_truth(simulation, size).gradient, simulation.problem
    with np.errstate(divide="ignore", invalid="ignore"):
        z_scores = np.nan_to_num(
            score.mean(axis=1) / score.std(axis=1) * np.sqrt(size), posinf=np.inf, neginf=-np.inf
        )
    z_scores[np.abs(score).max(axis=1) < 1e-9] = 0.0  # rounding error has no spread to go by
    if np.abs(z_scores).max() > _CLEARLY:
        k, name = np.abs(z_scores).argmax(), type(problem.model).__name__
        warnings.warn(
            f"At the truth, {simulation.truth}, the mean score of {problem.names[k]!r} is "
            f"{abs(z_scores[k]):.0f} standard errors from 0. So {name}.simulate and "
            f"{name}.log_likelihood describe different models, unless the range of the data or a "
            "jump in their density moves with that parameter.",
            stacklevel=6,
        )
