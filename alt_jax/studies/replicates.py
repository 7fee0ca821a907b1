"""What is kept of each replicate."""

from typing import NamedTuple

import jax
import numpy as np

from alt_jax.engine.lanes import Lanes, map_lanes
from alt_jax.inference.estimators.base import STATUSES
from alt_jax.studies.forecasts import BOUNDS


class Replicates(NamedTuple):
    """Results with a last axis over replicates. NaN marks what a replicate does not have.

    A study that compares estimators has `notes` and the two after it, and a first axis over them.
    """

    status: np.ndarray  # indices into STATUSES
    estimate: np.ndarray  # (targets, replicates)
    std_error: np.ndarray
    ends: np.ndarray  # (methods, levels, targets, 2, replicates)
    failures: np.ndarray  # (stress levels, replicates)
    resample_statuses: np.ndarray  # (statuses, replicates): counts
    predictions: Lanes = None  # (events, rows, replicates), as `Forecasts` lays them out
    notes: Lanes = None  # text
    effective_size: Lanes = None  # of a posterior
    mc_error: Lanes = None  # (targets, replicates), of a Bayes estimate
    duration: Lanes = None  # of the test. Earlier releases did not keep it

    @classmethod
    def none(
        cls,
        shape: tuple[int, int, int],
        stress_levels: int,
        resamples: int,
        events: int = 0,
        estimators: int = 0,
    ) -> "Replicates":
        """No replicates, for a `shape` of methods, levels and targets."""
        by_target = np.zeros((shape[2], 0))
        none = cls(
            np.zeros(0, np.int8),
            by_target,
            by_target,
            np.zeros((*shape, 2, 0)),
            np.zeros((stress_levels, 0)),
            np.zeros((len(STATUSES) if resamples else 0, 0), np.int32),
            np.zeros((events, BOUNDS + 2 * shape[1], 0)) if events else None,
            duration=np.zeros(0),
        )
        if not estimators:
            return none
        none = none._replace(
            notes=np.zeros(0, object), effective_size=np.zeros(0), mc_error=by_target
        )
        return map_lanes(lambda x: np.stack([x] * estimators), none)

    def blank(self, size: int) -> "Replicates":
        """Room for so many of the same kind."""
        fills = {"f": np.nan, "O": ""}
        return map_lanes(
            lambda x: np.full((*x.shape[:-1], size), fills.get(x.dtype.kind, 0), x.dtype), self
        )

    def by_estimator(self) -> list["Replicates"]:
        """Views, through which each can be filled in."""
        if self.notes is None:
            return [self]
        return [jax.tree.map(lambda x, k=k: x[k], self) for k in range(len(self.notes))]
