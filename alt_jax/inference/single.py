"""The maximum for one data set, or the reason that it has none."""

from collections.abc import Mapping

import numpy as np

from alt_jax import validation
from alt_jax.errors import EstimationError
from alt_jax.experiment.data import Data
from alt_jax.inference import solvers
from alt_jax.inference.batch import Fits, prepare, starting_point
from alt_jax.inference.estimation import Estimates, climb, estimate
from alt_jax.model.design import describe
from alt_jax.model.model import Model
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Sample
from alt_jax.numerics.kernels import Tiling
from alt_jax.numerics.newton import Outcome


def fit_single(
    model: Model,
    data: Data,
    fixed: Mapping[str, float] | None,
    solver: str = "newton",
    start: Mapping[str, float] | None = None,
) -> tuple[Sample, Fits]:
    """The packed data and their fit, as a batch of one."""
    solvers.check_solver(solver, batched=False)
    parametrization, sample = prepare(model, [validation.instance(data, Data, "data")], fixed)
    parametrization.refuse_unidentified()
    point = starting_point(parametrization, sample, start)
    if solver == "newton":
        estimates = _newton(parametrization, sample, point)
    else:
        estimates = solvers.solve(solver, parametrization, sample, point)
    if not estimates.usable[0]:
        raise EstimationError(_explain(parametrization, estimates, solver))
    return sample, Fits(parametrization, estimates)


def _newton(parametrization: Parametrization, sample: Sample, start: np.ndarray) -> Estimates:
    tiling = Tiling.few(sample.rows)
    found = estimate(parametrization, sample, tiling, start)
    if not found.usable[0]:
        return found
    # The covariance so far is from before the last step.
    final = climb(parametrization, tiling, sample, found.maximum.point)
    return found._replace(maximum=final._replace(evaluations=found.maximum.evaluations))


def _explain(parametrization: Parametrization, estimates: Estimates, solver: str) -> str:
    maximum = estimates.maximum
    if maximum.outcome[0] == Outcome.SKIPPED:
        return _explain_missing_failures(parametrization, estimates.failures[:, 0])
    values = parametrization.to_params(maximum.point)[:, 0]
    last = ", ".join(
        f"{name}={value:.3g}" for name, value in zip(parametrization.names, values, strict=True)
    )
    if maximum.outcome[0] == Outcome.UNBOUNDED:
        return (
            f"The likelihood has no finite maximum: it keeps rising or stays flat (the search "
            f"ended at {last}). The data say too little about some parameter, as when failures "
            "share one time or one stress level. Hold one with fixed=, or use a simpler model."
        )
    remedy = "Check the model" if solver == "newton" else "Use solver='newton'"
    return f"The {solver} solver did not converge (it stopped at {last}). {remedy}, or give start=."


def _explain_missing_failures(parametrization: Parametrization, failures: np.ndarray) -> str:
    empty = np.flatnonzero(parametrization.needs_failure & (failures == 0))
    if not failures.any() or not len(empty):
        return "The data hold no failure, so the likelihood has no finite maximum."
    table, level = parametrization.table, parametrization.design.levels[empty[0]]
    where = f"at level {empty[0] + 1} (stress {describe(level)})"
    if table.starts.shape[1] > 1:
        profile, step = np.argwhere((table.levels == level).all(axis=-1))[0]
        began = table.starts[profile, step]
        where = f"in step {step + 1} (stress {describe(level)}, from time {began:g})"
    return (
        f"There is no failure {where}, so under {parametrization.model.link} life there has no "
        "estimate: the likelihood has no finite maximum. Use a regression link such as "
        "LogLinear(), or hold that parameter with fixed=."
    )
