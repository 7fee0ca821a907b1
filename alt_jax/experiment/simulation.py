"""Simulated data sets."""

import functools
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from alt_jax import limits, validation
from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.engine.lanes import count_lanes, join, take
from alt_jax.engine.threads import map_spans
from alt_jax.errors import InputError
from alt_jax.experiment.groups import horizons_of, profiles_of
from alt_jax.experiment.plan import Plan
from alt_jax.experiment.sampling import Drawn, Draws, Sampler, Source, durations
from alt_jax.experiment.unpacking import Unpacker
from alt_jax.model.columns import UNNAMED, Columns
from alt_jax.model.many_causes import parametrization_for
from alt_jax.model.model import AnyModel, causes_of
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Sample
from alt_jax.numerics.random import root_key


def parametrize(
    model: AnyModel,
    plan: Plan,
    fixed: Mapping[str, float] | None = None,
    columns: Columns = UNNAMED,
) -> Parametrization:
    table = profiles_of(validation.instance(plan, Plan, "plan"), columns)
    return parametrization_for(model, table, horizons_of(plan), fixed)


class Simulation:
    """The replicates of one plan at one truth, each of which can be drawn on its own."""

    def __init__(
        self, model: AnyModel, plan: Plan, truth: Any, seed: int, stream: str = ""
    ) -> None:
        self.parametrization = parametrize(model, plan)
        self.truth = self.parametrization.check(truth, "truth")
        self.key = root_key(validation.whole(seed, "seed", least=0), stream)
        self.sampler = Sampler(self.parametrization, plan)
        self.point = self.parametrization.to_point(self.truth)[:, None]
        self.tiling = Tiling.many(self.sampler.rows)

    @functools.cached_property
    def source(self) -> Source:
        return self.sampler.at(self.point)

    def draw(self, chunk: Chunk, first: int) -> Drawn:
        """The replicates from number `first` on."""
        draws = Draws.of_replicates(self.key).starting_at(first)
        drawn = self.sampler.draw(chunk, self.source, draws)
        drawn = drawn._replace(duration=durations(chunk, drawn.sample))
        if not np.isfinite(drawn.duration).all():
            raise InputError(
                f"At {self.truth} some units never fail, or their lives overflow, so the test "
                "would never end. Give the plan a stop time, or check the truth."
            )
        return drawn

    def samples(self, replicates: range) -> Sample:
        """Up to a chunk of replicates, as NumPy arrays."""
        chunk = Chunk(self.tiling, len(replicates))
        return chunk.fetch(self.draw(chunk, replicates.start).sample)


@dataclass(frozen=True, eq=False)
class Samples(Sequence):
    """Simulated data sets of one plan, stored side by side for `fit_batch`. Items are `Data`."""

    plan: Plan
    _sample: Sample = field(repr=False)
    _causes: tuple[str, ...] = field(default=(), repr=False)  # in the order of their numbers

    def __len__(self) -> int:
        return count_lanes(self._sample)

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, int) and (isinstance(index, slice) or np.ndim(index)):
            return Samples(self.plan, take(self._sample, index), self._causes)
        return self._unpacker.data(operator.index(index))

    @functools.cached_property
    def _unpacker(self) -> Unpacker:
        return Unpacker(self.plan, self._sample, self._causes)

    def __repr__(self) -> str:
        return f"Samples({len(self)} of {self.plan})"


def refuse_other_causes(model: AnyModel, simulated: tuple[str, ...]) -> None:
    """A plain model may ignore the causes that samples were given."""
    if causes_of(model) not in ((), simulated):
        raise InputError(
            f"The model has the causes {', '.join(causes_of(model))}, but the samples were "
            f"simulated with {', '.join(simulated) or 'none'}."
        )


def sample_for(model: AnyModel, samples: Samples) -> Sample:
    refuse_other_causes(model, samples._causes)
    return samples._sample


def sample_of(samples: Samples) -> Sample:
    return samples._sample


def simulate(
    model: AnyModel, plan: Plan, truth: Mapping[str, float], size: int, *, seed: int
) -> Samples:
    """Run the plan `size` times, on units whose lives follow the model at the parameters `truth`.

    Sample i depends only on the seed and on i, not on `size`.

    >>> import alt_jax as aj
    >>> plan = aj.step_stress(40, [4], censoring=aj.TypeII(30))
    >>> truth = {"shape": 2, "scale_1": 2.718, "scale_2": 1.649}
    >>> aj.simulate(aj.Model(aj.Gamma()), plan, truth, 1000, seed=0)[17]
    Data(40 units: 30 failed, 10 censored)
    """
    size = limits.counted(size, "size", "replications")
    simulation = Simulation(model, plan, truth, seed)
    limits.check_memory(
        2 * size * simulation.sampler.bytes_a_sample,  # the chunks, and then their join
        f"{size:,} samples of {plan.n:,} units",
        "Draw fewer, or use study, which keeps only each sample's results.",
    )
    sample = join(map_spans(simulation.samples, size, simulation.tiling.width))
    return Samples(plan, sample, causes_of(model))
