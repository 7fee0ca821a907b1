"""A scenario's events: each replicate's prediction of them, and what then happens."""

from collections.abc import Mapping

import numpy as np

from alt_jax.experiment.simulation import Simulation
from alt_jax.inference.estimators.bayes.sampling import Posteriors
from alt_jax.inference.intervals import prediction
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.credible import predictive_quantiles
from alt_jax.inference.targets.events import Event, future_of
from alt_jax.model.parametrization import Parametrization
from alt_jax.numerics.random import uniforms

# An event's rows in `Replicates.predictions`. Each level's lower and upper bound follow them.
ESTIMATE, FUTURE, BOUNDS = 0, 1, 2


class Forecasts:
    def __init__(
        self,
        events: Mapping[str, Event],
        simulation: Simulation,
        fitted: Parametrization,
        levels: tuple[float, ...],
    ) -> None:
        self._true = {k: future_of(k, x, simulation.parametrization) for k, x in events.items()}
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
        """Room for the predictions, with the future values. Each event has its own stream."""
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
            scored = prediction.scores(future, points, resampled)
            ends = (prediction.bounds(future, points, scored, Confidence(x)) for x in self._levels)
            row[BOUNDS:, usable] = np.concatenate(list(ends))

    def predict_from(self, rows: np.ndarray, posteriors: Posteriors) -> None:
        """Fill in the medians and the bounds of the predictive distributions."""
        tails = np.array([Confidence(level).tail for level in self._levels])
        p = np.append(0.5, np.column_stack([tails, 1 - tails]))
        for row, future in zip(rows, self._fitted, strict=True):
            row[[ESTIMATE, *range(BOUNDS, len(row))]] = predictive_quantiles(future, posteriors, p)
