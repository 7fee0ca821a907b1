"""Fit one data set."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, overload

import pandas as pd

from alt_jax import validation
from alt_jax.custom.model import CustomModel
from alt_jax.degradation import units
from alt_jax.degradation.model import Degradation
from alt_jax.degradation.problem import DegradationProblem
from alt_jax.errors import InputError
from alt_jax.inference.bayes.estimator import Bayes
from alt_jax.inference.estimates import STATUSES
from alt_jax.inference.estimators.procedure import AnyEstimator, Procedure
from alt_jax.inference.estimators.solution import Solution, solve
from alt_jax.inference.hypotheses.evidence import Evidence
from alt_jax.inference.hypotheses.likelihood_ratio import of_one_fit
from alt_jax.inference.hypotheses.simulated import SimulatedPValue
from alt_jax.inference.intervals import users
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.methods import CALIBRATED
from alt_jax.inference.intervals.single import IntervalRequest, whole_intervals
from alt_jax.inference.targets.estimands import Targets
from alt_jax.life.checks import goodness, likelihood_ratio
from alt_jax.life.checks.residuals import residuals
from alt_jax.life.model import AnyModel
from alt_jax.life.prediction.from_fit import Events, predict
from alt_jax.life.problem import of_life_test
from alt_jax.results.bootstrap import Bootstrap, bootstrap
from alt_jax.results.posterior import Posterior, posterior_by
from alt_jax.results.summary import Summary, summarize

Values = Mapping[str, float] | None


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The fit of `model` to `data`. Times are in the data's unit."""

    model: Any  # a Model, CompetingRisks, a Degradation or a CustomModel
    data: Any
    _solution: Solution

    @property
    def estimator(self) -> AnyEstimator:
        return self._solution.procedure.estimator

    @property
    def params(self) -> dict[str, float]:
        return self._solution.params

    @property
    def std_errors(self) -> dict[str, float]:
        """The standard errors, from `covariance`: 0 for a fixed parameter, NaN on a boundary."""
        return self._solution.std_errors

    @property
    def covariance(self) -> pd.DataFrame:
        """The estimates' covariance: under maximum likelihood, the inverse observed information.

        It is NaN under an estimator for which we know none: `LeastSquares`, or one of your own.
        """
        names = list(self._solution.problem.names)
        return pd.DataFrame(self._solution.covariance, names, names)

    @property
    def fixed(self) -> dict[str, float]:
        return dict(self._solution.problem.fixed)

    @property
    def status(self) -> str:
        """The status: "converged", or "boundary" if a parameter that may be 0 is estimated at 0."""
        return STATUSES[self._solution.estimates.maximum.outcome[0]]

    @property
    def evaluations(self) -> int:
        """How often the solver evaluated the likelihood on its way to this maximum."""
        return int(self._solution.estimates.maximum.evaluations[0])

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood at the estimate, on the time scale, less combinatorial constants."""
        return self._solution.log_likelihood

    @property
    def aic(self) -> float:
        return self._likeliest("AIC").aic

    @property
    def bic(self) -> float:
        """The BIC, with the number of units, failed or not, as the sample size."""
        if math.isnan(bic := self._likeliest("BIC").bic):
            raise InputError(
                f"BIC needs the number of units, which {self.model!r} does not tell. It is "
                "k·ln(n) − 2·fit.log_likelihood, for k parameters and n units."
            )
        return bic

    def intervals(
        self,
        method: str | users.IntervalMethod | users.Function = "profile",
        *,
        level: float = 0.95,
        side: str = "both",
        targets: Targets = None,
        resamples: int = 1999,
        seed: int = 0,
        plan: Any = None,
    ) -> pd.DataFrame:
        """Return a table with a row for each target: estimate, lower and upper.

        Args:
            method: "profile", "wald", or "wald-log" (Wald on the log or logit scale); or
                "calibrated", whose error rate is set by simulation, and which a small test needs;
                or "chi-square", the standards' bound where only the scale is unknown; or
                a method of your own, as in `study`.
            level: the confidence, as a fraction.
            side: "both", or "lower" or "upper" for a one-sided bound.
            targets: a dict from names to targets or to JAX functions of the parameter dict, or a
                list of parameter names. By default, the parameters that are not fixed.
            resamples, seed: for "calibrated". The same call gives the same numbers.
            plan: for "calibrated" and "chi-square", in place of the data's own or `guess_plan`'s.
                The table prints what was assumed, and keeps it in `attrs["notes"]`.

        >>> import alt_jax as aj
        >>> fit = aj.fit(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6]))
        >>> fit.intervals(targets={"median": aj.Quantile(0.5)}).round(2)
                estimate  lower  upper
        target
        median      2.08    0.9    6.7
        """
        request = IntervalRequest(method, Confidence.checked(level, side), resamples, seed, plan)
        return whole_intervals(self._solution, request, targets)

    def predict(
        self,
        events: Events = None,
        *,
        level: float = 0.95,
        side: str = "both",
        resamples: int = 9999,
        seed: int = 0,
        plan: Any = None,
    ) -> pd.DataFrame:
        """Return a row for each event: its median as the estimate, and two calibrated bounds.

        `events` is a dict from names to `FailureTime` or `FailureCount`. With none, there is a row
        for each censored row of the data, by position: the time at which any one of its units will
        fail, if it stays under its stress. The other arguments are those of `intervals`.

        Under `Degradation` there is a row for each unit: the time at which it will meet the limit,
        given its own readings. Those bounds are quantiles over the bootstrap's estimates.

        >>> import alt_jax as aj
        >>> fit = aj.fit(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6]))
        >>> fit.predict({"next": aj.FailureTime()}, level=0.8).round()
               estimate  lower  upper
        event
        next        2.0    0.0    9.0
        """
        request = IntervalRequest(
            CALIBRATED, Confidence.checked(level, side), resamples, seed, plan
        )
        if isinstance(self._solution.problem, DegradationProblem):
            return units.predict_from_fit(self._solution, events, request)
        return predict(self._of_life_test("predict"), events, request)

    def bootstrap(
        self, resamples: int, *, seed: int, kind: str | None = None, plan: Any = None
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
        plan: Any = None,
    ) -> Summary:
        """Return a report to print or show in a notebook. The arguments are as in `intervals`.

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
        request = IntervalRequest(method, Confidence.checked(level, side), resamples, seed, plan)
        return summarize(self._solution, targets, request)

    def residuals(self) -> pd.DataFrame:
        """Return the data's rows, with each time replaced by the fitted cumulative hazard, −ln S.

        If the model is right, these Cox–Snell residuals are a censored sample of unit exponentials.
        Under `Degradation`, each reading gets the usual path as `fitted`, and a `residual` that is
        about standard normal. That is NaN for a reading that is missing or does not count.

        >>> import alt_jax as aj
        >>> fit = aj.fit(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6]))
        >>> fit.residuals().residual.round(2).tolist()
        [0.33, 0.67, 1.0, 2.0]
        """
        data, problem, sample, *_ = solution = self._solution
        if isinstance(problem, DegradationProblem):
            return units.residuals(problem, data, sample, solution.point)
        return residuals(self._of_life_test("residuals"))

    def test(
        self, null: Any, resamples: int | None = None, *, seed: int = 0, plan: Any = None
    ) -> Evidence:
        """The likelihood-ratio test of `null`: a dict of parameters' values, or a narrower model.

        The p-value is from the chi-squared law, which is too low in a small test. With `resamples`
        it is simulated at the null's estimate, under a plan chosen as in `bootstrap`.

        >>> import alt_jax as aj
        >>> aj.fit(aj.Model(aj.Weibull()), aj.Data([16, 34, 53, 75, 93, 120])).test({"shape": 1})
        Likelihood-ratio test of shape=1: statistic 2.9... on 1 df, p = 0.08...
        """
        simulated = None if resamples is None else SimulatedPValue.checked(resamples, seed, plan)
        return of_one_fit(self._likeliest("test"), null, simulated, plan)

    def link_test(
        self, *, resamples: int | None = None, seed: int = 0, plan: Any = None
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
        self._of_life_test("link_test")
        solution = self._likeliest("link_test")
        return likelihood_ratio.link_test(solution, SimulatedPValue.of(resamples, seed, plan))

    def shape_test(
        self, *, resamples: int | None = None, seed: int = 0, plan: Any = None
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
        self._of_life_test("shape_test")
        solution = self._likeliest("shape_test")
        return likelihood_ratio.shape_test(solution, SimulatedPValue.of(resamples, seed, plan))

    def goodness_of_fit(self, resamples: int, *, seed: int, plan: Any = None) -> Evidence:
        """An Anderson–Darling test of the residuals, with a parametric bootstrap for its p-value.

        Each resample replays a plan at the estimate and is fitted again: `plan`, or the data's own,
        or else `guess_plan`'s.

        >>> import alt_jax as aj
        >>> fit = aj.fit(aj.Model(aj.Exponential()), aj.Data([10, 11, 12, 13, 14]))
        >>> fit.goodness_of_fit(999, seed=0).p_value < 0.01
        True
        """
        return goodness.goodness_of_fit(
            self._of_life_test("goodness_of_fit"), resamples, seed, plan
        )

    def _of_life_test(self, subject: str) -> Solution:
        """Return the solution, or raise if the model is not that of a life test."""
        of_life_test(self._solution.problem, subject)
        return self._solution

    def _likeliest(self, subject: str) -> Solution:
        """Return the solution, or raise if its estimator is not maximum likelihood."""
        self._solution.procedure.require_likelihood(subject)
        return self._solution

    def __repr__(self) -> str:
        model, procedure = self._solution.model, self._solution.procedure
        by = "" if procedure.likelihood else f", {procedure}"
        text = f"Fit({self._solution.kind.title(model)}{by}: {self._solution.describe()})"
        notes = self._solution.limit_note(), *self._solution.problem.cautions(None, {})
        return "\nNote: ".join(filter(None, [text, *notes]))


@overload
def fit(
    model: AnyModel | Degradation | CustomModel,
    data: Any,
    *,
    estimator: Bayes,
    fixed: Values = None,
    seed: int = 0,
) -> Posterior: ...
@overload
def fit(
    model: AnyModel | Degradation | CustomModel,
    data: Any,
    *,
    estimator: AnyEstimator | None = None,
    solver: str = "newton",
    start: Values = None,
    fixed: Values = None,
) -> Fit: ...
def fit(
    model: AnyModel | Degradation | CustomModel,
    data: Any,
    *,
    estimator: AnyEstimator | None = None,
    solver: str = "newton",
    start: Values = None,
    fixed: Values = None,
    seed: int = 0,
) -> Fit | Posterior:
    """Fit the model, or raise `EstimationError` with the reason. Then `bounds` may still serve.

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
    """Return the `Solution` behind a user's fit, for the package's higher layers."""
    return validation.instance(fit, Fit, "fit")._solution
