"""The fitting of competing causes one at a time, where the likelihood is a product over them.

It is so with known causes and nothing shared. Separate fits cost less than one search in all
coordinates, and a cause in doubt restarts no other.
"""

import functools
from typing import Any

import jax.numpy as jnp
from jax import Array

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes
from alt_jax.inference.estimates import Estimates
from alt_jax.inference.interface import Search
from alt_jax.life.failure_counts import count_failures
from alt_jax.life.lifetime.base import Cause
from alt_jax.life.likelihood.sample import Rows, Sample, Unmasked
from alt_jax.life.problem import LifeProblem
from alt_jax.numerics.newton import Maximum


def separates(problem: LifeProblem, sample: Sample) -> bool:
    """Return whether the causes can be fitted one at a time."""
    if not problem.structure.causes:
        return False
    exact = isinstance(sample.failures, Unmasked) and sample.intervals is None
    unshared = sum(len(places) for _, places in problem.parts) == len(problem.names)
    plain = not (sample.truncated or problem.thresholds.any())
    return exact and unshared and plain


def one_by_one(
    search: Search, problem: LifeProblem, chunk: Chunk, sample: Sample, start: Lanes | None
) -> Estimates:
    """Fit each cause alone, with the others' failures as censored, and join the estimates."""
    causes, failures, found = problem.structure.causes, sample.kinds()[0], []
    views = chunk.run(_views, causes, failures.count, failures.cause, start)
    for (part, _), (count, rival, first) in zip(problem.parts, views, strict=True):
        rows = Rows(failures.time, failures.count, failures.profile)
        screening = count_failures(
            part, chunk, sample._replace(failures=rows._replace(count=count))
        )
        own = sample._replace(failures=rows._replace(rival=rival))
        found.append(search(part, chunk, own, first, screening))
    return chunk.run(_joined, causes, found)


def _views(
    causes: tuple[Cause, ...], count: Array, cause: Array, start: Array | None
) -> list[tuple[Array, Array, Array | None]]:
    """Return, for each cause, its failures' counts, which failures are others', and its start."""
    return [
        (
            jnp.where(cause == number, count, jnp.zeros_like(count)),
            cause != number,
            None if start is None else jnp.stack(each.of(tuple(start))),
        )
        for number, each in enumerate(causes)
    ]


def _joined(causes: tuple[Cause, ...], found: list[Estimates]) -> Estimates:
    """Join the causes' estimates, with a block-diagonal covariance and the worst outcome."""
    maxima, size = [x.maximum for x in found], sum(len(cause.places) for cause in causes)

    def vector(parts: list[Lanes]) -> Any:
        return sum(x.widened(part, size) for x, part in zip(causes, parts, strict=True))

    # To a type checker, each sum may be the 0 of an empty one.
    maximum = Maximum(
        vector([x.point for x in maxima]),
        sum(x.value for x in maxima),  # type: ignore[arg-type]
        sum(  # type: ignore[arg-type]
            x.squared(fit.covariance, size) for x, fit in zip(causes, maxima, strict=True)
        ),
        functools.reduce(jnp.maximum, (x.outcome for x in maxima)),
        functools.reduce(jnp.maximum, (x.evaluations for x in maxima)),
        vector([x.first_gradient for x in maxima]),
    )
    doubtful = functools.reduce(jnp.logical_or, (x.doubtful for x in found))
    return Estimates(maximum, sum(x.failures for x in found), doubtful)  # type: ignore[arg-type]
