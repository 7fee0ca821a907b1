"""The bootstrap of one fit."""

import functools
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from alt_jax import limits, validation
from alt_jax.engine.chunks import Tiling
from alt_jax.engine.lanes import join
from alt_jax.engine.threads import map_spans
from alt_jax.errors import EstimationError, InputError
from alt_jax.inference.estimates import STATUSES, Estimates
from alt_jax.inference.estimators.procedure import LIKELIHOOD, Procedure
from alt_jax.inference.estimators.solution import Solution
from alt_jax.inference.interface import Origin, Problem
from alt_jax.inference.intervals.bootstrap import Resampled
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.methods import (
    BOOTSTRAP_METHODS,
    bootstrap_ends,
    check_applies,
    for_a_fit,
)
from alt_jax.inference.intervals.notes import left_out, noted
from alt_jax.inference.intervals.resampling import (
    ParametricBootstrap,
    Resampler,
    Reweighting,
    refit,
    resampling_key,
)
from alt_jax.inference.intervals.tables import complete, interval_table
from alt_jax.inference.targets.estimands import Estimands, Targets
from alt_jax.inference.targets.scales import ScaleKey, Values
from alt_jax.numerics.newton import Outcome
from alt_jax.results.batch import Fits

_ENOUGH_FOR_SPREAD = 20


class Parent(NamedTuple):
    """The fit that was resampled."""

    problem: Problem
    estimates: Estimates
    procedure: Procedure = LIKELIHOOD


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Fits):
    """The fits of the resamples of one fit, with `params`, `status` and so on as in `Fits`.

    A resample with no estimate is counted and left out, never drawn again.
    """

    kind: str
    _parent: Parent
    notes: tuple[str, ...] = ()  # says which plan was assumed, if one was

    def intervals(
        self,
        method: str = "student-log",
        *,
        level: float = 0.95,
        side: str = "both",
        targets: Targets = None,
    ) -> pd.DataFrame:
        """Return a row for each target: estimate, lower and upper, as in `Fit.intervals`.

        The methods are "student-log", "student", "student-shortest", "percentile",
        "percentile-shortest", "bca" and "normal".

        >>> import alt_jax as aj
        >>> fit = aj.fit(aj.Model(aj.Exponential()), aj.constant_stress(4).observe([1, 2, 3, 6]))
        >>> fit.bootstrap(10_000, seed=0).intervals(level=0.9).round()
                estimate  lower  upper
        target
        scale        3.0    2.0    9.0
        """
        if method in for_a_fit():
            raise InputError(
                f"{method!r} is not made from a bootstrap: use fit.intervals({method!r})."
            )
        validation.one_of(method, BOOTSTRAP_METHODS, "bootstrap method")
        check_applies(method, self._parent.procedure)
        confidence = Confidence.checked(level, side)
        if method != "normal" and self.usable.any():
            confidence.warn_if_too_few(int(self.usable.sum()))
        if method.startswith("student") and not self._parent.estimates.regular[0]:
            raise EstimationError(
                f"The estimate lies on a boundary, where {method!r} has no standard error to use. "
                "Use 'percentile', or fit.intervals('profile')."
            )
        estimands = Estimands(self._parent.problem, targets)
        near = estimands.of_few(self._parent.estimates.maximum)
        ends = []
        for name, estimate, resamples, influence in zip(
            estimands.names,
            estimands.values(near),
            self._values(targets),
            near.influence,
            strict=True,
        ):
            self._check_spread(name, estimate, resamples)
            target = Resampled(estimate, resamples, functools.partial(self._scores, influence))
            ends.append(bootstrap_ends(method, target, confidence))
        advice = (
            f"The resamples were: {self._status_summary()}. Try more of them, or another method."
        )
        table = complete(interval_table(estimands, near, ends), method, advice)
        cautions = self._parent.problem.cautions(targets, table.estimate)
        notes = [*self.notes, *self._left_out(method), *cautions]
        return noted(table, notes) if notes else table

    def estimates(self, targets: Targets = None) -> pd.DataFrame:
        """Return a column for each target and a row for each resample, NaN with no estimate."""
        names = Estimands(self._problem, targets).names
        values = (target.natural().value[0] for target in self._values(targets))
        return pd.DataFrame(dict(zip(names, values, strict=True))).rename_axis("resample")

    def _left_out(self, method: str) -> Iterator[str]:
        counts = np.bincount(self._estimates.maximum.outcome, minlength=len(STATUSES))
        if note := left_out(counts):
            remedy = " Those are the thinnest, so prefer fit.intervals('calibrated')."
            yield note + remedy * self._parent.procedure.likelihood
        if method.startswith("student") and (count := counts[Outcome.BOUNDARY]):
            yield (
                f"Of the {len(self)} resamples, {count / len(self):.1%} lie on a boundary, where "
                f"{method!r} has no standard error, and are left out."
            )

    def _values(self, targets: Targets) -> list[Values]:
        estimands = Estimands(self._problem, targets)
        found = estimands.values(estimands.of_many(self._estimates.maximum, Tiling.many(1)))
        return [Values(scale, value[None], error[None]) for scale, value, error in found]

    def _check_spread(self, name: str, estimate: Values, resamples: Values) -> None:
        """Warn or raise if random weights vary a target by far less than its standard error.

        Weights cannot move what rests on one row, such as the scale of a level with one unit.
        """
        finite = resamples.value[np.isfinite(resamples.value)]
        if self.kind != "weights" or len(finite) < _ENOUGH_FOR_SPREAD or not estimate.error[0] > 0:
            return
        share = finite.std() / estimate.error[0]
        message = (
            f"Random weights vary {name!r} by only {share:.0%} of its standard error, so its "
            "interval would be too narrow. Use fit.intervals(), or give the data their plan."
        )
        if share < 0.01:
            raise EstimationError(message)
        if share < 0.5:
            warnings.warn(message, stacklevel=3)

    def _scores(self, influence: np.ndarray) -> np.ndarray | None:
        """Return the resamples' scores at the estimate in the direction `influence`, for BCa."""
        # Random weights double the skewness of the score, which stands in for the acceleration.
        if self.kind == "weights":
            return None
        # The plan may centre stress differently from the data. Scores transform contravariantly.
        change = np.linalg.solve(self._problem.matrix, self._parent.problem.matrix)
        return (change @ influence).T @ self._estimates.maximum.first_gradient

    def __repr__(self) -> str:
        title = f"Bootstrap({self.kind}, {len(self)} resamples: {self._status_summary()})"
        return "\n".join([title, *self.notes])


def bootstrap(fit: Solution, resamples: int, seed: int, kind: str | None, plan: Any) -> Bootstrap:
    resamples = limits.counted(resamples, "resamples", "resamples", least=2)
    each = sum(array.nbytes for array in jax.tree.leaves(fit.estimates))
    # Each estimate is held twice: in its chunk, and once the chunks are joined.
    limits.check_memory(2 * resamples * each, f"{resamples:,} resamples", "Use fewer.")
    key, note = resampling_key(seed), ""
    by_weights = plan is None and fit.procedure.likelihood and fit.kind.prefers_weights(fit.data)
    default = "weights" if by_weights else "parametric"
    kind = validation.one_of(default if kind is None else kind, ("parametric", "weights"), "kind")
    resampler: Resampler
    if kind == "weights":
        if plan is not None:
            raise InputError("Random weights replay no plan. Leave out plan=, or kind=.")
        if not fit.procedure.likelihood:
            raise InputError(
                f"Random weights suit a likelihood, not {fit.procedure}. Leave out kind=."
            )
        fitter = fit.procedure.fitter(fit.model, Origin(datasets=[fit.data]))
        resampler = Reweighting(fit, key)
    else:
        plan, note = fit.kind.plan_to_replay(fit.data, plan)
        fitter, resampler = (
            fit.procedure.fitter(fit.model, Origin(plan)),
            ParametricBootstrap.of(fit, plan, resamples, key),
        )

    def estimates(lanes: range) -> Estimates:
        found = refit(resampler, fitter, lanes)
        return found.chunk.fetch(found.estimates)

    found = join(map_spans(estimates, resamples, resampler.tiling.width))
    parent = Parent(fit.problem, fit.estimates, fit.procedure)
    return Bootstrap(resampler.problem, found, kind, parent, (note,) if note else ())


def scale_of(bootstrap: Bootstrap, targets: Targets) -> ScaleKey:
    """Return the scale on which the first target is computed."""
    return Estimands(bootstrap._parent.problem, targets).scales[0]
