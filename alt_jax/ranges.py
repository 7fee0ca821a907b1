"""The ranges that users give to parameters, and the maps from them onto the whole real line."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, Protocol, TypeVar

import numpy as np
from jax import Array

from alt_jax import validation
from alt_jax.errors import InputError

Numbers = TypeVar("Numbers", np.ndarray, Array, np.ndarray | Array)
Bounds = Mapping[str, tuple[float | None, float | None]]


@dataclass(frozen=True)
class Range:
    """An open interval with at least one finite end.

    A value's coordinate is the logit of its place between two ends, or the logarithm of its
    distance from a single end, signed to rise with the value. `xp` is NumPy or `jax.numpy`.

    >>> print(Range(1, 3).to_value(np.array(0.0)))
    2.0
    """

    low: float
    high: float

    def to_coordinate(self, value: Numbers | float, xp: ModuleType = np) -> Numbers:
        above = xp.log(value - self.low) if math.isfinite(self.low) else 0.0
        below = xp.log(self.high - value) if math.isfinite(self.high) else 0.0
        return xp.subtract(above, below)

    def to_value(self, coordinate: Numbers, xp: ModuleType = np) -> Numbers:
        if math.isinf(self.high):
            return self.low + xp.exp(coordinate)
        if math.isinf(self.low):
            return self.high - xp.exp(-coordinate)
        return self.low + (self.high - self.low) * xp.exp(-_softplus(-coordinate, xp))

    def log_slope(self, coordinate: Numbers | float, xp: ModuleType = np) -> Numbers | float:
        """Return the logarithm of the derivative of `to_value`."""
        if math.isinf(self.high - self.low):
            return coordinate if math.isinf(self.high) else -coordinate
        both = _softplus(coordinate, xp) + _softplus(-coordinate, xp)
        return math.log(self.high - self.low) - both

    @property
    def middle(self) -> float:
        """The value whose coordinate is 0, which is the default start."""
        return float(self.to_value(np.zeros(())))

    def __str__(self) -> str:
        if math.isinf(self.high - self.low):
            return f"above {self.low:g}" if math.isinf(self.high) else f"below {self.high:g}"
        return f"between {self.low:g} and {self.high:g}"


def _softplus(x: Numbers | float, xp: ModuleType) -> Numbers:
    with np.errstate(invalid="ignore"):  # A failed fit is NaN, and stays so without a warning.
        return xp.logaddexp(0.0, x)


class Declared(Protocol):
    """A user's class that lists its parameters: a distribution or a custom model."""

    @property
    def parameters(self) -> tuple[str, ...]: ...
    @property
    def real(self) -> tuple[str, ...]: ...
    @property
    def nonnegative(self) -> tuple[str, ...]: ...
    @property
    def bounds(self) -> Bounds: ...


def ranges_of(owner: Declared) -> dict[str, Range]:
    """Return the ranges in the `bounds` of a user's class, or raise an error that names a fault."""
    kind, found = type(owner).__name__, {}
    if not isinstance(owner.bounds, Mapping):
        raise InputError(f"{kind}.bounds must be a dict such as {{'share': (0, 1)}}.")
    for name, ends in owner.bounds.items():
        validation.one_of(name, owner.parameters, f"parameter in {kind}.bounds:")
        if name in (*owner.real, *owner.nonnegative):
            raise InputError(
                f"{name!r} is in {kind}.bounds, so leave it out of real and nonnegative."
            )
        found[name] = _checked(ends, f"{kind}.bounds[{name!r}]")
    return found


def _checked(ends: Any, name: str) -> Range:
    if not validation.is_sequence(ends) or len(ends) != 2:
        raise InputError(f"{name} must be (lowest, highest), with None for no end, not {ends!r}.")
    low, high = (
        none if end is None or end == none else validation.number(end, name)
        for end, none in zip(ends, (-math.inf, math.inf), strict=True)
    )
    if not low < high:
        raise InputError(f"In {name}, the lowest must be below the highest, not {ends!r}.")
    if math.isinf(low) and math.isinf(high):
        raise InputError(f"{name} has no end. List the parameter in `real` instead.")
    return Range(low, high)
