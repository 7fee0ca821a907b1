"""Least squares on the distribution function."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.cause_names import MASKED
from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes, Matrices
from alt_jax.errors import InputError
from alt_jax.inference.estimator import Estimator
from alt_jax.life.estimators.objectives import Prepared
from alt_jax.life.estimators.ordering import in_order, positions
from alt_jax.life.lifetime.base import ModelStructure
from alt_jax.life.lifetime.choice import lifetime
from alt_jax.life.likelihood import general
from alt_jax.life.likelihood.sample import Blocks, Rows, Sample
from alt_jax.life.problem import LifeProblem
from alt_jax.numerics.derivatives import (
    Coordinates,
    Expansion,
    Quadratic,
    unpack,
    weighted_sums,
    zero_sums,
)
from alt_jax.numerics.newton import Maximum
from alt_jax.stress.schedule import Schedule

# This factor gives the sum about a log-likelihood's curvature, as the solver's tolerance needs.
_WEIGHT = 6.0


@dataclass(frozen=True)
class LeastSquares(Estimator):
    """Minimises Σ (F(t) − p)² over the failures, where p is each one's plotting position.

    It needs exact failure times. It has no standard errors, so its intervals come from `bootstrap`.
    Under competing risks the sum is over each cause's F, with the other failures as survivors.

    >>> import alt_jax as aj
    >>> aj.fit(aj.Model(aj.Weibull()), aj.Data([16, 34, 53, 75]), estimator=aj.LeastSquares())
    Fit(Weibull(), Free(), LeastSquares(): shape=1.3..., scale=5...)
    """


class _Placed(NamedTuple):
    """Exact failures with their plotting positions."""

    time: Lanes
    count: Any
    profile: Lanes
    position: Lanes


class Squares:
    """The `Objective` of `LeastSquares`. It gives no covariance."""

    def prepare(self, problem: LifeProblem, chunk: Chunk, sample: Sample) -> Prepared:
        ordered = in_order(problem, chunk, sample)
        if not problem.structure.causes:
            return Prepared(_expansion, (), _placed(chunk, ordered))
        if chunk.fetch(chunk.run(_any_masked, None, ordered.failures)).any():
            raise InputError(
                "LeastSquares needs the cause of every failure, to give it a plotting position. "
                "With masked ones, use MaximumLikelihood() or ProductOfSpacings()."
            )
        each = (_as_seen_by(k, chunk, ordered) for k in range(len(problem.structure.causes)))
        return Prepared(_by_cause, (), [_placed(chunk, sample) for sample in each])

    def covariance(
        self, problem: LifeProblem, chunk: Chunk, prepared: Prepared, found: Maximum
    ) -> Matrices:
        return np.full_like(found.covariance, np.nan)


def _placed(chunk: Chunk, ordered: Sample) -> _Placed:
    time, count, profile, *_ = ordered.kinds()[0]
    return _Placed(time, count, profile, positions(chunk, ordered))


def _any_masked(_: None, failures: Rows) -> Array:
    return ((failures.cause == MASKED) & (failures.count > 0)).any(axis=0)


def _as_seen_by(cause: int, chunk: Chunk, sample: Sample) -> Sample:
    """Return the sample with only one cause's failures as failures.

    The other failures take the place of the intervals, where they count as at risk.
    """
    failures = sample.kinds()[0]
    own, others = (failures._replace(count=x) for x in chunk.run(_split, cause, failures))
    return Sample(own, sample.survivors, others)


def _split(cause: int, failures: Rows) -> tuple[Lanes, Lanes]:
    """Return the counts of one cause's failures, and those of all the others."""
    own = failures.cause == cause
    return failures.only(own).count, failures.only(~own).count


def _by_cause(
    structure: ModelStructure, schedule: Schedule, _: tuple[()], each: list[_Placed]
) -> Expansion:
    """Return the expansion of the sum of all causes' objectives."""
    parts = (
        general.in_all_coordinates(
            cause, _expansion(cause.structure, schedule.part(k), (), each[k])
        )
        for k, cause in enumerate(structure.causes)
    )
    return general.sum_of(list(parts))


def _expansion(
    structure: ModelStructure, schedule: Schedule, _: tuple[()], failures: _Placed
) -> Expansion:
    """Return a function that gives the scaled −Σ (F − p)², its gradient and its Hessian.

    Tied units take successive positions. Using their mean changes the sum only by a constant.
    """
    blocks = Blocks(failures)

    def evaluate(point: Array) -> Quadratic:
        def of_block(rows: _Placed) -> list[Array]:
            def terms(u: Coordinates) -> Array:
                life = lifetime(structure, u, schedule.select(rows.profile))
                return -_WEIGHT * jnp.square(
                    1 - jnp.exp(life.log_survival(rows.time)) - rows.position
                )

            return weighted_sums(terms, rows.count, point)

        return unpack(blocks.add(zero_sums(point), of_block), len(point))

    return evaluate
