"""The replicates of a simulation."""

import functools
from collections.abc import Sequence
from typing import Any

from alt_jax import validation
from alt_jax.engine.chunks import Chunk
from alt_jax.inference.draws import Drawn, Draws, Source
from alt_jax.inference.interface import kind_of
from alt_jax.numerics.random import root_key


class Simulation:
    """The replicates of one plan at one truth, each of which can be drawn on its own."""

    def __init__(self, model: Any, plan: Any, truth: Any, seed: int, stream: str = "") -> None:
        kind = kind_of(model)
        self.problem = kind.for_plan(model, plan)
        self.truth = self.problem.check(truth, "truth")
        self.key = root_key(validation.whole(seed, "seed", least=0), stream)
        self.sampler = kind.sampler(self.problem, plan)
        self.point = self.problem.to_point(self.truth)[:, None]
        self.tiling = self.sampler.tiling

    @functools.cached_property
    def source(self) -> Source:
        return self.sampler.at(self.point)

    def draw(self, chunk: Chunk, first: int) -> Drawn:
        """Draw a chunk of replicates from number `first` on, with the duration of each test."""
        draws = Draws.of_replicates(self.key).starting_at(first)
        drawn = self.sampler.draw(chunk, self.source, draws)
        return drawn._replace(duration=self.sampler.durations(chunk, drawn.sample, self.truth))

    def samples(self, replicates: range) -> Any:
        """Return the samples of these replicates, at most a chunk of them, as NumPy arrays."""
        chunk = Chunk(self.tiling, len(replicates))
        return chunk.fetch(self.draw(chunk, replicates.start).sample)

    def as_datasets(self, sample: Any) -> Sequence[Any]:
        """Return samples that were drawn here, as the data sets that users get."""
        return self.problem.kind.samples(self.problem.model, self.sampler.plan, sample)
