"""Derivatives of a sum over rows on one profile of steps, whose exposure is linear in their rates.

A row is differentiated only in the distribution's own parameters and in a factor on its exposure.
The link then enters once a sample, by the chain rule.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from alt_jax.engine.arrays import over_rows, total
from alt_jax.engine.compilation import stored
from alt_jax.model.lifetimes import lifetime
from alt_jax.model.lives import Form
from alt_jax.model.sample import Blocks, Rows, Sample
from alt_jax.model.schedule import Schedule
from alt_jax.model.unit_scale import TERMS, Term, copied, has_exact_rows, row_derivatives
from alt_jax.numerics.derivatives import Coordinates, Expansion, Quadratic
from alt_jax.numerics.elementary import reciprocal
from alt_jax.numerics.linalg import MOST_UNROLLED

# A row's work grows with the steps. On a long schedule it is quicker to look up its own, unless
# many coefficients give the rates and the steps are no more than these.
_MOST_STEPS = 64


class _Sums(NamedTuple):
    """Over rows. The last four have a first axis over the rates, and are in their logarithms."""

    value: Array
    slopes: list[Array]  # in the own coordinates
    bends: list[list[Array]]  # the lower triangle
    by_rate: Array
    mixed: list[Array]  # in a rate and each own coordinate
    twice: Array  # in one rate
    after: Array  # in a rate and an earlier step's, for each unit of that step's exposure


def applies(form: Form, schedule: Schedule, sample: Sample) -> bool:
    steps, profiles = schedule.start.shape
    stepped = steps > 1 and profiles == 1 and schedule.period is None and schedule.ramps is None
    worth = not schedule.long or (steps <= _MOST_STEPS and len(schedule.design) > MOST_UNROLLED)
    return has_exact_rows(form, sample) and stepped and worth


def expansion(form: Form, schedule: Schedule, sample: Sample) -> Expansion:
    """Of the log-likelihood. A failure's density has its rate as a factor."""
    steps, own = schedule.select(), len(form.own)
    kinds = list(map(Blocks, sample.kinds()))
    none = jnp.zeros((len(steps.offset), sample.kinds()[0].time.shape[-1]))

    def by_step(block: Rows) -> Array:
        own = block if block.rival is None else block.only(~block.rival)
        return over_rows(steps.during(block.time).astype(float) * own.count)

    failed = kinds[0].add(none, by_step)

    def to_coefficients(by_rate: Array) -> Array:
        """The chain rule: ln rate = −design·coefficients − offset."""
        return stored(-over_rows(steps.design[:, :, 0] * by_rate))

    def evaluate(point: Array) -> Quadratic:
        life = lifetime(form, tuple(point), steps)
        slopes, bends = [none[0]] * own, [[none[0]] * (i + 1) for i in range(own)]
        sums = _Sums(none[0], slopes, bends, none, [none] * own, none, none)
        for term, blocks in zip(TERMS, kinds, strict=False):
            given = form, term, steps, tuple(point[:own]), life.rates
            sums = blocks.add(sums, functools.partial(_sums, *given))
        sums = stored(sums)

        value = sums.value + total(failed * life.log_rates[:, 0])
        gradient = [*(x[None] for x in sums.slopes), to_coefficients(sums.by_rate + failed)]
        edge = list(map(to_coefficients, sums.mixed))
        hessian = _symmetric(sums.bends, edge, _corner(steps, life.rates[:, 0], sums))
        return stored(Quadratic(value, jnp.concatenate(gradient), hessian))

    return evaluate


# Jitted so that fits and profile intervals share one trace.
@functools.partial(jax.jit, static_argnums=(0, 1))
def _sums(
    form: Form, term: Term, steps: Schedule, own: Coordinates, rates: Array, block: Rows
) -> _Sums:
    parts, block = steps.exposures(rates, block.time), copied(block)
    exposure = stored(total(parts))
    # A ln rate moves the factor by that step's share of the exposure.
    shares = stored(parts * reciprocal(exposure))

    def at(v: Coordinates) -> Array:
        return term(form.distribution, form.own_params(v), exposure * v[-1], block)

    value, slopes, bends = row_derivatives(form, at, own, block)
    *mixed, bend = (x * shares for x in bends[-1])
    by_rate, twice, after = slopes[-1] * shares, bend * shares, bend * reciprocal(exposure)
    return jax.tree.map(
        over_rows, _Sums(value, slopes[:-1], bends[:-1], by_rate, mixed, twice, after)
    )


def _corner(steps: Schedule, rates: Array, sums: _Sums) -> Array:
    """The Hessian in the link's coefficients. A row that has reached a step has spent the whole of
    each earlier one, so one pass over the steps covers all their pairs.
    """
    design, halves = steps.design[:, :, 0], (sums.twice + sums.by_rate) / 2

    def step(k: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (half, earlier), row = state, design[:, k]
        # The exposure of a step that no row has left may be infinite.
        column = halves[k] * row + jnp.where(sums.after[k] == 0, 0.0, sums.after[k] * earlier)
        earlier += (steps.end[k, 0] - steps.start[k, 0]) * rates[k] * row
        return half + row[:, None] * column, earlier

    size, lanes = len(design), halves.shape[-1]
    state = jnp.zeros((size, size, lanes)), jnp.zeros((size, lanes))
    if len(rates) <= MOST_UNROLLED:
        half, _ = functools.reduce(lambda state, k: step(k, state), range(len(rates)), state)
    else:
        half, _ = lax.fori_loop(0, len(rates), step, state)
    half = stored(half)
    return stored(half + half.swapaxes(0, 1))


def _symmetric(lower: list[list[Array]], edge: list[Array], corner: Array) -> Array:
    """The matrix [[A, B], [Bᵀ, corner]], from A's lower triangle and B's rows."""
    top = (
        jnp.concatenate([*(lower[max(i, j)][min(i, j)][None] for j in range(len(lower))), row])
        for i, row in enumerate(edge)
    )
    bottom = jnp.concatenate([*(row[:, None] for row in edge), corner], axis=1)
    return jnp.concatenate([*(row[None] for row in top), bottom])
