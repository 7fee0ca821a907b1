"""What a sample's failures say before any fit: whether it has an estimate, and how sure one is."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.arrays import every, largest, total
from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes, Shared
from alt_jax.model.likelihood import failures_by_level
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Sample
from alt_jax.model.schedule import Schedule

# Under changing stress, a rising hazard and a harsher step explain the same failures, so the
# likelihood may have two hills. These limits catch nearly all of them (see benchmarks/audit.py).
_FEW_FAILURES = 15
# With up to so many failures that tell the levels apart, the largest sure error of ln shape.
_SURE_ERRORS, _SURE_ERROR_OTHERWISE = {2: 0.25, 5: 0.5}, 1.0
# Values of `sure_variance`. With the last, not even a search that runs away is in doubt.
_ALWAYS, _NEVER, HOPELESS = -1.0, 1e300, np.inf


class Tally(NamedTuple):
    failures: Lanes  # (levels, samples)
    lacking: Lanes  # a failure that an estimate needs
    life: Lanes  # typical of the sample
    sure_variance: Lanes  # a fit in which ln shape has a larger one is in doubt


class _Rules(NamedTuple):
    needed: np.ndarray  # at each level, whether an estimate needs a failure there
    estimated: np.bool_  # whether any parameter is free
    doubt_all: np.bool_
    doubt_few: np.bool_  # samples with few failures
    doubt_loose: np.bool_  # samples whose shape is loosely known
    tilts: np.bool_  # whether one law, with both coefficients free, orders constant levels


def count_failures(parametrization: Parametrization, chunk: Chunk, sample: Sample) -> Tally:
    shapes = parametrization.free_own
    changing = not parametrization.schedule.constant and shapes.any()
    rules = _Rules(
        parametrization.needs_failure,
        parametrization.free.any(),
        doubt_all=np.bool_(changing and not parametrization.positive[shapes].all()),
        doubt_few=np.bool_(changing or parametrization.nonnegative.any()),
        doubt_loose=np.bool_(changing),
        tilts=np.bool_(parametrization.tilts),
    )
    return chunk.run(_tally, None, Shared(parametrization.schedule), Shared(rules), sample)


def _tally(_: None, schedule: Schedule, rules: _Rules, sample: Sample) -> Tally:
    if len(rules.needed):
        failures = counts = failures_by_level(schedule, sample, len(rules.needed))
        lacking = (total(counts) == 0) | ~every(~rules.needed[:, None] | (counts > 0))
    else:  # ramps have no levels
        counts = jnp.asarray(sample.failed, float)[None]
        failures, lacking = counts[:0], counts[0] == 0
    life = sample.typical_life()
    return Tally(failures, lacking & rules.estimated, life, _sure_variance(rules, counts))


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
