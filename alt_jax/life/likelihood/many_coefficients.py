"""The log-likelihood's derivatives under a link with many coefficients, at constant stress.

A row is differentiated only in the distribution's own parameters and in its ln scale. The design
then enters by the chain rule.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from alt_jax.engine.arrays import over_rows, total
from alt_jax.engine.compilation import materialise
from alt_jax.life.lifetime.base import Lifetime, ModelStructure
from alt_jax.life.lifetime.choice import lifetime
from alt_jax.life.likelihood.sample import Rows
from alt_jax.numerics.derivatives import Coordinates, partials, weighted
from alt_jax.numerics.linalg import MOST_UNROLLED
from alt_jax.stress.schedule import Schedule


def applies(structure: ModelStructure, schedule: Schedule, size: int) -> bool:
    one_link = not (structure.causes or structure.varying)
    return one_link and schedule.constant and size > MOST_UNROLLED > len(structure.own)


def sums(
    structure: ModelStructure,
    term: Callable[[Lifetime, Rows], Array],
    schedule: Schedule,
    point: Array,
    block: Rows,
) -> list[Array]:
    """Return a block's Σ count·term, its gradient and its Hessian."""
    rows, own = schedule.select(block.profile), len(structure.own)
    design = materialise(rows.design[:, 0])  # (coefficients, rows, lanes)
    log_scale = materialise(total(design * point[own:, None]) + rows.offset)
    shifted = rows._replace(design=jnp.ones((1, 1, 1, 1)), offset=log_scale)

    def terms(v: Coordinates) -> Array:
        return term(lifetime(structure, v, shifted), block)

    centre = (*point[:own], jnp.zeros_like(point[0]))
    (value, gradient), second = partials(lambda v: partials(terms, v), centre)
    value, gradient, row_hessian = weighted(
        block.count, (value, gradient, [row for _, row in second])
    )

    def in_coordinates(by_own_and_scale: list[Array]) -> Array:
        *by_own, by_scale = by_own_and_scale
        parts = materialise([*(total(x)[None] for x in by_own), over_rows(design * by_scale)])
        return materialise(jnp.concatenate(parts))

    top = [in_coordinates(row) for row in row_hessian[:own]]
    corner = materialise(over_rows(design[:, None] * materialise(design * row_hessian[-1][-1])))
    bottom = jnp.concatenate([*(row[own:, None] for row in top), corner], axis=1)
    hessian = materialise(jnp.concatenate([*(row[None] for row in top), bottom]))
    return [total(value), in_coordinates(gradient), hessian]
