"""Derivatives of a sum over rows at constant stresses, under a link with few coefficients.

A row's age at scale 1 has the logarithm ln time − offset − design·coefficients. The row is
differentiated only in that and in the distribution's own parameters.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import in_log_time
from alt_jax.engine.arrays import total
from alt_jax.engine.compilation import stored
from alt_jax.engine.lanes import Lanes
from alt_jax.model.lives import Form
from alt_jax.model.sample import Blocks, Rows, Sample
from alt_jax.model.schedule import Schedule
from alt_jax.model.unit_scale import TERMS, Term, copied, has_exact_rows, row_derivatives
from alt_jax.numerics.derivatives import Coordinates, Expansion, Quadratic, unpack, zero_sums
from alt_jax.numerics.elementary import log
from alt_jax.numerics.linalg import MOST_UNROLLED


class _Rows(NamedTuple):
    time: Array  # ln time − offset
    count: Lanes
    rival: Array | None
    slopes: list[Array]  # of ln rate, in each coefficient
    log_rate: Array  # at coefficients of 0


def applies(form: Form, schedule: Schedule, sample: Sample) -> bool:
    few = len(form.own) + len(schedule.design) <= MOST_UNROLLED
    return has_exact_rows(form, sample) and schedule.constant and few


def expansion(form: Form, schedule: Schedule, sample: Sample) -> Expansion:
    """Of the log-likelihood. A failure's density has its rate as a factor."""
    own, kinds = len(form.own), [Blocks(_prepared(schedule, rows)) for rows in sample.kinds()]
    none = jnp.zeros(sample.kinds()[0].time.shape[-1])
    at_zero, *by_rate = kinds[0].add([none] * (1 + len(schedule.design)), _log_rates)

    def evaluate(point: Array) -> Quadratic:
        sums = zero_sums(point)
        sums[0] = at_zero + sum(x * u for x, u in zip(by_rate, point[own:], strict=True))
        sums[1 + own : 1 + len(point)] = by_rate
        for term, blocks in zip(TERMS, kinds, strict=False):
            sums = blocks.add(sums, functools.partial(_sums, form, term, tuple(point)))
        return unpack(sums, len(point))

    return evaluate


def _prepared(schedule: Schedule, rows: Rows) -> _Rows:
    theirs = schedule.select(rows.profile)
    shape = len(rows.time), theirs.offset.shape[-1]
    log_rate, *slopes = (jnp.broadcast_to(-x[0], shape) for x in (theirs.offset, *theirs.design))
    time, slopes, log_rate = stored((log(rows.time) + log_rate, slopes, log_rate))
    return _Rows(time, rows.count, rows.rival, slopes, log_rate)


def _log_rates(block: _Rows) -> list[Array]:
    """Σ ln rate over the failures, which is linear in the coefficients."""
    count = block.count.astype(float) * (1 if block.rival is None else ~block.rival)
    return [total(count * x) for x in (block.log_rate, *block.slopes)]


# Jitted so that fits and profile intervals share one trace.
@functools.partial(jax.jit, static_argnums=(0, 1))
def _sums(form: Form, term: Term, point: Coordinates, block: Any) -> list[Array]:
    own, logs, block = len(form.own), in_log_time(form.distribution), copied(block)
    log_age = block.time + sum(x * u for x, u in zip(block.slopes, point[own:], strict=True))
    age = stored(log_age if logs else jnp.exp(log_age))

    def at(v: Coordinates) -> Array:
        params = form.own_params(v)
        if logs:
            del params["scale"]
            return term(logs, params, age + log(v[-1]), block)
        return term(form.distribution, params, age * v[-1], block)

    value, slopes, bends = row_derivatives(form, at, point[:own], block)
    *mixed, twice = bends[-1]
    twice += slopes[-1]  # in the factor's logarithm
    entries = [value, *slopes[:own], *(slopes[-1] * x for x in block.slopes)]
    entries += [x for row in bends[:own] for x in row]
    for k, x in enumerate(block.slopes):
        entries += [*(y * x for y in mixed), *(twice * (x * y) for y in block.slopes[: k + 1])]
    return list(map(total, entries))
