"""With known causes and nothing shared, the likelihood is a product, so each is fitted alone.

That costs less than one search in all coordinates, and a cause in doubt restarts no other.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes
from alt_jax.inference.estimators.base import Estimates
from alt_jax.inference.estimators.tally import Tally, count_failures
from alt_jax.model.lives import Cause
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Rows, Sample, Unmasked
from alt_jax.numerics.newton import Maximum

Search = Callable[[Parametrization, Chunk, Sample, Lanes | None, Tally], Estimates]


def separates(space: Parametrization, sample: Sample) -> bool:
    if not space.form.causes:
        return False
    exact = isinstance(sample.failures, Unmasked) and sample.intervals is None
    unshared = sum(len(places) for _, places in space.parts) == len(space.names)
    plain = not (sample.truncated or space.thresholds.any())
    return exact and unshared and plain


def one_by_one(
    search: Search, space: Parametrization, chunk: Chunk, sample: Sample, start: Lanes | None
) -> Estimates:
    causes, failures, found = space.form.causes, sample.kinds()[0], []
    views = chunk.run(_views, causes, failures.count, failures.cause, start)
    for (part, _), (count, rival, first) in zip(space.parts, views, strict=True):
        rows = Rows(failures.time, failures.count, failures.profile)
        tally = count_failures(part, chunk, sample._replace(failures=rows._replace(count=count)))
        own = sample._replace(failures=rows._replace(rival=rival))
        found.append(search(part, chunk, own, first, tally))
    return chunk.run(_joined, causes, found)


def _views(
    causes: tuple[Cause, ...], count: Array, cause: Array, start: Array | None
) -> list[tuple[Array, Array, Array | None]]:
    """For each cause, its failures' counts, which failures are others', and its start."""
    return [
        (
            jnp.where(cause == number, count, jnp.zeros_like(count)),
            cause != number,
            None if start is None else jnp.stack(each.of(tuple(start))),
        )
        for number, each in enumerate(causes)
    ]


def _joined(causes: tuple[Cause, ...], found: list[Estimates]) -> Estimates:
    tops, size = [x.maximum for x in found], sum(len(cause.places) for cause in causes)

    def vector(parts: list[Array]) -> Lanes:
        return sum(x.widened(part, size) for x, part in zip(causes, parts, strict=True))

    maximum = Maximum(
        vector([x.point for x in tops]),
        sum(x.value for x in tops),
        sum(x.squared(top.covariance, size) for x, top in zip(causes, tops, strict=True)),
        functools.reduce(jnp.maximum, (x.outcome for x in tops)),
        functools.reduce(jnp.maximum, (x.evaluations for x in tops)),
        vector([x.first_gradient for x in tops]),
    )
    doubtful = functools.reduce(jnp.logical_or, (x.doubtful for x in found))
    return Estimates(maximum, sum(x.failures for x in found), doubtful)
