"""Derivatives of the log-likelihood on one step profile, where exposure is linear in the rates.

A row is differentiated only in the distribution's own parameters and in a factor on its exposure.
The link then enters once a sample, by the chain rule.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from alt_jax.engine.arrays import over_rows, total
from alt_jax.engine.compilation import materialise, traced_once
from alt_jax.life.lifetime.base import ModelStructure
from alt_jax.life.lifetime.choice import lifetime
from alt_jax.life.likelihood.row_terms import TERMS, Term, copied, has_exact_rows, row_derivatives
from alt_jax.life.likelihood.sample import Blocks, Rows, Sample
from alt_jax.numerics.derivatives import Coordinates, Expansion, Quadratic
from alt_jax.numerics.elementary import reciprocal
from alt_jax.numerics.linalg import MOST_UNROLLED
from alt_jax.stress.schedule import Schedule

# A row's work grows with the steps. On a long schedule it is quicker to look up the row's step,
# unless the link has many coefficients and there are at most this many steps.
_MOST_STEPS = 64


class _Sums(NamedTuple):
    """Sums over rows of the terms and their derivatives.

    The last four have a first axis over the steps, and are derivatives in their ln rates.
    """

    value: Array
    slopes: list[Array]  # the gradient in the own coordinates
    curvatures: list[list[Array]]  # the lower triangle of the Hessian in those
    by_rate: Array
    mixed: list[Array]  # in a rate and each own coordinate
    twice: Array  # second derivatives in one rate
    after: Array  # in a rate and an earlier step's, for each unit of that step's exposure


def applies(structure: ModelStructure, schedule: Schedule, sample: Sample) -> bool:
    steps, profiles = schedule.start.shape
    stepped = steps > 1 and profiles == 1 and schedule.period is None and schedule.ramps is None
    worth = not schedule.long or (steps <= _MOST_STEPS and len(schedule.design) > MOST_UNROLLED)
    return has_exact_rows(structure, sample) and stepped and worth


def expansion(structure: ModelStructure, schedule: Schedule, sample: Sample) -> Expansion:
    """Return a function that gives the log-likelihood, gradient and Hessian at a point.

    A failure's density has its step's rate as a factor, whose logarithm is summed separately.
    """
    steps, own = schedule.select(), len(structure.own)
    kinds = list(map(Blocks, sample.kinds()))
    none = jnp.zeros((len(steps.offset), sample.kinds()[0].time.shape[-1]))

    def by_step(block: Rows) -> Array:
        own = block if block.rival is None else block.only(~block.rival)
        return over_rows(steps.during(block.time).astype(float) * own.count)

    failed = kinds[0].add(none, by_step)

    def to_coefficients(by_rate: Array) -> Array:
        """Apply the chain rule through ln rate = −design·coefficients − offset."""
        return materialise(-over_rows(steps.design[:, :, 0] * by_rate))

    def evaluate(point: Array) -> Quadratic:
        life = lifetime(structure, tuple(point), steps)
        slopes, curvatures = [none[0]] * own, [[none[0]] * (i + 1) for i in range(own)]
        sums = _Sums(none[0], slopes, curvatures, none, [none] * own, none, none)
        for term, blocks in zip(TERMS, kinds, strict=False):
            given = structure, term, steps, tuple(point[:own]), life.rates
            sums = blocks.add(sums, functools.partial(_sums, *given))
        sums = materialise(sums)

        value = sums.value + total(failed * life.log_rates[:, 0])
        gradient = [*(x[None] for x in sums.slopes), to_coefficients(sums.by_rate + failed)]
        edge = list(map(to_coefficients, sums.mixed))
        hessian = _symmetric(sums.curvatures, edge, _corner(steps, life.rates[:, 0], sums))
        return materialise(Quadratic(value, jnp.concatenate(gradient), hessian))

    return evaluate


@traced_once
def _sums(
    structure: ModelStructure,
    term: Term,
    steps: Schedule,
    own: Coordinates,
    rates: Array,
    block: Rows,
) -> _Sums:
    """Return one block's sums of a term and its derivatives."""
    parts, block = steps.exposures(rates, block.time), copied(block)
    exposure = materialise(total(parts))
    # A ln rate moves the factor by that step's share of the exposure.
    shares = materialise(parts * reciprocal(exposure))

    def at(v: Coordinates) -> Array:
        return term(structure.distribution, structure.own_params(v), exposure * v[-1], block)

    value, slopes, curvatures = row_derivatives(structure, at, own, block)
    *mixed, curvature = (x * shares for x in curvatures[-1])
    by_rate, twice, after = (
        slopes[-1] * shares,
        curvature * shares,
        curvature * reciprocal(exposure),
    )
    return jax.tree.map(
        over_rows, _Sums(value, slopes[:-1], curvatures[:-1], by_rate, mixed, twice, after)
    )


def _corner(steps: Schedule, rates: Array, sums: _Sums) -> Array:
    """Return the Hessian in the link's coefficients.

    A row that has reached a step has spent the whole of each earlier one, so one pass over the
    steps covers all their pairs.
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
    half = materialise(half)
    return materialise(half + half.swapaxes(0, 1))


def _symmetric(lower: list[list[Array]], edge: list[Array], corner: Array) -> Array:
    """Return the matrix [[A, B], [Bᵀ, corner]], from A's lower triangle and B's rows."""
    top = (
        jnp.concatenate([*(lower[max(i, j)][min(i, j)][None] for j in range(len(lower))), row])
        for i, row in enumerate(edge)
    )
    bottom = jnp.concatenate([*(row[:, None] for row in edge), corner], axis=1)
    return jnp.concatenate([*(row[None] for row in top), bottom])
