"""Fit one data set."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import overload

import pandas as pd

from alt_jax import validation
from alt_jax.experiment.data import Data
from alt_jax.experiment.plan import Plan
from alt_jax.inference.checks import goodness, likelihood_ratio
from alt_jax.inference.checks.evidence import Evidence
from alt_jax.inference.checks.residuals import residuals
from alt_jax.inference.checks.simulated import Simulated
from alt_jax.inference.estimators.base import STATUSES
from alt_jax.inference.estimators.bayes.estimator import Bayes
from alt_jax.inference.estimators.procedure import AnyEstimator, Procedure
from alt_jax.inference.estimators.solution import Solution, solve
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.methods import CALIBRATED
from alt_jax.inference.intervals.prediction import Events, predict
from alt_jax.inference.intervals.single import Request, fit_intervals
from alt_jax.inference.intervals.tables import complete
from alt_jax.inference.results.bootstrap import Bootstrap, bootstrap
from alt_jax.inference.results.posterior import Posterior, posterior_by
from alt_jax.inference.results.summary import Summary, summarize
from alt_jax.inference.targets.estimands import Targets
from alt_jax.model.model import AnyModel, title_of

Values = Mapping[str, float] | None


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The fit of `model` to `data`. Times are in the data's unit."""

    model: AnyModel
    data: Data
    _solution: Solution

    @property
    def estimator(self) -> AnyEstimator:
        return self._solution.procedure.estimator

    @property
    def params(self) -> dict[str, float]:
        return self._solution.params

    @property
    def std_errors(self) -> dict[str, float]:
        """From `covariance`. 0 for a fixed parameter, NaN for one on its boundary."""
        return self._solution.std_errors

    @property
    def covariance(self) -> pd.DataFrame:
        """By parameter: the inverse of the observed information, under maximum likelihood.

        It is NaN under an estimator for which we know none: `LeastSquares`, or one of your own.
        """
        names = list(self._solution.parametrization.names)
        return pd.DataFrame(self._solution.covariance, names, names)

    @property
    def fixed(self) -> dict[str, float]:
        return dict(self._solution.parametrization.fixed)

    @property
    def status(self) -> str:
        """Either "converged", or "boundary" if a parameter that may be 0 is estimated at 0."""
        return STATUSES[self._solution.estimates.maximum.outcome[0]]

    @property
    def evaluations(self) -> int:
        """How often the solver evaluated the likelihood on its way to this maximum."""
        return int(self._solution.estimates.maximum.evaluations[0])

    @property
    def log_likelihood(self) -> float:
        """At the estimate, on the time scale, without combinatorial constants."""
        return self._solution.log_likelihood

    @property
    def aic(self) -> float:
        return self._likeliest("AIC").aic

    @property
    def bic(self) -> float:
        """With the number of units, failed or not, as the sample size."""
        return self._likeliest("BIC").bic

    def intervals(
        self,
        method: str = "profile",
        *,
        level: float = 0.95,
        side: str = "both",
        targets: Targets = None,
        resamples: int = 1999,
        seed: int = 0,
        plan: Plan | None = None,
    ) -> pd.DataFrame:
        """A row for each target: estimate, lower and upper.

        Args:
            method: "profile", "wald", or "wald-log" (Wald on the log or logit scale); or
                "calibrated", whose error rate is set by simulation, and which a small test needs.
            level: the confidence, as a fraction.
            side: "both", or "lower" or "upper" for a one-sided bound.
            targets: a dict from names to targets or to JAX functions of the parameter dict, or a
                list of parameter names. By default, the parameters that are not fixed.
            resamples, seed: for "calibrated". The same call gives the same numbers.
            plan: for "calibrated" to replay, in place of the data's own or `guess_plan`'s. The
                table prints what was assumed, and keeps it in `attrs["notes"]`.

        >>> import alt_jax as aj
        >>> fit = aj.fit(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6]))
        >>> fit.intervals(targets={"median": aj.Quantile(0.5)}).round(2)
                estimate  lower  upper
        target
        median      2.08    0.9    6.7
        """
        advice = "The target may be too extreme, or not smooth. Try one side, or another method."
        request = Request(method, Confidence.checked(level, side), resamples, seed, plan)
        return complete(fit_intervals(self._solution, request, targets), method, advice)

    def predict(
        self,
        events: Events = None,
        *,
        level: float = 0.95,
        side: str = "both",
        resamples: int = 9999,
        seed: int = 0,
        plan: Plan | None = None,
    ) -> pd.DataFrame:
        """A row for each event: its median as the estimate, and calibrated lower and upper bounds.

        `events` is a dict from names to `FailureTime` or `FailureCount`. With none, there is a row
        for each censored row of the data, by position: the time at which any one of its units will
        fail, if it stays under its stress. The other arguments are those of `intervals`.

        >>> import alt_jax as aj
        >>> fit = aj.fit(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6]))
        >>> fit.predict({"next": aj.FailureTime()}, level=0.8).round()
               estimate  lower  upper
        event
        next        2.0    0.0    9.0
        """
        request = Request(CALIBRATED, Confidence.checked(level, side), resamples, seed, plan)
        return predict(self._solution, events, request)

    def bootstrap(
        self, resamples: int, *, seed: int, kind: str | None = None, plan: Plan | None = None
    ) -> Bootstrap:
        """Refit `resamples` resamples, with the same estimator and fixed parameters.

        `kind` "parametric" replays a plan at the estimate: `plan`, or the data's own, or else
        `guess_plan`'s. For maximum likelihood with no plan, the default is "weights": a random
        weight for each unit.

        >>> import alt_jax as aj
        >>> aj.fit(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6])).bootstrap(999, seed=0)
        Bootstrap(weights, 999 resamples: 999 converged)
        """
        return bootstrap(self._solution, resamples, seed, kind, plan)

    def summary(
        self,
        *,
        targets: Targets = None,
        method: str = "profile",
        level: float = 0.95,
        side: str = "both",
        resamples: int = 1999,
        seed: int = 0,
        plan: Plan | None = None,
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
        <BLANKLINE>
        Note: With only 4 failures, profile bounds run narrow: ...
        """
        request = Request(method, Confidence.checked(level, side), resamples, seed, plan)
        return summarize(self._solution, targets, request)

    def residuals(self) -> pd.DataFrame:
        """The data's rows, with each time replaced by the fitted cumulative hazard, −ln S.

        If the model is right, these Cox–Snell residuals are a censored sample of unit exponentials.

        >>> import alt_jax as aj
        >>> fit = aj.fit(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6]))
        >>> fit.residuals().residual.round(2).tolist()
        [0.33, 0.67, 1.0, 2.0]
        """
        return residuals(self._solution)

    def link_test(
        self, *, resamples: int | None = None, seed: int = 0, plan: Plan | None = None
    ) -> Evidence:
        """The likelihood-ratio test of the link against `Free`, a scale for each stress level.

        The degrees of freedom are the levels that units spent time at, with or without failures,
        less the link's free parameters. In a small test the chi-squared p-value is too low. With
        `resamples` it is found by simulation, under a plan chosen as in `bootstrap`.

        >>> import alt_jax as aj
        >>> model = aj.Model(aj.Lognormal(), aj.Arrhenius("C"))
        >>> evidence = aj.fit(model, aj.datasets.motorettes()).link_test()
        >>> evidence.df, round(evidence.p_value, 3)
        (2, 0.035)
        """
        solution = self._likeliest("link_test")
        return likelihood_ratio.link_test(solution, Simulated.of(resamples, seed, plan))

    def shape_test(
        self, *, resamples: int | None = None, seed: int = 0, plan: Plan | None = None
    ) -> Evidence:
        """The likelihood-ratio test of one shape against a shape for each constant stress level.

        Both sides have a scale for each level, so a wrong link does not count against the shape.
        The arguments are those of `link_test`.

        >>> import alt_jax as aj
        >>> model = aj.Model(aj.Lognormal(), aj.Arrhenius("C"))
        >>> aj.fit(model, aj.datasets.motorettes()).shape_test()
        Likelihood-ratio test of a common shape: statistic 9.691 on 2 df, p = 0.00786
        Left out, with no estimate of a shape: stress 150 °C.
        """
        solution = self._likeliest("shape_test")
        return likelihood_ratio.shape_test(solution, Simulated.of(resamples, seed, plan))

    def goodness_of_fit(self, resamples: int, *, seed: int, plan: Plan | None = None) -> Evidence:
        """An Anderson–Darling test of the residuals, with a parametric bootstrap for its p-value.

        Each resample replays a plan at the estimate and is fitted again: `plan`, or the data's own,
        or else `guess_plan`'s.

        >>> import alt_jax as aj
        >>> fit = aj.fit(aj.Model(aj.Exponential()), aj.Data([10, 11, 12, 13, 14]))
        >>> fit.goodness_of_fit(999, seed=0).p_value < 0.01
        True
        """
        return goodness.goodness_of_fit(self._solution, resamples, seed, plan)

    def _likeliest(self, subject: str) -> Solution:
        self._solution.procedure.require_likelihood(subject)
        return self._solution

    def __repr__(self) -> str:
        model, procedure = self._solution.model, self._solution.procedure
        by = "" if procedure.likelihood else f", {procedure}"
        return f"Fit({title_of(model)}{by}: {self._solution.describe()})"


@overload
def fit(  # type: ignore[overload-overlap]
    model: AnyModel, data: Data, *, estimator: Bayes, fixed: Values = None, seed: int = 0
) -> Posterior: ...
@overload
def fit(
    model: AnyModel,
    data: Data,
    *,
    estimator: AnyEstimator | None = None,
    solver: str = "newton",
    start: Values = None,
    fixed: Values = None,
) -> Fit: ...
def fit(
    model: AnyModel,
    data: Data,
    *,
    estimator: AnyEstimator | None = None,
    solver: str = "newton",
    start: Values = None,
    fixed: Values = None,
    seed: int = 0,
) -> Fit | Posterior:
    """Fit the model, or raise `EstimationError` with the reason.

    Args:
        model: the distribution and the link.
        data: from `plan.observe`, `Data` or `read_data`, in any unit of time.
        estimator: by default maximum likelihood. Or `ProductOfSpacings()`, `LeastSquares()`,
            `PowerDivergence(beta)`, an `Estimator` of your own, or a function from a `Data` to a
            dict of parameters. With `Bayes(prior)` the result is that of `posterior`.
        solver: "newton"; or, to compare, "em", "bfgs", "cg", "lbfgsb", "lbfgs", "nelder-mead" or
            "annealing".
        start: values of some parameters to start from. Newton's method tries its own as well.
        fixed: values at which to hold some parameters.
        seed: for the draws of `Bayes`.

    >>> import alt_jax as aj
    >>> aj.fit(aj.Model(aj.Weibull()), aj.Data([16, 34, 53, 75, 93, 120], [1, 1, 1, 1, 1, 0]))
    Fit(Weibull(), Free(): shape=1.5..., scale=7...)
    """
    procedure = Procedure(estimator)
    if isinstance(estimator, Bayes):
        procedure.check_solver(solver, batched=False)
        return posterior_by(estimator, model, data, seed, fixed)
    return Fit(model, data, solve(model, data, fixed, solver, start, procedure))


def solution_of(fit: Fit) -> Solution:
    """What lies behind a user's fit, for the rooms above."""
    return validation.instance(fit, Fit, "fit")._solution
