"""The likelihood-ratio statistics of resamples, a chunk at a time.

Their degrees of freedom differ with the levels that they reach or have failures at. So each is
given as its *surprise*: minus the logarithm of its chi-squared p-value.
"""

import numpy as np
from scipy.special import chdtrc

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Shared, unshare
from alt_jax.inference.estimators.base import Estimates
from alt_jax.inference.estimators.climbing import Climber
from alt_jax.inference.estimators.maximum_likelihood import Newton
from alt_jax.inference.intervals.resampling import Refitted
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Rows, Sample
from alt_jax.numerics.newton import Outcome

# A scale this many times the longest time stands for infinity: nothing ages at it.
ENDLESS = 1e100


def surprise(statistic: np.ndarray | float, df: np.ndarray | int) -> np.ndarray:
    p_value = chdtrc(np.where(np.greater(df, 0), df, np.nan), np.maximum(statistic, 0.0))
    with np.errstate(divide="ignore"):
        return -np.log(p_value)


def of_link(law: Parametrization, free: Parametrization, found: Refitted) -> np.ndarray:
    """Of `law` against `free`, the same model with a scale for each level."""
    chunk, own = found.chunk, len(law.form.own)
    sample, estimates = chunk.fetch((found.sample, found.estimates))
    point = np.where(estimates.usable, estimates.maximum.point, chunk.fetch(found.parents))
    design, offset = law.design.rows(free.design.levels)
    log_scales = design @ point[own:] + offset[:, None]
    last = _last_times(sample, len(law.table.starts))
    empty = estimates.failures == 0
    log_scales = np.where(empty, np.log(ENDLESS * last.max(axis=0)), log_scales)
    start = np.vstack([point[:own], log_scales if law.form.scales_time else -log_scales])
    wider = _supremum(free, chunk, found.sample, start, empty)

    table = law.table
    levels = law.design.rank(table.levels.reshape(-1, table.levels.shape[-1]))
    visited = np.zeros(empty.shape, bool)
    np.logical_or.at(
        visited, levels, (table.starts[..., None] < last[:, None]).reshape(len(levels), -1)
    )
    gain = np.where(estimates.usable, wider - estimates.maximum.value, np.nan)
    return surprise(2 * gain, visited.sum(axis=0) - law.free[own:].sum())


def of_shape(common: Parametrization, single: Parametrization, found: Refitted) -> np.ndarray:
    """Of one shape for the levels of `common`, against the model `single` at each on its own."""
    chunk, sample = found.chunk, found.chunk.fetch(found.sample)
    level_of = common.design.rank(common.table.levels[:, 0])
    levels, apart = np.arange(len(common.design.levels))[:, None], []
    for level in levels:
        part = _keep(sample, level_of, np.broadcast_to(levels == level, (len(levels), chunk.used)))
        part = Sample(
            *(x and x._replace(profile=Shared(np.zeros(len(x.time), np.int32))) for x in part)
        )
        apart.append(_value(chunk.fetch(Newton().estimate(single, chunk, part, None))))
    kept = ~np.isnan(apart)
    start, rest = chunk.fetch(found.parents), _keep(sample, level_of, kept)
    if common.form.driven:
        together, idle = _supremum(common, chunk, rest, start, ~kept), (~kept).sum(axis=0)
    else:  # two levels, and the test needs both
        together, idle = _value(chunk.fetch(found.estimates)), 0
    df = kept.sum(axis=0) * single.free.sum() - (common.free.sum() - idle)
    gain = np.where(kept.sum(axis=0) > 1, np.nansum(apart, axis=0) - together, np.nan)
    return surprise(2 * gain, df)


def _value(estimates: Estimates) -> np.ndarray:
    return np.where(estimates.usable, estimates.maximum.value, np.nan)


def _supremum(
    free: Parametrization, chunk: Chunk, sample: Sample, start: np.ndarray, idle: np.ndarray
) -> np.ndarray:
    """The highest log-likelihood with a scale for each level, of which the `idle` stay put."""
    value = _value(chunk.fetch(Newton().estimate(free, chunk, sample, start)))
    if len(lanes := np.flatnonzero(idle.any(axis=0) & ~idle.all(axis=0))):
        held = np.vstack([np.zeros((len(free.form.own), len(lanes)), bool), idle[:, lanes]])
        found = Climber.of_likelihood(free, chunk, sample).climb(lanes, start[:, lanes], held)
        value[lanes] = np.where(found.outcome <= Outcome.BOUNDARY, found.value, np.nan)
    return value


def _last_times(sample: Sample, profiles: int) -> np.ndarray:
    """Shape (profiles, lanes)."""
    last = np.zeros((profiles, sample.kinds()[0].time.shape[1]))
    for rows in sample.kinds():
        ends = (rows.time if rows.upper is None else rows.upper) * (rows.count > 0)
        np.maximum.at(last, unshare(rows.profile), ends)
    return last


def _keep(sample: Sample, level_of: np.ndarray, kept: np.ndarray) -> Sample:
    """With only the units at the levels that are `kept`, of shape (levels, lanes)."""

    def keep(rows: Rows) -> Rows:
        return rows._replace(count=rows.count * kept[level_of[unshare(rows.profile)]])

    return Sample(*(rows and keep(rows) for rows in sample))
