"""The estimate for one data set, or the reason that it has none."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from alt_jax import validation
from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.errors import EstimationError
from alt_jax.experiment.data import Data
from alt_jax.experiment.packing import pack
from alt_jax.inference.estimators.base import (
    RAISED,
    Estimates,
    parameter_covariance,
    starting_point,
)
from alt_jax.inference.estimators.climbing import Climber
from alt_jax.inference.estimators.procedure import LIKELIHOOD, Procedure
from alt_jax.model.design import describe
from alt_jax.model.model import Model
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Sample
from alt_jax.numerics.newton import Outcome


class Solution(NamedTuple):
    """One data set and its estimate, as a batch of one."""

    data: Data
    parametrization: Parametrization
    sample: Sample
    estimates: Estimates
    procedure: Procedure = LIKELIHOOD

    @property
    def model(self) -> Model:
        """As it was when it was fitted."""
        return self.parametrization.model

    @property
    def point(self) -> np.ndarray:
        """The coordinates, of shape (coordinates, 1)."""
        return np.asarray(self.estimates.maximum.point)

    @property
    def params(self) -> dict[str, float]:
        values = self.parametrization.to_params(self.point)[:, 0]
        return dict(zip(self.parametrization.names, values.tolist(), strict=True))

    @property
    def covariance(self) -> np.ndarray:
        """Of the parameters."""
        return parameter_covariance(self.parametrization, self.estimates)[..., 0]

    @property
    def std_errors(self) -> dict[str, float]:
        errors = np.sqrt(np.diag(self.covariance))
        return dict(zip(self.parametrization.names, errors.tolist(), strict=True))

    @property
    def log_likelihood(self) -> float:
        return float(self.estimates.maximum.value[0])

    @property
    def free_count(self) -> int:
        return int(self.parametrization.free.sum())

    @property
    def aic(self) -> float:
        return 2 * self.free_count - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return self.free_count * math.log(self.data.count.sum()) - 2 * self.log_likelihood

    @property
    def chunk(self) -> Chunk:
        return Chunk(Tiling.few(self.sample.rows), 1)

    def describe(self) -> str:
        return ", ".join(f"{name}={value:.6g}" for name, value in self.params.items())


def prepare(
    model: Model, datasets: Sequence[Data], fixed: Mapping[str, float] | None
) -> tuple[Parametrization, Sample]:
    table, horizon, sample = pack(datasets)
    return Parametrization(model, table, horizon, fixed), sample


def solve(
    model: Model,
    data: Data,
    fixed: Mapping[str, float] | None,
    solver: str = "newton",
    start: Mapping[str, float] | None = None,
    procedure: Procedure = LIKELIHOOD,
) -> Solution:
    fitter = procedure.fitter([validation.instance(data, Data, "data")], solver, batched=False)
    parametrization, sample = prepare(model, [data], fixed)
    parametrization.refuse_unidentified()
    chunk, point = Chunk(Tiling.few(sample.rows), 1), starting_point(parametrization, sample, start)
    estimates = chunk.fetch(fitter.estimate(parametrization, chunk, sample, point))
    if procedure.likelihood and solver == "newton" and estimates.usable[0]:
        # The covariance so far is from before the last step.
        found, climber = estimates.maximum, Climber.of_likelihood(parametrization, chunk, sample)
        final = climber.climb(np.arange(1), found.point)
        estimates = estimates._replace(maximum=final._replace(evaluations=found.evaluations))
    if not estimates.usable[0]:
        raise EstimationError(_explain(parametrization, estimates, solver, procedure))
    return Solution(data, parametrization, sample, estimates, procedure)


def _explain(
    parametrization: Parametrization, estimates: Estimates, solver: str, procedure: Procedure
) -> str:
    maximum = estimates.maximum
    if maximum.outcome[0] == RAISED:
        return f"{procedure} gave no estimate. {estimates.notes[0]}"
    if maximum.outcome[0] == Outcome.SKIPPED:
        return _explain_missing_failures(parametrization, estimates.failures[:, 0])
    values = parametrization.to_params(maximum.point)[:, 0]
    last = ", ".join(
        f"{name}={value:.3g}" for name, value in zip(parametrization.names, values, strict=True)
    )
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
