"""The posterior of one data set."""

import functools
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from alt_jax import validation
from alt_jax.degradation import units
from alt_jax.degradation.problem import DegradationProblem
from alt_jax.engine.chunks import Tiling
from alt_jax.errors import EstimationError, InputError
from alt_jax.inference.bayes import chains
from alt_jax.inference.bayes.estimator import Bayes, Loss, Prior, checked_loss
from alt_jax.inference.bayes.priors import BoundPrior
from alt_jax.inference.bayes.sampling import Posteriors, sample_posteriors
from alt_jax.inference.bayes.target_summaries import Flaw, TargetSummary, explain, target_summaries
from alt_jax.inference.estimates import IMPROPER, STATUSES
from alt_jax.inference.estimators.solution import chunk_of_one, prepare
from alt_jax.inference.interface import kind_of
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.methods import POSTERIOR_METHODS, posterior_ends
from alt_jax.inference.intervals.notes import noted, notes_of
from alt_jax.inference.intervals.resampling import resampling_key
from alt_jax.inference.intervals.single import IntervalRequest
from alt_jax.inference.intervals.tables import complete
from alt_jax.inference.targets.estimands import Estimands, Targets
from alt_jax.inference.targets.scales import Values
from alt_jax.life.prediction.events import future_of
from alt_jax.life.prediction.from_fit import Events, events_for, prediction_table
from alt_jax.life.prediction.from_posterior import predictive_quantiles
from alt_jax.life.problem import of_life_test
from alt_jax.results.summary import Summary

_TILING = Tiling(64, 4096)
_FUTURE_VALUES = 2**17


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """The posterior of `model` given `data`, as weighted draws. Times are in the data's unit."""

    model: Any
    data: Any
    estimator: Bayes
    seed: int
    _prior: BoundPrior
    _sample: Any
    _draws: Posteriors

    @property
    def params(self) -> dict[str, float]:
        """The estimates under the estimator's loss, which by default are the posterior means."""
        names = self._prior.problem.names
        return (
            dict(zip(names, self.estimates(self.estimator.loss, list(names)), strict=True))
            | self.fixed
        )

    @property
    def std_errors(self) -> dict[str, float]:
        """The posterior standard deviations.

        One is infinite if the variance does not exist, and NaN if it rests on a few draws.
        """
        found = self._target_summaries(list(self._prior.problem.names))
        return {name: float(summary.deviation[0]) for name, summary in found.items()}

    @property
    def fixed(self) -> dict[str, float]:
        return dict(self._prior.problem.fixed)

    @property
    def status(self) -> str:
        return STATUSES[self._draws.outcome[0]]

    @property
    def effective_size(self) -> float:
        """The effective sample size: the number of independent draws that would be as precise."""
        return float(self._draws.effective_size[0])

    @property
    def r_hat(self) -> dict[str, float]:
        """Each free parameter's rank-normalised split R̂. It needs `sampler="chains"`."""
        if self.estimator.sampler != "chains":
            raise InputError("R-hat compares chains, so it needs posterior(..., sampler='chains').")
        return {name: chains.split_r_hat(x) for name, x in self._traces(None).items()}

    def _traces(self, targets: Targets) -> dict[str, np.ndarray]:
        """Return each target's draws in the shape (chains, steps)."""
        columns = {str(name): x.to_numpy() for name, x in self.draws(targets).items()}
        chained = self.estimator.sampler == "chains"
        return {name: chains.by_chain(x) if chained else x[None] for name, x in columns.items()}

    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood: ln of the likelihood's mean under a proper prior.

        A prior that is a function need not be normalised: its integral is found too.
        """
        prior = self._prior
        if not (prior.proper or prior.density.function):
            raise EstimationError(
                f"The prior is improper, since {_flat(prior)} flat, so there is no evidence."
            )
        value = self._draws.log_evidence[0]
        if not prior.proper:
            if not self._prior_draws.usable[0]:
                raise EstimationError("The prior seems to be improper, so there is no evidence.")
            value -= self._prior_draws.log_evidence[0]
        if np.isnan(value):
            raise EstimationError("This took Metropolis chains, which give no evidence.")
        return float(value)

    def estimates(self, loss: Loss = "squared", targets: Targets = None) -> pd.Series:
        """Return each target's Bayes estimate. `loss` is as in `Bayes`, `targets` as for a fit.

        If the moment that a loss needs does not exist, or rests on a few draws, the estimate is NaN
        and a warning says why.

        >>> import alt_jax as aj
        >>> post = aj.posterior(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6]), {})
        >>> post.estimates("absolute").round().to_dict()
        {'scale': 3.0}
        """
        loss, values = checked_loss(loss), {}
        for name, summary in self._target_summaries(targets).items():
            (values[name],), _, (flaw,) = summary.estimate(loss)
            if flaw:
                warnings.warn(explain(flaw, name, loss), stacklevel=2)
        return pd.Series(values, name="estimate").rename_axis("target")

    def intervals(
        self,
        method: str = "credible",
        level: float = 0.95,
        targets: Targets = None,
        *,
        side: str = "both",
    ) -> pd.DataFrame:
        """Return a row for each target: estimate, lower and upper, as in `Fit.intervals`.

        `method` "credible" leaves equal tails out, and "hpd" is the shortest interval. The estimate
        is under the estimator's loss; where that is unsound it is the median, and a note says so.

        >>> import alt_jax as aj
        >>> post = aj.posterior(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6]), {})
        >>> post.intervals(level=0.9).round()
                estimate  lower  upper
        target
        scale        4.0    2.0    9.0
        """
        table = self._table(
            IntervalRequest(method, Confidence.checked(level, side)), targets, "target"
        )
        ends = complete(table[["estimate", "lower", "upper"]], method, " ".join(notes_of(table)))
        return noted(ends, notes_of(table))

    def summary(
        self,
        *,
        targets: Targets = None,
        method: str = "credible",
        level: float = 0.95,
        side: str = "both",
    ) -> Summary:
        """Return a report on the parameters and `targets`. The arguments are as in `intervals`.

        `std_error` is the posterior standard deviation, and `mc_error` is the Monte Carlo error of
        the estimate.
        """
        problem, request = (
            self._prior.problem,
            IntervalRequest(method, Confidence.checked(level, side)),
        )
        tables = [self._table(request, list(problem.names), "parameter")]
        tables += [] if targets is None else [self._table(request, targets, "target")]
        sampler = "Metropolis chains" if self._draws.by_chains[0] else "importance sampling"
        worth = f"worth {self.effective_size:.0f}"
        if self.estimator.sampler == "chains":
            worth += f", with R-hat at most {max(self.r_hat.values()):.3f}"
        facts = (
            *problem.kind.facts(problem, self.data, targets),
            ("Prior", _describe(self._prior)),
            ("Loss", str(self.estimator.loss)),
            ("Draws", f"{self.estimator.draws} by {sampler}, {worth}"),
            ("Intervals", request.describe()),
        )
        notes = [f"{name} is fixed, not estimated." for name in problem.fixed]
        for table in tables:
            notes += notes_of(table)
            notes += [
                f"The standard deviation of {name!r} rests on a few draws, and may not exist."
                for name in table.index[table.std_error.isna()]
            ]
            notes += [
                f"The standard deviation of {name!r} is infinite, to judge by a far tail."
                for name in table.index[np.isinf(table.std_error)]
            ]
        parameters, *others = map(pd.DataFrame, tables)
        return Summary(
            facts, parameters, others[0] if others else None, tuple(dict.fromkeys(notes))
        )

    def draws(self, targets: Targets = None) -> pd.DataFrame:
        """Return the draws, with a column for each target and a row for each draw.

        They are resampled to equal weights, so some stand several times, one after the other.
        """
        chosen, summaries = self._equally_weighted(), self._target_summaries(targets)
        columns = {name: x.natural[0, chosen] for name, x in summaries.items()}
        return pd.DataFrame(columns).rename_axis("draw")

    def _equally_weighted(self) -> np.ndarray:
        """Return the numbers of the draws that systematic resampling chooses."""
        size, weight = self.estimator.draws, np.exp(self._draws.log_weight[0])
        return np.searchsorted(weight.cumsum(), (np.arange(size) + 0.5) / size).clip(max=size - 1)

    def predict(
        self, events: Events = None, *, level: float = 0.95, side: str = "both"
    ) -> pd.DataFrame:
        """Return each event's predictive median and bounds, as in `Fit.predict`.

        >>> import alt_jax as aj
        >>> post = aj.posterior(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6]), {})
        >>> post.predict({"next": aj.FailureTime()}, level=0.8).round()
               estimate  lower  upper
        event
        next        2.0    0.0    9.0
        """
        if isinstance(worn := self._prior.problem, DegradationProblem):
            units.check_prediction(worn, events)
            points, key = (
                self._draws.point[:, 0, self._equally_weighted()],
                resampling_key(self.seed),
            )
            confidence = Confidence.checked(level, side)
            return units.predict(worn, self.data, self._sample, points, key, confidence, [])
        problem = of_life_test(self._prior.problem, "predict")
        named, confidence, rows = events_for(self.data, events), Confidence.checked(level, side), {}
        p, repeats = (
            np.array([0.5, confidence.tail, 1 - confidence.tail]),
            -(-_FUTURE_VALUES // self.estimator.draws),
        )
        for event, name in {event: name for name, event in named.items()}.items():
            future = future_of(str(name), event, problem)
            median, *ends = predictive_quantiles(future, self._draws, p, repeats)[:, 0]
            rows[event] = median, *np.where(confidence.wanted, ends, future.limits)
        return prediction_table(named, rows)

    def to_arviz(self, targets: Targets = None) -> Any:
        """Return `draws(targets)` as ArviZ's object. It needs the `bayes` extra.

        Under `sampler="chains"` it has each chain's trace, and otherwise one chain.
        From ArviZ 1 on, a name cannot hold "/", so that becomes the division slash "∕".
        """
        try:
            with warnings.catch_warnings(action="ignore", category=FutureWarning):
                import arviz  # before version 1 it announces that version
        except ImportError as error:
            raise ImportError("to_arviz needs ArviZ, which the `bayes` extra installs.") from error
        draws: Any = self._traces(targets)
        if arviz.__version__ < "1":
            return arviz.from_dict(posterior=draws)
        groups: Any = {"posterior": {name.replace("/", "∕"): x for name, x in draws.items()}}
        return arviz.from_dict(groups)

    def _target_summaries(
        self, targets: Targets, draws: Posteriors | None = None
    ) -> dict[str, TargetSummary]:
        estimands = Estimands(self._prior.problem, targets)
        return dict(
            zip(
                estimands.names,
                target_summaries(draws or self._draws, estimands, _TILING),
                strict=True,
            )
        )

    def _table(self, request: IntervalRequest, targets: Targets, kind: str) -> pd.DataFrame:
        """Return each target's estimate, errors and interval, in a table whose index is `kind`."""
        method, loss = (
            validation.one_of(request.method, POSTERIOR_METHODS, "method"),
            self.estimator.loss,
        )
        rows, notes = {}, []
        for name, summary in self._target_summaries(targets).items():
            value, error, (flaw,) = summary.estimate(loss)
            if flaw == Flaw.UNDEFINED:
                notes.append(explain(flaw, name, loss))
            elif flaw:
                value, error, _ = summary.estimate("absolute")
                notes.append(
                    f"{explain(flaw, name, loss).split('. ')[0].rstrip('.')}. Its median is shown."
                )
            ends = posterior_ends(method, summary, request.confidence)
            rows[name] = np.concatenate([value, summary.deviation, *ends, error])
        columns = ["estimate", "std_error", "lower", "upper", "mc_error"]
        table = pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis(kind)
        return noted(table, [*notes, *self._prior.problem.cautions(targets, table.estimate)])

    @functools.cached_property
    def _prior_draws(self) -> Posteriors:
        """Weighted draws from the prior alone, without the data."""
        return _sampled(
            self._prior, self._sample, self.seed, self.estimator.draws, without_data=True
        )

    def __repr__(self) -> str:
        model, found = self._prior.problem.model, self._target_summaries(None)
        medians = (f"{k}={x.estimate('absolute').value[0]:.4g}" for k, x in found.items())
        return f"Posterior({kind_of(model).title(model)}: medians {', '.join(medians)})"


def posterior(
    model: Any,
    data: Any,
    prior: Prior,
    draws: int = 4000,
    seed: int = 0,
    *,
    fixed: Mapping[str, float] | None = None,
    sampler: str = "auto",
) -> Posterior:
    """Draw from the posterior, or raise `EstimationError` if it is improper or cannot be sampled.

    Args:
        model, data, fixed: as in `fit`. The data need have no maximum, and no failure.
        prior: a dict from parameters to frozen SciPy distributions: norm, lognorm, gamma, invgamma,
            expon, uniform, beta, truncnorm or loguniform. A parameter that is left out is flat, in
            its logarithm if it must be positive. Or a JAX function from the parameter dict to
            their log density, which may be −inf to restrict them.
        draws: how many. Monte Carlo errors fall with the square root of this.
        seed: the same call gives the same numbers.
        sampler: "auto" weighs independent draws where it can, which is far quicker. "chains" runs
            16 Metropolis chains, for `r_hat` and a trace, and needs the `bayes` extra.

    >>> import alt_jax as aj, scipy.stats
    >>> prior = {"scale": scipy.stats.invgamma(3, scale=6)}
    >>> post = aj.posterior(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6]), prior)
    >>> print(f"{post.estimates()['scale']:.1f}")
    3.0
    """
    return posterior_by(Bayes(prior, draws=draws, sampler=sampler), model, data, seed, fixed)


def posterior_by(
    estimator: Bayes, model: Any, data: Any, seed: int, fixed: Mapping[str, float] | None
) -> Posterior:
    problem, sample = prepare(model, [data], fixed)
    prior = BoundPrior(estimator.prior, problem)
    found = _sampled(prior, sample, seed, estimator.draws, sampler=estimator.sampler)
    if found.outcome[0] == IMPROPER:
        flat = (
            "the prior" if prior.density.function else f"the prior, in which {_flat(prior)} flat,"
        )
        raise EstimationError(
            f"The posterior is improper: neither the data nor {flat} bound every parameter. Give "
            "those that the data say little about a proper prior."
        )
    if np.isnan(found.tails.log_density).all():
        raise InputError(
            "The prior has no mass anywhere that was tried, or none where the data are possible. "
            "Check its range, and the unit of time."
        )
    if not found.usable[0]:
        remedy = "" if chains.available() else " The `bayes` extra would also try MCMC."
        raise EstimationError(
            "The posterior could not be sampled. It may be improper, or nearly so, or have a ridge "
            f"that the draws do not cover: give a firmer prior.{remedy}"
        )
    return Posterior(model, data, estimator, int(seed), prior, sample, found)


def _sampled(
    prior: BoundPrior,
    sample: Any,
    seed: int,
    draws: int,
    without_data: bool = False,
    sampler: str = "auto",
) -> Posteriors:
    chunk, key = chunk_of_one(prior.problem, sample), resampling_key(seed)
    return next(sample_posteriors(prior, chunk, sample, key, 0, draws, without_data, sampler))


def _flat(prior: BoundPrior) -> str:
    """Return the names of the parameters with a flat prior, followed by "is" or "are"."""
    problem = prior.problem
    names = [name for name in problem.names if name not in prior.marginals | problem.fixed]
    return f"{', '.join(names)} {'is' if len(names) == 1 else 'are'}"


def _describe(prior: BoundPrior) -> str:
    if prior.density.function:
        return "a function"
    parts = [f"{name} ~ {marginal}" for name, marginal in prior.marginals.items()]
    return "; ".join(parts if prior.proper else [*parts, f"{_flat(prior)} flat"])


def prior_of(post: Posterior) -> BoundPrior:
    return validation.instance(post, Posterior, "posterior")._prior


def centre_of(post: Posterior) -> np.ndarray:
    """Return the posterior mean of the coordinates, of shape (coordinates, 1)."""
    return post._draws.point[:, 0] @ np.exp(post._draws.log_weight[0])[:, None]


def target_summary_of(post: Posterior, target: Targets) -> TargetSummary:
    return next(iter(post._target_summaries(target).values()))


def prior_draws(post: Posterior, target: Targets) -> tuple[np.ndarray, np.ndarray] | None:
    """Return one target's prior draws and their weights, or None if the prior is improper."""
    prior, size = post._prior, 10 * post.estimator.draws
    if prior.proper:
        estimands = Estimands(prior.problem, target)
        values = estimands.evaluate(prior.draw(np.random.default_rng(post.seed), size), _TILING)[0]
        return Values(estimands.scales[0], values, values).back(values), np.full(size, 1 / size)
    if prior.density.function and post._prior_draws.usable[0]:
        (summary,) = post._target_summaries(target, post._prior_draws).values()
        return summary.natural[0], summary.weight[0]
    return None
