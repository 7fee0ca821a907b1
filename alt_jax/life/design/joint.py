"""Several links on one test: those of varying parameters, or those of competing causes."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from alt_jax.distributions.extended import has_threshold
from alt_jax.errors import InputError
from alt_jax.life.design.matrices import Design
from alt_jax.life.lifetime.base import Cause, Exposure, ModelStructure
from alt_jax.life.model import Model
from alt_jax.stress.profiles import ProfileTable
from alt_jax.stress.schedule import Schedule


class Joint(Design):
    """The base of designs with several links. Its levels and rows are those of the first."""

    def __init__(self, first: Design) -> None:
        self.first, self.model, self.driven = first, first.model, first.driven
        self.levels, self.columns, self.labels = first.levels, first.columns, first.labels

    def rows(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.first.rows(levels)

    def rank(self, levels: np.ndarray) -> np.ndarray:
        return self.first.rank(levels)


class Varied(Joint):
    """The link of the scale, with one for each varying parameter, if there are any."""

    def __init__(self, first: Design, varying: Mapping[str, Design]) -> None:
        super().__init__(first)
        self._varying = varying

    def structure(self, table: ProfileTable) -> ModelStructure:
        return self.first.structure(table)._replace(varying=tuple(self._varying))

    def schedule(self, table: ProfileTable, horizon: ArrayLike) -> Schedule:
        refuse_unfit_profiles(self.model, table)
        others = (design.schedule(table, horizon) for design in self._varying.values())
        return self.first.schedule(table, horizon).with_parts(others)


def refuse_unfit_profiles(model: Model, table: ProfileTable) -> None:
    """Raise an `InputError` for profiles that a threshold or a varying parameter rules out."""
    smooth = table.cyclic or table.ramped.any() or table.shares is not None
    if has_threshold(model.distribution) and (smooth or table.starts.shape[1] > 1):
        raise InputError(
            f"{model.distribution} needs each unit to stay at one stress: before the threshold "
            f"nothing has failed, so no age at another stress is equivalent."
        )
    if model.varying and smooth:
        raise InputError(
            f"With a varying {', '.join(model.varying)} the clock restarts at each change of "
            "stress, and a Ramp, a Cyclic profile or a Mission has no end of those. Give it as "
            "Steps."
        )


class Member(NamedTuple):
    """One cause's design, with the indices of its coordinates among those of the whole model."""

    design: Design
    places: tuple[int, ...]


class ByCause(Joint):
    """The design of each cause, in the order in which compiled code numbers them."""

    def __init__(self, members: Sequence[Member]) -> None:
        super().__init__(members[0].design)
        self.members = members

    def structure(self, table: ProfileTable) -> ModelStructure:
        causes = tuple(Cause(design.structure(table), places) for design, places in self.members)
        others = (x.structure.rule for x in causes if not x.structure.by_exposure)
        return ModelStructure(
            causes[0].structure.distribution, None, next(others, Exposure()), causes=causes
        )

    def schedule(self, table: ProfileTable, horizon: ArrayLike) -> Schedule:
        each = [design.schedule(table, horizon) for design, _ in self.members]
        lags = [x.lags for x in each if x.lags is not None]
        return each[0].with_parts(each)._replace(lags=np.unique(lags)[:, None] if lags else None)
