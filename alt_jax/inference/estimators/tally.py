"""What a sample's failures say before any fit: whether it has an estimate, and how sure one is."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.distributions.extended import has_fraction
from alt_jax.engine.arrays import every, largest, total
from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes, Shared
from alt_jax.model.counts import ceilings, failures_by_level
from alt_jax.model.lives import Form
from alt_jax.model.model import models_in
from alt_jax.model.parametrization import Parametrization, once_each
from alt_jax.model.sample import Sample
from alt_jax.model.schedule import Schedule

# Under changing stress, a rising hazard and a harsher step explain the same failures, so the
# likelihood may have two hills. These limits catch nearly all of them (see benchmarks/audit.py).
_FEW_FAILURES = 15
# With up to so many failures that tell the levels apart, the largest sure error of ln shape.
_SURE_ERRORS, _SURE_ERROR_OTHERWISE = {2: 0.25, 5: 0.5}, 1.0
# Values of `sure_variance`. With the last, not even a search that runs away is in doubt.
_ALWAYS, _NEVER, HOPELESS = -1.0, 1e300, np.inf


class Hints(NamedTuple):
    """Where to look for a threshold or a fraction."""

    ceiling: Lanes  # (coordinates, samples)
    share_failed: Lanes
    failure_time: Lanes  # the mean, among those that failed


class Tally(NamedTuple):
    failures: Lanes  # (levels, samples)
    lacking: Lanes  # a failure that an estimate needs
    life: Lanes  # typical of the sample
    sure_variance: Lanes  # a fit in which ln shape has a larger one is in doubt
    hints: Hints | None = None


class _Rules(NamedTuple):
    needed: np.ndarray  # at each level, whether an estimate needs a failure there
    estimated: np.bool_  # whether any parameter is free
    doubt_all: np.bool_
    doubt_few: np.bool_  # samples with few failures
    doubt_loose: np.bool_  # samples whose shape is loosely known
    tilts: np.bool_  # whether one law, with both coefficients free, orders constant levels


def count_failures(parametrization: Parametrization, chunk: Chunk, sample: Sample) -> Tally:
    space, tally = parametrization, chunk.run(_tally, None, *_given(parametrization), sample)
    if _needs_hints(space):
        return tally._replace(hints=chunk.run(_hints, (space.form, len(space.names)), sample))
    return tally


@once_each
def _given(space: Parametrization) -> tuple[Shared, Shared]:
    rules = [_rules(part) for part, _ in space.parts]
    return Shared(space.schedule._replace(parts=())), Shared(rules)


@once_each
def _needs_hints(space: Parametrization) -> bool:
    return bool(space.thresholds.any()) or _has_fraction(space)


def _has_fraction(space: Parametrization) -> bool:
    return any(has_fraction(model.distribution) for model in models_in(space.model))


def _rules(part: Parametrization) -> _Rules:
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
        tilts=np.bool_(part.tilts),
    )


def _tally(_: None, schedule: Schedule, by_cause: list[_Rules], sample: Sample) -> Tally:
    levels = len(by_cause[0].needed)

    def counted(sample: Sample) -> Array:
        if levels:
            return failures_by_level(schedule, sample, levels)
        return jnp.asarray(sample.failed, float)[None]  # ramps have no levels

    counts, life = counted(sample), sample.typical_life()
    if len(by_cause) == 1:
        (rules,) = by_cause
        return Tally(counts[:levels], _lacks(rules, counts), life, _sure_variance(rules, counts))
    lacking, sure = total(counts) == 0, []
    for number, rules in enumerate(by_cause):
        # A masked failure may be the one that a cause needs at a level, but not its only one.
        possible = counted(sample.from_cause(number, or_masked=True))
        unseen = (sample.from_cause(number).failed == 0) & rules.estimated
        lacking |= _lacks(rules, possible) | unseen
        sure.append(_sure_variance(rules, possible))
    hopeless = functools.reduce(jnp.maximum, sure) == HOPELESS
    sure_variance = jnp.where(hopeless, HOPELESS, functools.reduce(jnp.minimum, sure))
    lacking &= jnp.stack([rules.estimated for rules in by_cause]).any()
    return Tally(counts[:levels], lacking, life, sure_variance)


def _lacks(rules: _Rules, counts: Array) -> Array:
    lacking = total(counts) == 0
    if len(rules.needed):
        lacking |= ~every(~rules.needed[:, None] | (counts > 0))
    return lacking & rules.estimated


def _hints(static: tuple[Form, int], sample: Sample) -> Hints:
    units = sum(rows.count.sum(axis=0) for rows in sample.kinds())
    failed, ceiling = sample.failed.clip(min=1), ceilings(static[0], sample, static[1])
    return Hints(ceiling, failed / units, sample._replace(survivors=None).typical_life())


def _sure_variance(rules: _Rules, counts: Array) -> Array:
    failed = total(counts)
    telling = jnp.where(rules.needed.any(), -largest(-counts), failed - largest(counts))
    error = jnp.full_like(failed, _SURE_ERROR_OTHERWISE)
    for most, sure in reversed(_SURE_ERRORS.items()):
        error = jnp.where(telling <= most, sure, error)
    doubt = rules.doubt_all | (rules.doubt_few & (failed < _FEW_FAILURES))
    # With all failures at an outermost level, a steeper law always fits better.
    hopeless = rules.tilts & ((counts[0] == failed) | (counts[-1] == failed))
    return jnp.select([hopeless, doubt, rules.doubt_loose], [HOPELESS, _ALWAYS, error**2], _NEVER)
