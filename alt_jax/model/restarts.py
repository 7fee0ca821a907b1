"""Derivatives of a sum over rows whose clock restarts at each step of one profile.

A row is differentiated only in its step's *state*: the distribution's own parameters, what the
links give there, and a factor on the age at which the step began. The ages are tied by ln S being
the same on both sides of each change. With a Lagrange multiplier for each tie, its second
derivatives add to the rows', so no root is differentiated and more steps take no more code.
"""

import functools
from collections.abc import Callable, Iterable
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from alt_jax.engine.arrays import total
from alt_jax.engine.compilation import stored
from alt_jax.model.exposure import Restarted
from alt_jax.model.lives import Form, Lifetime, Steady
from alt_jax.model.sample import Blocks, Rows, Sample
from alt_jax.model.schedule import Part, Schedule
from alt_jax.numerics.derivatives import Coordinates, Expansion, Quadratic, partials, weighted

# A row's work grows with the steps.
_MOST_STEPS = 64

Term = Callable[[Any, Rows], Array]  # of a life, and of rows whose times are ages in it


def applies(form: Form, schedule: Schedule, sample: Sample) -> bool:
    steps, profiles = schedule.start.shape
    restarts = not (form.rescales_time or form.tamper) and 1 < steps <= _MOST_STEPS
    return restarts and profiles == 1 and sample.intervals is None and not sample.truncated


def expansion(form: Form, schedule: Schedule, parts: Iterable[tuple[Term, Rows]]) -> Expansion:
    """Of Σ count·term."""
    steps, blocks = schedule.select(), [(term, Blocks(rows)) for term, rows in parts]
    own, (slopes, offsets) = len(form.own), _links(form, steps)
    last = functools.reduce(
        jnp.maximum, (jnp.where(x.rows.count > 0, x.rows.time, 0.0).max(axis=0) for _, x in blocks)
    )
    reached = (steps.start[1:, 0] < last).astype(float)  # each change

    def evaluate(point: Array) -> Quadratic:
        linear = total(jnp.moveaxis(slopes[:, own:] * point, 2, 0)) + offsets
        ages = Restarted(form, tuple(point), steps).ages[:, 0]
        state = stored([*linear.swapaxes(0, 1), ages])
        given = form, steps, tuple(point[:own]), state
        size = own + len(state)
        sums = [jnp.zeros_like(ages)] * ((size + 1) * (size + 2) // 2)
        for term, rows in blocks:
            sums = rows.add(sums, functools.partial(_by_step, term, *given))
        return _chained(slopes, _unpacked(sums, size), *_ties(*given, reached), reached)

    return evaluate


def _links(form: Form, steps: Schedule) -> tuple[Array, Array]:
    """A state but for its age is linear in the coordinates. Slopes have shape (steps, state,
    coordinates, 1), and the offsets are the links'.
    """
    links = [(-steps.design, -steps.offset), *((x.design, x.offset) for x in steps.parts)]
    count, first = len(steps.start), len(form.own)
    size = first + sum(len(design) for design, _ in links)
    rows = [jnp.broadcast_to(row[:, None], (count, size, 1)) for row in jnp.eye(first, size)]
    for design, _ in links:
        around = (first, size - first - len(design)), (0, 0), (0, 0)
        rows.append(jnp.pad(design[:, :, 0], around).swapaxes(0, 1))
        first += len(design)
    return jnp.stack(rows, axis=1), jnp.stack([offset[:, 0] for _, offset in links], axis=1)


def _steady(form: Form, state: Coordinates) -> Steady:
    """The life at one setting, whose coordinates are what the links give."""
    one, none = jnp.ones((1, 1, 1, 1)), jnp.zeros((1, 1, 1))
    parts = (Part(one, none, None, ()),) * len(form.varying)
    life = Lifetime(form, state, Schedule(none, none, -one, none, none, None, None, parts=parts))
    return Steady(life, life.settings.map(itemgetter(0)))


def _in_state(term: Term, form: Form, own: Coordinates, state: list[Array], rows: Rows) -> list:
    """Each row's count·term, its slopes and the lower triangle of its bends. Times are since the
    step began.
    """
    *linear, age = state

    def at(v: Coordinates) -> Array:
        return term(_steady(form, v[:-1]), rows._replace(time=v[-1] * age + rows.time))

    centre = (*own, *linear, jnp.ones_like(age[0]))
    (value, slopes), again = partials(lambda v: partials(at, v), centre)
    bends = [x for i, (_, row) in enumerate(again) for x in row[: i + 1]]
    return weighted(rows.count, [value, *slopes, *bends])


# Jitted so that fits and profile intervals share one trace.
@functools.partial(jax.jit, static_argnums=(0, 1))
def _by_step(
    term: Term, form: Form, steps: Schedule, own: Coordinates, state: list[Array], block: Rows
) -> list[Array]:
    during = steps.during(block.time)
    *theirs, start = stored(
        [total(jnp.where(during, x[:, None], 0.0)) for x in (*state, steps.start[:, 0])]
    )
    entries = _in_state(term, form, own, theirs, block._replace(time=block.time - start))
    return [total(jnp.where(during, x, 0.0).swapaxes(0, 1)) for x in entries]


def _unpacked(entries: list[Array], size: int) -> Quadratic:
    """With a first axis over the steps."""
    value, *rest = stored(entries)
    lower = rest[size:]
    rows = [
        jnp.stack([lower[max(i, j) * (max(i, j) + 1) // 2 + min(i, j)] for j in range(size)], 1)
        for i in range(size)
    ]
    return Quadratic(value, jnp.stack(rest[:size], 1), jnp.stack(rows, 1))


def _ties(
    form: Form, steps: Schedule, own: Coordinates, state: list[Array], reached: Array
) -> tuple[Quadratic, Quadratic]:
    """ln S just before each change and just after it, or 0 if no unit got there."""
    lengths = (steps.end - steps.start)[:-1, 0]
    rows = Rows(
        jnp.concatenate([lengths, jnp.zeros_like(lengths)]), jnp.tile(reached, (2, 1)), None
    )
    both = stored([jnp.concatenate([x[:-1], x[1:]]) for x in state])
    entries = _in_state(lambda life, rows: life.log_survival(rows.time), form, own, both, rows)
    found, count = _unpacked(entries, len(own) + len(state)), len(lengths)
    return Quadratic(*(x[:count] for x in found)), Quadratic(*(x[count:] for x in found))


def _chained(
    slopes: Array, rows: Quadratic, before: Quadratic, after: Quadratic, reached: Array
) -> Quadratic:
    """From each step's state to the coordinates."""
    pivots = jnp.where(reached > 0, after.gradient[:, -1], 1.0)

    def padded(x: Array, first: int) -> Array:
        """From changes to steps: those that they end, or with `first` those that they begin."""
        return jnp.pad(x, [(first, 1 - first)] + [(0, 0)] * (x.ndim - 1))

    # With these multipliers, the sum of rows and ties has no slope in any age.
    def backward(later: Array, given: tuple[Array, ...]) -> tuple[Array, Array]:
        at_end, of_rows, pivot = given
        multiplier = (later * at_end - of_rows) / pivot
        return multiplier, multiplier

    at_end = padded(before.gradient, 0)
    given = at_end[1:, -1], rows.gradient[1:, -1], pivots
    weights = lax.scan(backward, jnp.zeros_like(pivots[0]), given, reverse=True)[1][:, None, None]
    bends = rows.hessian + padded(weights * after.hessian, 1) - padded(weights * before.hessian, 0)

    def forward(sums: tuple[Array, ...], given: tuple[Array, ...]) -> tuple[Any, None]:
        (survival, gradient, hessian), (linear, at_start, pivot, at_end, slope, bend) = sums, given
        age = (survival - total(at_start[:-1, None] * linear)) / pivot
        jacobian = stored(jnp.concatenate([linear + jnp.zeros_like(age), age[None]]))
        half = stored(total(bend[:, :, None] * jacobian[:, None]))
        return (
            total(at_end[:, None] * jacobian),
            gradient + total(slope[:, None] * jacobian),
            hessian + total(half[:, :, None] * jacobian[:, None]),
        ), None

    size, lanes = slopes.shape[2], pivots.shape[-1]
    zero = jnp.zeros((size, lanes))
    starts = padded(after.gradient, 1), jnp.concatenate([jnp.ones((1, lanes)), pivots])
    each = stored((slopes, *starts, at_end, rows.gradient, bends))
    (_, gradient, hessian), _ = lax.scan(
        forward, (zero, zero, jnp.zeros((size, *zero.shape))), each
    )
    return stored(Quadratic(total(rows.value), gradient, hessian))
