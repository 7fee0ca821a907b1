"""A bootstrap test of how far the residuals are from a unit exponential sample."""

import dataclasses

import numpy as np

from alt_jax import limits
from alt_jax.engine.lanes import unshare
from alt_jax.engine.threads import map_spans
from alt_jax.errors import EstimationError, InputError
from alt_jax.experiment.data import Data
from alt_jax.experiment.plan import Group, Plan
from alt_jax.inference.checks.evidence import Evidence
from alt_jax.inference.estimators.base import Estimates
from alt_jax.inference.estimators.maximum_likelihood import MaximumLikelihood
from alt_jax.inference.estimators.solution import Solution
from alt_jax.inference.intervals.resampling import Replay, refit, resampling_key
from alt_jax.inference.targets.curves import cumulative_hazard
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Sample

# A range of probability narrower than this counts as a point, whose slope cannot cancel badly.
_POINT = 1e-7
_EDGE = 1e-15


def goodness_of_fit(fit: Solution, resamples: int, seed: int, plan: Plan | None) -> Evidence:
    resamples = limits.counted(resamples, "resamples", "resamples", least=2)
    # A float for each, in the chunks and then in their join.
    limits.check_memory(2 * resamples * 8, f"{resamples:,} resamples", "Use fewer.")
    replay = Replay.of(fit, _plan_of(fit.data, plan), resamples, resampling_key(seed))

    def distances(span: range) -> np.ndarray:
        found = refit(replay, MaximumLikelihood(), span)
        sample, estimates = found.chunk.fetch((found.sample, found.estimates))
        return _distances(replay.parametrization, sample, estimates)[estimates.usable]

    observed = _distances(fit.parametrization, fit.sample, fit.estimates)[0]
    null = np.concatenate(map_spans(distances, resamples, replay.tiling.width))
    if not len(null):
        raise EstimationError(f"None of the {resamples} resamples has an estimate. Use more.")
    # Counts from inspections tie with the data's own, up to rounding.
    p_value = (1 + (null >= observed * (1 - 1e-6) - 1e-9).sum()) / (1 + len(null))
    error = np.sqrt(p_value * (1 - p_value) / len(null))
    notes = [f"From {len(null)} resamples; the p-value's Monte Carlo error is {error:.2g}."]
    if lost := resamples - len(null):
        notes.append(f"Another {lost} had no estimate, and are left out.")
    name = "Anderson-Darling test of the model"
    return Evidence(name, float(observed), None, float(p_value), tuple(notes))


def _plan_of(data: Data, given: Plan | None) -> Plan:
    if given is not None:
        # Data check themselves against a plan, but would adopt its stress if they had none.
        data = dataclasses.replace(
            data, stress=1 if data.stress is None else data.stress, plan=given
        )
    if data.plan is not None:
        return data.plan
    if (data.count * ((data.event == 0) | np.isfinite(data.upper))).any():
        raise InputError(
            "The test simulates the experiment again, and censored data do not say by what rule "
            "units left it. Give plan=, such as constant_stress(n, levels, TypeI(time)), or judge "
            "the fit by plots.residuals and compare."
        )
    # Every unit ran to failure, so there is no rule to know.
    sizes, firsts = np.bincount(data._profile, data.count), np.unique(data._profile, True)[1]
    stresses = [None] if data.stress is None else data.to_frame().stress.iloc[firsts]
    return Plan([Group(n, stress) for n, stress in zip(sizes, stresses, strict=True) if n])


def _distances(space: Parametrization, sample: Sample, estimates: Estimates) -> np.ndarray:
    """The statistic of each sample at its own estimate. It means nothing where there is none."""
    parts = []
    for rows in sample.kinds():
        used = rows.count.any(axis=1)
        count = rows.count[used] * estimates.usable
        profile = unshare(rows.profile).reshape(len(used), -1)[used]
        times = np.stack([x[used] for x in (rows.time, rows.upper) if x is not None])
        hazards = cumulative_hazard(space, estimates.maximum.point, profile, times * (count > 0))
        failed = -np.expm1(-hazards)
        upper = np.ones_like(count) if rows is sample.survivors else failed[-1]
        parts.append((failed[0], upper, count))
    return anderson_darling(*map(np.concatenate, zip(*parts, strict=True)))


def anderson_darling(lower: np.ndarray, upper: np.ndarray, count: np.ndarray) -> np.ndarray:
    """n·∫ (G − u)²/(u(1 − u)) du in each lane, for units whose F(life) is in [lower, upper].

    G is their empirical distribution, with each censored unit spread evenly over its range, as the
    model says it is. With no censoring this is the usual A².
    """
    units = count.sum(axis=0)
    share, width = count / np.maximum(units, 1), upper - lower
    point = width < _POINT
    density = np.where(point, 0.0, share / np.maximum(width, _POINT))
    lower = np.where(point, (lower + upper) / 2, lower)
    # Between knots G − u is a line. Each knot changes its intercept and its slope.
    edge = np.zeros((1, len(units)))
    knots = np.vstack([edge, lower, upper, edge + 1])
    order = np.argsort(knots, axis=0, kind="stable")
    intercept, slope = (
        np.take_along_axis(np.vstack(changes), order, axis=0).cumsum(axis=0)[:-1]
        for changes in (
            [edge, share * point - density * lower, density * upper, edge],
            [edge - 1, density, -density, edge],
        )
    )
    knots = np.take_along_axis(knots, order, axis=0).clip(_EDGE, 1 - _EDGE)
    step = np.diff(knots, axis=0)
    # (a + b·u)²/(u(1 − u)) = a²/u + (a + b)²/(1 − u) − b²
    pieces = intercept**2 * np.log1p(step / knots[:-1]) - slope**2 * step
    pieces += (intercept + slope) ** 2 * np.log1p(step / (1 - knots[1:]))
    return units * pieces.sum(axis=0)
