"""Fit one data set."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import pandas as pd

from alt_jax import validation
from alt_jax.errors import EstimationError, InputError
from alt_jax.experiment.data import Data
from alt_jax.experiment.plan import Plan
from alt_jax.inference import goodness, hypotheses
from alt_jax.inference.batch import Fits, prepare
from alt_jax.inference.bootstrap import Bootstrap, bootstrap
from alt_jax.inference.estimands import Estimands, Targets
from alt_jax.inference.hypotheses import Evidence
from alt_jax.inference.intervals import (
    BOOTSTRAP_METHODS,
    LIKELIHOOD_METHODS,
    Confidence,
    complete,
    interval_table,
    likelihood_ends,
)
from alt_jax.inference.single import fit_single
from alt_jax.inference.summary import Summary, summarize
from alt_jax.model import likelihood
from alt_jax.model.model import Model
from alt_jax.model.sample import Sample
from alt_jax.numerics.kernels import Tiling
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
        advice = "The target may be too extreme, or not smooth. Try one side, or another method."
        return complete(self._intervals(method, level, side, targets), method, advice)

    def _intervals(self, method: str, level: float, side: str, targets: Targets) -> pd.DataFrame:
        """As `intervals`, but an end that could not be found is NaN."""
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
        return interval_table(estimands, near, ends)

    def bootstrap(self, resamples: int, *, seed: int, kind: str | None = None) -> Bootstrap:
        """Refit `resamples` resamples, with Newton's method and the same fixed parameters.

        `kind` "parametric" replays the plan at the estimate, and is the default if the data have a
        plan. Otherwise "weights" gives each unit a random weight.

        >>> import alt_jax as aj
        >>> aj.fit(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6])).bootstrap(999, seed=0)
        Bootstrap(weights, 999 resamples: 999 converged)
        """
        return bootstrap(self._lane, self._sample, self.data.plan, resamples, seed, kind)

    def summary(
        self, *, targets: Targets = None, method: str = "profile", level: float = 0.95
    ) -> Summary:
        """A report to print, or to show in a notebook. The arguments are those of `intervals`.

        It covers the parameters, and `targets` too if they are given.

        >>> import alt_jax as aj
        >>> aj.fit(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6])).summary()
        Distribution    Exponential()
        Link            Free()
        Data            4 units: 4 failed, 0 censored
        Log-likelihood  -8.394
        AIC             18.789
        BIC             18.175
        Intervals       95% profile, two-sided
        <BLANKLINE>
        parameter  estimate  std_error    lower    upper
        scale             3        1.5  1.29...  9.66...
        """
        return summarize(self, targets, method, level)

    def residuals(self) -> pd.DataFrame:
        """The data's rows, with each time replaced by the fitted cumulative hazard, −ln S.

        If the model is right, these Cox–Snell residuals are a censored sample of unit exponentials.

        >>> import alt_jax as aj
        >>> fit = aj.fit(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6]))
        >>> fit.residuals().residual.round(2).tolist()
        [0.33, 0.67, 1.0, 2.0]
        """
        return goodness.residuals(self)

    def link_test(self) -> Evidence:
        """The likelihood-ratio test of the link against `Free`, a scale for each stress level.

        The degrees of freedom are the levels that units spent time at, with or without failures,
        less the link's free parameters.

        >>> import alt_jax as aj
        >>> model = aj.Model(aj.Lognormal(), aj.Arrhenius("C"))
        >>> evidence = aj.fit(model, aj.datasets.motorettes()).link_test()
        >>> evidence.df, round(evidence.p_value, 3)
        (2, 0.035)
        """
        return hypotheses.link_test(self)

    def shape_test(self) -> Evidence:
        """The likelihood-ratio test of one shape against a shape for each constant stress level.

        Both sides have a scale for each level, so a wrong link does not count against the shape.

        >>> import alt_jax as aj
        >>> model = aj.Model(aj.Lognormal(), aj.Arrhenius("C"))
        >>> aj.fit(model, aj.datasets.motorettes()).shape_test()
        Likelihood-ratio test of a common shape: statistic 9.691 on 2 df, p = 0.00786
        Left out, with no estimate of a shape: stress 150.
        """
        return hypotheses.shape_test(self)

    def goodness_of_fit(self, resamples: int, *, seed: int, plan: Plan | None = None) -> Evidence:
        """An Anderson–Darling test of the residuals, with a parametric bootstrap for its p-value.

        Each resample replays the plan at the estimate and is fitted again. Censored data that have
        no plan of their own need `plan`.

        >>> import alt_jax as aj
        >>> fit = aj.fit(aj.Model(aj.Exponential()), aj.Data([10, 11, 12, 13, 14]))
        >>> fit.goodness_of_fit(999, seed=0).p_value < 0.01
        True
        """
        return goodness.goodness_of_fit(self, resamples, seed, plan)

    def _shown(self) -> str:
        return ", ".join(f"{name}={value:.6g}" for name, value in self.params.items())

    def __repr__(self) -> str:
        model = self._lane._parametrization.model
        return f"Fit({model.distribution}, {model.link}: {self._shown()})"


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
    return Fit(model, data, *fit_single(model, data, fixed, solver, start))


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
