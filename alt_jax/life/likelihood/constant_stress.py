"""Derivatives of the log-likelihood at constant stresses, under a link with few coefficients.

A row's age at scale 1 has the logarithm ln time − offset − design·coefficients. The row is
differentiated only in that and in the distribution's own parameters.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import in_log_time
from alt_jax.engine.arrays import total
from alt_jax.engine.compilation import materialise, traced_once
from alt_jax.engine.lanes import Lanes
from alt_jax.life.lifetime.base import ModelStructure
from alt_jax.life.likelihood.row_terms import TERMS, Term, copied, has_exact_rows, row_derivatives
from alt_jax.life.likelihood.sample import Blocks, Rows, Sample
from alt_jax.numerics.derivatives import Coordinates, Expansion, Quadratic, unpack, zero_sums
from alt_jax.numerics.elementary import log
from alt_jax.numerics.linalg import MOST_UNROLLED
from alt_jax.stress.schedule import Schedule


class _RowsAtLevels(NamedTuple):
    """Rows with what their stress levels contribute, which is the same at every point."""

    time: Array  # ln time − offset
    count: Any
    rival: Lanes | None
    slopes: list[Array]  # of ln rate, in each coefficient
    log_rate: Array  # at coefficients of 0


def applies(structure: ModelStructure, schedule: Schedule, sample: Sample) -> bool:
    few = len(structure.own) + len(schedule.design) <= MOST_UNROLLED
    return has_exact_rows(structure, sample) and schedule.constant and few


def expansion(structure: ModelStructure, schedule: Schedule, sample: Sample) -> Expansion:
    """Return a function that gives the log-likelihood, gradient and Hessian at a point.

    A failure's density has its rate as a factor, whose logarithm is summed separately.
    """
    own, kinds = len(structure.own), [Blocks(_prepared(schedule, rows)) for rows in sample.kinds()]
    none = jnp.zeros(sample.kinds()[0].time.shape[-1])
    at_zero, *by_rate = kinds[0].add([none] * (1 + len(schedule.design)), _log_rates)

    def evaluate(point: Array) -> Quadratic:
        sums = zero_sums(point)
        sums[0] = at_zero + sum(x * u for x, u in zip(by_rate, point[own:], strict=True))
        sums[1 + own : 1 + len(point)] = by_rate
        for term, blocks in zip(TERMS, kinds, strict=False):
            sums = blocks.add(sums, functools.partial(_sums, structure, term, tuple(point)))
        return unpack(sums, len(point))

    return evaluate


def _prepared(schedule: Schedule, rows: Rows) -> _RowsAtLevels:
    by_row = schedule.select(rows.profile)
    shape = len(rows.time), by_row.offset.shape[-1]
    log_rate, *slopes = (jnp.broadcast_to(-x[0], shape) for x in (by_row.offset, *by_row.design))
    time, slopes, log_rate = materialise((log(rows.time) + log_rate, slopes, log_rate))
    return _RowsAtLevels(time, rows.count, rows.rival, slopes, log_rate)


def _log_rates(block: _RowsAtLevels) -> list[Array]:
    """Return the intercept and slopes of Σ ln rate over failures, linear in the coefficients."""
    count = block.count.astype(float) * (1 if block.rival is None else ~block.rival)
    return [total(count * x) for x in (block.log_rate, *block.slopes)]


@traced_once
def _sums(structure: ModelStructure, term: Term, point: Coordinates, block: Any) -> list[Array]:
    """Return one block's Σ count·term with its gradient and Hessian, as `unpack` reads them."""
    own, logs, block = len(structure.own), in_log_time(structure.distribution), copied(block)
    log_age = block.time + sum(x * u for x, u in zip(block.slopes, point[own:], strict=True))
    age = materialise(log_age if logs else jnp.exp(log_age))

    def at(v: Coordinates) -> Array:
        params = structure.own_params(v)
        if logs:
            del params["scale"]
            return term(logs, params, age + log(v[-1]), block)
        return term(structure.distribution, params, age * v[-1], block)

    value, gradient, hessian = row_derivatives(structure, at, point[:own], block)
    *mixed, twice = hessian[-1]
    twice += gradient[-1]  # in the factor's logarithm
    entries = [value, *gradient[:own], *(gradient[-1] * x for x in block.slopes)]
    entries += [x for row in hessian[:own] for x in row]
    for k, x in enumerate(block.slopes):
        entries += [*(y * x for y in mixed), *(twice * (x * y) for y in block.slopes[: k + 1])]
    return list(map(total, entries))
