"""One estimator's work on a scenario's replicates: estimates, intervals and predictions."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes, take
from alt_jax.engine.threads import spans
from alt_jax.inference.estimators.procedure import Procedure
from alt_jax.inference.interface import Forecasts, Origin, Sampler
from alt_jax.inference.intervals import users
from alt_jax.inference.intervals.bootstrap import Resampled
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.intervals.methods import (
    BOOTSTRAP_METHODS,
    BY_VALUE_ALONE,
    CALIBRATED,
    CHI_SQUARE,
    LIKELIHOOD_METHODS,
    bootstrap_ends,
    calibrated_ends,
    ends_by_kind,
    likelihood_ends,
)
from alt_jax.inference.intervals.no_maximum import observed_in
from alt_jax.inference.intervals.resampling import (
    ParametricBootstrap,
    Refitted,
    refit,
    resampled_points,
)
from alt_jax.inference.intervals.signed_roots import Calibration
from alt_jax.inference.targets.estimands import Estimands, Linearised
from alt_jax.inference.targets.scales import ScaleKey, Values
from alt_jax.numerics.newton import Outcome
from alt_jax.studies.analysis import Analysis
from alt_jax.studies.replicates import Replicates
from alt_jax.studies.running.spool import Spool


class Estimation:
    """One estimator other than Bayes, set up to analyse a scenario's replicates."""

    def __init__(
        self,
        procedure: Procedure,
        analysis: Analysis,
        sampler: Sampler,
        estimands: Estimands,
        forecasts: Forecasts | None,
        key: np.ndarray,
    ) -> None:
        self._analysis, self._sampler, self._estimands = analysis, sampler, estimands
        self._forecasts, self._key = forecasts, key
        problem, origin = sampler.problem, Origin(sampler.plan)
        self._fitter = procedure.fitter(problem.model, origin, targets=estimands.names)
        self._methods = analysis.methods_of(procedure)
        self._bootstraps = analysis.bootstraps(procedure)
        self._values_suffice = {*self._methods} & {*BOOTSTRAP_METHODS} <= {*BY_VALUE_ALONE}
        self._ranked = forecasts.to_rank(sampler.plan, procedure.likelihood) if forecasts else []
        # The methods that give their ends from the fitted samples alone.
        self._direct: dict[str, Callable[[Fitted, Confidence], np.ndarray]] = {}
        for name in self._methods:
            if name in LIKELIHOOD_METHODS:
                self._direct[name] = functools.partial(likelihood_ends, name)
            elif name == CHI_SQUARE:
                method, _ = problem.kind.interval_method(name, problem, sampler.plan)
                self._direct[name] = functools.partial(ends_by_kind, method)
            elif isinstance(own := analysis.users_methods.get(name), users.IntervalMethod):
                self._direct[name] = users.InJax(own, origin)

    def fit(self, chunk: Chunk, sample: Any, start: Lanes | None) -> Fitted:
        found = self._fitter.estimate(self._sampler.problem, chunk, sample, start)
        estimates, near = chunk.fetch((found, self._estimands.at(chunk, found.maximum)))
        return Fitted(chunk, sample, estimates, self._estimands, near)

    def fill(self, found: Replicates, fitted: Fitted, replicates: range) -> None:
        """Write the estimates, intervals and predictions of fitted replicates into `found`."""
        analysis, estimates = self._analysis, fitted.estimates
        found.status[:], found.failures[:] = estimates.maximum.outcome, estimates.failures
        if estimates.notes is not None:
            found.notes[:] = estimates.notes
        for value, error, target in zip(
            found.estimate, found.std_error, fitted.values, strict=False
        ):
            _, value[:], error[:] = target.natural()
        if estimates.by_name is not None and len(found.estimate):
            named = ~np.isnan(estimates.by_name).all(axis=0)
            found.estimate[:, named] = estimates.by_name[:, named]
            found.status[named] = Outcome.INTERIOR
        numbers = np.array(replicates)
        calibration = Calibration(self._sampler, self._key, numbers, analysis.resamples)
        if self._bootstraps:
            self._resample(fitted, replicates, found, calibration)
        for method, by_level in zip(analysis.methods, found.ends, strict=True):
            if method not in self._methods or not len(found.estimate):
                continue
            for confidence, ends in zip(map(Confidence, analysis.levels), by_level, strict=True):
                if method in self._direct:
                    ends[:] = self._direct[method](fitted, confidence)
                elif method == CALIBRATED:
                    ends[:], _, statuses = calibrated_ends(
                        fitted, confidence, calibration, self._estimands
                    )
                    found.resample_statuses[:] += statuses.sum(axis=(1, 2), dtype=np.int32)

    def _resample(
        self, fitted: Fitted, replicates: range, found: Replicates, calibration: Calibration
    ) -> None:
        """Fill in the bootstrap intervals and the predictions, each by its quickest valid way."""
        usable = large = fitted.estimates.usable
        if self._forecasts and self._ranked:
            large = self._forecasts.is_large(fitted.chunk.fetch(fitted.sample), fitted.estimates)
        all_ranked = len(self._ranked) == len(self._analysis.events)
        wanted = large if all_ranked and not {*self._methods} & {*BOOTSTRAP_METHODS} else usable
        if wanted.any():
            self._bootstrap(fitted, np.flatnonzero(wanted), replicates, found)
        if not (self._forecasts and self._ranked):
            return
        observed = observed_in(fitted)
        settled = large & ~found.resample_statuses[Outcome.UNBOUNDED :].any(axis=0)
        if len(lanes := np.flatnonzero(observed.has_supremum & ~settled)):
            for k in self._ranked:
                counts = self._forecasts.rank(found.predictions[k], k, observed, lanes, calibration)
                found.resample_statuses[:, lanes] += counts

    def _bootstrap(
        self, fitted: Fitted, usable: np.ndarray, replicates: range, found: Replicates
    ) -> None:
        """Bootstrap the `usable` replicates, and fill in their intervals and predictions."""
        resamples = self._analysis.resamples
        points, near = take((fitted.estimates.maximum.point, fitted.near), usable)
        bootstrap = ParametricBootstrap(
            self._sampler, points, self._key, replicates.start + usable, resamples
        )
        outcomes, shape = np.empty(len(usable) * resamples, np.int8), (-1, len(usable), resamples)
        # The device's exp may round otherwise, and a constant target must stay equal to its truth.
        logs = self._estimands.on_scale("log")
        unlogged = logs & (near.error > 0).any(axis=1) & self._values_suffice
        with contextlib.ExitStack() as stack:
            # Memory then holds all the resamples of only one target at a time.
            spools = [stack.enter_context(Spool(len(outcomes))) for _ in found.estimate]
            resampled = stack.enter_context(Spool(len(outcomes)))
            for lanes in spans(len(outcomes), bootstrap.tiling.width):
                refitted = refit(bootstrap, self._fitter, lanes)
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
            if self._forecasts:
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
        """Fetch the resamples' outcomes, and by target any values, errors and scores needed.

        Nothing else of the resamples leaves the device.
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
        scale: ScaleKey,
        value: np.ndarray,
        error: np.ndarray | Any = np.nan,
        scores: np.ndarray | None = None,
    ) -> None:
        """Write one target's bootstrap intervals into `ends`, for each method and level."""
        values, levels = Values(scale, value, error), self._analysis.levels
        for method, by_level in zip(self._analysis.methods, ends, strict=True):
            if method in BOOTSTRAP_METHODS and method in self._methods:
                # One for each method, so that its sorted copies do not pile up.
                target = Resampled(estimate, values, lambda: scores)
                by_level[:] = [bootstrap_ends(method, target, Confidence(x)) for x in levels]
