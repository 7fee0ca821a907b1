"""The screening of samples by their failure counts: can each be fitted, and its fit trusted?"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.distributions.extended import has_fraction
from alt_jax.engine.arrays import every, largest, total
from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes, Shared
from alt_jax.inference.interface import once_each
from alt_jax.inference.screening import ALWAYS, HOPELESS, NEVER, Screening
from alt_jax.life.lifetime.base import ModelStructure
from alt_jax.life.likelihood.counts import ceilings, failures_by_level
from alt_jax.life.likelihood.sample import Sample
from alt_jax.life.model import models_in
from alt_jax.life.problem import LifeProblem
from alt_jax.stress.schedule import Schedule

# Under changing stress, a rising hazard and a harsher step explain the same failures, so the
# likelihood may have two local maxima. These limits catch nearly all (see benchmarks/audit.py).
_FEW_FAILURES = 15
# The largest standard error of ln shape that is trusted, for up to each number of failures that
# tell the levels apart.
_SURE_ERRORS, _SURE_ERROR_OTHERWISE = {2: 0.25, 5: 0.5}, 1.0


class Extremes(NamedTuple):
    """The statistics of each sample from which a threshold or a fraction gets its starts."""

    ceiling: Lanes | Any  # (coordinates, samples)
    share_failed: Lanes
    failure_time: Lanes  # the mean, among those that failed


class Hints(NamedTuple):
    """The statistics of each sample from which its starting points are made."""

    life: Lanes  # typical of the sample
    extremes: Extremes | None = None


class _Rules(NamedTuple):
    """The facts about one cause's model that decide how its samples are screened."""

    needed: np.ndarray  # at each level, whether an estimate needs a failure there
    estimated: np.bool_  # whether any parameter is free
    doubt_all: np.bool_  # whether every fit is in doubt
    doubt_few: np.bool_  # whether a fit with few failures is
    doubt_loose: np.bool_  # whether a fit whose shape has a large variance is
    has_free_slope: np.bool_  # whether one law, with both coefficients free, orders constant levels


def count_failures(problem: LifeProblem, chunk: Chunk, sample: Sample) -> Screening:
    """Screen a chunk's samples by their failures at each level, and gather hints for starts."""
    screening = chunk.run(_screen, None, *_given(problem), sample)
    if _needs_extremes(problem):
        extremes = chunk.run(_extremes, (problem.structure, len(problem.names)), sample)
        return screening._replace(hints=screening.hints._replace(extremes=extremes))
    return screening


def first_failures(problem: LifeProblem, chunk: Chunk, sample: Sample) -> Lanes | None:
    """Return each coordinate's ceiling in NumPy, or None if no threshold is free.

    A threshold's ceiling lies just short of the first failure.
    """
    if not problem.thresholds.any():
        return None
    return chunk.fetch(
        chunk.run(_extremes, (problem.structure, len(problem.names)), sample).ceiling
    )


@once_each
def _given(problem: LifeProblem) -> tuple[Shared, Shared]:
    """Return the arguments of `_screen` that all lanes share: the schedule and the rules."""
    rules = [_rules(part) for part, _ in problem.parts]
    return Shared(problem.schedule._replace(parts=())), Shared(rules)


@once_each
def _needs_extremes(problem: LifeProblem) -> bool:
    return bool(problem.thresholds.any()) or _has_fraction(problem)


def _has_fraction(problem: LifeProblem) -> bool:
    return any(has_fraction(model.distribution) for model in models_in(problem.model))


def _rules(part: LifeProblem) -> _Rules:
    shapes = part.free_own
    varying = any(part.free[block.places].any() for block in part.blocks[1:])
    changing = not part.schedule.constant and (shapes.any() or varying)
    unusual = changing and (varying or not part.positive[shapes].all())
    return _Rules(
        part.needs_failure,
        part.alone.any(),
        doubt_all=np.bool_(unusual or _has_fraction(part)),
        doubt_few=np.bool_(changing or varying or part.nonnegative.any()),
        doubt_loose=np.bool_(changing),
        has_free_slope=np.bool_(part.has_free_slope),
    )


def _screen(_: None, schedule: Schedule, by_cause: list[_Rules], sample: Sample) -> Screening:
    levels = len(by_cause[0].needed)

    def counted(sample: Sample) -> Array:
        if levels:
            return failures_by_level(schedule, sample, levels)
        return jnp.asarray(sample.failed, float)[None]  # ramps have no levels

    counts, life = counted(sample), sample.typical_life()
    if len(by_cause) == 1:
        (rules,) = by_cause
        return Screening(
            counts[:levels], _lacks(rules, counts), _trusted_variance(rules, counts), Hints(life)
        )
    lacking, sure = total(counts) == 0, []
    for number, rules in enumerate(by_cause):
        # A masked failure may be the one that a cause needs at a level, but not its only one.
        possible = counted(sample.from_cause(number, or_masked=True))
        unseen = (sample.from_cause(number).failed == 0) & rules.estimated
        lacking |= _lacks(rules, possible) | unseen
        sure.append(_trusted_variance(rules, possible))
    hopeless = functools.reduce(jnp.maximum, sure) == HOPELESS
    trusted_variance = jnp.where(hopeless, HOPELESS, functools.reduce(jnp.minimum, sure))
    lacking &= jnp.stack([rules.estimated for rules in by_cause]).any()
    return Screening(counts[:levels], lacking, trusted_variance, Hints(life))


def _lacks(rules: _Rules, counts: Array) -> Array:
    """Return whether each sample lacks a failure that an estimate needs."""
    lacking = total(counts) == 0
    if len(rules.needed):
        lacking |= ~every(~rules.needed[:, None] | (counts > 0))
    return lacking & rules.estimated


def _extremes(static: tuple[ModelStructure, int], sample: Sample) -> Extremes:
    units = sum(rows.count.sum(axis=0) for rows in sample.kinds())
    failed, ceiling = sample.failed.clip(min=1), ceilings(static[0], sample, static[1])
    return Extremes(ceiling, failed / units, sample._replace(survivors=None).typical_life())


def _trusted_variance(rules: _Rules, counts: Array) -> Array:
    """Return the largest variance of ln shape at which each sample's fit is not in doubt."""
    failed = total(counts)
    informative = jnp.where(rules.needed.any(), -largest(-counts), failed - largest(counts))
    error = jnp.full_like(failed, _SURE_ERROR_OTHERWISE)
    for most, sure in reversed(_SURE_ERRORS.items()):
        error = jnp.where(informative <= most, sure, error)
    doubt = rules.doubt_all | (rules.doubt_few & (failed < _FEW_FAILURES))
    # With all failures at an outermost level, a steeper law always fits better.
    hopeless = rules.has_free_slope & ((counts[0] == failed) | (counts[-1] == failed))
    return jnp.select([hopeless, doubt, rules.doubt_loose], [HOPELESS, ALWAYS, error**2], NEVER)
