"""Fit many data sets at once."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from alt_jax import validation
from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.engine.lanes import count_lanes, join, take
from alt_jax.engine.threads import map_spans
from alt_jax.errors import InputError
from alt_jax.inference.bayes.estimator import Bayes
from alt_jax.inference.estimates import STATUSES, Estimates, parameter_covariance
from alt_jax.inference.estimators.procedure import AnyEstimator, Procedure
from alt_jax.inference.interface import Problem, kind_of
from alt_jax.inference.solvers.starts import starting_point
from alt_jax.results.bayes_batch import bayes_batch


@dataclass(frozen=True, eq=False, repr=False)
class Fits:
    """The fits of many data sets, as arrays with an item for each.

    A data set with no estimate has NaN, and its `status` says why.
    """

    _problem: Problem
    _estimates: Estimates

    @property
    def params(self) -> dict[str, np.ndarray]:
        values = self._problem.to_params(self._estimates.maximum.point)
        return self._named(np.where(self.usable, values, np.nan))

    @property
    def std_errors(self) -> dict[str, np.ndarray]:
        """The standard errors, as in `Fit`: 0 for a fixed parameter, NaN on a boundary."""
        covariance = parameter_covariance(self._problem, self._estimates)
        return self._named(np.sqrt(np.einsum("iil->il", covariance)))

    @property
    def log_likelihood(self) -> np.ndarray:
        return np.where(self.usable, self._estimates.maximum.value, np.nan)

    @property
    def status(self) -> np.ndarray:
        """How each fit ended.

        "converged" and "boundary" have estimates. The others are "no finite maximum",
        "not converged", "no failure at a level" and, for your function, "raised an exception".
        """
        return np.array(STATUSES)[self._estimates.maximum.outcome]

    @property
    def usable(self) -> np.ndarray:
        """Whether there is an estimate: the status is "converged" or "boundary"."""
        return cast(np.ndarray, self._estimates.usable)

    @property
    def evaluations(self) -> np.ndarray:
        """How often the solver evaluated the likelihood on its way to each result."""
        return cast(np.ndarray, self._estimates.maximum.evaluations).copy()

    def _named(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self._problem.names, rows, strict=True))

    def __len__(self) -> int:
        return len(self.usable)

    def _status_summary(self) -> str:
        counts = np.bincount(self._estimates.maximum.outcome)
        text = ", ".join(f"{n} {status}" for status, n in zip(STATUSES, counts, strict=False) if n)
        notes = self._estimates.notes
        first = next(filter(None, () if notes is None else notes), "")
        return f"{text}; first {first}" if first else text

    def __repr__(self) -> str:
        return f"Fits({self._problem.model}: {self._status_summary()})"


def fit_batch(
    model: Any,
    data: Sequence[Any],
    *,
    estimator: AnyEstimator | None = None,
    solver: str = "newton",
    start: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    seed: int = 0,
) -> Any:
    """Fit the model to each data set of `simulate`'s result, or of a list, on all cores.

    The arguments are those of `fit`. A fit that fails raises nothing: see `status`. The result is
    `Fits`, or under `Bayes` it is `BayesFits`.

    >>> import alt_jax as aj
    >>> model, plan = aj.Model(aj.Weibull()), aj.constant_stress(30)
    >>> fits = aj.fit_batch(model, aj.simulate(model, plan, {"shape": 2, "scale": 5}, 1000, seed=0))
    >>> fits
    Fits(Model(distribution=Weibull(), link=Free()): 1000 converged)
    >>> print(f"{fits.params['scale'].mean():.1f}")
    5.0
    """
    procedure = Procedure(estimator)
    procedure.check_solver(solver, batched=True)
    if isinstance(data, Iterator):
        data = list(data)
    if not validation.is_sequence(data) or not len(data):
        raise InputError(f"fit_batch takes simulate's result or a list of Data, not {data!r:.80}.")
    problem, sample, origin = kind_of(model).for_batch(model, data, fixed)
    if isinstance(estimator, Bayes):
        return bayes_batch(estimator, problem, sample, seed)
    problem.refuse_unidentified()
    tiling = Tiling.many(problem.likelihood.rows(sample))

    def fit_span(span: range) -> Estimates:
        lanes = slice(span.start, span.stop)
        own = origin._replace(datasets=origin.datasets and origin.datasets[lanes])
        fitter = procedure.fitter(model, own, solver)
        chunk, part = Chunk(tiling, len(span)), take(sample, lanes)
        point = None if start is None else starting_point(problem, part, start)
        return chunk.fetch(fitter.estimate(problem, chunk, chunk.place(part), point))

    width = min(tiling.width, procedure.most_at_once)
    return Fits(problem, join(map_spans(fit_span, count_lanes(sample), width)))
