"""Between the user's named parameters and the coordinates in which we compute.

A model's coordinates are the distribution's own parameters, as logarithms where they are positive,
and then each link's coefficients for centred and scaled stress. A fraction's is minus its
logarithm, so that it reaches 1 as a non-negative parameter reaches 0.
"""

import copy
import functools
import weakref
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from alt_jax import validation
from alt_jax.engine.lanes import Lanes, Points
from alt_jax.errors import InputError
from alt_jax.model.design import Design
from alt_jax.model.model import AnyModel
from alt_jax.model.profiles import ProfileTable
from alt_jax.numerics.newton import Space

Fixed = Mapping[str, float] | None
Fact = TypeVar("Fact")


class Parameter(NamedTuple):
    name: str
    positive: bool  # `matrix` gives its logarithm
    nonnegative: bool = False  # its coordinate, which may be exactly 0
    own: bool = False  # the distribution's, and not a link's


class Block(NamedTuple):
    """A link, and where its coefficients lie among the coordinates."""

    design: Design
    places: np.ndarray
    sets: str | None  # the varying parameter, or None for the scale


class Parametrization:
    """A model, set up for the profiles of one test, each followed up to its time in `horizon`.

    `matrix` maps coordinates to the parameters, or to the logarithms of the positive ones.
    """

    blocks: list[Block]
    alone: np.ndarray  # in one cause, whether each parameter is free and shared with no other

    def __init__(
        self,
        model: AnyModel,
        design: Design,
        table: ProfileTable,
        horizon: ArrayLike,
        parameters: list[Parameter],
        matrix: np.ndarray,
        fixed: Fixed,
    ) -> None:
        self.model, self.design, self.table = model, design, table
        self.form, self.schedule = design.form(table), design.schedule(table, horizon)
        self.parameters, self.matrix = parameters, matrix
        self.names, *flags = zip(*parameters, strict=True)
        self.positive, self.nonnegative, self.own = map(np.array, flags)
        self.fractions = self.positive & self.nonnegative
        self.fixed = self.check({} if fixed is None else fixed, "fixed", complete=False)
        self.free = np.array([name not in self.fixed for name in self.names])
        bounds = self.nonnegative[:, None] if self.nonnegative.any() else None
        self.space = Space(self.free[:, None], (self.positive | ~self.own)[:, None], bounds)

    def under(self, table: ProfileTable, horizon: ArrayLike) -> "Parametrization":
        """The same coordinates, for other profiles."""
        other = copy.copy(self)
        other.table, other.form = table, self.design.form(table)
        other.schedule = self.design.schedule(table, horizon)
        return other

    def check(self, params: Any, role: str, complete: bool = True) -> dict[str, float]:
        """The user's parameter values, or an error that names the wrong one."""
        if not hasattr(params, "keys"):
            raise InputError(f"{role} must be a dict of {', '.join(self.names)}, not {params!r}.")
        checked = {}
        for name, value in dict(params).items():
            k = self.names.index(validation.one_of(name, self.names, f"parameter in {role}:"))
            check = validation.positive if self.positive[k] else validation.number
            checked[name] = check(value, f"{role}[{name!r}]")
            if self.nonnegative[k] and value < 0:
                raise InputError(f"{role}[{name!r}] must not be negative, but is {value}.")
            if self.fractions[k] and value > 1:
                raise InputError(f"{role}[{name!r}] is a fraction up to 1, not {value}.")
        if complete and (missing := [name for name in self.names if name not in checked]):
            raise InputError(
                f"{role} lacks {', '.join(missing)}. This model and test have the parameters "
                f"{', '.join(self.names)}."
            )
        return checked

    def to_point(self, params: Mapping[str, Lanes], xp: ModuleType = np) -> Points:
        """Coordinates from parameters, with NumPy or with `jax.numpy`."""
        linear = [
            xp.log(params[name]) if positive else params[name]
            for name, positive in zip(self.names, self.positive, strict=True)
        ]
        return self._inverse @ xp.asarray(xp.broadcast_arrays(*linear), float)

    @functools.cached_property
    def _inverse(self) -> np.ndarray:
        return np.linalg.inv(self.matrix)

    def to_params(self, point: Points, xp: ModuleType = np) -> Points:
        """Parameters from coordinates, both of shape (coordinates, lanes)."""
        linear = zip(xp.einsum("ij,jl->il", self.matrix, point), self.positive, strict=True)
        with np.errstate(over="ignore"):
            values = [xp.exp(row) if positive else row for row, positive in linear]
        for name, value in self.fixed.items():
            values[self.names.index(name)] = xp.full_like(values[0], value)
        return xp.stack(values)

    def on_bound(self, point: Points, variances: Points) -> Points:
        """Whether each estimate is at the edge of its range. It then has no variance."""
        return (self.nonnegative & self.free)[:, None] & ((point == 0) | (variances == 0))

    @property
    def free_own(self) -> np.ndarray:
        """Whether each coordinate is free and the distribution's own, as a shape is."""
        return self.free & self.own

    @functools.cached_property
    def thresholds(self) -> np.ndarray:
        """Whether each coordinate is a free threshold."""
        places = self.form.thresholds
        return self.free & np.array([k in places for k in range(len(self.names))])

    @property
    def parts(self) -> list[tuple["Parametrization", np.ndarray]]:
        """Each cause by number, or the one model, with the places of its coordinates."""
        return [(self, np.arange(len(self.names)))]

    @property
    def tilts(self) -> bool:
        """Whether life is a free line in one stress, over constant levels that are counted."""
        raise NotImplementedError

    @property
    def needs_failure(self) -> np.ndarray:
        """For each level that we count failures at, whether no failure there means no estimate."""
        raise NotImplementedError

    def guess(self, time: Lanes, xp: ModuleType = np) -> Lanes:
        """Starting coordinates for samples whose lives are about `time`, one a lane."""
        raise NotImplementedError

    def refuse_unidentified(self) -> None:
        for design, places, sets in self.blocks:
            design.refuse_unidentified(self.free[places], sets)


def once_each(function: Callable[[Parametrization], Fact]) -> Callable[[Parametrization], Fact]:
    """Keep a result for as long as its parametrization, since every chunk would ask again."""
    known: weakref.WeakKeyDictionary[Parametrization, Fact] = weakref.WeakKeyDictionary()

    @functools.wraps(function)
    def kept(parametrization: Parametrization) -> Fact:
        if parametrization not in known:
            known[parametrization] = function(parametrization)
        return known[parametrization]

    return kept
