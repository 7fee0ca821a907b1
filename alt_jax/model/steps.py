"""The log-likelihood's derivatives on one profile of steps, where exposure is linear in the rates.

A row is differentiated only in the distribution's own parameters and in a factor on its exposure.
The link then enters once a sample, by the chain rule. The work grows with the square of the steps,
so this is for short profiles only.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.arrays import total
from alt_jax.engine.compilation import stored
from alt_jax.model.lifetimes import lifetime
from alt_jax.model.lives import Form
from alt_jax.model.sample import Blocks, Rows, Sample
from alt_jax.model.schedule import Schedule
from alt_jax.numerics.derivatives import Coordinates, Quadratic, partials, weighted
from alt_jax.numerics.elementary import reciprocal


def applies(form: Form, schedule: Schedule, sample: Sample) -> bool:
    steps, profiles = schedule.start.shape
    plain = schedule.period is None and schedule.ramps is None and sample.intervals is None
    plain &= sample.failures is not None and not sample.truncated
    return form.rescales_time and plain and profiles == 1 and steps > 1 and not schedule.long


def expansion(form: Form, schedule: Schedule, sample: Sample) -> Callable[[Array], Quadratic]:
    steps, own = schedule.select(), len(form.own)
    failures, survivors = map(Blocks, sample.kinds())
    none = jnp.zeros((len(steps.start), failures.rows.time.shape[-1]))

    def by_step(block: Rows) -> Array:
        own = block if block.rival is None else block.only(~block.rival)
        return _over_rows(steps.during(block.time).astype(float) * own.count)

    failed = failures.add(none, by_step)

    def to_coefficients(by_rate: Array) -> Array:
        """The chain rule along the axis of steps: ln rate = −design·coefficients − offset."""
        return stored(-_over_rows(steps.design[:, :, 0] * by_rate[..., None, :, :]))

    def evaluate(point: Array) -> Quadratic:
        life, zero = lifetime(form, tuple(point), steps), none[0]
        sums: Any = (
            (zero, [zero] * own, [[zero] * (i + 1) for i in range(own)]),
            (none, [none] * own, none * none[:, None]),
        )
        for method, blocks in (("log_density", failures), ("log_survival", survivors)):
            add = functools.partial(_sums, form, method, steps, tuple(point[:own]), life.rates)
            sums = blocks.add(sums, add)
        (value, slopes, bends), (by_rate, mixed, by_rates) = stored(sums)

        # A failure's density has its step's rate as a factor.
        value += total(failed * life.log_rates[:, 0])
        gradient = [*(x[None] for x in slopes), to_coefficients(by_rate + failed)]
        by_rates += jnp.where(np.eye(len(none), dtype=bool)[..., None], by_rate, 0.0)
        corner = to_coefficients(to_coefficients(by_rates).swapaxes(0, 1))
        hessian = _symmetric(bends, list(map(to_coefficients, mixed)), corner)
        return stored(Quadratic(value, jnp.concatenate(gradient), hessian))

    return evaluate


# Jitted so that fits and profile intervals share one trace.
@functools.partial(jax.jit, static_argnums=(0, 1))
def _sums(
    form: Form, method: str, steps: Schedule, own: Coordinates, rates: Array, block: Rows
) -> Any:
    """A block's derivatives in the own coordinates alone, then those with a step's ln rate."""
    parts = steps.exposures(rates, block.time)
    exposure = stored(total(parts))

    def term(v: Coordinates) -> Array:
        family, age, params = form.distribution, exposure * v[-1], form.own_params(v)
        value = getattr(family, method)(age, **params)
        if block.rival is None:
            return value
        return jnp.where(block.rival, family.log_survival(age, **params), value)

    centre = (*own, jnp.ones_like(rates[0, 0]))
    (value, slopes), again = partials(lambda v: partials(term, v), centre)
    bends = [row[: i + 1] for i, (_, row) in enumerate(again)]
    value, slopes, bends = weighted(block.count, (value, slopes, bends))
    # A step's ln rate moves the factor by that step's share of the exposure.
    shares, (*mixed, bend) = stored(parts * reciprocal(exposure)), bends[-1]
    by_rate = slopes[-1] * shares, [x * shares for x in mixed], bend * shares * shares[:, None]
    return jax.tree.map(_over_rows, ((value, slopes[:-1], bends[:-1]), by_rate))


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
