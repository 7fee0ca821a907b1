"""Fits under the hypothesis that a future failure comes at some time."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes, Points
from alt_jax.inference.intervals.constraints import Constrained, Given, height_of, penalised_climb
from alt_jax.life.prediction.events import Future
from alt_jax.numerics.derivatives import Coordinates
from alt_jax.numerics.elementary import log1mexp
from alt_jax.numerics.newton import Maximum


class _Deviance(NamedTuple):
    """Half the binomial deviance of `rank` failures by `time` among `units` + 1, as a penalty.

    That is how far the log-density of the logit of F at the rank-th failure lies below its mode,
    since F there has the beta distribution with parameters rank and units + 1 − rank.
    """

    log_survival: Any  # that of the `Survivors`

    def __call__(self, numbers: Any, given: tuple[Array, Array], point: Coordinates) -> Array:
        (of_survivors, units), (time, rank) = numbers, given
        log_survival = self.log_survival(of_survivors, point, time)
        rest = units + 1 - rank
        of_failed = rank * (jnp.log(rank / (units + 1)) - log1mexp(log_survival))
        return of_failed + rest * (jnp.log1p(-rank / (units + 1)) - log_survival)


class FutureFailure:
    """The `Constraint` that a future failure of some rank comes at some time."""

    def __init__(self, future: Future) -> None:
        self._future, self._survivors = future, future.survivors

    def given(self, value: np.ndarray, error: np.ndarray) -> Given:
        return self._future.time_and_rank(value)

    def replayed(self, given: Given, point: Points, p: np.ndarray) -> Given:
        return self._survivors.seen_failure(point, given[1], p)

    def side(self, chunk: Chunk, top: Maximum, given: Given) -> np.ndarray:
        (time, rank), survivors = given, self._survivors
        failed = -np.expm1(-survivors.hazard(chunk.fetch(top.point), time))
        return self._future.direction * np.sign(failed - rank / (survivors.units + 1))

    def fit(
        self, chunk: Chunk, sample: Any, given: Given, start: Points, skip: Lanes
    ) -> Constrained:
        survivors = self._survivors
        numbers = survivors.numbers, np.float64(survivors.units)
        lanes = sample, given, (start, skip)
        found = penalised_climb(
            survivors.problem, _Deviance(survivors.log_survival), numbers, chunk, lanes
        )
        return Constrained(height_of(chunk, found), found.point, np.full(len(skip), np.nan))
