"""Extensions of any family by one parameter: a threshold, or the fraction that can fail."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from alt_jax import validation
from alt_jax.distributions.base import Distribution, life_at_hazard
from alt_jax.errors import InputError
from alt_jax.numerics.elementary import expm1, log, log1p


@dataclass(frozen=True, repr=False)
class Extended(Distribution):
    """The base of families that wrap `distribution` and add the one parameter `_added`."""

    distribution: Distribution
    _added: ClassVar[str]
    _has_limiting_family = True

    def __post_init__(self) -> None:
        inner = validation.instance(self.distribution, Distribution, "distribution")
        if self._added in inner.parameters:
            raise InputError(f"{inner} already has a parameter {self._added!r}.")
        validation.assign(
            self,
            parameters=(*inner.parameters, self._added),
            real=inner.real,
            nonnegative=inner.nonnegative,
            bounds=inner.bounds,
            rate=inner.rate,
        )

    def _split(self, args: tuple[Any, ...], params: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        """Return the value of the added parameter, and a dict of the others."""
        named = dict(zip(self.parameters, args, strict=False), **params)
        return named.pop(self._added), named

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.distribution!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.distribution,)


class Threshold(Extended):
    """Life is `threshold`, in the data's unit of time, plus the life of `distribution`.

    The threshold may be 0, and is the same at every stress. Stress must not change over time.

    >>> import alt_jax as aj
    >>> print(f"{Threshold(aj.Exponential()).mean(scale=100.0, threshold=30.0):.0f}")
    130
    """

    _added = "threshold"

    def __post_init__(self) -> None:
        super().__post_init__()
        validation.assign(self, nonnegative=(*self.nonnegative, self._added))

    def log_survival(self, time: Array, *args: Any, **params: Any) -> Array:
        return self._delayed(self.distribution.log_survival, 0.0, time, *self._split(args, params))

    def log_density(self, time: Array, *args: Any, **params: Any) -> Array:
        given = time, *self._split(args, params)
        return self._delayed(self.distribution.log_density, -jnp.inf, *given)

    def mean(self, *args: Any, **params: Any) -> Array:
        threshold, inner = self._split(args, params)
        return threshold + self.distribution.mean(**inner)

    def guess(self, time: Any) -> dict[str, Any]:
        return self.distribution.guess(time) | {"threshold": 0.0}

    def _life(self, hazard: Array, *args: Any, **params: Any) -> Array:
        threshold, inner = self._split(args, params)
        return threshold + life_at_hazard(self.distribution, hazard, **inner)

    @staticmethod
    def _delayed(
        method: Any, before: float, time: Array, threshold: Array, inner: dict[str, Any]
    ) -> Array:
        """Evaluate `method` at time − threshold, or give `before` up to the threshold."""
        begun = jnp.greater(time, threshold)
        return jnp.where(begun, method(jnp.where(begun, time - threshold, time), **inner), before)


class LimitedPopulation(Extended):
    """Only a `fraction` of the units can fail, and their lives follow `distribution`.

    So F = fraction·F₀. The fraction lies above 0, and may be 1.

    >>> import alt_jax as aj
    >>> weak = LimitedPopulation(aj.Exponential())
    >>> print(f"{weak.quantile(0.01, scale=100.0, fraction=0.02):.1f}")
    69.3
    """

    _added = "fraction"

    def log_survival(self, time: Array, *args: Any, **params: Any) -> Array:
        fraction, inner = self._split(args, params)
        of_weak = self.distribution.log_survival(time, **inner)
        failed = -fraction * expm1(of_weak)
        few = failed < 0.5
        # Each form keeps its digits in one tail.
        surviving = (1 - fraction) + fraction * jnp.exp(of_weak)
        return jnp.where(few, log1p(-jnp.where(few, failed, 0.0)), log(surviving))

    def log_density(self, time: Array, *args: Any, **params: Any) -> Array:
        fraction, inner = self._split(args, params)
        return log(jnp.asarray(fraction, float)) + self.distribution.log_density(time, **inner)

    def mean(self, *args: Any, **params: Any) -> Array:
        fraction, inner = self._split(args, params)
        return jnp.where(fraction < 1, jnp.inf, self.distribution.mean(**inner))

    def guess(self, time: Any) -> dict[str, Any]:
        return self.distribution.guess(time) | {"fraction": 0.9}

    def _life(self, hazard: Array, *args: Any, **params: Any) -> Array:
        fraction, inner = self._split(args, params)
        failed = -expm1(-hazard) / fraction
        left = (jnp.exp(-hazard) - (1 - fraction)) / fraction
        few, reached = failed < 0.5, left > 0
        of_weak = jnp.where(
            few, -log1p(-jnp.where(few, failed, 0.0)), -log(jnp.where(reached, left, 0.5))
        )
        return jnp.where(reached, life_at_hazard(self.distribution, of_weak, **inner), jnp.inf)


def _layers(family: Distribution) -> list[Distribution]:
    """Return the family and each family nested in it, outermost first."""
    return [family, *_layers(family.distribution)] if isinstance(family, Extended) else [family]


def core_of(family: Distribution) -> Distribution:
    """Return the family inside any extensions."""
    return _layers(family)[-1]


def has_threshold(family: Distribution) -> bool:
    return any(isinstance(layer, Threshold) for layer in _layers(family))


def has_fraction(family: Distribution) -> bool:
    return any(isinstance(layer, LimitedPopulation) for layer in _layers(family))
