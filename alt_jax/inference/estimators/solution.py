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
    Estimates,
    parameter_covariance,
    starting_point,
)
from alt_jax.inference.estimators.climbing import Climber
from alt_jax.inference.estimators.explanations import explain
from alt_jax.inference.estimators.procedure import LIKELIHOOD, Procedure
from alt_jax.model.competing import refuse_rough_hazards
from alt_jax.model.many_causes import parametrization_for
from alt_jax.model.model import AnyModel, causes_of, checked_model
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Sample


class Solution(NamedTuple):
    """One data set and its estimate, as a batch of one."""

    data: Data
    parametrization: Parametrization
    sample: Sample
    estimates: Estimates
    procedure: Procedure = LIKELIHOOD

    @property
    def model(self) -> AnyModel:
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
    model: AnyModel, datasets: Sequence[Data], fixed: Mapping[str, float] | None
) -> tuple[Parametrization, Sample]:
    table, horizon, sample = pack(datasets, causes_of(checked_model(model)))
    space = parametrization_for(model, table, horizon, fixed)
    if space.form.causes and sample.intervals is not None:
        refuse_rough_hazards(space.form, space.schedule, "A failure in an interval")
    return space, sample


def solve(
    model: AnyModel,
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
    placed = chunk.place(sample)
    estimates = chunk.fetch(fitter.estimate(parametrization, chunk, placed, point))
    if procedure.likelihood and solver == "newton" and estimates.usable[0]:
        # The covariance so far is from before the last step.
        found, climber = estimates.maximum, Climber.of_likelihood(parametrization, chunk, placed)
        final = climber.climb(np.arange(1), found.point)
        estimates = estimates._replace(maximum=final._replace(evaluations=found.evaluations))
    if not estimates.usable[0]:
        raise EstimationError(explain(parametrization, chunk, sample, estimates, solver, procedure))
    return Solution(data, parametrization, sample, estimates, procedure)
