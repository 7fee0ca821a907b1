"""The sequence of simulated data sets that a user gets."""

import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from alt_jax.engine.lanes import count_lanes, take
from alt_jax.errors import InputError
from alt_jax.life.likelihood.sample import Sample
from alt_jax.life.model import AnyModel, causes_of
from alt_jax.life.plan import Plan
from alt_jax.life.sampling.unpacking import Unpacker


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
    """Raise unless the model has the causes that were simulated, or none and so ignores them."""
    if causes_of(model) not in ((), simulated):
        raise InputError(
            f"The model has the causes {', '.join(causes_of(model))}, but the samples were "
            f"simulated with {', '.join(simulated) or 'none'}."
        )


def sample_for(model: AnyModel, samples: Samples) -> Sample:
    """Return the arrays behind `samples`, after checking that their causes suit the model."""
    refuse_other_causes(model, samples._causes)
    return samples._sample


def sample_of(samples: Samples) -> Sample:
    return samples._sample
