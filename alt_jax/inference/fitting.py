"""Fit one data set."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from alt_jax import validation
from alt_jax.errors import EstimationError, InputError
from alt_jax.experiment.data import Data
from alt_jax.inference import solvers
from alt_jax.inference.batch import Fits, prepare, starting_point
from alt_jax.inference.bootstrap import Bootstrap, bootstrap
from alt_jax.inference.estimands import Estimands, Targets
from alt_jax.inference.estimation import Estimates, climb, search
from alt_jax.inference.intervals import (
    BOOTSTRAP_METHODS,
    LIKELIHOOD_METHODS,
    Confidence,
    interval_table,
    likelihood_ends,
)
from alt_jax.model import likelihood
from alt_jax.model.design import describe
from alt_jax.model.likelihood import Sample
from alt_jax.model.model import Model
from alt_jax.model.parametrization import Parametrization
from alt_jax.numerics.kernels import Tiling
from alt_jax.numerics.newton import Outcome
from alt_jax.numerics.precision import demands_x64


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The maximum-likelihood fit of `model` to `data`. Times are in the data's unit."""

    model: Model
    data: Data
    _sample: Sample
    _lane: Fits

    @property
    def params(self) -> dict[str, float]:
        return {name: float(value[0]) for name, value in self._lane.params.items()}

    @property
    def std_errors(self) -> dict[str, float]:
        """From the observed information. 0 for a fixed parameter, NaN for one on its boundary."""
        return {name: float(value[0]) for name, value in self._lane.std_errors.items()}

    @property
    def covariance(self) -> pd.DataFrame:
        """The inverse of the observed information, by parameter."""
        names = list(self._lane._parametrization.names)
        return pd.DataFrame(self._lane._covariance()[..., 0], names, names)

    @property
    def fixed(self) -> dict[str, float]:
        return dict(self._lane._parametrization.fixed)

    @property
    def status(self) -> str:
        """Either "converged", or "boundary" if a parameter that may be 0 is estimated at 0."""
        return str(self._lane.status[0])

    @property
    def evaluations(self) -> int:
        """How often the solver evaluated the likelihood on its way to this maximum."""
        return int(self._lane.evaluations[0])

    @property
    def log_likelihood(self) -> float:
        """On the time scale, without combinatorial constants."""
        return float(self._lane.log_likelihood[0])

    @property
    def aic(self) -> float:
        return 2 * self._free_count - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """With the number of units, failed or not, as the sample size."""
        return self._free_count * math.log(self.data.count.sum()) - 2 * self.log_likelihood

    @property
    def _free_count(self) -> int:
        return int(self._lane._parametrization.free.sum())

    def intervals(
        self,
        method: str = "profile",
        *,
        level: float = 0.95,
        side: str = "both",
        targets: Targets = None,
    ) -> pd.DataFrame:
        """A row for each target: estimate, lower and upper.

        Args:
            method: "profile", "wald", or "wald-log" (Wald on the log or logit scale).
            level: the confidence, as a fraction.
            side: "both", or "lower" or "upper" for a one-sided bound.
            targets: a dict from names to targets or to JAX functions of the parameter dict, or a
                list of parameter names. By default, the parameters that are not fixed.

        >>> import alt_jax as aj
        >>> fit = aj.fit(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6]))
        >>> fit.intervals(targets={"median": aj.Quantile(0.5)}).round(2)
                estimate  lower  upper
        target
        median      2.08    0.9    6.7
        """
        if isinstance(method, str) and method in BOOTSTRAP_METHODS:
            raise InputError(
                f"{method!r} needs resamples: use fit.bootstrap(...).intervals({method!r})."
            )
        validation.one_of(method, LIKELIHOOD_METHODS, "method")
        confidence, estimates = Confidence.checked(level, side), self._lane._estimates
        if method != "profile" and self.status == "boundary":
            raise EstimationError(
                f"The estimate lies on a boundary ({self._shown()}), where a Wald interval does "
                "not apply. Use 'profile'."
            )
        estimands = Estimands(self._lane._parametrization, targets)
        near = estimands.at(estimates, Tiling.few(1))
        tiling = Tiling.few(self._sample.rows)
        ends = likelihood_ends(
            method, confidence, estimands, near, (self._sample, estimates), tiling
        )
        advice = "The target may be too extreme, or not smooth. Try another method."
        return interval_table(method, estimands, near, ends, advice)

    def bootstrap(self, resamples: int, *, seed: int, kind: str | None = None) -> Bootstrap:
        """Refit `resamples` resamples, with Newton's method and the same fixed parameters.

        `kind` "parametric" replays the plan at the estimate, and is the default if the data have a
        plan. Otherwise "weights" gives each unit a random weight.

        >>> import alt_jax as aj
        >>> aj.fit(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6])).bootstrap(999, seed=0)
        Bootstrap(weights, 999 resamples: 999 converged)
        """
        return bootstrap(self._lane, self._sample, self.data.plan, resamples, seed, kind)

    def _shown(self) -> str:
        return ", ".join(f"{name}={value:.6g}" for name, value in self.params.items())

    def __repr__(self) -> str:
        return f"Fit({self.model.distribution}, {self.model.link}: {self._shown()})"


def fit(
    model: Model,
    data: Data,
    *,
    solver: str = "newton",
    start: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
) -> Fit:
    """Fit the model by maximum likelihood, or raise `EstimationError` with the reason.

    Args:
        model: the distribution and the link.
        data: from `plan.observe`, `Data` or `read_data`, in any unit of time.
        solver: "newton"; or, to compare, "bfgs", "cg", "lbfgsb", "lbfgs", "nelder-mead" or
            "annealing".
        start: values of some parameters to start from. Newton's method tries its own as well.
        fixed: values at which to hold some parameters.

    >>> import alt_jax as aj
    >>> aj.fit(aj.Model(aj.Weibull()), aj.Data([16, 34, 53, 75, 93, 120], [1, 1, 1, 1, 1, 0]))
    Fit(Weibull(), Free(): shape=1.5..., scale=7...)
    """
    solvers.check_solver(solver, batched=False)
    parametrization, sample = prepare(model, [validation.instance(data, Data, "data")], fixed)
    parametrization.refuse_unidentified()
    point = starting_point(parametrization, sample, start)
    if solver == "newton":
        estimates = _best_of_several(parametrization, sample, point)
    else:
        estimates = solvers.solve(solver, parametrization, sample, point)
    if not estimates.usable[0]:
        raise EstimationError(_explain(parametrization, estimates, solver))
    return Fit(model, data, sample, Fits(parametrization, estimates))


def _best_of_several(
    parametrization: Parametrization, sample: Sample, start: np.ndarray
) -> Estimates:
    tiling = Tiling.few(sample.rows)
    best = climb(parametrization, sample, start, tiling)
    # A second hill is a feature of small samples, where looking for it costs little.
    if tiling.quick or not best.usable[0]:
        best = search(parametrization, sample, tiling, best)
    if not best.usable[0]:
        return best
    # The covariance so far is from before the last step.
    final = climb(parametrization, sample, best.maximum.point, tiling)
    counted = final.maximum._replace(evaluations=best.maximum.evaluations)
    return final._replace(maximum=counted)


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


def log_likelihood(model: Model, data: Data) -> Callable[[Mapping[str, Any]], Any]:
    """The log-likelihood as a pure JAX function of the parameter dict.

    Use it with `jax.jit`, `grad`, `hessian` and `vmap`, or in a sampler. Tracing needs x64.

    >>> import alt_jax as aj, jax
    >>> function = aj.log_likelihood(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6]))
    >>> with jax.enable_x64(True):
    ...     print(f"{jax.grad(function)({'scale': 2.0})['scale']:.1f}")
    1.0
    """
    parametrization, sample = prepare(model, [validation.instance(data, Data, "data")], None)
    form, schedule = parametrization.form, parametrization.schedule

    @demands_x64
    def log_likelihood(params: Mapping[str, Any]) -> Any:
        parametrization.check(dict.fromkeys(params, 1.0), "params")
        values = {name: jnp.asarray(value, float) for name, value in params.items()}
        point = parametrization.to_point(values, jnp)[:, None]
        return _log_likelihood(form, schedule, sample, tuple(point))[0]

    return log_likelihood


_log_likelihood = jax.jit(likelihood.log_likelihood, static_argnums=0)
