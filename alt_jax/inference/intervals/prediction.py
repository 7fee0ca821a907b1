"""Prediction bounds, calibrated by the parametric bootstrap.

A future value is drawn at the estimate, and scored by the distribution that a resample's estimate
gives it. A bound is the value whose score at the estimate is a quantile of those scores.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from alt_jax import limits
from alt_jax.engine.threads import map_spans, progress_bar, spans
from alt_jax.errors import InputError
from alt_jax.experiment.data import Data
from alt_jax.experiment.guessing import plan_for
from alt_jax.inference.estimators.base import STATUSES
from alt_jax.inference.estimators.solution import Solution
from alt_jax.inference.intervals.bootstrap import Ordered
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.notes import left_out, noted
from alt_jax.inference.intervals.resampling import Refitted, Replay, refit, resampling_key
from alt_jax.inference.intervals.single import Request
from alt_jax.inference.intervals.tables import complete
from alt_jax.inference.targets.events import Event, FailureTime, Future, future_of
from alt_jax.numerics.newton import Outcome

Events = Mapping[str, Event] | None

_SCORED_AT_ONCE = 2**16


def resampled_points(found: Refitted) -> np.ndarray:
    """The resamples' coordinates, NaN where there is no estimate."""
    maximum = found.estimates.maximum
    point, outcome = found.chunk.fetch((maximum.point, maximum.outcome))
    return np.where(outcome <= Outcome.BOUNDARY, point, np.nan)


def scores(future: Future, points: np.ndarray, resampled: np.ndarray) -> Ordered:
    """For estimates (coordinates, samples) and their resamples (coordinates, samples, resamples).

    The future values are evenly spaced quantiles, which adds less noise than drawing them would.
    """
    _, samples, resamples = resampled.shape
    found = np.full((samples, resamples), np.nan)
    for span in spans(resamples, max(_SCORED_AT_ONCE // samples, 1)):
        sample, j = np.nonzero(~np.isnan(resampled[0, :, span.start : span.stop]))
        if len(j := j + span.start):
            lanes = points[:, sample], resampled[:, sample, j], (j + 1) / (resamples + 1)
            found[sample, j] = future.score(*lanes)
    return Ordered(found)


def bounds(
    future: Future, points: np.ndarray, scored: Ordered, confidence: Confidence
) -> np.ndarray:
    """Shape (2, samples). With too few resamples that have an estimate, they are the limits."""
    with np.errstate(invalid="ignore"):
        ends = future.bounds(points, scored.quantiles(confidence.z))
    known = confidence.wanted[:, None] & (scored.count >= confidence.least_resamples)
    return np.where(known, ends, np.array(future.limits)[:, None])


def predict(fit: Solution, events: Events, request: Request) -> pd.DataFrame:
    named, confidence = events_for(fit.data, events), request.confidence
    resamples = limits.counted(request.resamples, "resamples", "resamples")
    confidence.require_resamples(resamples)
    # The coordinates, in the chunks and in their join, and the scores, sorted and not.
    limits.check_memory(
        2 * resamples * (fit.point.nbytes + 8), f"{resamples:,} resamples", "Use fewer."
    )
    used = plan_for(fit.data, request.plan)
    replay = Replay.of(fit, used.plan, resamples, resampling_key(request.seed))
    fitter = fit.procedure.fitter(used.plan)
    futures = {x: future_of(str(name), x, replay.parametrization) for name, x in named.items()}

    def fit_chunk(lanes: range) -> tuple[np.ndarray, np.ndarray]:
        found = refit(replay, fitter, lanes)
        outcomes = found.chunk.fetch(found.estimates.maximum.outcome)
        return resampled_points(found), np.bincount(outcomes, minlength=len(STATUSES))

    parts, counts = zip(*map_spans(fit_chunk, resamples, replay.tiling.width), strict=True)
    point, resampled, rows = replay.points, np.hstack(parts)[:, None], {}
    with progress_bar(len(futures), unit="event") as bar:
        for event, future in futures.items():
            ends = bounds(future, point, scores(future, point, resampled), confidence)
            rows[event] = future.quantile(point, np.array([0.5]))[0], *ends[:, 0]
            bar.update()
    table = prediction_table(named, rows)
    return noted(table, [used.note, *_notes(np.sum(counts, axis=0), confidence)])


def events_for(data: Data, events: Events) -> Mapping[Any, Event]:
    return _censored_rows(data) if events is None else _checked(events)


def prediction_table(named: Mapping[Any, Event], rows: Mapping[Event, Any]) -> pd.DataFrame:
    index = pd.Index(list(named), name="event" if isinstance(next(iter(named)), str) else "row")
    table = pd.DataFrame([rows[x] for x in named.values()], index, ["estimate", "lower", "upper"])
    return complete(table, "prediction", "The fitted model may not let any unit reach that age.")


def _checked(events: object) -> dict[str, Event]:
    if not isinstance(events, Mapping) or not events or not all(isinstance(k, str) for k in events):
        raise InputError(
            "events must be a dict from names to events, such as "
            f"{{'next': FailureTime(stress)}}, not {events!r:.80}."
        )
    for name, event in events.items():
        if not isinstance(event, Event):
            raise InputError(
                f"The event {name!r} is {event!r}. Give FailureTime(...) or FailureCount(...). A "
                "target, such as a Quantile, goes to intervals."
            )
    return dict(events)


def _censored_rows(data: Data) -> dict[int, Event]:
    """By position, the life of any one unit of the row, if it stays under its stress."""
    rows = np.flatnonzero((data.event == 0) & (data.count > 0))
    if not len(rows):
        raise InputError(
            "The data have no censored unit. Give events, such as FailureTime(stress)."
        )
    stresses = [None] * len(rows) if data.stress is None else data.to_frame().stress.iloc[rows]
    return {int(k): FailureTime(x, age=data.time[k]) for k, x in zip(rows, stresses, strict=True)}


def _notes(counts: np.ndarray, confidence: Confidence) -> Iterator[str]:
    yield left_out(counts)
    if counts[: Outcome.UNBOUNDED].sum() < confidence.least_resamples:
        yield "Too few resamples have an estimate, so the bounds are the limits of the range."
