"""A scenario's events: each replicate's prediction of them, and what then happens."""

import functools
from collections.abc import Mapping

import numpy as np

from alt_jax.engine.lanes import Lanes
from alt_jax.inference.bayes.sampling import Posteriors
from alt_jax.inference.estimates import Estimates
from alt_jax.inference.interface import BOUNDS, ESTIMATE, FUTURE
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.observed import Observed
from alt_jax.inference.intervals.signed_roots import Calibration
from alt_jax.inference.simulation import Simulation
from alt_jax.life.likelihood.sample import Sample
from alt_jax.life.plan import Plan
from alt_jax.life.prediction import event_bounds
from alt_jax.life.prediction.events import FailureEvent, future_of
from alt_jax.life.prediction.from_posterior import predictive_quantiles
from alt_jax.life.problem import LifeProblem, of_life_test
from alt_jax.numerics.random import uniforms


class LifeForecasts:
    """The `Forecasts` of a life test."""

    def __init__(
        self,
        events: Mapping[str, FailureEvent],
        simulation: Simulation,
        fitted: LifeProblem,
        levels: tuple[float, ...],
    ) -> None:
        self._true = {
            k: future_of(k, x, of_life_test(simulation.problem)) for k, x in events.items()
        }
        self._fitted = [future_of(name, event, fitted) for name, event in events.items()]
        self._key, self._truth, self._levels = (
            simulation.key,
            simulation.point,
            levels,
        )

    def medians(self) -> list[float]:
        half = np.array([0.5])
        return [float(future.quantile(self._truth, half)[0]) for future in self._true.values()]

    def draw(self, replicates: range) -> np.ndarray:
        """Return the rows with only the future values filled in, each from its event's stream."""
        rows = np.full((len(self._true), BOUNDS + 2 * len(self._levels), len(replicates)), np.nan)
        for row, (name, future) in zip(rows, self._true.items(), strict=True):
            row[FUTURE] = future.quantile(self._truth, uniforms(self._key, name, replicates))
        return rows

    def predict(
        self, rows: np.ndarray, usable: np.ndarray, points: np.ndarray, resampled: np.ndarray
    ) -> None:
        """Fill in the `usable` replicates, from their estimates and their resamples'."""
        for row, future in zip(rows, self._fitted, strict=True):
            row[ESTIMATE, usable] = future.quantile(points, np.array([0.5]))
            scored = event_bounds.scores(future, points, resampled)
            bounds = functools.partial(event_bounds.scored_bounds, future, points, scored)
            row[BOUNDS:, usable] = np.concatenate([bounds(Confidence(x)) for x in self._levels])

    def to_rank(self, plan: Plan, by_likelihood: bool) -> list[int]:
        """Return the numbers of the events for which replaying at the estimate is not enough."""
        quick = (event_bounds.needs_no_ranking(x, plan, by_likelihood) for x in self._fitted)
        return [k for k, enough in enumerate(quick) if not enough]

    def is_large(self, sample: Sample, estimates: Estimates) -> Lanes:
        return event_bounds.has_many_failures(sample, estimates)

    def rank(
        self,
        row: np.ndarray,
        k: int,
        observed: Observed,
        lanes: np.ndarray,
        calibration: Calibration,
    ) -> np.ndarray:
        """Fill in event `k` for the replicates in `lanes`, and count their resamples by status."""
        future, usable = self._fitted[k], lanes[observed.has_maximum[lanes]]
        row[ESTIMATE, usable] = future.quantile(observed.top.point[:, usable], np.array([0.5]))
        found = [
            event_bounds.ranked_bounds(
                observed, lanes, future, future, Confidence(level), calibration
            )
            for level in self._levels
        ]
        row[BOUNDS:, lanes] = np.concatenate([x.ends for x in found])
        return np.stack([x.statuses for x in found]).sum(axis=(0, 2))

    def predict_from(self, rows: np.ndarray, posteriors: Posteriors) -> None:
        """Fill in the medians and the bounds of the predictive distributions."""
        tails = np.array([Confidence(level).tail for level in self._levels])
        p = np.append(0.5, np.column_stack([tails, 1 - tails]))
        for row, future in zip(rows, self._fitted, strict=True):
            row[[ESTIMATE, *range(BOUNDS, len(row))]] = predictive_quantiles(future, posteriors, p)
