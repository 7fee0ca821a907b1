"""One scenario's results, gathered from chunks that come in any order."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from alt_jax import limits
from alt_jax.engine.lanes import map_lanes, take
from alt_jax.inference.bayes.target_summaries import lacks_a_moment
from alt_jax.studies.grids import Case
from alt_jax.studies.replicates import Replicates


class ComparedEstimator(NamedTuple):
    """One of the estimators that a study compares."""

    name: str
    methods: Sequence[str]  # those of the study that apply to it
    bayes: bool


@dataclass(frozen=True, eq=False)
class Cell:
    """The results of one scenario under one estimator."""

    case: Case
    targets: tuple[str, ...]
    truth: np.ndarray  # of the targets
    replications: int  # asked for
    numbers: np.ndarray  # of the finished replicates
    replicates: Replicates
    events: Mapping[str, float] = field(default_factory=dict)  # with their true medians
    role: ComparedEstimator | None = None

    def __post_init__(self) -> None:
        # Earlier releases stored an estimate even where the posterior moment does not exist.
        if self.role and self.role.bayes:
            found = self.replicates
            for k, name in enumerate(self.targets):
                lacking = lacks_a_moment(found.notes, name)
                found.estimate[k, lacking] = found.mc_error[k, lacking] = np.nan


def check_room(size: int, likes: Sequence[Replicates]) -> None:
    """Refuse `size` replicates of each scenario, if memory cannot hold all their results."""
    results = sum(math.prod(x.shape[:-1]) * x.itemsize for x in jax.tree.leaves(likes))
    numbers = len(likes) * np.dtype(int).itemsize
    limits.check_memory(
        size * (results + numbers),
        f"The results of {size:,} replications of {len(likes):,} scenario(s)",
        "Ask for fewer of those, or for fewer methods, levels or targets.",
    )


class ReplicateBuffer:
    """Arrays for `size` replicates. Chunks are copied into place, so results are held only once."""

    def __init__(self, size: int, like: Replicates) -> None:
        self.filled = np.zeros(size, bool)
        self._all = map_lanes(lambda x: np.empty((*x.shape[:-1], size), x.dtype), like)

    def put(self, first: int, chunk: Replicates) -> None:
        """Copy in a chunk that starts at replicate `first`, dropping any beyond the size."""
        place = slice(first, first + chunk.status.shape[-1])
        for whole, part in zip(*map(jax.tree.leaves, (self._all, chunk)), strict=True):
            whole[..., place] = part[..., : len(self.filled[place])]
        self.filled[place] = True

    def stored(self) -> Replicates:
        """Return the replicates that have been put in."""
        return self._all if self.filled.all() else take(self._all, np.flatnonzero(self.filled))

    def gaps(self) -> list[range]:
        """Return the ranges of replicates that are still missing."""
        edges = np.flatnonzero(np.diff(self.filled, prepend=True, append=True))
        return [range(*pair) for pair in edges.reshape(-1, 2).tolist()]

    def cells(
        self,
        case: Case,
        targets: Sequence[str],
        truth: ArrayLike,
        replications: int,
        events: Mapping[str, float],
        roles: Sequence[ComparedEstimator],
    ) -> list[Cell]:
        """Return the finished replicates as one `Cell` for each estimator."""
        numbers, found = np.flatnonzero(self.filled), self.stored()
        shared = case, tuple(targets), np.array(truth), replications, numbers
        pairs = zip(found.by_estimator(), roles or itertools.repeat(None), strict=False)
        return [Cell(*shared, own, events, role) for own, role in pairs]
