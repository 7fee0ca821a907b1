"""The one log-likelihood: Σ count·ln f, ln S or ln(S(lower) − S(upper)) over a sample's rows."""

import functools
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
from jax import Array

from alt_jax.model import steps
from alt_jax.model.exposure import Form, Lifetime, Schedule, lifetime
from alt_jax.model.sample import Blocks, Rows, Sample
from alt_jax.numerics.arrays import total
from alt_jax.numerics.derivatives import Coordinates, Quadratic, unpack, weighted_sums, zero_sums
from alt_jax.numerics.elementary import log1mexp


def _log_interval(life: Lifetime, rows: Rows) -> Array:
    from_zero = rows.time == 0
    lower = life.log_survival(jnp.where(from_zero, rows.upper, rows.time))
    lower = jnp.where(from_zero, 0.0, lower)
    # An empty interval may have no probability, and ln 0 would poison reverse-mode derivatives.
    return lower + log1mexp(jnp.where(rows.count > 0, life.log_survival(rows.upper) - lower, -1.0))


Term = Callable[[Lifetime, Rows], Array]
_TERMS: tuple[Term, ...] = (
    lambda life, rows: life.log_density(rows.time),
    lambda life, rows: life.log_survival(rows.time),
    _log_interval,
)


def _parts(sample: Sample) -> Iterator[tuple[Term, Rows]]:
    return ((term, rows) for term, rows in zip(_TERMS, sample, strict=True) if rows is not None)


def _terms(form: Form, schedule: Schedule, term: Term, rows: Rows, point: Coordinates) -> Array:
    return term(lifetime(form, point, schedule.select(rows.profile)), rows)


def log_likelihood(form: Form, schedule: Schedule, sample: Sample, point: Coordinates) -> Array:
    """The log-likelihood in each lane."""
    value = jnp.zeros(())
    for term, rows in _parts(sample):
        terms = _terms(form, schedule, term, rows, point)
        value += jnp.where(rows.count > 0, rows.count * terms, 0.0).sum(axis=0)
    return value


# Jitted so that fits and profile intervals share one trace.
@functools.partial(jax.jit, static_argnums=(0, 1))
def _derivatives(
    form: Form, term: Term, schedule: Schedule, point: Array, block: Rows
) -> list[Array]:
    return weighted_sums(functools.partial(_terms, form, schedule, term, block), block.count, point)


def expansion(form: Form, schedule: Schedule, sample: Sample) -> Callable[[Array], Quadratic]:
    """The function from a point to the log-likelihood, gradient and Hessian there, by autodiff."""
    if steps.applies(form, schedule, sample):
        return steps.expansion(form, schedule, sample)
    parts = [(term, Blocks(rows)) for term, rows in _parts(sample)]

    def evaluate(point: Array) -> Quadratic:
        sums = zero_sums(point)
        for term, blocks in parts:
            sums = blocks.add(sums, functools.partial(_derivatives, form, term, schedule, point))
        return unpack(sums, len(point))

    return evaluate


def failures_by_level(schedule: Schedule, sample: Sample, levels: int) -> Array:
    """Shape (levels, lanes). A failure in an interval is shared by the time spent at each level."""

    def tally(block: Rows) -> Array:
        profile = schedule.select(block.profile)
        if block.upper is None:
            share = profile.during(profile.fold(block.time)[1])
        else:
            spent = _time_in_steps(profile, block.upper) - _time_in_steps(profile, block.time)
            share = spent / (block.upper - block.time)
        at_level = profile.level[:, :, None] == jnp.arange(levels)[:, None]
        return total(total(jnp.where(at_level, (share * block.count)[:, :, None], 0.0)))

    counts = jnp.zeros((levels, sample.kinds()[0].time.shape[-1]))
    for rows in (sample.failures, sample.intervals):
        if rows is not None:
            counts = Blocks(rows).add(counts, tally)
    return counts


def _time_in_steps(schedule: Schedule, time: Array) -> Array:
    cycles, into = schedule.fold(time)
    spent = schedule.durations(into)
    return spent if cycles is None else spent + cycles * schedule.durations(schedule.span)
