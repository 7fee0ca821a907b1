"""One estimator's work on a scenario's replicates: estimates, intervals and predictions."""

import contextlib

import numpy as np

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes, take
from alt_jax.engine.threads import spans
from alt_jax.experiment.sampling import Sampler
from alt_jax.inference.estimators.procedure import Procedure
from alt_jax.inference.intervals.bootstrap import Resampled
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.intervals.methods import (
    BOOTSTRAP_METHODS,
    BY_VALUE_ALONE,
    CALIBRATED,
    LIKELIHOOD_METHODS,
    bootstrap_ends,
    calibrated_ends,
    likelihood_ends,
)
from alt_jax.inference.intervals.prediction import resampled_points
from alt_jax.inference.intervals.resampling import Refitted, Replay, refit
from alt_jax.inference.intervals.signed_roots import Calibration
from alt_jax.inference.targets.estimands import Estimands, Linearised
from alt_jax.inference.targets.scales import Values
from alt_jax.model.sample import Sample
from alt_jax.numerics.newton import Outcome
from alt_jax.studies.analysis import Analysis
from alt_jax.studies.forecasts import Forecasts
from alt_jax.studies.replicates import Replicates
from alt_jax.studies.spool import Spool


class Estimation:
    """For any estimator but Bayes."""

    def __init__(
        self,
        procedure: Procedure,
        analysis: Analysis,
        sampler: Sampler,
        estimands: Estimands,
        forecasts: Forecasts,
        key: np.ndarray,
    ) -> None:
        self._analysis, self._sampler, self._estimands = analysis, sampler, estimands
        self._forecasts, self._key, self._fitter = forecasts, key, procedure.fitter(sampler.plan)
        self._methods, self._bootstraps = (
            analysis.methods_of(procedure),
            analysis.bootstraps(procedure),
        )
        self._values_suffice = {*self._methods} & {*BOOTSTRAP_METHODS} <= {*BY_VALUE_ALONE}

    def fit(self, chunk: Chunk, sample: Sample, start: Lanes | None) -> Fitted:
        found = self._fitter.estimate(self._sampler.parametrization, chunk, sample, start)
        estimates, near = chunk.fetch((found, self._estimands.at(chunk, found.maximum)))
        return Fitted(chunk, sample, estimates, self._estimands, near)

    def fill(self, found: Replicates, fitted: Fitted, replicates: range) -> None:
        analysis, estimates = self._analysis, fitted.estimates
        found.status[:], found.failures[:] = estimates.maximum.outcome, estimates.failures
        if estimates.notes is not None:
            found.notes[:] = estimates.notes
        for value, error, target in zip(
            found.estimate, found.std_error, fitted.values, strict=False
        ):
            _, value[:], error[:] = target.natural()
        if self._bootstraps and estimates.usable.any():
            self._bootstrap(fitted, replicates, found)
        for method, by_level in zip(analysis.methods, found.ends, strict=True):
            if method not in self._methods or not len(found.estimate):
                continue
            for confidence, ends in zip(map(Confidence, analysis.levels), by_level, strict=True):
                if method in LIKELIHOOD_METHODS:
                    ends[:] = likelihood_ends(method, fitted, confidence)
                elif method == CALIBRATED:
                    replay = self._sampler, self._estimands, self._key, np.array(replicates)
                    ends[:], _, statuses = calibrated_ends(
                        fitted, confidence, Calibration(*replay, analysis.resamples)
                    )
                    found.resample_statuses[:] += statuses.sum(axis=(1, 2), dtype=np.int32)

    def _bootstrap(self, fitted: Fitted, replicates: range, found: Replicates) -> None:
        """Fill in the bootstrap methods' ends, the predictions and the resamples' statuses."""
        usable, resamples = np.flatnonzero(fitted.estimates.usable), self._analysis.resamples
        points, near = take((fitted.estimates.maximum.point, fitted.near), usable)
        replay = Replay(self._sampler, points, self._key, replicates.start + usable, resamples)
        outcomes, shape = np.empty(len(usable) * resamples, np.int8), (-1, len(usable), resamples)
        # The device's exp may round otherwise, and a constant target must stay equal to its truth.
        logs = np.array(self._estimands.scales) == "log"
        unlogged = logs & (near.error > 0).any(axis=1) & self._values_suffice
        with contextlib.ExitStack() as stack:
            # Memory then holds all the resamples of only one target at a time.
            spools = [stack.enter_context(Spool(len(outcomes))) for _ in found.estimate]
            resampled = stack.enter_context(Spool(len(outcomes)))
            for lanes in spans(len(outcomes), replay.tiling.width):
                refitted = refit(replay, self._fitter, lanes)
                outcome, columns = self._reduce(refitted, near, lanes, unlogged)
                outcomes[lanes.start : lanes.stop] = outcome
                for k, spool in enumerate(spools):
                    spool.write([column[k] for column in columns])
                if self._analysis.events:
                    resampled.write(list(resampled_points(refitted)))
                del refitted  # before the next chunk is drawn
            ends = found.ends[..., usable]
            for k, (spool, target) in enumerate(
                zip(spools, self._estimands.values(near), strict=False)
            ):
                scale = "identity" if unlogged[k] else target.scale
                self._fill_ends(ends[:, :, k], target, scale, *spool.read().reshape(shape))
            found.ends[..., usable] = ends
            if self._analysis.events:
                self._forecasts.predict(
                    found.predictions, usable, points, resampled.read().reshape(shape)
                )
        # Nearly all converge, so only the others are looked at.
        counts, others = found.resample_statuses, np.flatnonzero(outcomes != int(Outcome.INTERIOR))
        np.add.at(counts, (outcomes[others], usable[others // resamples]), 1)
        counts[Outcome.INTERIOR, usable] = resamples - counts[:, usable].sum(axis=0)

    def _reduce(
        self, refitted: Refitted, near: Linearised, lanes: range, unlogged: np.ndarray
    ) -> tuple[Lanes, list[Lanes]]:
        """A chunk of resamples' outcomes, and by target what is needed of values, errors, scores.

        Nothing else of them leaves the device.
        """
        chunk, found = refitted.chunk, refitted.estimates.maximum
        value, error, _ = self._estimands.at(chunk, found, unlogged)
        needed = [value] if self._values_suffice else [value, error]
        outcome, columns = chunk.fetch((found.outcome, needed))
        if "bca" in self._methods:
            parent = np.arange(lanes.start, lanes.stop) // self._analysis.resamples
            gradient = chunk.fetch(found.first_gradient)
            columns.append(np.einsum("tpl,pl->tl", near.influence[..., parent], gradient))
        return outcome, columns

    def _fill_ends(
        self,
        ends: np.ndarray,
        estimate: Values,
        scale: str,
        value: np.ndarray,
        error: Lanes = np.nan,
        scores: np.ndarray | None = None,
    ) -> None:
        values, levels = Values(scale, value, error), self._analysis.levels
        for method, by_level in zip(self._analysis.methods, ends, strict=True):
            if method in BOOTSTRAP_METHODS and method in self._methods:
                # One for each method, so that its sorted copies do not pile up.
                target = Resampled(estimate, values, lambda: scores)
                by_level[:] = [bootstrap_ends(method, target, Confidence(x)) for x in levels]
