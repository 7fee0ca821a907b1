"""Derivatives of the log-likelihood on one profile, where each step starts at an equivalent age.

A row is differentiated only in its step's *state*: the distribution's own parameters, what the
links give there, and a factor on the age at which the step began. The ages are constrained by ln S
being the same on both sides of each change. With a Lagrange multiplier for each constraint, its
Hessian adds to the rows', so no root is differentiated and more steps take no more code.
"""

import functools
from collections.abc import Callable, Iterable
from operator import itemgetter
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from alt_jax.engine.arrays import total
from alt_jax.engine.compilation import materialise, traced_once
from alt_jax.engine.lanes import Lanes
from alt_jax.life.lifetime.base import Lifetime, ModelStructure, Steady
from alt_jax.life.lifetime.exposure import Restarted
from alt_jax.life.likelihood.sample import Blocks, Rows, Sample
from alt_jax.numerics.derivatives import Coordinates, Expansion, Quadratic, partials, weighted
from alt_jax.stress.schedule import LinkPart, Schedule

# A row's work grows with the steps.
_MOST_STEPS = 64

Term = Callable[[Any, Rows], Array]  # it takes a life, and rows whose times are ages in that life


def applies(structure: ModelStructure, schedule: Schedule, sample: Sample) -> bool:
    steps, profiles = schedule.start.shape
    restarts = structure.by_exposure and not structure.rescales_time and 1 < steps <= _MOST_STEPS
    return restarts and profiles == 1 and sample.intervals is None and not sample.truncated


def expansion(
    structure: ModelStructure, schedule: Schedule, parts: Iterable[tuple[Term, Rows]]
) -> Expansion:
    """Return a function that gives Σ count·term, its gradient and its Hessian at a point."""
    steps, blocks = schedule.select(), [(term, Blocks(rows)) for term, rows in parts]
    own, (jacobians, offsets) = len(structure.own), _links(structure, steps)
    last = functools.reduce(
        jnp.maximum, (jnp.where(x.rows.count > 0, x.rows.time, 0.0).max(axis=0) for _, x in blocks)
    )
    reached = (steps.start[1:, 0] < last).astype(float)  # 1 for each change that a unit reached

    def evaluate(point: Array) -> Quadratic:
        linear = total(jnp.moveaxis(jacobians[:, own:] * point, 2, 0)) + offsets
        ages = Restarted(structure, tuple(point), steps).ages[:, 0]
        state = materialise([*linear.swapaxes(0, 1), ages])
        given = structure, steps, tuple(point[:own]), state
        size = own + len(state)
        sums = [jnp.zeros_like(ages)] * ((size + 1) * (size + 2) // 2)
        for term, rows in blocks:
            sums = rows.add(sums, functools.partial(_by_step, term, *given))
        return _chained(jacobians, _unpacked(sums, size), *_ties(*given, reached), reached)

    return evaluate


def _links(structure: ModelStructure, steps: Schedule) -> tuple[Array, Array]:
    """Return the linear map from the coordinates to each step's state, leaving out its age.

    The Jacobians have shape (steps, state, coordinates, 1), and the offsets are the links'.
    """
    links = [(-steps.design, -steps.offset), *((x.design, x.offset) for x in steps.parts)]
    count, first = len(steps.start), len(structure.own)
    size = first + sum(len(design) for design, _ in links)
    rows = [jnp.broadcast_to(row[:, None], (count, size, 1)) for row in jnp.eye(first, size)]
    for design, _ in links:
        around = (first, size - first - len(design)), (0, 0), (0, 0)
        rows.append(jnp.pad(design[:, :, 0], around).swapaxes(0, 1))
        first += len(design)
    return jnp.stack(rows, axis=1), jnp.stack([offset[:, 0] for _, offset in links], axis=1)


def _steady(structure: ModelStructure, state: Coordinates) -> Steady:
    """Return the life at a constant stress, from the own coordinates and what the links give."""
    one, none = jnp.ones((1, 1, 1, 1)), jnp.zeros((1, 1, 1))
    parts = (LinkPart(one, none, None, ()),) * len(structure.varying)
    life = Lifetime(
        structure, state, Schedule(none, none, -one, none, none, None, None, parts=parts)
    )
    return Steady(life, life.settings.map(itemgetter(0)))


def _in_state(
    term: Term, structure: ModelStructure, own: Coordinates, state: list[Array], rows: Rows
) -> list:
    """Return each row's count·term, gradient and lower Hessian. Times are since its step began."""
    *linear, age = state

    def at(v: Coordinates) -> Array:
        return term(_steady(structure, v[:-1]), rows._replace(time=v[-1] * age + rows.time))

    centre = (*own, *linear, jnp.ones_like(age[0]))
    (value, gradient), second = partials(lambda v: partials(at, v), centre)
    hessian = [x for i, (_, row) in enumerate(second) for x in row[: i + 1]]
    return weighted(rows.count, [value, *gradient, *hessian])


@traced_once
def _by_step(
    term: Term,
    structure: ModelStructure,
    steps: Schedule,
    own: Coordinates,
    state: list[Array],
    block: Rows,
) -> list[Array]:
    """Return the entries of `_in_state`, summed over a block's rows within each step."""
    during = steps.during(block.time)
    *row_state, start = materialise(
        [total(jnp.where(during, x[:, None], 0.0)) for x in (*state, steps.start[:, 0])]
    )
    entries = _in_state(term, structure, own, row_state, block._replace(time=block.time - start))
    return [total(jnp.where(during, x, 0.0).swapaxes(0, 1)) for x in entries]


def _unpacked(entries: list[Array], size: int) -> Quadratic:
    """Arrange the entries of `_in_state` as a value, gradient and Hessian for each step."""
    value, *rest = materialise(entries)
    lower = rest[size:]
    rows = [
        jnp.stack([lower[max(i, j) * (max(i, j) + 1) // 2 + min(i, j)] for j in range(size)], 1)
        for i in range(size)
    ]
    return Quadratic(value, jnp.stack(rest[:size], 1), jnp.stack(rows, 1))


def _ties(
    structure: ModelStructure, steps: Schedule, own: Coordinates, state: list[Array], reached: Lanes
) -> tuple[Quadratic, Quadratic]:
    """Return ln S and its derivatives on each side of each change, or 0 if no unit got there."""
    lengths = (steps.end - steps.start)[:-1, 0]
    rows = Rows(
        jnp.concatenate([lengths, jnp.zeros_like(lengths)]), jnp.tile(reached, (2, 1)), None
    )
    both = materialise([jnp.concatenate([x[:-1], x[1:]]) for x in state])
    entries = _in_state(lambda life, rows: life.log_survival(rows.time), structure, own, both, rows)
    found, count = _unpacked(entries, len(own) + len(state)), len(lengths)
    return Quadratic(*(x[:count] for x in found)), Quadratic(*(x[count:] for x in found))


def _chained(
    slopes: Array, rows: Quadratic, before: Quadratic, after: Quadratic, reached: Lanes
) -> Quadratic:
    """Carry each step's derivatives from its state to the coordinates, and add them up."""
    pivots = jnp.where(reached > 0, after.gradient[:, -1], 1.0)

    def padded(x: Array, first: int) -> Array:
        """Pad an axis over changes to one over the steps they end, or with `first`, begin."""
        return jnp.pad(x, [(first, 1 - first)] + [(0, 0)] * (x.ndim - 1))

    # With these multipliers, the Lagrangian has a derivative of 0 in every age.
    def backward(later: Array, given: tuple[Array, ...]) -> tuple[Array, Array]:
        at_end, of_rows, pivot = given
        multiplier = (later * at_end - of_rows) / pivot
        return multiplier, multiplier

    at_end = padded(before.gradient, 0)
    given = at_end[1:, -1], rows.gradient[1:, -1], pivots
    weights = lax.scan(backward, jnp.zeros_like(pivots[0]), given, reverse=True)[1][:, None, None]
    hessians = (
        rows.hessian + padded(weights * after.hessian, 1) - padded(weights * before.hessian, 0)
    )

    def forward(sums: tuple[Array, ...], given: tuple[Array, ...]) -> tuple[Any, None]:
        (
            (survival_gradient, gradient, hessian),
            (linear, at_start, pivot, at_end, step_gradient, step_hessian),
        ) = (
            sums,
            given,
        )
        age = (survival_gradient - total(at_start[:-1, None] * linear)) / pivot
        jacobian = materialise(jnp.concatenate([linear + jnp.zeros_like(age), age[None]]))
        half = materialise(total(step_hessian[:, :, None] * jacobian[:, None]))
        return (
            total(at_end[:, None] * jacobian),
            gradient + total(step_gradient[:, None] * jacobian),
            hessian + total(half[:, :, None] * jacobian[:, None]),
        ), None

    size, lanes = slopes.shape[2], pivots.shape[-1]
    zero = jnp.zeros((size, lanes))
    starts = padded(after.gradient, 1), jnp.concatenate([jnp.ones((1, lanes)), pivots])
    each = materialise((slopes, *starts, at_end, rows.gradient, hessians))
    (_, gradient, hessian), _ = lax.scan(
        forward, (zero, zero, jnp.zeros((size, *zero.shape))), each
    )
    return materialise(Quadratic(total(rows.value), gradient, hessian))
