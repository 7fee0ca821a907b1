"""The prediction of events from one fit."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from alt_jax import limits
from alt_jax.engine.threads import progress_bar
from alt_jax.errors import InputError
from alt_jax.inference.estimators.solution import Solution
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.notes import left_out, noted, on_ranked_bounds
from alt_jax.inference.intervals.observed import Observed
from alt_jax.inference.intervals.resampling import (
    ParametricBootstrap,
    refits,
    resampling_key,
)
from alt_jax.inference.intervals.signed_roots import Calibration
from alt_jax.inference.intervals.single import IntervalRequest
from alt_jax.inference.intervals.tables import complete
from alt_jax.life.observed.data import Data
from alt_jax.life.observed.infer_plan import plan_for
from alt_jax.life.prediction import event_bounds
from alt_jax.life.prediction.events import FailureEvent, FailureTime, future_of
from alt_jax.life.problem import of_life_test
from alt_jax.numerics.newton import Outcome

Events = Mapping[str, FailureEvent] | None


def predict(fit: Solution, events: Events, request: IntervalRequest) -> pd.DataFrame:
    """Return each event's median and bounds. They are ranked unless the quicker way is as good."""
    named, confidence = events_for(fit.data, events), request.confidence
    resamples = limits.counted(request.resamples, "resamples", "resamples")
    confidence.require_resamples(resamples)
    # The coordinates, in the chunks and in their join, and the scores, sorted and not.
    limits.check_memory(
        2 * resamples * (fit.point.nbytes + 8), f"{resamples:,} resamples", "Use fewer."
    )
    (plan, assumed), key = plan_for(fit.data, request.plan), resampling_key(request.seed)
    replay, notes = ParametricBootstrap.of(fit, plan, resamples, key), [assumed]
    names = {event: str(name) for name, event in reversed(list(named.items()))}
    futures = {x: future_of(names[x], x, of_life_test(replay.problem)) for x in named.values()}
    quick = {
        x
        for x in futures
        if event_bounds.needs_no_ranking(futures[x], plan, fit.procedure.likelihood)
    }
    many = event_bounds.has_many_failures(fit.sample, fit.estimates)[0]
    if quick or many:
        resampled, counts = refits(fit, replay, resamples)
        if many and not counts[Outcome.UNBOUNDED :].any():
            quick = set(futures)
        notes += _notes(counts, confidence) if quick else []

    observed = Observed(fit.problem, fit.chunk, fit.sample, fit.estimates)

    calibration, rows = Calibration(replay.sampler, key, np.zeros(1), resamples, threaded=True), {}
    with progress_bar(len(futures), unit="event") as bar:
        for event, future in futures.items():
            if event in quick:
                scored = event_bounds.scores(future, replay.points, resampled)
                ends = event_bounds.scored_bounds(future, replay.points, scored, confidence)
            else:
                own = future_of(names[event], event, of_life_test(fit.problem))
                ends, thin, statuses = event_bounds.ranked_bounds(
                    observed, np.arange(1), own, future, confidence, calibration
                )
                subject = f"row {names[event]}" if events is None else repr(names[event])
                notes += on_ranked_bounds(subject, thin[:, 0], statuses[..., 0])
            rows[event] = future.quantile(replay.points, np.array([0.5]))[0], *ends[:, 0]
            bar.update()
    return noted(prediction_table(named, rows), notes)


def events_for(data: Data, events: Events) -> Mapping[Any, FailureEvent]:
    """Return the events checked, or by default the failure time of each censored row."""
    return _censored_rows(data) if events is None else _checked(events)


def prediction_table(
    named: Mapping[Any, FailureEvent], rows: Mapping[FailureEvent, Any]
) -> pd.DataFrame:
    """Return the table of each named event's estimate and bounds."""
    index = pd.Index(list(named), name="event" if isinstance(next(iter(named)), str) else "row")
    table = pd.DataFrame([rows[x] for x in named.values()], index, ["estimate", "lower", "upper"])
    return complete(table, "prediction", "The fitted model may not let any unit reach that age.")


def _checked(events: object) -> dict[str, FailureEvent]:
    if not isinstance(events, Mapping) or not events or not all(isinstance(k, str) for k in events):
        raise InputError(
            "events must be a dict from names to events, such as "
            f"{{'next': FailureTime(stress)}}, not {events!r:.80}."
        )
    for name, event in events.items():
        if not isinstance(event, FailureEvent):
            raise InputError(
                f"The event {name!r} is {event!r}. Give FailureTime(...) or FailureCount(...). A "
                "target, such as a Quantile, goes to intervals."
            )
    return dict(events)


def _censored_rows(data: Data) -> dict[int, FailureEvent]:
    """Return, by row number, the failure time of one unit of each censored row at its stress."""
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
