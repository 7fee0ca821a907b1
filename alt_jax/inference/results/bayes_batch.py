"""The Bayes estimates of many data sets at once."""

import warnings
from collections import Counter
from dataclasses import dataclass

import numpy as np

from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.engine.lanes import count_lanes, join, take
from alt_jax.engine.threads import map_spans
from alt_jax.inference.estimators.base import STATUSES
from alt_jax.inference.estimators.bayes.beliefs import beliefs, notes_on
from alt_jax.inference.estimators.bayes.estimator import Bayes
from alt_jax.inference.estimators.bayes.priors import BoundPrior
from alt_jax.inference.estimators.bayes.sampling import Posteriors, sample_posteriors
from alt_jax.inference.estimators.procedure import Procedure
from alt_jax.inference.intervals.resampling import resampling_key
from alt_jax.inference.targets.estimands import Estimands
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Sample


@dataclass(frozen=True, eq=False, repr=False)
class BayesFits:
    """Arrays with an item for each data set, NaN where it has no posterior. No draws are kept.

    Attributes:
        params, std_errors, mc_errors: by parameter: the estimate under the loss, the posterior
            standard deviation, and the estimate's Monte Carlo error.
        effective_size: how many independent draws each posterior's are worth.
        status: "converged", "improper posterior" or "posterior not sampled".
        notes: text, which says why an estimate is missing or unsound, if one is.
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


def bayes_batch(estimator: Bayes, space: Parametrization, sample: Sample, seed: int) -> BayesFits:
    prior, estimands = BoundPrior(estimator.prior, space), Estimands(space, list(space.names))
    tiling, key = Tiling.many(sample.rows), resampling_key(seed)

    def reduced(found: Posteriors) -> tuple[np.ndarray, ...]:
        rows = [
            (*x.estimate(estimator.loss), x.deviation)
            for x in beliefs(found, estimands, Tiling.many(1))
        ]
        return *map(np.stack, zip(*rows, strict=True)), found.effective_size, found.outcome

    def of_span(span: range) -> tuple[np.ndarray, ...]:
        chunk = Chunk(tiling, len(span))
        part = chunk.place(take(sample, slice(span.start, span.stop)))
        return join(
            list(
                map(
                    reduced, sample_posteriors(prior, chunk, part, key, span.start, estimator.draws)
                )
            )
        )

    width = min(tiling.width, Procedure(estimator).most_at_once)
    values, errors, flaws, spreads, worth, outcome = join(
        map_spans(of_span, count_lanes(sample), width)
    )
    notes = notes_on(space.names, flaws, estimator.loss)
    if said := list(filter(None, notes)):
        warnings.warn(f"{len(said)} of {len(notes)} posteriors have notes. {said[0]}", stacklevel=3)
    named = (dict(zip(space.names, rows, strict=True)) for rows in (values, spreads, errors))
    return BayesFits(
        next(named), next(named), next(named), worth, np.array(STATUSES)[outcome], notes
    )
