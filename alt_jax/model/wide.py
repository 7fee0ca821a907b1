"""The log-likelihood's derivatives under a link with many coefficients, at constant stress.

A row is differentiated only in the distribution's own parameters and in its ln scale. The design
then enters by the chain rule.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from alt_jax.engine.arrays import over_rows, total
from alt_jax.engine.compilation import stored
from alt_jax.model.lifetimes import lifetime
from alt_jax.model.lives import Form, Lifetime
from alt_jax.model.sample import Rows
from alt_jax.model.schedule import Schedule
from alt_jax.numerics.derivatives import Coordinates, partials, weighted
from alt_jax.numerics.linalg import MOST_UNROLLED


def applies(form: Form, schedule: Schedule, size: int) -> bool:
    one_link = not (form.causes or form.varying)
    return one_link and schedule.constant and size > MOST_UNROLLED > len(form.own)


def sums(
    form: Form,
    term: Callable[[Lifetime, Rows], Array],
    schedule: Schedule,
    point: Array,
    block: Rows,
) -> list[Array]:
    """A block's value, gradient and Hessian."""
    rows, own = schedule.select(block.profile), len(form.own)
    design = stored(rows.design[:, 0])  # (coefficients, rows, lanes)
    log_scale = stored(total(design * point[own:, None]) + rows.offset)
    shifted = rows._replace(design=jnp.ones((1, 1, 1, 1)), offset=log_scale)

    def terms(v: Coordinates) -> Array:
        return term(lifetime(form, v, shifted), block)

    centre = (*point[:own], jnp.zeros_like(point[0]))
    (value, slopes), again = partials(lambda v: partials(terms, v), centre)
    value, slopes, bends = weighted(block.count, (value, slopes, [row for _, row in again]))

    def in_coordinates(by_own_and_scale: list[Array]) -> Array:
        *by_own, by_scale = by_own_and_scale
        parts = stored([*(total(x)[None] for x in by_own), over_rows(design * by_scale)])
        return stored(jnp.concatenate(parts))

    top = [in_coordinates(row) for row in bends[:own]]
    corner = stored(over_rows(design[:, None] * stored(design * bends[-1][-1])))
    bottom = jnp.concatenate([*(row[own:, None] for row in top), corner], axis=1)
    hessian = stored(jnp.concatenate([*(row[None] for row in top), bottom]))
    return [total(value), in_coordinates(slopes), hessian]
