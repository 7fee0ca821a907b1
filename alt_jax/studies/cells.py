"""One scenario's results, gathered from chunks that come in any order."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import jax
import numpy as np
from numpy.typing import ArrayLike

from alt_jax import limits
from alt_jax.engine.lanes import map_lanes, take
from alt_jax.studies.grids import Case
from alt_jax.studies.scenario import Replicates


@dataclass(frozen=True, eq=False)
class Cell:
    case: Case
    targets: tuple[str, ...]
    truth: np.ndarray  # of the targets
    replications: int  # asked for
    numbers: np.ndarray  # of the finished replicates
    replicates: Replicates
    events: Mapping[str, float] = field(default_factory=dict)  # with their true medians


def check_room(size: int, likes: Sequence[Replicates]) -> None:
    """Refuse `size` replicates of each scenario, if memory cannot hold all their results."""
    results = sum(math.prod(x.shape[:-1]) * x.itemsize for x in jax.tree.leaves(likes))
    numbers = len(likes) * np.dtype(int).itemsize
    limits.check_memory(
        size * (results + numbers),
        f"The results of {size:,} replications of {len(likes):,} scenario(s)",
        "Ask for fewer of those, or for fewer methods, levels or targets.",
    )


class Tray:
    """Room for `size` replicates. Chunks are copied into place, so results are held only once."""

    def __init__(self, size: int, like: Replicates) -> None:
        self.filled = np.zeros(size, bool)
        self._all = map_lanes(lambda x: np.empty((*x.shape[:-1], size), x.dtype), like)

    def put(self, first: int, chunk: Replicates) -> None:
        """Replicates beyond the size are left out."""
        place = slice(first, first + len(chunk.status))
        for whole, part in zip(*map(jax.tree.leaves, (self._all, chunk)), strict=True):
            whole[..., place] = part[..., : len(self.filled[place])]
        self.filled[place] = True

    def gaps(self) -> list[range]:
        edges = np.flatnonzero(np.diff(self.filled, prepend=True, append=True))
        return [range(*pair) for pair in edges.reshape(-1, 2).tolist()]

    def cell(
        self,
        case: Case,
        targets: Sequence[str],
        truth: ArrayLike,
        replications: int,
        events: Mapping[str, float],
    ) -> Cell:
        numbers = np.flatnonzero(self.filled)
        found = self._all if self.filled.all() else take(self._all, numbers)
        return Cell(case, tuple(targets), np.array(truth), replications, numbers, found, events)
