"""The likelihood-ratio statistics of resamples, a chunk at a time.

Their degrees of freedom differ with the levels that they reach or have failures at. So each is
given as its *surprise*: minus the logarithm of its chi-squared p-value.
"""

import numpy as np
from scipy.special import chdtrc

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes, Points, Shared, unshare
from alt_jax.inference.estimates import Estimates
from alt_jax.inference.intervals.resampling import Refitted
from alt_jax.inference.solvers.maximum_likelihood import Newton
from alt_jax.inference.solvers.newton import Climber
from alt_jax.inference.solvers.supremum import supremum
from alt_jax.life.likelihood.sample import Rows, Sample
from alt_jax.life.problem import LifeProblem
from alt_jax.numerics.newton import Maximum, Outcome

# A scale this many times the longest time stands for infinity: nothing ages at it.
ENDLESS = 1e100


def surprise(statistic: np.ndarray | float, df: np.ndarray | int) -> np.ndarray:
    """Return minus the logarithm of the p-value, or 0 where the two models are the same."""
    with np.errstate(divide="ignore"):
        found = -np.log(chdtrc(np.maximum(df, 1), np.maximum(statistic, 0.0)))
    return np.where(np.greater(df, 0), found, 0.0)


def of_link(law: LifeProblem, free: LifeProblem, found: Refitted) -> np.ndarray:
    """Return each resample's surprise, for `law` against `free`, which has a scale by level."""
    chunk, own = found.chunk, len(law.structure.own)
    sample, estimates = chunk.fetch((found.sample, found.estimates))
    point = np.where(estimates.usable, estimates.maximum.point, chunk.fetch(found.parents))
    design, offset = law.design.rows(free.design.levels)
    log_scales = design @ point[own:] + offset[:, None]
    last = _last_times(sample, len(law.table.starts))
    empty = estimates.failures == 0
    log_scales = np.where(empty, np.log(ENDLESS * last.max(axis=0)), log_scales)
    start = np.vstack([point[:own], log_scales if law.structure.scales_time else -log_scales])
    wider = _supremum(free, chunk, found.sample, start, empty)

    table = law.table
    levels = law.design.rank(table.levels.reshape(-1, table.levels.shape[-1]))
    visited = np.zeros(empty.shape, bool)
    np.logical_or.at(
        visited, levels, (table.starts[..., None] < last[:, None]).reshape(len(levels), -1)
    )
    narrower = chunk.fetch(supremum(law, chunk, found.sample, found.estimates).value)
    return surprise(2 * (wider - narrower), visited.sum(axis=0) - law.free[own:].sum())


def of_shape(common: LifeProblem, single: LifeProblem, found: Refitted) -> np.ndarray:
    """Return each resample's surprise, for one shape in `common` against `single` at each level."""
    chunk, sample = found.chunk, found.chunk.fetch(found.sample)
    level_of = common.design.rank(common.table.levels[:, 0])
    levels, separate = np.arange(len(common.design.levels))[:, None], []
    for level in levels:
        part = _keep(sample, level_of, np.broadcast_to(levels == level, (len(levels), chunk.used)))
        part = Sample(
            *(x and x._replace(profile=Shared(np.zeros(len(x.time), np.int32))) for x in part)
        )
        separate.append(_value(chunk.fetch(Newton().estimate(single, chunk, part, None))))
    kept = ~np.isnan(separate)
    start, rest = chunk.fetch(found.parents), _keep(sample, level_of, kept)
    if common.structure.driven:
        together, idle = _supremum(common, chunk, rest, start, ~kept), (~kept).sum(axis=0)
    else:  # two levels, and the test needs both
        together, idle = _value(chunk.fetch(found.estimates)), 0
    df = kept.sum(axis=0) * single.free.sum() - (common.free.sum() - idle)
    gain = np.where(kept.sum(axis=0) > 1, np.nansum(separate, axis=0) - together, 0.0)
    return surprise(2 * gain, df)


def _value(estimates: Estimates) -> np.ndarray:
    """Return each maximised log-likelihood, or NaN where there is no estimate."""
    return np.where(estimates.usable, estimates.maximum.value, np.nan)


def _supremum(
    free: LifeProblem, chunk: Chunk, sample: Sample, start: Points, idle: Lanes
) -> np.ndarray:
    """Return the log-likelihood's supremum with a scale for each level, holding the `idle` ones."""

    def reached(found: Maximum) -> np.ndarray:
        ended = (found.outcome <= Outcome.UNBOUNDED) & np.isfinite(found.value)
        return np.where(ended, found.value, np.nan)

    value = reached(chunk.fetch(Newton().estimate(free, chunk, sample, start).maximum))
    value[idle.all(axis=0)] = 0.0
    if len(lanes := np.flatnonzero(idle.any(axis=0) & ~idle.all(axis=0))):
        held = np.vstack([np.zeros((len(free.structure.own), len(lanes)), bool), idle[:, lanes]])
        found = Climber.of_likelihood(free, chunk, sample).climb(lanes, start[:, lanes], held)
        value[lanes] = reached(found)
    return value


def _last_times(sample: Sample, profiles: int) -> np.ndarray:
    """Return the last time at which a unit was seen, of shape (profiles, lanes)."""
    last = np.zeros((profiles, sample.kinds()[0].time.shape[1]))
    for rows in sample.kinds():
        ends = (rows.time if rows.upper is None else rows.upper) * (rows.count > 0)
        np.maximum.at(last, unshare(rows.profile), ends)
    return last


def _keep(sample: Sample, level_of: np.ndarray, kept: np.ndarray) -> Sample:
    """Return the sample with only the units at the `kept` levels, a mask (levels, lanes)."""

    def keep(rows: Rows) -> Rows:
        return rows._replace(count=rows.count * kept[level_of[unshare(rows.profile)]])

    return Sample(*(rows and keep(rows) for rows in sample))
