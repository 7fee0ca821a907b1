"""Messages that say why one data set has no estimate, and what to try."""

from typing import Any

import numpy as np

from alt_jax.engine.chunks import Chunk
from alt_jax.inference.estimates import RAISED, Estimates
from alt_jax.inference.estimators.procedure import Procedure
from alt_jax.inference.interface import Problem
from alt_jax.numerics.newton import Outcome

BOUNDS_ADVICE = " bounds(model, data, targets) needs no maximum, and gives what bounds there are."


def explain(
    problem: Problem,
    chunk: Chunk,
    sample: Any,
    estimates: Estimates,
    solver: str,
    procedure: Procedure,
) -> str:
    """Return why the one sample has no estimate, and what to try."""
    maximum = estimates.maximum
    diverged = maximum.outcome[0] == Outcome.UNBOUNDED and np.isfinite(maximum.value[0])
    has_bounds = maximum.outcome[0] == Outcome.SKIPPED or (diverged and procedure.likelihood)
    reason = _reason(problem, chunk, sample, estimates, solver, procedure)
    return reason + BOUNDS_ADVICE if has_bounds else reason


def _reason(
    problem: Problem,
    chunk: Chunk,
    sample: Any,
    estimates: Estimates,
    solver: str,
    procedure: Procedure,
) -> str:
    maximum = estimates.maximum
    if maximum.outcome[0] == RAISED:
        return f"{procedure} gave no estimate. {estimates.notes[0]}"
    values = problem.to_params(maximum.point)[:, 0]
    last = ", ".join(f"{name}={x:.3g}" for name, x in zip(problem.names, values, strict=True))
    known = problem.kind.why_no_estimate(problem, chunk, sample, estimates, last)
    if known and (procedure.likelihood or maximum.outcome[0] == Outcome.SKIPPED):
        return known
    if maximum.outcome[0] == Outcome.UNBOUNDED:
        subject = "likelihood" if procedure.likelihood else f"objective of {procedure}"
        return (
            f"The {subject} has no finite maximum: it keeps rising or stays flat (the search "
            f"ended at {last}). The data say too little about some parameter, as when failures "
            "share one time or one stress level. Hold one with fixed=, or use a simpler model."
        )
    remedy = "Check the model" if solver == "newton" else "Use solver='newton'"
    if procedure.own:
        remedy = f"Check that the objective of {procedure} is finite and smooth"
    return f"The {solver} solver did not converge (it stopped at {last}). {remedy}, or give start=."
