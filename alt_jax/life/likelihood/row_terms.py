"""A row's term in the log-likelihood at scale 1, where stress only multiplies its age."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.calls import is_built_in
from alt_jax.engine.compilation import materialise, together
from alt_jax.life.lifetime.base import ModelStructure
from alt_jax.life.likelihood.sample import Rows, Sample
from alt_jax.numerics.derivatives import Coordinates, partials, weighted

_MOST_TOGETHER = 6

# A term takes a family's functions, its parameters at scale 1, the rows' ages, and the rows.
Term = Callable[[Any, dict[str, Any], Array, Rows], Array]


def _log_density(family: Any, params: dict[str, Any], age: Array, rows: Rows) -> Array:
    value = family.log_density(age, **params)
    if rows.rival is None:
        return value
    return jnp.where(rows.rival, family.log_survival(age, **params), value)


def _log_survival(family: Any, params: dict[str, Any], age: Array, _: Rows) -> Array:
    return family.log_survival(age, **params)


TERMS: tuple[Term, Term] = _log_density, _log_survival  # of failures and of survivors


def has_exact_rows(structure: ModelStructure, sample: Sample) -> bool:
    """Return whether `TERMS` suffice: no intervals or truncation, and stress only rescales time."""
    exact = sample.failures is not None and sample.intervals is None and not sample.truncated
    return exact and structure.rescales_time


def copied(block: Any) -> Any:
    """Return the block with copies of `count` and `rival`, in place of slices of whole columns.

    Without AVX-512, jaxlib 0.10 cannot vectorise a shared loop that slices its operands.
    """
    count, rival = materialise((block.count.astype(float), block.rival))
    return block._replace(count=count, rival=rival)


def row_derivatives(
    structure: ModelStructure, terms: Callable[[Coordinates], Array], own: Coordinates, rows: Rows
) -> tuple[Array, list[Array], list[list[Array]]]:
    """Return each row's count·term, its gradient and the lower triangle of its Hessian.

    `terms` takes the own coordinates and a factor on the age, which is 1.
    """
    centre = (*own, jnp.ones(rows.time.shape[-1]))
    (value, gradient), second = partials(lambda v: partials(terms, v), centre)
    hessian = [row[: i + 1] for i, (_, row) in enumerate(second)]
    gather = _in_few_loops if is_built_in(type(structure.distribution)) else materialise
    return weighted(rows.count, (value, gradient, hessian), gather)


def _in_few_loops(tree: Any) -> Any:
    """Compute a tree's arrays in the fewest shared loops that XLA can still vectorise."""
    arrays, outline = jax.tree.flatten(tree)
    loops = -(-len(arrays) // _MOST_TOGETHER)
    for k in range(loops):
        arrays[k::loops] = together(arrays[k::loops])
    return jax.tree.unflatten(outline, arrays)
