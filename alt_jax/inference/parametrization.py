"""The map between a user's named parameters and the coordinates in which we compute.

A positive parameter is computed as its logarithm, and one with a `Range` as that range's
coordinate. A fraction is computed as minus its logarithm, so that it reaches 1 as a non-negative
parameter reaches 0. A model may also mix these linearly, as a life test does to centre its stress.
"""

import functools
from collections.abc import Mapping
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from alt_jax import validation
from alt_jax.engine.lanes import Points
from alt_jax.errors import InputError
from alt_jax.numerics.newton import Domain
from alt_jax.ranges import Numbers, Range

Fixed = Mapping[str, float] | None


class Parameter(NamedTuple):
    """A parameter's name, and the values that it can take."""

    name: str
    positive: bool  # it is computed as its logarithm
    nonnegative: bool = False  # its coordinate may be exactly 0, and no less
    own: bool = False  # False for a regression coefficient, whose coordinate is scaled to be near 1
    range: Range | None = None
    # A standard deviation that may be 0 is computed as its square, whose score there is not 0.
    squared: bool = False

    def to_value(self, linear: Numbers, xp: ModuleType = np) -> Numbers:
        """Return the parameter, from its logarithm or whatever else it is computed as."""
        if self.range:
            return self.range.to_value(linear, xp)
        if self.squared:
            return xp.sqrt(linear)
        return xp.exp(linear) if self.positive else linear

    def to_linear(self, value: Numbers | float, xp: ModuleType = np) -> Numbers | float:
        """Return the value on the scale on which it is computed: the inverse of `to_value`."""
        if self.range:
            return self.range.to_coordinate(value, xp)
        return xp.log(value) if self.positive else value**2 if self.squared else value

    def slope(self, value: Numbers, xp: ModuleType = np) -> Numbers:
        """Return the derivative of `to_value`, where the parameter has that value."""
        if self.range:
            return xp.exp(self.range.log_slope(self.to_linear(value, xp), xp))
        if self.squared:
            return (value != 0) / (2 * xp.where(value == 0, 1.0, value))
        return value if self.positive else xp.ones_like(value)


class Parametrization:
    """A model's parameters, some of which may be fixed, and their map to coordinates.

    Attributes:
        matrix: maps coordinates to what `Parameter.to_value` takes.
        positive, nonnegative, own, fractions, free: a flag for each parameter.
        unitless: whether each parameter is computed as a logarithm or a logit.
        domain: what the solver must know of the coordinates.
    """

    def __init__(self, parameters: list[Parameter], matrix: np.ndarray, fixed: Fixed) -> None:
        self.parameters, self.matrix = parameters, matrix
        self.names, *flags, ranges, _ = zip(*parameters, strict=True)
        self.positive, self.nonnegative, self.own = map(np.array, flags)
        self.fractions = self.positive & self.nonnegative
        self.ranges = {x.name: x.range for x in parameters if x.range}
        self.unitless = self.positive | list(map(bool, ranges))
        self.fixed = self.check({} if fixed is None else fixed, "fixed", complete=False)
        self.free = np.array([name not in self.fixed for name in self.names])
        floors = self.nonnegative[:, None] if self.nonnegative.any() else None
        self.domain = Domain(self.free[:, None], (self.unitless | ~self.own)[:, None], floors)

    def check(self, params: Any, role: str, complete: bool = True) -> dict[str, float]:
        """Return the user's parameter values as floats, or raise an error that names a bad one."""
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
            if (within := self.parameters[k].range) and not within.low < value < within.high:
                raise InputError(f"{role}[{name!r}] must lie {within}, but is {value}.")
        if complete and (missing := [name for name in self.names if name not in checked]):
            raise InputError(
                f"{role} lacks {', '.join(missing)}. This model and test have the parameters "
                f"{', '.join(self.names)}."
            )
        return checked

    def admits(self, name: str, values: np.ndarray) -> np.ndarray:
        """Return whether the parameter can have each of these values."""
        k = self.names.index(name)
        if name in self.fixed:
            return np.isclose(values, self.fixed[name], rtol=1e-9, atol=0)
        within = self.parameters[k].range or Range(0.0 if self.positive[k] else -np.inf, np.inf)
        inside = (within.low < values) & (values < within.high)
        return inside & ~(self.nonnegative[k] & (values < 0)) & ~(self.fractions[k] & (values > 1))

    @property
    def valid_params(self) -> dict[str, float]:
        """A value in the range of each parameter, to stand in where one is not yet known."""
        return {x.name: x.range.middle if x.range else 1.0 for x in self.parameters}

    def to_point(self, params: Mapping[str, Numbers | float], xp: ModuleType = np) -> Numbers:
        """Return the coordinates of these parameters, with NumPy or with `jax.numpy`."""
        linear = [x.to_linear(params[x.name], xp) for x in self.parameters]
        return self._inverse @ xp.asarray(xp.broadcast_arrays(*linear), float)

    @functools.cached_property
    def _inverse(self) -> np.ndarray:
        return np.linalg.inv(self.matrix)

    def to_params(self, point: Numbers, xp: ModuleType = np) -> Numbers:
        """Return the parameters at these coordinates. Both have the shape (coordinates, lanes)."""
        linear = zip(self.parameters, xp.einsum("ij,jl->il", self.matrix, point), strict=True)
        with np.errstate(over="ignore", invalid="ignore"):
            values = [parameter.to_value(row, xp) for parameter, row in linear]
        for name, value in self.fixed.items():
            values[self.names.index(name)] = xp.full_like(values[0], value)
        return xp.stack(values)

    def slopes(self, values: Numbers, xp: ModuleType = np) -> Numbers:
        """Return each parameter's `slope`, for the delta method."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return xp.stack(
                [x.slope(row, xp) for x, row in zip(self.parameters, values, strict=True)]
            )

    def on_bound(self, point: Points, variances: Points) -> Points:
        """Return whether each estimate is at the edge of its range. It then has no variance."""
        return (self.nonnegative & self.free)[:, None] & ((point == 0) | (variances == 0))

    @property
    def free_own(self) -> np.ndarray:
        """Whether each coordinate is free and is not a regression coefficient."""
        return self.free & self.own
