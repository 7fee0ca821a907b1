"""What a fit says of each unit: its residuals, and the time at which it will meet the limit."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from alt_jax import limits
from alt_jax.degradation.layout import Layout, Sample
from alt_jax.degradation.likelihood import Numbers, WearLikelihood
from alt_jax.degradation.model import (
    Paths,
    WienerProcess,
    as_read,
    distance_of,
    is_destructive,
    origin_of,
)
from alt_jax.degradation.problem import DegradationProblem
from alt_jax.degradation.processes.base import Stream
from alt_jax.degradation.readings import Readings, transformed
from alt_jax.engine.chunks import Tiling, run
from alt_jax.engine.lanes import Shared
from alt_jax.errors import EstimationError, InputError
from alt_jax.inference.estimators.solution import Solution
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.notes import left_out, noted
from alt_jax.inference.intervals.resampling import ParametricBootstrap, refits, resampling_key
from alt_jax.inference.intervals.single import IntervalRequest
from alt_jax.inference.targets.estimands import Estimands
from alt_jax.targets import Quantile

_BYTES_A_DRAW = 24


def residuals(
    problem: DegradationProblem, readings: Readings, sample: Sample, point: np.ndarray
) -> pd.DataFrame:
    """Return the rows of the readings, with the usual path and a standardised residual."""
    model, layout = problem.model, Layout.of(readings, is_destructive(problem.model))
    tiling = Tiling.few(problem.likelihood.rows(sample))
    found = run(_residuals, problem.likelihood, tiling, Shared(problem.numbers), sample, point)
    usual, residual = np.full((2, len(readings)), np.nan)
    usual[layout.rows], residual[layout.rows] = (x[layout.place, layout.unit, 0] for x in found)
    usual = np.where((readings.time == 0) & (not is_destructive(model)), 0.0, usual)
    return readings.to_frame().assign(fitted=as_read(model, usual), residual=residual)


def _residuals(
    likelihood: WearLikelihood, numbers: Numbers, sample: Sample, point: Array
) -> tuple[Array, Array]:
    given = likelihood.at(numbers, sample, tuple(point))
    return likelihood.mechanism.usual_levels(*given), likelihood.mechanism.residuals(*given)


def usual_path(fit: Solution, row: int, time: np.ndarray) -> np.ndarray:
    """Return the fitted path at these times, under the stress of that row of the readings."""
    problem, layout = fit.problem, Layout.of(fit.data, True)
    assert isinstance(problem, DegradationProblem)
    table = layout.table.take(layout.profile[layout.rows == row])
    problem, none = problem.under(table, time.max(keepdims=True)), np.zeros(len(time), int)
    grid = Layout(none, time, none, table, none).grid((1, len(time)))
    given = Shared(problem.numbers), Sample(grid), fit.point
    level = run(_usual_levels, problem.likelihood, Tiling.few(1), *given)
    return as_read(problem.model, level[:, 0, 0])


def _usual_levels(
    likelihood: WearLikelihood, numbers: Numbers, sample: Sample, point: Array
) -> Array:
    return likelihood.mechanism.usual_levels(*likelihood.at(numbers, sample, tuple(point)))


def have_a_life(fit: Solution, quantiles: list[Quantile]) -> np.ndarray:
    """Return whether each quantile is positive and finite at the estimate."""
    estimands = Estimands(fit.problem, {str(k): x for k, x in enumerate(quantiles)})
    return np.isfinite(estimands.evaluate(fit.point, Tiling.few(1))[:, 0])


def check_prediction(problem: DegradationProblem, events: Any) -> None:
    """Raise unless the times at which the tested units meet the limit can be predicted."""
    if events is not None:
        raise InputError(
            "A degradation model predicts only its own units, so leave out the events. For new "
            "units, give intervals the target Quantile or Reliability."
        )
    if is_destructive(problem.model):
        raise InputError("Destructive readings use their units up, so none is left to predict.")
    if isinstance(problem.model.process, WienerProcess) and not problem.numbers.schedule.constant:
        raise InputError(
            "Under a changing stress, the time at which a Wiener process meets its limit has no "
            "closed form. Use another process."
        )


def predict_from_fit(fit: Solution, events: Any, request: IntervalRequest) -> pd.DataFrame:
    """Return `predict` over the estimates of a parametric bootstrap."""
    problem = fit.problem
    assert isinstance(problem, DegradationProblem)
    check_prediction(problem, events)
    resamples = limits.counted(request.resamples, "resamples", "resamples")
    request.confidence.require_resamples(resamples)
    key, plan = resampling_key(request.seed), fit.kind.plan_to_replay(fit.data, request.plan)[0]
    replay = ParametricBootstrap.of(fit, plan, resamples, key)
    points, counts = refits(fit, replay, resamples)
    if not len(points := points[:, 0, ~np.isnan(points[0, 0])].T):
        raise EstimationError(f"No resample has an estimate. {left_out(counts)}")
    # The plan may centre stress differently from the data.
    points = np.linalg.solve(problem.matrix, replay.problem.matrix @ points.T)
    notes = [left_out(counts)]
    return predict(problem, fit.data, fit.sample, points, key, request.confidence, notes)


def predict(
    problem: DegradationProblem,
    readings: Readings,
    sample: Sample,
    points: np.ndarray,
    key: np.ndarray,
    confidence: Confidence,
    notes: list[str],
) -> pd.DataFrame:
    """Return the median and bounds of the time at which each unit meets the limit.

    One such time is drawn for each unit at each of the `points`, given the unit's own readings.
    """
    layout, size = Layout.of(readings, False), points.shape[1]
    units = layout.shape[0]
    limits.check_memory(_BYTES_A_DRAW * size * units, f"{size:,} times for each unit", "Use fewer.")
    keys = np.random.default_rng(key).integers(2**32, size=(2, size), dtype=np.uint32)
    tiling, given = Tiling.many(problem.likelihood.rows(sample)), (problem.numbers, sample)
    times = run(_times_at_limit, problem.likelihood, tiling, *map(Shared, given), keys, points)
    p = [0.5, confidence.tail, 1 - confidence.tail]
    found = np.quantile(times[:units], p, axis=1, method="inverted_cdf")
    if not isinstance(problem.model.process, Paths):  # a path's life is not any one reading's
        notes = [*notes, *_put_passed(found, problem, readings, layout)]
    found[1:][~confidence.wanted] = np.array([[0.0], [np.inf]])[~confidence.wanted]
    first = layout.rows[layout.place == 0]
    names = pd.Index(first if readings.unit is None else readings.unit[first], name="unit")
    if lost := int(np.isnan(found).any(axis=0).sum()):
        notes = [*notes, f"The times of {lost} unit(s) could not be computed, and are NaN."]
    table = pd.DataFrame(found.T, names, ["estimate", "lower", "upper"])
    return noted(table, [*notes, *problem.remarks])


def _times_at_limit(
    likelihood: WearLikelihood, numbers: Numbers, sample: Sample, key: Array, point: Array
) -> Array:
    params, units = likelihood.at(numbers, sample, tuple(point))
    exposure = likelihood.mechanism.exposure_at_limit(params, units, Stream.over(key, units))
    coefficients = tuple(point[len(likelihood.mechanism.parameters) :])
    clock = likelihood.clock_of(numbers, sample.grid.profile, coefficients)
    never = jnp.isinf(exposure)
    return jnp.where(never, jnp.inf, clock.time_at(jnp.where(never, 1.0, exposure)))


def _put_passed(
    found: np.ndarray, problem: DegradationProblem, readings: Readings, layout: Layout
) -> Iterator[str]:
    """Give each unit that was read beyond the limit the two times between which it got there."""
    model = problem.model
    wear = (transformed(readings, model.log)[layout.rows] - origin_of(model)) / distance_of(model)
    beyond = np.flatnonzero(wear >= 1)
    units, first = np.unique(layout.unit[beyond], return_index=True)
    after = beyond[first]
    time, worn = (np.where(layout.place[after] > 0, x[after - 1], 0.0) for x in (layout.time, wear))
    share = (1 - worn) / (wear[after] - worn)
    found[:, units] = time + share * (layout.time[after] - time), time, layout.time[after]
    if len(units):
        yield (
            f"{len(units)} unit(s) have been read beyond the limit. Their bounds are the times of "
            "that reading and the one before, and their estimates lie on the line between."
        )
