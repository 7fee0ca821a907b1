"""A p-value from the statistics of resamples that are drawn under the hypothesis."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from alt_jax import limits
from alt_jax.engine.threads import map_spans
from alt_jax.errors import EstimationError, InputError
from alt_jax.experiment.plan import Plan
from alt_jax.inference.estimators.procedure import LIKELIHOOD, Procedure
from alt_jax.inference.estimators.solution import Solution
from alt_jax.inference.intervals.resampling import Refitted, Replay, refit, resampling_key


class Simulated(NamedTuple):
    """How a p-value is to be simulated."""

    resamples: int
    key: np.ndarray
    plan: Plan | None

    @classmethod
    def checked(cls, resamples: object, seed: int, plan: Plan | None) -> "Simulated":
        count = limits.counted(resamples, "resamples", "resamples", least=2)
        # A float for each, in the chunks and then in their join.
        limits.check_memory(2 * count * 8, f"{count:,} resamples", "Use fewer.")
        return cls(count, resampling_key(seed), plan)

    @classmethod
    def of(cls, resamples: object, seed: int, plan: Plan | None) -> "Simulated | None":
        if resamples is None and plan is not None:
            raise InputError("plan= is for a simulated p-value. Give resamples too, such as 1999.")
        return None if resamples is None else cls.checked(resamples, seed, plan)

    def replay(self, fit: Solution, plan: Plan) -> Replay:
        return Replay.of(fit, plan, self.resamples, self.key)

    def p_value(
        self,
        replay: Replay,
        statistic: Callable[[Refitted], np.ndarray],
        observed: float,
        procedure: Procedure = LIKELIHOOD,
    ) -> tuple[float, list[str]]:
        """With notes. A large statistic speaks against the hypothesis, and NaN is left out."""
        fitter = procedure.fitter(replay.plan)

        def of_chunk(lanes: range) -> np.ndarray:
            return statistic(refit(replay, fitter, lanes))

        null = np.concatenate(map_spans(of_chunk, self.resamples, replay.tiling.width))
        null = null[~np.isnan(null)]
        if not len(null):
            raise EstimationError(
                f"None of the {self.resamples} resamples has an estimate. Use more."
            )
        # Counts from inspections tie with the data's own, up to rounding.
        p_value = (1 + (null >= observed * (1 - 1e-6) - 1e-9).sum()) / (1 + len(null))
        error = np.sqrt(p_value * (1 - p_value) / len(null))
        notes = [f"From {len(null)} resamples; the p-value's Monte Carlo error is {error:.2g}."]
        if lost := self.resamples - len(null):
            notes.append(f"Another {lost} had no estimate, and are left out.")
        return float(p_value), notes
