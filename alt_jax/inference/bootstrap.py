"""The bootstrap of one fit."""

import functools
import warnings
from dataclasses import dataclass

import jax
import numpy as np
import pandas as pd

from alt_jax import limits, validation
from alt_jax.errors import EstimationError, InputError
from alt_jax.experiment.plan import Plan
from alt_jax.experiment.sampling import Sampler
from alt_jax.experiment.simulation import parametrize
from alt_jax.inference import resampling
from alt_jax.inference.batch import Fits
from alt_jax.inference.estimands import Estimands, Targets
from alt_jax.inference.estimation import Estimates
from alt_jax.inference.intervals import (
    BOOTSTRAP_METHODS,
    LIKELIHOOD_METHODS,
    Confidence,
    Resampled,
    complete,
    interval_table,
)
from alt_jax.inference.scales import Values
from alt_jax.model.sample import Sample
from alt_jax.numerics.kernels import Tiling
from alt_jax.numerics.lanes import join
from alt_jax.numerics.parallel import map_spans
from alt_jax.numerics.random import root_key

_ENOUGH_FOR_SPREAD = 20


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Fits):
    """The fits of the resamples of one fit, with `params`, `status` and so on as in `Fits`.

    A resample with no estimate is counted and left out, never drawn again.
    """

    kind: str
    _fit: Fits

    def intervals(
        self,
        method: str = "student-log",
        *,
        level: float = 0.95,
        side: str = "both",
        targets: Targets = None,
    ) -> pd.DataFrame:
        """A row for each target: estimate, lower and upper, as in `Fit.intervals`.

        The methods are "student-log", "student", "student-shortest", "percentile",
        "percentile-shortest", "bca" and "normal".

        >>> import alt_jax as aj
        >>> fit = aj.fit(aj.Model(aj.Exponential()), aj.constant_stress(4).observe([1, 2, 3, 6]))
        >>> fit.bootstrap(10_000, seed=0).intervals(level=0.9).round()
                estimate  lower  upper
        target
        scale        3.0    2.0    9.0
        """
        if method in LIKELIHOOD_METHODS:
            raise InputError(f"{method!r} needs no resamples: use fit.intervals({method!r}).")
        validation.one_of(method, BOOTSTRAP_METHODS, "bootstrap method")
        confidence = Confidence.checked(level, side)
        if method != "normal" and self.usable.any():
            confidence.warn_if_too_few(int(self.usable.sum()))
        if method.startswith("student") and not self._fit._estimates.regular[0]:
            raise EstimationError(
                f"The estimate lies on a boundary, where {method!r} has no standard error to use. "
                "Use 'percentile', or fit.intervals('profile')."
            )
        estimands = Estimands(self._fit._parametrization, targets)
        near = estimands.at(self._fit._estimates, Tiling.few(1))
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
            ends.append(target.ends(method, confidence))
        advice = f"The resamples were: {self._tally()}. Try more of them, or another method."
        return complete(interval_table(estimands, near, ends), method, advice)

    def estimates(self, targets: Targets = None) -> pd.DataFrame:
        """A column for each target and a row for each resample, NaN where it has no estimate."""
        names = Estimands(self._parametrization, targets).names
        values = (target.natural().value[0] for target in self._values(targets))
        return pd.DataFrame(dict(zip(names, values, strict=True))).rename_axis("resample")

    def _values(self, targets: Targets) -> list[Values]:
        estimands = Estimands(self._parametrization, targets)
        found = estimands.values(estimands.at(self._estimates, Tiling.many(1)))
        return [Values(scale, value[None], error[None]) for scale, value, error in found]

    def _check_spread(self, name: str, estimate: Values, resamples: Values) -> None:
        """Weights cannot move what rests on one row, such as the scale of a level with one unit."""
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
        # Random weights double the skewness of the score, which stands in for the acceleration.
        if self.kind == "weights":
            return None
        # The plan may centre stress differently from the data. Scores transform contravariantly.
        change = np.linalg.solve(self._parametrization.matrix, self._fit._parametrization.matrix)
        return (change @ influence).T @ self._estimates.maximum.first_gradient

    def __repr__(self) -> str:
        return f"Bootstrap({self.kind}, {len(self)} resamples: {self._tally()})"


def bootstrap(
    fit: Fits, sample: Sample, plan: Plan | None, resamples: int, seed: int, kind: str | None
) -> Bootstrap:
    resamples = limits.counted(resamples, "resamples", "resamples", least=2)
    each = sum(array.nbytes for array in jax.tree.leaves(fit._estimates))
    # The chunks, and then their join.
    limits.check_memory(2 * resamples * each, f"{resamples:,} resamples", "Use fewer.")
    key = root_key(validation.whole(seed, "seed", least=0), "")
    default = "weights" if plan is None else "parametric"
    kind = validation.one_of(default if kind is None else kind, ("parametric", "weights"), "kind")
    space, point = fit._parametrization, fit._estimates.maximum.point
    if kind == "weights":
        rows, refit = sample.rows, functools.partial(resampling.weighted, space, sample, point, key)
    elif plan is None:
        raise InputError(
            "The parametric bootstrap replays the test's plan, and these data have none. "
            "Use plan.observe(...) or Data(..., plan=plan), or kind='weights'."
        )
    else:
        space = parametrize(space.model, plan, space.fixed)
        sampler = Sampler(space, plan)
        source = sampler.at(space.to_point(fit.params))
        rows = sampler.rows
        refit = functools.partial(
            resampling.parametric, space, sampler, source, key, np.zeros(1), resamples
        )
    estimates: Estimates = join(map_spans(refit, resamples, Tiling.many(rows).width))
    return Bootstrap(space, estimates, kind, fit)
