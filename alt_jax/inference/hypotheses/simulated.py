"""A p-value from the statistics of resamples that are drawn under the hypothesis."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from alt_jax import limits
from alt_jax.engine.threads import map_spans
from alt_jax.errors import EstimationError, InputError
from alt_jax.inference.estimators.procedure import LIKELIHOOD, Procedure
from alt_jax.inference.estimators.solution import Solution
from alt_jax.inference.interface import Origin
from alt_jax.inference.intervals.resampling import (
    ParametricBootstrap,
    Refitted,
    refit,
    resampling_key,
)


def is_as_extreme(null: np.ndarray, observed: np.ndarray | float) -> np.ndarray:
    """Return whether each resample's statistic is NaN, or at least the observed one."""
    # Counts from inspections tie with the data's own, up to rounding.
    return ~(null < observed * (1 - 1e-6) - 1e-9)


class SimulatedPValue(NamedTuple):
    """The settings of a p-value that is simulated by the parametric bootstrap."""

    resamples: int
    key: np.ndarray
    plan: Any

    @classmethod
    def checked(cls, resamples: object, seed: int, plan: Any) -> "SimulatedPValue":
        count = limits.counted(resamples, "resamples", "resamples", least=2)
        # A float for each, in the chunks and then in their join.
        limits.check_memory(2 * count * 8, f"{count:,} resamples", "Use fewer.")
        return cls(count, resampling_key(seed), plan)

    @classmethod
    def of(cls, resamples: object, seed: int, plan: Any) -> "SimulatedPValue | None":
        """Return the checked settings, or None if no resamples are asked for."""
        if resamples is None and plan is not None:
            raise InputError("plan= is for a simulated p-value. Give resamples too, such as 1999.")
        return None if resamples is None else cls.checked(resamples, seed, plan)

    def replay(self, fit: Solution, plan: Any) -> ParametricBootstrap:
        return ParametricBootstrap.of(fit, plan, self.resamples, self.key)

    def p_value(
        self,
        replay: ParametricBootstrap,
        statistic: Callable[[Refitted], np.ndarray],
        observed: float,
        procedure: Procedure = LIKELIHOOD,
    ) -> tuple[float, list[str]]:
        """Return the p-value and notes on it. A large statistic speaks against the hypothesis.

        A resample whose statistic is NaN counts as extreme, so it can only raise the p-value.
        """
        fitter = procedure.fitter(replay.problem.model, Origin(replay.plan))

        def of_chunk(lanes: range) -> np.ndarray:
            return statistic(refit(replay, fitter, lanes))

        null = np.concatenate(map_spans(of_chunk, self.resamples, replay.tiling.width))
        if (lost := np.isnan(null).sum()) == len(null):
            raise EstimationError(f"None of the {len(null)} resamples has an estimate. Use more.")
        p_value = (1 + is_as_extreme(null, observed).sum()) / (1 + len(null))
        error = np.sqrt(p_value * (1 - p_value) / len(null))
        notes = [f"From {len(null)} resamples; the p-value's Monte Carlo error is {error:.2g}."]
        if lost:
            notes.append(
                f"{lost} of them could not be fitted and count as extreme, which adds up to "
                f"{lost / (1 + len(null)):.2g} to the p-value."
            )
        return float(p_value), notes
