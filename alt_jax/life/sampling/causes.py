"""Give simulated failures their causes.

The whole unit's life is drawn first, so every censoring scheme serves as it is. A failure is then
from each cause with that cause's share of the hazard, at its time or over its interval.
"""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.cause_names import MASKED
from alt_jax.engine.chunks import Chunk, bucket
from alt_jax.engine.lanes import Lanes, Shared
from alt_jax.life.lifetime.base import ModelStructure
from alt_jax.life.lifetime.choice import lifetime
from alt_jax.life.lifetime.competing import Competing, log_hazard, refuse_rough_hazards
from alt_jax.life.likelihood.sample import Rows, Sample, Unmasked
from alt_jax.life.model import CompetingRisks
from alt_jax.life.problem import LifeProblem
from alt_jax.numerics import random
from alt_jax.numerics.binomial import binomial
from alt_jax.stress.schedule import Schedule

# Counters for the random numbers, which are larger than any group's number.
_EXACT, _MASK, _BETWEEN = 2**31, 2**31 + 1, 2**31 + 2


class _Static(NamedTuple):
    """The model's structure, and whether a failure's cause can be masked."""

    structure: ModelStructure
    masks: bool


def attributed(
    problem: LifeProblem, chunk: Chunk, sample: Sample, point: Lanes, key: Lanes
) -> Sample:
    """Return the sample with a cause drawn for each failure, if the model has competing risks.

    An interval's row becomes a row for each cause, and one for masked failures if any can be.
    """
    if not isinstance(problem.model, CompetingRisks):
        return sample
    failures, survivors, intervals = sample
    static = _Static(problem.structure, problem.model.masking > 0)
    given = Shared(problem.schedule), Shared(np.float64(problem.model.masking)), point, key
    if failures is not None:
        failures = failures._replace(cause=chunk.run(_of_failures, static, *given, failures))
        failures = failures if static.masks else Unmasked(*failures)
    if intervals is not None:
        refuse_rough_hazards(problem.structure, problem.schedule, "A failure in an interval")
        time, count, upper, cause = chunk.run(_of_intervals, static, *given, intervals)
        profile = Shared(np.resize(intervals.profile.value, len(time)))
        intervals = Rows(time, count, profile, upper, cause)
    return Sample(failures, survivors, intervals)


def _uniforms(key: Array, rows: Rows, counter: int) -> Array:
    number = jnp.arange(len(rows.time))[:, None]
    return random.uniform(random.derive((key[0], key[1]), number, np.uint32(counter)))


def _whole(structure: ModelStructure, schedule: Schedule, point: Array, rows: Rows) -> Competing:
    """Return the life of the whole unit, with all its causes, under each row's profile."""
    life = lifetime(structure, tuple(point), schedule.select(rows.profile))
    assert isinstance(life, Competing)
    return life


def _of_failures(
    static: _Static, schedule: Schedule, masking: Array, point: Array, key: Array, rows: Rows
) -> Array:
    """Draw the cause of each exact failure, in proportion to the causes' hazards at its time."""
    lives, time = _whole(static.structure, schedule, point, rows).lives, (rows.time,)
    # Each hazard times the time, which has no units and so cannot overflow.
    *sums, whole = itertools.accumulate(-jax.jvp(x.log_survival, time, time)[1] for x in lives)
    drawn = _uniforms(key, rows, _EXACT) * whole
    cause = sum((drawn > x).astype(jnp.int16) for x in sums)
    if static.masks:
        return jnp.where(_uniforms(key, rows, _MASK) < masking, jnp.int16(MASKED), cause)
    return jnp.asarray(cause)


def _of_intervals(
    static: _Static, schedule: Schedule, masking: Array, point: Array, key: Array, rows: Rows
) -> tuple[Array, ...]:
    """Split each interval's failures among the causes, as a multinomial by successive binomials."""
    whole, size = _whole(static.structure, schedule, point, rows), len(static.structure.causes)
    chances = [
        (1 - masking)
        * jnp.exp(whole.log_share(rows.time, rows.upper, functools.partial(log_hazard, life)))
        for life in whole.lives[: size - 1 + static.masks]
    ]
    counts, left, rest = [], rows.count, jnp.ones(())
    for k, chance in enumerate(chances):
        share = jnp.clip(jnp.nan_to_num(chance / rest), 0.0, 1.0)
        counts.append(binomial(_uniforms(key, rows, _BETWEEN + k), left, share))
        left, rest = left - counts[-1], rest - chance
    copies = bucket(len(counts) + 1)
    counts += [left, *[jnp.zeros_like(left)] * (copies - len(counts) - 1)]
    causes = [jnp.full(left.shape, k if k < size else MASKED, jnp.int16) for k in range(copies)]
    time, upper = (jnp.tile(x, (copies, 1)) for x in (rows.time, rows.upper))
    return time, jnp.concatenate(counts), upper, jnp.concatenate(causes)
