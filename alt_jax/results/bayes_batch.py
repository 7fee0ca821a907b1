"""The Bayes estimates of many data sets at once."""

import warnings
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.engine.lanes import count_lanes, join, take
from alt_jax.engine.threads import map_spans
from alt_jax.inference.bayes.estimator import Bayes
from alt_jax.inference.bayes.priors import BoundPrior
from alt_jax.inference.bayes.sampling import Posteriors, sample_posteriors
from alt_jax.inference.bayes.target_summaries import notes_on, target_summaries
from alt_jax.inference.estimates import STATUSES
from alt_jax.inference.estimators.procedure import Procedure
from alt_jax.inference.interface import Problem
from alt_jax.inference.intervals.resampling import resampling_key
from alt_jax.inference.targets.estimands import Estimands


@dataclass(frozen=True, eq=False, repr=False)
class BayesFits:
    """The Bayes estimates of many data sets, as arrays with an item for each.

    An item is NaN where the data set has no posterior. No draws are kept.

    Attributes:
        params, std_errors, mc_errors: by parameter: the estimate under the loss, the posterior
            standard deviation, and the estimate's Monte Carlo error. If a moment does not exist,
            the estimate that needs it is NaN, and the standard deviation is infinite.
        effective_size: the effective sample size of each posterior's draws.
        status: "converged", "improper posterior" or "posterior not sampled".
        notes: text, which says why an estimate is missing, if one is.
    """

    params: dict[str, np.ndarray]
    std_errors: dict[str, np.ndarray]
    mc_errors: dict[str, np.ndarray]
    effective_size: np.ndarray
    status: np.ndarray
    notes: np.ndarray

    @property
    def usable(self) -> np.ndarray:
        return self.status == "converged"

    def __len__(self) -> int:
        return len(self.status)

    def __repr__(self) -> str:
        counts = ", ".join(f"{n} {status}" for status, n in Counter(self.status).most_common())
        return f"BayesFits({counts}{'; see notes' if self.notes.any() else ''})"


def bayes_batch(estimator: Bayes, problem: Problem, sample: Any, seed: int) -> BayesFits:
    prior, estimands = BoundPrior(estimator.prior, problem), Estimands(problem, list(problem.names))
    tiling, key = Tiling.many(problem.likelihood.rows(sample)), resampling_key(seed)

    def reduced(found: Posteriors) -> tuple[np.ndarray, ...]:
        rows = [
            (*x.estimate(estimator.loss), x.deviation)
            for x in target_summaries(found, estimands, Tiling.many(1))
        ]
        return *map(np.stack, zip(*rows, strict=True)), found.effective_size, found.outcome

    def of_span(span: range) -> tuple[np.ndarray, ...]:
        chunk = Chunk(tiling, len(span))
        part = chunk.place(take(sample, slice(span.start, span.stop)))
        given = prior, chunk, part, key, span.start, estimator.draws
        return join(list(map(reduced, sample_posteriors(*given, sampler=estimator.sampler))))

    width = min(tiling.width, Procedure(estimator).most_at_once)
    values, errors, flaws, deviations, effective_size, outcome = join(
        map_spans(of_span, count_lanes(sample), width)
    )
    notes = notes_on(problem.names, flaws, estimator.loss)
    if nonempty := list(filter(None, notes)):
        warnings.warn(
            f"{len(nonempty)} of {len(notes)} posteriors have notes. {nonempty[0]}", stacklevel=3
        )
    named = (dict(zip(problem.names, rows, strict=True)) for rows in (values, deviations, errors))
    return BayesFits(
        next(named), next(named), next(named), effective_size, np.array(STATUSES)[outcome], notes
    )
