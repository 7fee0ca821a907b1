"""A quadrature of exp(h) whose derivatives are taken as moments of those of h.

    ∂ᵢ Σ w·eʰ = Σ w·eʰ·hᵢ,    ∂ᵢ∂ⱼ Σ w·eʰ = Σ w·eʰ·(hᵢ·hⱼ + hᵢⱼ).

Plain autodiff gives the same numbers, but carries each of the model's coordinates through every
node, which is slower. Here only the few arguments of h go through the nodes.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from alt_jax.engine.arrays import total
from alt_jax.engine.compilation import materialise
from alt_jax.numerics.derivatives import Coordinates, partials

# The nodes and their weights, and the greatest h among them.
Rule = tuple[Array, Array, Array]
LogIntegrand = Callable[[Coordinates, Array], Array]


def _terms(heights: Array, rule: Rule) -> Array:
    _, weights, top = rule
    return jnp.where(weights == 0, 0.0, weights * jnp.exp(heights - top))


def _dot(slopes: list[Array], tangents: Coordinates) -> Any:
    return sum(x * y for x, y in zip(slopes, tangents, strict=True))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def area(h: LogIntegrand, arguments: Coordinates, rule: Rule) -> Array:
    """Return Σ weights·exp(h(arguments, nodes) − top). The rule is held constant."""
    return total(_terms(h(arguments, rule[0]), rule))


@area.defjvp
def _area_jvp(h: LogIntegrand, primals: Any, tangents: Any) -> tuple[Array, Array]:
    value, *slopes = _with_slopes(h, *primals)
    return value, _dot(slopes, tangents[0])


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _with_slopes(h: LogIntegrand, arguments: Coordinates, rule: Rule) -> list[Array]:
    heights, slopes = partials(lambda u: h(u, rule[0]), arguments)
    terms, slopes = materialise((_terms(heights, rule), slopes))
    return [total(terms * x) for x in (1.0, *slopes)]


@_with_slopes.defjvp
def _with_slopes_jvp(h: LogIntegrand, primals: Any, tangents: Any) -> tuple[Any, Any]:
    arguments, rule = primals
    (heights, slopes), second = partials(lambda v: partials(lambda u: h(u, rule[0]), v), arguments)
    terms, slopes = materialise((_terms(heights, rule), slopes))
    each = range(len(arguments))
    lower = [
        [total(terms * (slopes[i] * slopes[j] + second[i][1][j])) for j in range(i + 1)]
        for i in each
    ]
    sums, lower = materialise(([total(terms * x) for x in (1.0, *slopes)], lower))
    rows = [sums[1:], *([lower[max(i, j)][min(i, j)] for j in each] for i in each)]
    return sums, [_dot(row, tangents[0]) for row in rows]
