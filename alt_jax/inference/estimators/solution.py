"""The estimate for one data set, or the reason that it has none."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.engine.lanes import Points
from alt_jax.errors import EstimationError
from alt_jax.inference.estimates import Estimates, parameter_covariance
from alt_jax.inference.estimators.explanations import explain
from alt_jax.inference.estimators.procedure import LIKELIHOOD, Procedure
from alt_jax.inference.interface import Kind, Origin, Problem, kind_of
from alt_jax.inference.parametrization import Fixed
from alt_jax.inference.solvers.newton import Climber
from alt_jax.inference.solvers.ridges import higher_elsewhere
from alt_jax.inference.solvers.starts import starting_point
from alt_jax.numerics.newton import Outcome


class Solution(NamedTuple):
    """One data set and its estimate, as a batch of one."""

    data: Any
    problem: Problem
    sample: Any
    estimates: Estimates
    procedure: Procedure = LIKELIHOOD

    @property
    def kind(self) -> Kind:
        return self.problem.kind

    @property
    def model(self) -> Any:
        """The user's model, as it was when it was fitted."""
        return self.problem.model

    @property
    def point(self) -> np.ndarray:
        """The coordinates, of shape (coordinates, 1)."""
        return np.asarray(self.estimates.maximum.point)

    @property
    def params(self) -> dict[str, float]:
        values = self.problem.to_params(self.point)[:, 0]
        return dict(zip(self.problem.names, values.tolist(), strict=True))

    @property
    def covariance(self) -> np.ndarray:
        """The covariance matrix of the parameters."""
        return parameter_covariance(self.problem, self.estimates)[..., 0]

    @property
    def std_errors(self) -> dict[str, float]:
        errors = np.sqrt(np.diag(self.covariance))
        return dict(zip(self.problem.names, errors.tolist(), strict=True))

    @property
    def log_likelihood(self) -> float:
        return float(self.estimates.maximum.value[0])

    @property
    def free_count(self) -> int:
        return int(self.problem.free.sum())

    @property
    def aic(self) -> float:
        return 2 * self.free_count - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, or NaN if the number of units is not known."""
        units = self.kind.units(self.data)
        return self.free_count * math.log(units or math.nan) - 2 * self.log_likelihood

    @property
    def chunk(self) -> Chunk:
        return chunk_of_one(self.problem, self.sample)

    def describe(self) -> str:
        """Return the estimate as text, such as "shape=2, scale=3"."""
        return self._described(self.point)

    def limit_note(self) -> str:
        """Return a sentence on where the likelihood is higher than at the estimate, or ""."""
        problem, maximum = self.problem, self.estimates.maximum
        if not self.procedure.likelihood:
            return ""
        if (other := higher_elsewhere(problem, self.chunk, self.sample, maximum)) is None:
            return ""
        value, there = float(other.value[0]), self._described(other.point)
        height = f"log-likelihood {value:.3f}, AIC {2 * (self.free_count - value):.1f}"
        if other.outcome[0] <= Outcome.BOUNDARY:
            where = f"at another maximum ({height}). Reach it with start= near {there}"
        elif math.isinf(value):
            where = "in the limit as the threshold nears the first failure"
        else:
            where = f"towards a limit of the family ({height} at {there})"
        return f"The estimate is only a local maximum: the likelihood is higher {where}."

    def _described(self, point: Points) -> str:
        values = self.problem.to_params(point)[:, 0]
        pairs = zip(self.problem.names, values, strict=True)
        return ", ".join(f"{name}={value:.6g}" for name, value in pairs)


def prepare(model: Any, datasets: Sequence[Any], fixed: Fixed) -> tuple[Problem, Any]:
    """Set a model up for a user's data sets, and return them side by side as one sample."""
    return kind_of(model).for_data(model, datasets, fixed)


def chunk_of_one(problem: Problem, sample: Any) -> Chunk:
    """Return the chunk in which one data set is analysed."""
    return Chunk(Tiling.few(problem.likelihood.rows(sample)), 1)


def solve(
    model: Any,
    data: Any,
    fixed: Mapping[str, float] | None,
    solver: str = "newton",
    start: Mapping[str, float] | None = None,
    procedure: Procedure = LIKELIHOOD,
) -> Solution:
    """Fit a model to one data set, or raise an `EstimationError` that says why it cannot be."""
    procedure.check_solver(solver, batched=False)
    problem, sample = prepare(model, [data], fixed)
    fitter = procedure.fitter(model, Origin(datasets=[data]), solver, batched=False)
    problem.refuse_unidentified()
    chunk = chunk_of_one(problem, sample)
    # Users fit in loops, and in parts a fit takes twice as long. But a whole search of a likelihood
    # with factors would compile each of them again.
    chunk = chunk if problem.likelihood.has_factors else chunk.whole
    point = starting_point(problem, sample, start)
    placed = chunk.place(sample)
    estimates = chunk.fetch(fitter.estimate(problem, chunk, placed, point))
    if procedure.likelihood and solver == "newton" and estimates.usable[0]:
        # The covariance is from before the last Newton step, so search again from the estimate.
        found, climber = estimates.maximum, Climber.of_likelihood(problem, chunk, placed)
        final = climber.climb(np.arange(1), found.point)
        estimates = estimates._replace(maximum=final._replace(evaluations=found.evaluations))
    if not estimates.usable[0]:
        raise EstimationError(explain(problem, chunk, sample, estimates, solver, procedure))
    return Solution(data, problem, sample, estimates, procedure)
