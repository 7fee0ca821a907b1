"""The likelihood-ratio test of any null, for one data set or for a chunk of samples."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from alt_jax import limits, validation
from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Points
from alt_jax.errors import EstimationError, InputError
from alt_jax.inference.estimates import Estimates
from alt_jax.inference.estimators.solution import Solution, prepare
from alt_jax.inference.hypotheses import nesting
from alt_jax.inference.hypotheses.evidence import Evidence
from alt_jax.inference.hypotheses.simulated import SimulatedPValue
from alt_jax.inference.interface import Problem, kind_of
from alt_jax.inference.intervals.resampling import Refitted, sampler_for
from alt_jax.inference.solvers.maximum_likelihood import Newton
from alt_jax.inference.solvers.newton import Climber
from alt_jax.inference.solvers.supremum import supremum
from alt_jax.numerics.newton import Maximum, Outcome

# Twice a gain in log-likelihood is 0 within rounding, or within the error of a supremum.
_ROUNDING, _SHORTFALL = 1e-7, 4e-3


@dataclass(frozen=True, eq=False)
class LikelihoodRatio:
    """The likelihood-ratio test of a null hypothesis, for the `tests` of `study`.

    Args:
        null: a dict of the values at which it holds some parameters, or a narrower model.
        resamples: if given, each p-value is from that many samples drawn at the null's estimate.
            Otherwise it is from the chi-squared law.

    >>> import alt_jax as aj
    >>> truths, tests = aj.grid(dict, shape=[1, 2], scale=1), {"LR": LikelihoodRatio({"shape": 1})}
    >>> job = aj.Model(aj.Weibull()), aj.constant_stress(30), truths
    >>> aj.study(*job, tests=tests, replications=4000, seed=0).rejections().rate.round(1).tolist()
    [0.1, 1.0]
    """

    null: Any
    resamples: int | None = None

    def __post_init__(self) -> None:
        validation.assign(self, null=checked_null(self.null))
        if self.resamples is not None:
            count = limits.counted(self.resamples, "resamples", "resamples", least=2)
            validation.assign(self, resamples=count)


def checked_null(null: Any) -> Any:
    if isinstance(null, Mapping) and null:
        return {name: validation.number(x, f"null[{name!r}]") for name, x in null.items()}
    try:
        return kind_of(null).frozen(null)
    except InputError as error:
        raise InputError(
            "null must be a dict of parameters, such as {'shape': 1}, or a narrower model, such as "
            f"Model(Exponential()), not {null!r:.80}."
        ) from error


def highest(problem: Problem, chunk: Chunk, sample: Any, estimates: Estimates) -> np.ndarray:
    """Return the supremum of each sample's log-likelihood, or NaN where it was not found."""
    return np.asarray(chunk.fetch(supremum(problem, chunk, sample, estimates).value))


def statistics(
    narrow: Problem,
    wide: Problem,
    chunk: Chunk,
    sample: Any,
    under_null: Maximum,
    wider: np.ndarray,
) -> np.ndarray:
    """Return twice the gain in log-likelihood, or NaN where a supremum was not found.

    `wider` is the supremum under the model. Where the null's is higher, that search missed, and
    it is made again from the null's estimate.
    """
    point, narrower = chunk.fetch((under_null.point, under_null.value))
    twice = 2 * (wider - narrower)
    if len(lanes := np.flatnonzero(twice < -_SHORTFALL)) and narrow.model == wide.model:
        start = _in_model(narrow, wide, point[:, lanes])
        again = Climber.of_likelihood(wide, chunk, sample).climb(lanes, start)
        gain = 2 * (again.value - narrower[lanes])
        twice[lanes] = np.where(again.outcome <= Outcome.UNBOUNDED, gain, np.nan)
    return np.where(twice < -_SHORTFALL, np.nan, np.where(twice < _ROUNDING, 0.0, twice))


def _in_model(narrow: Problem, wide: Problem, point: Points) -> Points:
    """Return points of a null that only holds parameters, in the coordinates of the model."""
    return np.linalg.solve(wide.matrix, narrow.matrix) @ point


def of_resamples(narrow: Problem, wide: Problem, found: Refitted) -> np.ndarray:
    """Return the statistics of resamples that have been fitted under the null."""
    chunk, sample, held = found.chunk, found.sample, narrow.model == wide.model
    start = _in_model(narrow, wide, chunk.fetch(found.parents)) if held else None
    wider = highest(wide, chunk, sample, Newton().estimate(wide, chunk, sample, start))
    under_null = supremum(narrow, chunk, sample, found.estimates)
    return statistics(narrow, wide, chunk, sample, under_null, wider)


def of_one_fit(fit: Solution, null: Any, simulated: SimulatedPValue | None, plan: Any) -> Evidence:
    """Test a null against one fit by maximum likelihood."""
    null, wide, chunk = checked_null(null), fit.problem, fit.chunk.whole
    narrow = nesting.narrowed(null, wide, lambda x, fixed: prepare(x, [fit.data], fixed)[0])
    sample = prepare(narrow.model, [fit.data], narrow.fixed)[1]
    estimates = Newton().estimate(narrow, chunk, sample, None)
    top = chunk.fetch(supremum(narrow, chunk, sample, estimates))
    under_null = Solution(fit.data, narrow, sample, chunk.fetch(estimates)._replace(maximum=top))
    title = nesting.title_of(null)
    place, notes = _nesting_for(under_null, wide, null, plan)
    statistic = statistics(narrow, wide, chunk, fit.sample, top, np.array([fit.log_likelihood]))
    if not top.value[0] < fit.log_likelihood + _SHORTFALL / 2:
        raise EstimationError(
            f"Under the null {title} the likelihood has no supremum, or one above the fit's own, "
            "which is then only a local maximum. Fit again with start=."
        )
    if simulated is None:
        place.require_chi_squared(title)
        p_value = float(place.p_values(statistic)[0])
        if place.on_bound:
            notes.append("The null is on a bound, so p is from an even mixture of two χ² laws.")
    else:
        plan, assumed = fit.kind.plan_to_replay(fit.data, plan)
        replay = simulated.replay(under_null, plan)
        ratios = functools.partial(of_resamples, replay.problem, fit.kind.for_replay(wide, plan))
        p_value, more = simulated.p_value(replay, ratios, statistic[0])
        notes += [*more, assumed]
    said = tuple(filter(None, [*notes, fit.limit_note()]))
    return Evidence(f"Likelihood-ratio test of {title}", float(*statistic), place.df, p_value, said)


def _nesting_for(
    under_null: Solution, wide: Problem, null: Any, plan: Any
) -> tuple[nesting.Nesting, list[str]]:
    """Return where the null lies in the model, with a note if there is no plan to check that by."""
    if isinstance(null, Mapping):
        return nesting.of_held(null, wide), []
    try:
        sampler = sampler_for(under_null, wide.kind.plan_to_replay(under_null.data, plan)[0])
    except InputError:
        if plan is not None:
            raise
        note = "With no plan to replay, the null was taken to lie inside the model, off its bounds."
        return nesting.Nesting(int(wide.free.sum()) - under_null.free_count), [note]
    return nesting.of_model(sampler, sampler.problem.to_point(under_null.params), wide), []
