"""The results that a study keeps of each replicate."""

from typing import Any, NamedTuple

import jax
import numpy as np

from alt_jax.engine.lanes import map_lanes
from alt_jax.inference.estimates import STATUSES
from alt_jax.inference.interface import BOUNDS


class Replicates(NamedTuple):
    """Results with a last axis over replicates. NaN marks what a replicate does not have.

    Only a study that compares estimators has `notes`, `effective_size` and `mc_error`. All its
    arrays have a first axis over the estimators, and tests are kept under the first. Only a study
    with tests or with a user's interval method has `remarks`.
    """

    status: np.ndarray  # indices into STATUSES
    estimate: np.ndarray  # (targets, replicates)
    std_error: np.ndarray
    ends: np.ndarray  # (methods, levels, targets, 2, replicates)
    failures: np.ndarray  # (stress levels, replicates)
    resample_statuses: np.ndarray  # (statuses, replicates): counts
    predictions: np.ndarray | Any = None  # (events, rows, replicates), as `Forecasts` lays them out
    notes: np.ndarray | Any = None  # text
    effective_size: np.ndarray | Any = None  # of a posterior
    mc_error: np.ndarray | Any = None  # (targets, replicates), of a Bayes estimate
    duration: np.ndarray | Any = None  # of the test. Earlier releases did not keep it
    p_values: np.ndarray | Any = None  # (tests, replicates)
    remarks: np.ndarray | Any = None  # (methods + tests, replicates): text, such as an exception's

    @classmethod
    def none(
        cls,
        shape: tuple[int, int, int],
        stress_levels: int,
        resamples: int,
        events: int = 0,
        estimators: int = 0,
        tests: int = 0,
        users_methods: int = 0,
    ) -> "Replicates":
        """Return arrays with no replicates, for a `shape` of (methods, levels, targets)."""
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
            p_values=np.zeros((tests, 0)) if tests else None,
            remarks=np.zeros((shape[0] + tests, 0), object) if tests or users_methods else None,
        )
        if not estimators:
            return none
        none = none._replace(
            notes=np.zeros(0, object), effective_size=np.zeros(0), mc_error=by_target
        )
        return map_lanes(lambda x: np.stack([x] * estimators), none)

    def blank(self, size: int) -> "Replicates":
        """Return arrays of the same layout for `size` replicates, filled with NaN, "" or 0."""
        fills = {"f": np.nan, "O": ""}
        return map_lanes(
            lambda x: np.full((*x.shape[:-1], size), fills.get(x.dtype.kind, 0), x.dtype), self
        )

    def by_estimator(self) -> list["Replicates"]:
        """Return a view of each estimator's results, through which they can be filled in."""
        if self.notes is None:
            return [self]
        return [jax.tree.map(lambda x, k=k: x[k], self) for k in range(len(self.notes))]
