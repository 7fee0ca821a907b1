"""The fitted samples that an interval method takes as its input."""

from typing import Any, NamedTuple

from alt_jax.engine.chunks import Chunk
from alt_jax.inference.estimates import Estimates
from alt_jax.inference.estimators.solution import Solution
from alt_jax.inference.targets.estimands import Estimands, Linearised, Targets
from alt_jax.inference.targets.scales import Values


class Fitted(NamedTuple):
    """A chunk of samples, which may be on its device, with their estimates and their targets."""

    chunk: Chunk
    sample: Any
    estimates: Estimates
    estimands: Estimands
    near: Linearised

    @classmethod
    def of(cls, solution: Solution, targets: Targets) -> "Fitted":
        estimands = Estimands(solution.problem, targets)
        near = estimands.of_few(solution.estimates.maximum)
        return cls(solution.chunk, solution.sample, solution.estimates, estimands, near)

    @property
    def values(self) -> list[Values]:
        return self.estimands.values(self.near)
