"""Derivatives of a sum over rows whose exposure is linear in a few rates: those of the steps of one
profile, or of a few constant stresses.

A row is differentiated only in the distribution's own parameters and in a factor on its exposure.
The link then enters once a sample, by the chain rule.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from alt_jax.distributions.base import InLogTime, in_log_time, is_built_in
from alt_jax.engine.arrays import total
from alt_jax.engine.compilation import stored, together
from alt_jax.model.lifetimes import lifetime
from alt_jax.model.lives import Form
from alt_jax.model.sample import Blocks, Rows, Sample
from alt_jax.model.schedule import Schedule
from alt_jax.numerics.derivatives import Coordinates, Expansion, Quadratic, partials, weighted
from alt_jax.numerics.elementary import log, reciprocal
from alt_jax.numerics.linalg import MOST_UNROLLED

# A row's work grows with the rates, so with more than these it is quicker to look up its own. On a
# long schedule that holds only if few coefficients give all the rates.
_MOST_STRESSES, _MOST_STEPS = 8, 64
_MOST_TOGETHER = 6

# Of a family's functions, its parameters at scale 1, the rows' exposures, and the rows.
Term = Callable[[Any, dict[str, Any], Array, Rows], Array]


class _Sums(NamedTuple):
    """Over rows. The last four have a first axis over the rates, and are in their logarithms."""

    value: Array
    slopes: list[Array]  # in the own coordinates
    bends: list[list[Array]]  # the lower triangle
    by_rate: Array
    mixed: list[Array]  # in a rate and each own coordinate
    twice: Array  # in one rate
    after: Array | None  # in a rate and an earlier step's, for each unit of that step's exposure


def applies(form: Form, schedule: Schedule, sample: Sample) -> bool:
    exact = sample.failures is not None and sample.intervals is None and not sample.truncated
    if not (exact and form.rescales_time and schedule.period is None and schedule.ramps is None):
        return False
    steps, profiles = schedule.start.shape
    if schedule.constant:
        return max(schedule.design.shape[-1], schedule.offset.shape[-1]) <= _MOST_STRESSES
    worth = not schedule.long or (steps <= _MOST_STEPS and len(schedule.design) > MOST_UNROLLED)
    return profiles == 1 and worth


def _log_density(family: Any, params: dict[str, Any], age: Array, rows: Rows) -> Array:
    value = family.log_density(age, **params)
    if rows.rival is None:
        return value
    return jnp.where(rows.rival, family.log_survival(age, **params), value)


def _log_survival(family: Any, params: dict[str, Any], age: Array, _: Rows) -> Array:
    return family.log_survival(age, **params)


def expansion(form: Form, schedule: Schedule, sample: Sample) -> Expansion:
    """Of the log-likelihood. A failure's density has its rate as a factor."""
    steps, own, constant = _by_rate(schedule), len(form.own), schedule.constant
    logs, kinds = in_log_time(form.distribution) if constant else None, sample.kinds()
    if logs:
        kinds = [rows._replace(time=stored(log(rows.time))) for rows in kinds]
    parts = list(zip((_log_density, _log_survival), map(Blocks, kinds), strict=False))

    def by_rate(block: Rows) -> Array:
        own = block if block.rival is None else block.only(~block.rival)
        here = _at_stress(steps, block) if constant else steps.during(block.time)
        return _over_rows(here.astype(float) * own.count)

    failed = parts[0][1].add(jnp.zeros((len(steps.offset), kinds[0].time.shape[-1])), by_rate)

    def to_coefficients(by_rate: Array) -> Array:
        """The chain rule: ln rate = −design·coefficients − offset."""
        return stored(-_over_rows(steps.design[:, :, 0] * by_rate))

    def evaluate(point: Array) -> Quadratic:
        life = lifetime(form, tuple(point), steps)
        none = jnp.zeros((len(steps.offset), point.shape[-1]))
        slopes, bends = [none[0]] * own, [[none[0]] * (i + 1) for i in range(own)]
        sums = _Sums(none[0], slopes, bends, none, [none] * own, none, None if constant else none)
        for term, blocks in parts:
            rates = life.log_rates if logs else life.rates
            given = form, term, constant, logs, steps, tuple(point[:own]), rates
            sums = blocks.add(sums, functools.partial(_sums, *given))
        sums = stored(sums)

        value = sums.value + total(failed * life.log_rates[:, 0])
        gradient = [*(x[None] for x in sums.slopes), to_coefficients(sums.by_rate + failed)]
        edge = list(map(to_coefficients, sums.mixed))
        hessian = _symmetric(sums.bends, edge, _corner(steps, life.rates[:, 0], sums))
        return stored(Quadratic(value, jnp.concatenate(gradient), hessian))

    return evaluate


def _by_rate(schedule: Schedule) -> Schedule:
    """Constant stresses take the place of steps, so that the first axis runs over the rates."""
    steps = schedule.select()
    if not schedule.constant:
        return steps
    design, offset = steps.design.swapaxes(1, 2), steps.offset.swapaxes(0, 1)
    count = max(design.shape[1], len(offset))
    return steps._replace(
        design=jnp.broadcast_to(design, (len(design), count, 1, 1)),
        offset=jnp.broadcast_to(offset, (count, 1, 1)),
    )


def _at_stress(stresses: Schedule, rows: Rows) -> Array:
    """For each constant stress, whether each row has it."""
    count, profile = len(stresses.offset), rows.profile.reshape(len(rows.time), -1)
    return (profile == jnp.arange(count)[:, None, None]) | (count == 1)


# Jitted so that fits and profile intervals share one trace.
@functools.partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _sums(
    form: Form,
    term: Term,
    constant: bool,
    logs: InLogTime | None,
    steps: Schedule,
    own: Coordinates,
    rates: Array,
    block: Any,
) -> _Sums:
    """With `logs`, the times, the rates and the exposures are logarithms."""
    # A ln rate moves the factor by that rate's share of the exposure.
    if constant:
        here = _at_stress(steps, block)
        rate, shares = total(jnp.where(here, rates, 0.0)), 1.0 * here
        exposure = stored(block.time + rate if logs else block.time * rate)
    else:
        parts = steps.exposures(rates, block.time)
        exposure = stored(total(parts))
        shares = stored(parts * reciprocal(exposure))

    def at(v: Coordinates) -> Array:
        params = form.own_params(v)
        if logs:
            del params["scale"]
            return term(logs, params, exposure + log(v[-1]), block)
        return term(form.distribution, params, exposure * v[-1], block)

    centre = (*own, jnp.ones_like(rates[0, 0]))
    (value, slopes), again = partials(lambda v: partials(at, v), centre)
    bends = [row[: i + 1] for i, (_, row) in enumerate(again)]
    gather = _in_few_loops if is_built_in(type(form.distribution)) else stored
    value, slopes, bends = weighted(block.count, (value, slopes, bends), gather)
    *mixed, bend = (x * shares for x in bends[-1])
    by_rate, after = slopes[-1] * shares, None if constant else bend * reciprocal(exposure)
    twice = bend if constant else bend * shares
    return jax.tree.map(
        _over_rows, _Sums(value, slopes[:-1], bends[:-1], by_rate, mixed, twice, after)
    )


def _in_few_loops(tree: Any) -> Any:
    arrays, structure = jax.tree.flatten(tree)
    loops = -(-len(arrays) // _MOST_TOGETHER)
    for k in range(loops):
        arrays[k::loops] = together(arrays[k::loops])
    return jax.tree.unflatten(structure, arrays)


def _corner(steps: Schedule, rates: Array, sums: _Sums) -> Array:
    """The Hessian in the link's coefficients. A row that has reached a step has spent the whole of
    each earlier one, so one pass over the steps covers all their pairs.
    """
    design, halves = steps.design[:, :, 0], (sums.twice + sums.by_rate) / 2

    def step(k: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (half, earlier), row = state, design[:, k]
        column = halves[k] * row
        if sums.after is not None:
            # The exposure of a step that no row has left may be infinite.
            column += jnp.where(sums.after[k] == 0, 0.0, sums.after[k] * earlier)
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


def _over_rows(terms: Array) -> Array:
    return total(jnp.moveaxis(terms, -2, 0))
