"""The one log-likelihood: Σ count·ln f, ln S or ln(S(lower) − S(upper)) over a sample's rows."""

import functools
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
from jax import Array

from alt_jax.engine.arrays import total
from alt_jax.model import steps
from alt_jax.model.exposure import lifetime
from alt_jax.model.lives import Form, Lifetime
from alt_jax.model.sample import NARROW, Blocks, NarrowIntervals, Rows, Sample
from alt_jax.model.schedule import Schedule
from alt_jax.numerics.derivatives import (
    Coordinates,
    Quadratic,
    unpack,
    weighted,
    weighted_sums,
    zero_sums,
)
from alt_jax.numerics.elementary import log, log1mexp

# While ln S changes by less than this, and by less than this share of itself, the density is so
# nearly linear that the midpoint rule holds to about 1e-9.
_SLIGHT_CHANGE = 1e-4
# Relative to a time, what folding it into a cycle may lose.
_ROUNDING = 1e-15


def _log_interval(life: Lifetime, rows: Rows) -> Array:
    from_zero = rows.time == 0
    lower = life.log_survival(jnp.where(from_zero, rows.upper, rows.time))
    lower = jnp.where(from_zero, 0.0, lower)
    # An empty interval may have no probability, and ln 0 would poison reverse-mode derivatives.
    change = jnp.where(rows.count > 0, life.log_survival(rows.upper) - lower, -1.0)
    if not isinstance(rows, NarrowIntervals):
        return lower + log1mexp(change)
    # In a narrow interval that difference is mostly rounding error, and so are its derivatives.
    by_density, holds = _log_midpoint_rule(life, rows)
    narrow = rows.upper - rows.time < NARROW * rows.upper
    narrow &= holds & (-change <= _SLIGHT_CHANGE * jnp.minimum(-lower, 1.0))
    return jnp.where(narrow, by_density, lower + log1mexp(jnp.where(narrow, -1.0, change)))


def _log_midpoint_rule(life: Lifetime, rows: Rows) -> tuple[Array, Array]:
    """ln ∫ f over each interval, and whether it holds: the stress may change in it only once."""
    schedule, width = life.schedule, rows.upper - rows.time

    def log_density(end: Array, length: Array) -> Array:
        # A middle that rounds down to the start could belong to the step before.
        middle = end - length / 2
        return life.log_density(jnp.where(middle > end - length, middle, end))

    if len(schedule.start) == 1 and schedule.period is None:
        return log_density(rows.upper, width) + log(width), jnp.ones(width.shape, bool)
    after = jnp.minimum(width, schedule.since_change(rows.upper))
    before = width - after
    late = log_density(rows.upper, after)
    early = log_density(jnp.where(before > 0, rows.upper - after, rows.upper), before)
    holds = before <= schedule.until_change(rows.time) + _ROUNDING * rows.upper
    return late + log(after + before * jnp.exp(early - late)), holds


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
    sums = jnp.zeros(())
    for term, rows in _parts(sample):
        terms = _terms(form, schedule, term, rows, point)
        sums += jnp.where(rows.count > 0, rows.count * terms, 0.0).sum(axis=0)
    return sums


def value(form: Form, schedule: Schedule, sample: Sample, point: Array) -> Array:
    """The same in blocks: quicker, but with no derivatives. One sample may serve all lanes."""

    def of_block(term: Term, block: Rows) -> Array:
        return total(weighted(block.count, _terms(form, schedule, term, block, tuple(point))))

    sums = jnp.zeros_like(point[0])
    for term, rows in _parts(sample):
        sums = Blocks(rows, len(sums)).add(sums, functools.partial(of_block, term))
    return sums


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
        if profile.long:
            return (_shares_by_level(block, profile, levels) * block.count).sum(axis=1)
        share = _shares(block, profile.during, profile.durations, profile)
        at_level = profile.level[:, :, None] == jnp.arange(levels)[:, None]
        return total(total(jnp.where(at_level, (share * block.count)[:, :, None], 0.0)))

    counts = jnp.zeros((levels, sample.kinds()[0].time.shape[-1]))
    for rows in (sample.failures, sample.intervals):
        if rows is not None:
            counts = Blocks(rows).add(counts, tally)
    return counts


def _shares_by_level(rows: Rows, schedule: Schedule, levels: int) -> Array:
    ranks = jnp.arange(levels)

    def during(time: Array) -> Array:
        return schedule.pick(schedule.level, time) == ranks[:, None, None]

    def durations(time: Array) -> Array:
        return jax.vmap(lambda rank: schedule.accumulated(schedule.level == rank, time))(ranks)

    return _shares(rows, during, durations, schedule)


def _shares(
    rows: Rows,
    during: Callable[[Array], Array],
    durations: Callable[[Array], Array],
    schedule: Schedule,
) -> Array:
    """Each failure's share in each part of a cycle, from the part it is in and the time in each."""

    def so_far(time: Array) -> Array:
        cycles, into = schedule.fold(time)
        spent = durations(into)
        return spent if cycles is None else spent + cycles * durations(schedule.span)

    if rows.upper is None:
        return during(schedule.fold(rows.time)[1])
    spent = so_far(rows.upper) - so_far(rows.time)
    if not isinstance(rows, NarrowIntervals):
        return spent / (rows.upper - rows.time)
    # Rounding may leave more or less time than the interval is wide, or none.
    spent = jnp.maximum(spent, 0.0)
    return jnp.where(total(spent) > 0, spent / total(spent), during(schedule.fold(rows.upper)[1]))
