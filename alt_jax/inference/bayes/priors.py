"""A prior, bound to one model and test, and the unbounded coordinates in which we sample.

Each free parameter has one such coordinate. It is the solver's, unless the parameter has a bound:
then it is the logit of its place between two, or the logarithm of its distance from one.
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
from alt_jax.inference.bayes.estimator import Prior, marginals_of
from alt_jax.inference.bayes.marginals import KERNELS, Marginal
from alt_jax.inference.interface import Problem
from alt_jax.inference.parametrization import Parameter
from alt_jax.inference.targets.estimands import combine, traced_in_parameters
from alt_jax.numerics.derivatives import Coordinates
from alt_jax.numerics.elementary import log, softplus
from alt_jax.ranges import Range

# A prior with less mass than this in its parameter's range was surely meant for another.
_LEAST_MASS = 1e-6
# A start keeps this share of the range away from a bound.
_MARGIN = 0.02


class _Parameter(NamedTuple):
    """A parameter with the family of its prior, if it has one, and the sides that are bounded."""

    name: str
    family: str | None
    parameter: Parameter
    bounds: str  # "none", "low", "high" or "both"; or "fixed"


class PriorArrays(NamedTuple):
    """A prior's numbers, which compiled code takes as arguments, one item per parameter."""

    low: np.ndarray  # the lower bound, or the value of a fixed parameter
    high: np.ndarray
    loc: np.ndarray
    scale: np.ndarray
    shapes: np.ndarray  # (parameters, 2)
    # The matrix to a point, from the solver's coordinates with bounded parameters in their places.
    to_point: np.ndarray
    to_linear: np.ndarray  # from a point to the parameters, or the logarithms of the positive ones
    constant: np.float64


@dataclass(frozen=True)
class Density:
    """A prior's log density: the hashable part that compiled code depends on, without numbers."""

    parameters: tuple[_Parameter, ...]
    function: Traced | None

    def __call__(self, numbers: PriorArrays, unbounded: Coordinates) -> tuple[list[Array], Array]:
        """Return the solver's coordinates, and the log prior density of the unbounded ones."""
        zero, given = jnp.zeros_like(unbounded[0]), iter(unbounded)
        density, params, mixed = zero + numbers.constant, {}, []
        for (name, _, parameter, bounds), low, high in zip(
            self.parameters, *numbers[:2], strict=True
        ):
            value = zero + low if bounds == "fixed" else next(given)
            if bounds in _BOUNDED:
                value, log_jacobian = _BOUNDED[bounds](value, low, high)
                density += log_jacobian
            if bounds != "none":
                params[name] = value
                value = log(value) if parameter.positive else parameter.to_linear(value, jnp)
            mixed.append(value)
        point = [combine(row, mixed) for row in numbers.to_point]
        for k, (name, family, parameter, bounds) in enumerate(self.parameters):
            if bounds == "none":
                linear, within = combine(numbers.to_linear[k], point), parameter.range
                params[name] = parameter.to_value(linear, jnp)
                # With no prior, a parameter with one end is flat in the logarithm of its distance.
                if family or self.function or (within and math.isfinite(within.high - within.low)):
                    density += (
                        within.log_slope(linear, jnp) if within else linear * parameter.positive
                    )
            if family:
                z = (params[name] - numbers.loc[k]) / numbers.scale[k]
                density += KERNELS[family](z, *numbers.shapes[k])
        return point, density + jax.vmap(self.function)(params) if self.function else density


def _between(u: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Map u into (low, high) by the logistic function, and return the log Jacobian too."""
    below, above = -softplus(-u), -softplus(u)
    return low + (high - low) * jnp.exp(below), log(high - low) + below + above


# Each gives the parameter, and the logarithm of its derivative.
_BOUNDED: dict[str, Callable[[Array, Array, Array], tuple[Array, Array]]] = {
    "low": lambda u, low, high: (low + jnp.exp(u), u),
    "high": lambda u, low, high: (high - jnp.exp(u), u),
    "both": _between,
}


class BoundPrior:
    """A user's prior, checked against one problem and expressed in the unbounded coordinates.

    It is `proper` if it is sure to integrate to 1. A prior given as a function may, but is not
    known to.
    """

    def __init__(self, prior: Prior, problem: Problem) -> None:
        self.problem = problem
        self.marginals = marginals_of(prior)
        if not problem.free.any():
            raise InputError("Every parameter is fixed, so there is none to estimate.")
        for name in self.marginals:
            if validation.one_of(name, problem.names, "parameter in the prior:") in problem.fixed:
                raise InputError(f"{name!r} is fixed, and has a prior too. Leave out one of them.")
        self.proper = len(self.marginals) == problem.free.sum()
        function = (
            traced_in_parameters("The prior", prior, problem.names) if callable(prior) else None
        )
        self._supports = supports = [
            _Support.of(problem, k, self.marginals) for k in range(len(problem.names))
        ]
        self.density = Density(tuple(x.parameter for x in supports), function)
        # The intercept stays centred, so that a bound on a slope does not bend their ridge.
        own_axis = np.array([x.parameter.bounds != "none" for x in supports])
        to_point = np.linalg.inv(np.where(own_axis[:, None], problem.matrix, np.eye(len(supports))))
        constant = (
            sum(x.constant for x in supports) + np.linalg.slogdet(problem.matrix @ to_point)[1]
        )
        low, high, loc, scale, shapes = map(
            np.array, zip(*(x.numbers for x in supports), strict=True)
        )
        self.numbers = PriorArrays(
            low, high, loc, scale, shapes, to_point, problem.matrix, np.float64(constant)
        )

    @property
    def key(self) -> Hashable:
        """A hashable value that is equal for equal priors on one model."""
        return self.density, frozenset(self.marginals.items())

    @property
    def unitless(self) -> np.ndarray:
        """Whether each unbounded coordinate is a logarithm or a logit."""
        problem = self.problem
        bounded = [x.parameter.bounds != "none" for x in self._supports]
        return (problem.domain.logarithmic[:, 0] | bounded)[problem.free]

    def unbounded(self, point: Points, typical: bool = False) -> Points:
        """Return an unbounded start near `point`, or if `typical` at the medians of any priors."""
        problem, rows = self.problem, []
        for k, (values, x) in enumerate(zip(problem.to_params(point), self._supports, strict=True)):
            (_, family, parameter, bounds), (low, high, *_) = x.parameter, x.numbers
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
                usual = abs(x.median - edge) if family else problem.usual_point[k] or 1
                rows.append(np.log(np.where(gap > 0, gap, _MARGIN * usual)))
            elif bounds == "none":
                alone = moved and np.count_nonzero(problem.matrix[k]) == 1
                linear = parameter.to_linear(values) if alone else values
                rows.append(linear / problem.matrix[k, k] if alone else point[k])
        return np.stack(rows)

    def draw(self, random: np.random.Generator, size: int) -> np.ndarray:
        """Draw `size` points from a proper prior, in the solver's coordinates."""
        problem, params = self.problem, dict[str, Any](self.problem.fixed)
        for x in self._supports:
            if (name := x.parameter.name) in self.marginals:
                frozen = self.marginals[name].frozen
                low, high = frozen.cdf(x.numbers[:2])
                drawn = frozen.ppf(random.uniform(low, high, size))
                params[name] = (
                    drawn.clip(1e-300, 1e300) if x.parameter.parameter.positive else drawn
                )
        return problem.to_point(params)

    def marginal_density(self, name: str, values: np.ndarray) -> np.ndarray:
        """Return the density of one parameter's own prior, truncated to the parameter's range."""
        frozen = self.marginals[name].frozen
        low, high, *_ = self._supports[self.problem.names.index(name)].numbers
        return (
            ((values >= low) & (values <= high))
            * frozen.pdf(values)
            / (frozen.sf(low) - frozen.sf(high))
        )


class _Support(NamedTuple):
    """One parameter's bounds under its prior, with that prior's numbers, median and constant."""

    parameter: _Parameter
    numbers: tuple[float, float, float, float, tuple[float, ...]]  # low, high, loc, scale, shapes
    median: float = math.nan
    constant: float = 0.0  # the log normalising constant, which its kernel lacks

    @classmethod
    def of(cls, problem: Problem, k: int, marginals: dict[str, Marginal]) -> "_Support":
        name, positive, parameter = (
            problem.names[k],
            bool(problem.positive[k]),
            problem.parameters[k],
        )
        least = 0.0 if positive or problem.nonnegative[k] else -math.inf
        most = 1.0 if problem.fractions[k] else math.inf
        if within := parameter.range:
            least, most = within.low, within.high
        if (marginal := marginals.get(name)) is None:
            bounds = "both" if problem.fractions[k] else "low" if problem.nonnegative[k] else "none"
            bounds = "fixed" if name in problem.fixed else bounds
            numbers = problem.fixed.get(name, least), most, 0.0, 1.0, (0.0, 0.0)
            return cls(_Parameter(name, None, parameter, bounds), numbers)
        frozen = marginal.frozen
        low, high = max(float(frozen.support()[0]), least), min(float(frozen.support()[1]), most)
        if not (mass := float(frozen.sf(low) - frozen.sf(high))) >= _LEAST_MASS:
            raise InputError(
                f"The prior of {name!r}, {marginal}, has no mass where that parameter may lie, "
                f"which is {Range(least, most)}. "
                f"Only {mass:.2g} of it is there."
            )
        has_low = low > (0 if positive else -math.inf)
        bounds = "low" if has_low else "none"
        if high < math.inf:
            bounds = "both" if low > -math.inf else "high"
        if within and (low, high) == (least, most):
            bounds = "none"  # the solver's coordinate is unbounded already
        # The median of a very vague prior may underflow.
        median = float(frozen.isf(frozen.sf(high) + mass / 2))
        if not (low < median < high and np.isfinite(frozen.logpdf(median)) and abs(median) < 1e100):
            median = marginal.loc + marginal.scale / 2
        median = max(median, 1e-100) if low == 0 else median
        shapes = (*marginal.shapes, 0.0, 0.0)[:2]
        with double_precision():
            z = (median - marginal.loc) / marginal.scale
            constant = frozen.logpdf(median) - float(KERNELS[marginal.family](z, *shapes))
        given = low, high, marginal.loc, marginal.scale, shapes
        return cls(
            _Parameter(name, marginal.family, parameter, bounds),
            given,
            median,
            constant - math.log(mass),
        )
