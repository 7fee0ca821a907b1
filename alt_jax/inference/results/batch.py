"""Fit many data sets at once."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from alt_jax import validation
from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.engine.lanes import count_lanes, join, take
from alt_jax.engine.threads import map_spans
from alt_jax.errors import InputError
from alt_jax.experiment.data import Data, stresses_of, without_names
from alt_jax.experiment.simulation import Samples, parametrize, sample_for
from alt_jax.inference.estimators.base import (
    STATUSES,
    Estimates,
    parameter_covariance,
    starting_point,
)
from alt_jax.inference.estimators.bayes.estimator import Bayes
from alt_jax.inference.estimators.procedure import AnyEstimator, Procedure
from alt_jax.inference.estimators.solution import prepare
from alt_jax.inference.results.bayes_batch import bayes_batch
from alt_jax.model.design import ByLevel
from alt_jax.model.formula import has_formula
from alt_jax.model.formula_design import refuse_relearning
from alt_jax.model.model import AnyModel, checked_model
from alt_jax.model.parametrization import Parametrization


@dataclass(frozen=True, eq=False, repr=False)
class Fits:
    """The fits of many data sets, as arrays with an item for each.

    A data set with no estimate has NaN, and its `status` says why.
    """

    _parametrization: Parametrization
    _estimates: Estimates

    @property
    def params(self) -> dict[str, np.ndarray]:
        values = self._parametrization.to_params(self._estimates.maximum.point)
        return self._named(np.where(self.usable, values, np.nan))

    @property
    def std_errors(self) -> dict[str, np.ndarray]:
        """As in `fit`. 0 for a fixed parameter, NaN for one on its boundary."""
        covariance = parameter_covariance(self._parametrization, self._estimates)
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
        return self._estimates.usable

    @property
    def evaluations(self) -> np.ndarray:
        """How often the solver evaluated the likelihood on its way to each result."""
        return self._estimates.maximum.evaluations.copy()

    def _named(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self._parametrization.names, rows, strict=True))

    def __len__(self) -> int:
        return len(self.usable)

    def _tally(self) -> str:
        counts = np.bincount(self._estimates.maximum.outcome)
        text = ", ".join(f"{n} {status}" for status, n in zip(STATUSES, counts, strict=False) if n)
        notes = self._estimates.notes
        first = next(filter(None, () if notes is None else notes), "")
        return f"{text}; first {first}" if first else text

    def __repr__(self) -> str:
        return f"Fits({self._parametrization.model}: {self._tally()})"


def _with_common_names(model: AnyModel, datasets: Sequence[Data]) -> Sequence[Data]:
    """Laws take columns in order, so there each data set may name its own as it likes."""
    columns = {stresses_of(data).table.columns for data in datasets}
    if len(columns) == 1 or any(each.text for each in columns) or has_formula(checked_model(model)):
        return datasets
    return list(map(without_names, datasets))


def _refuse_other_levels(parametrization: Parametrization, datasets: Sequence[Data]) -> None:
    tables = (stresses_of(data).table for data in datasets)
    refuse_relearning(parametrization, tables, "in each of these data sets")
    for design in (x.design for x in parametrization.blocks if isinstance(x.design, ByLevel)):
        for i, data in enumerate(datasets):
            levels = set(
                map(tuple, stresses_of(data).table.levels.reshape(-1, design.levels.shape[1]))
            )
            if len(levels) < len(design.levels):
                raise InputError(
                    f"Under {design.model.link} all data sets need the same stress levels, but "
                    f"data[{i}] has only {len(levels)} of their {len(design.levels)}. "
                    "Fit them in separate batches."
                )


def fit_batch(
    model: AnyModel,
    data: Samples | Sequence[Data],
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
    if isinstance(data, Samples):
        parametrization, sample = parametrize(model, data.plan, fixed), sample_for(model, data)
    else:
        data = validation.each(lambda x, name: validation.instance(x, Data, name), data, "data")
        data = _with_common_names(model, data)
        parametrization, sample = prepare(model, data, fixed)
        _refuse_other_levels(parametrization, data)
    if isinstance(estimator, Bayes):
        return bayes_batch(estimator, parametrization, sample, seed)
    parametrization.refuse_unidentified()
    tiling = Tiling.many(sample.rows)

    def fit_span(span: range) -> Estimates:
        lanes = slice(span.start, span.stop)
        fitter = procedure.fitter(data.plan if isinstance(data, Samples) else data[lanes], solver)
        chunk, part = Chunk(tiling, len(span)), take(sample, lanes)
        point = None if start is None else starting_point(parametrization, part, start)
        return chunk.fetch(fitter.estimate(parametrization, chunk, chunk.place(part), point))

    width = min(tiling.width, procedure.most_at_once)
    return Fits(parametrization, join(map_spans(fit_span, count_lanes(sample), width)))
