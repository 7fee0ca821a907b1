"""The one log-likelihood: Σ count·ln f, ln S or ln(S(lower) − S(upper)) over a sample's rows."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from alt_jax.model.exposure import Form, Lifetime, Schedule, lifetime
from alt_jax.numerics.arrays import total
from alt_jax.numerics.derivatives import (
    Coordinates,
    Quadratic,
    partials,
    unpack,
    weighted_sums,
    zero_sums,
)
from alt_jax.numerics.elementary import log1mexp

ROW_BLOCK = 4
_LONE_ROW_BLOCK = 1024
_MANY_STEPS = 5


class Rows(NamedTuple):
    """Observations of one kind, of shape (rows, lanes). Padding has count 0 and a harmless time."""

    time: Any
    count: Any
    profile: Any  # indices into the schedule; of shape (rows,) if all lanes agree
    upper: Any = None


class Sample(NamedTuple):
    """Many samples side by side. A kind of row that none can have is None."""

    failures: Rows | None
    survivors: Rows | None
    intervals: Rows | None

    def kinds(self) -> list[Rows]:
        return [rows for rows in self if rows is not None]

    @property
    def rows(self) -> int:
        return max(len(rows.time) for rows in self.kinds())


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
    parts = [(term, _Blocks(rows)) for term, rows in _parts(sample)]

    def evaluate(point: Array) -> Quadratic:
        sums = zero_sums(point)
        for term, blocks in parts:
            if blocks.rows is sample.failures and _has_many_steps(form, schedule):
                sums = jax.tree.map(jnp.add, sums, _by_step(form, schedule, point, blocks))
            else:
                sums = blocks.add(
                    sums, functools.partial(_derivatives, form, term, schedule, point)
                )
        return unpack(sums, len(point))

    return evaluate


def _has_many_steps(form: Form, schedule: Schedule) -> bool:
    steps, profiles = schedule.start.shape
    plain = schedule.period is None and schedule.ramps is None
    return form.rescales_time and plain and profiles == 1 and steps >= _MANY_STEPS


def _by_step(form: Form, schedule: Schedule, point: Array, failures: "_Blocks") -> list[Array]:
    """The fast path for failures on one profile of many steps.

    Exposure is linear in the steps' rates. So a row is differentiated only in its exposure and the
    distribution's own parameters, and the link enters once a sample, by the chain rule.
    """
    steps, own = schedule.select(), len(form.own)
    here = lifetime(form, tuple(point), steps)
    centre = jnp.concatenate([point[:own], jnp.ones_like(point[:1])])

    def in_rates(block: Rows) -> list[Any]:
        parts = steps.durations(block.time) * here.rates
        exposure = total(parts)

        def density(v: Coordinates) -> Array:
            return here.family.log_density(exposure * v[own], **form.own_params(v))

        # Each row's derivatives in the own parameters and in a factor on its exposure.
        (value, slopes), again = partials(lambda v: partials(density, v), tuple(centre))
        shares = jnp.moveaxis(parts / exposure, 0, 1)  # (rows, steps, lanes)
        inner = [jnp.ones_like(shares[:, :1])] * own + [shares]

        def weighted(x: Array) -> Array:
            return jnp.where(block.count > 0, block.count * x, 0.0)[:, None]

        gradient = [total(weighted(x) * a) for x, a in zip(slopes, inner, strict=True)]
        hessian = [
            [
                total((weighted(x) * a)[:, :, None] * b[:, None])
                for x, b in zip(row, inner, strict=True)
            ]
            for (_, row), a in zip(again, inner, strict=True)
        ]
        inside = jnp.moveaxis((block.time > steps.start) & (block.time <= steps.end), 0, 1)
        return [total(weighted(value))[0], gradient, hessian, total(inside * block.count[:, None])]

    shapes = jax.eval_shape(in_rates, failures.block(0))
    zeros = jax.tree.map(lambda x: jnp.zeros(x.shape), shapes)
    value, gradient, hessian, failed = failures.add(zeros, in_rates)
    gradient = jnp.concatenate(gradient)
    hessian = jnp.concatenate([jnp.concatenate(row, axis=1) for row in hessian])

    def outer(u: Coordinates) -> Array:
        log_rates = lifetime(form, u, steps).log_rates[:, 0]
        relative = jnp.exp(log_rates - here.log_rates[:, 0]) - 1
        move = jnp.concatenate([jnp.stack(u)[:own] - point[:own], relative])
        change = (move * (gradient + (hessian * move).sum(axis=1) / 2)).sum(axis=0)
        return (value + change + (failed * log_rates).sum(axis=0))[None]

    return weighted_sums(outer, jnp.ones_like(point[:1]), point)


def failures_by_level(schedule: Schedule, sample: Sample, levels: int) -> Array:
    """Shape (levels, lanes). A failure in an interval is shared by the time spent at each level."""

    def tally(block: Rows) -> Array:
        steps = schedule.select(block.profile)
        if block.upper is None:
            time = steps.fold(block.time)[1]
            share = (time > steps.start) & (time <= steps.end)
        else:
            spent = _time_in_steps(steps, block.upper) - _time_in_steps(steps, block.time)
            share = spent / (block.upper - block.time)
        at_level = steps.level[:, :, None] == jnp.arange(levels)[:, None]
        return total(total(jnp.where(at_level, (share * block.count)[:, :, None], 0.0)))

    counts = jnp.zeros((levels, sample.kinds()[0].time.shape[-1]))
    for rows in (sample.failures, sample.intervals):
        if rows is not None:
            counts = _Blocks(rows).add(counts, tally)
    return counts


def _time_in_steps(schedule: Schedule, time: Array) -> Array:
    cycles, into = schedule.fold(time)
    spent = schedule.durations(into)
    return spent if cycles is None else spent + cycles * schedule.durations(schedule.span)


class _Blocks:
    """Rows in blocks that stay in the cache. Blocks of mere padding are skipped."""

    def __init__(self, rows: Rows) -> None:
        size, lanes = rows.time.shape
        self.rows, self.height = rows, min(size, ROW_BLOCK if lanes > 1 else _LONE_ROW_BLOCK)
        self.size = size // self.height

        def link(after: Array, i: Array) -> tuple[Array, Array]:
            return jnp.where(total(self.block(i).count).max() > 0, i, after), after

        # A linked list, not a branch in the loop: XLA then moves what all rows share out of it.
        if self.size > 1:
            self.first, self.next = lax.scan(link, self.size, jnp.arange(self.size), reverse=True)

    def block(self, i: Any) -> Rows:
        return jax.tree.map(
            lambda x: lax.dynamic_slice_in_dim(
                x, i * self.height, self.height, allow_negative_indices=False
            ),
            self.rows,
        )

    def add(self, sums: Any, function: Callable[[Rows], Any]) -> Any:
        if self.size == 1:
            return jax.tree.map(jnp.add, sums, function(self.rows))

        def visit(state: tuple[Array, Any]) -> tuple[Array, Any]:
            i, sums = state
            return self.next[i], jax.tree.map(jnp.add, sums, function(self.block(i)))

        return lax.while_loop(lambda state: state[0] < self.size, visit, (self.first, sums))[1]
