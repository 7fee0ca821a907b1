"""A prior, bound to one model and test, and the unbounded coordinates in which we sample.

There is one for each free parameter. It is the solver's coordinate, unless the parameter has a
bound: then it is the logit of its place between two, or the logarithm of its distance from one.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import logit

from alt_jax import validation
from alt_jax.engine.lanes import Points
from alt_jax.engine.precision import double_precision
from alt_jax.engine.tracing import Traced
from alt_jax.errors import InputError
from alt_jax.inference.estimators.bayes.estimator import Prior, marginals_of
from alt_jax.inference.estimators.bayes.marginals import KERNELS, Marginal
from alt_jax.inference.targets.estimands import combine, traced_in_parameters
from alt_jax.model.parametrization import Parametrization
from alt_jax.numerics.derivatives import Coordinates
from alt_jax.numerics.elementary import log, softplus

# A prior with less than this in its parameter's range was surely meant for another.
_LEAST_MASS = 1e-6
# A start keeps this share of the range away from a bound.
_MARGIN = 0.02


class _Parameter(NamedTuple):
    name: str
    family: str | None
    positive: bool
    bounds: str  # "none", "low", "high" or "both"; or "fixed"


class Numbers(NamedTuple):
    """Rows have an item for each parameter."""

    low: np.ndarray  # of one that is fixed, its value
    high: np.ndarray
    loc: np.ndarray
    scale: np.ndarray
    shapes: np.ndarray  # (parameters, 2)
    to_point: (
        np.ndarray
    )  # from the solver's coordinates with the bounded parameters in their places
    to_linear: np.ndarray  # from a point to the parameters, or the logarithms of the positive ones
    constant: np.float64


@dataclass(frozen=True)
class Density:
    """All that compiled code must know of a prior."""

    parameters: tuple[_Parameter, ...]
    function: Traced | None

    def __call__(self, numbers: Numbers, unbounded: Coordinates) -> tuple[list[Array], Array]:
        """The solver's coordinates, and the log density of the unbounded ones."""
        zero, given = jnp.zeros_like(unbounded[0]), iter(unbounded)
        density, params, mixed = zero + numbers.constant, {}, []
        for (name, _, positive, bounds), low, high in zip(
            self.parameters, *numbers[:2], strict=True
        ):
            value = zero + low if bounds == "fixed" else next(given)
            if bounds in _BOUNDED:
                value, stretch = _BOUNDED[bounds](value, low, high)
                density += stretch
            if bounds != "none":
                params[name] = value
            mixed.append(log(value) if positive and bounds != "none" else value)
        point = [combine(row, mixed) for row in numbers.to_point]
        for k, (name, family, positive, bounds) in enumerate(self.parameters):
            if bounds == "none":
                linear = combine(numbers.to_linear[k], point)
                params[name] = jnp.exp(linear) if positive else linear
                # With no prior, a positive parameter is flat in its logarithm.
                density += linear if positive and (family or self.function) else 0.0
            if family:
                z = (params[name] - numbers.loc[k]) / numbers.scale[k]
                density += KERNELS[family](z, *numbers.shapes[k])
        return point, density + jax.vmap(self.function)(params) if self.function else density


def _between(u: Array, low: Array, high: Array) -> tuple[Array, Array]:
    below, above = -softplus(-u), -softplus(u)
    return low + (high - low) * jnp.exp(below), log(high - low) + below + above


# Each gives the parameter, and the logarithm of its derivative.
_BOUNDED: dict[str, Callable[[Array, Array, Array], tuple[Array, Array]]] = {
    "low": lambda u, low, high: (low + jnp.exp(u), u),
    "high": lambda u, low, high: (high - jnp.exp(u), u),
    "both": _between,
}


class BoundPrior:
    """It is `proper` if it is sure to integrate to 1. A function may, but is not known to."""

    def __init__(self, prior: Prior, parametrization: Parametrization) -> None:
        self.parametrization = space = parametrization
        self.marginals = marginals_of(prior)
        if not space.free.any():
            raise InputError("Every parameter is fixed, so there is none to estimate.")
        for name in self.marginals:
            if validation.one_of(name, space.names, "parameter in the prior:") in space.fixed:
                raise InputError(f"{name!r} is fixed, and has a prior too. Leave out one of them.")
        self.proper = len(self.marginals) == space.free.sum()
        function = (
            traced_in_parameters("The prior", prior, space.names) if callable(prior) else None
        )
        self._ranges = ranges = [
            _Range.of(space, k, self.marginals) for k in range(len(space.names))
        ]
        self.density = Density(tuple(x.parameter for x in ranges), function)
        # The intercept stays centred, so that a bound on a slope does not bend their ridge.
        own_axis = np.array([x.parameter.bounds != "none" for x in ranges])
        to_point = np.linalg.inv(np.where(own_axis[:, None], space.matrix, np.eye(len(ranges))))
        constant = sum(x.constant for x in ranges) + np.linalg.slogdet(space.matrix @ to_point)[1]
        low, high, loc, scale, shapes = map(
            np.array, zip(*(x.numbers for x in ranges), strict=True)
        )
        self.numbers = Numbers(
            low, high, loc, scale, shapes, to_point, space.matrix, np.float64(constant)
        )

    @property
    def key(self) -> Hashable:
        """Equal for equal priors on one model."""
        return self.density, frozenset(self.marginals.items())

    @property
    def unitless(self) -> np.ndarray:
        """Whether each unbounded coordinate is a logarithm or a logit."""
        space = self.parametrization
        bounded = [x.parameter.bounds != "none" for x in self._ranges]
        return (space.space.logarithmic[:, 0] | bounded)[space.free]

    def unbounded(self, point: Points, typical: bool = False) -> Points:
        """Near the solver's coordinates, or if `typical` at the medians of any priors."""
        space, rows = self.parametrization, []
        for k, (values, x) in enumerate(zip(space.to_params(point), self._ranges, strict=True)):
            (_, family, positive, bounds), (low, high, *_) = x.parameter, x.numbers
            if moved := typical and family is not None:
                values = np.full_like(values, x.median)
            if bounds == "both":
                share = (values - low) / (high - low)
                rows.append(
                    logit(
                        np.where((share > 0) & (share < 1), share, share.clip(_MARGIN, 1 - _MARGIN))
                    )
                )
            elif bounds in _BOUNDED:
                edge, side = (low, 1) if bounds == "low" else (high, -1)
                gap = side * (values - edge)
                usual = abs(x.median - edge) if family else space.guess(np.ones(1))[k, 0] or 1
                rows.append(np.log(np.where(gap > 0, gap, _MARGIN * usual)))
            elif bounds == "none":
                alone = moved and np.count_nonzero(space.matrix[k]) == 1
                linear = np.log(values) if alone and positive else values
                rows.append(linear / space.matrix[k, k] if alone else point[k])
        return np.stack(rows)

    def draw(self, random: np.random.Generator, size: int) -> Points:
        """Points from a proper prior."""
        space, params = self.parametrization, dict[str, Any](self.parametrization.fixed)
        for x in self._ranges:
            if (name := x.parameter.name) in self.marginals:
                frozen = self.marginals[name].frozen
                low, high = frozen.cdf(x.numbers[:2])
                drawn = frozen.ppf(random.uniform(low, high, size))
                params[name] = drawn.clip(1e-300, 1e300) if x.parameter.positive else drawn
        return space.to_point(params)

    def marginal_density(self, name: str, values: np.ndarray) -> np.ndarray:
        """Of a parameter that has a prior of its own, cut off at the parameter's range."""
        frozen = self.marginals[name].frozen
        low, high, *_ = self._ranges[self.parametrization.names.index(name)].numbers
        return (
            ((values >= low) & (values <= high))
            * frozen.pdf(values)
            / (frozen.sf(low) - frozen.sf(high))
        )


class _Range(NamedTuple):
    parameter: _Parameter
    numbers: tuple[float, float, float, float, tuple[float, ...]]
    median: float = math.nan
    constant: float = 0.0  # what its kernel lacks

    @classmethod
    def of(cls, space: Parametrization, k: int, marginals: dict[str, Marginal]) -> "_Range":
        name, positive = space.names[k], bool(space.positive[k])
        least = 0.0 if positive or space.nonnegative[k] else -math.inf
        most = 1.0 if space.fractions[k] else math.inf
        if (marginal := marginals.get(name)) is None:
            bounds = "both" if space.fractions[k] else "low" if space.nonnegative[k] else "none"
            bounds = "fixed" if name in space.fixed else bounds
            numbers = space.fixed.get(name, least), most, 0.0, 1.0, (0.0, 0.0)
            return cls(_Parameter(name, None, positive, bounds), numbers)
        frozen = marginal.frozen
        low, high = max(float(frozen.support()[0]), least), min(float(frozen.support()[1]), most)
        if not (mass := float(frozen.sf(low) - frozen.sf(high))) >= _LEAST_MASS:
            raise InputError(
                f"The prior of {name!r}, {marginal}, has no mass where that parameter may lie, "
                f"which is {'between 0 and 1' if space.fractions[k] else 'above 0'}. "
                f"Only {mass:.2g} of it is there."
            )
        has_low = low > (0 if positive else -math.inf)
        bounds = "low" if has_low else "none"
        if high < math.inf:
            bounds = "both" if low > -math.inf else "high"
        # The median of a very vague prior may underflow.
        median = float(frozen.isf(frozen.sf(high) + mass / 2))
        if not (low < median < high and np.isfinite(frozen.logpdf(median)) and abs(median) < 1e100):
            median = marginal.loc + marginal.scale / 2
        median = max(median, 1e-100) if low == 0 else median
        shapes = (*marginal.shapes, 0.0, 0.0)[:2]
        with double_precision():
            z = (median - marginal.loc) / marginal.scale
            constant = frozen.logpdf(median) - float(KERNELS[marginal.family](z, *shapes))
        parameter = _Parameter(name, marginal.family, positive, bounds)
        given = low, high, marginal.loc, marginal.scale, shapes
        return cls(parameter, given, median, constant - math.log(mass))
