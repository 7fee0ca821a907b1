"""A user's interval method: a subclass of `IntervalMethod` in JAX, or any Python function."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.inference import users_code
from alt_jax.inference.estimates import PureFit, pure_fit
from alt_jax.inference.interface import Origin
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.targets.estimands import Estimands

Function = Callable[[Any, float], Mapping[str, Any]]


class IntervalMethod:
    """An interval of your own in JAX, which runs on all samples at once. Subclass it.

    Give it among the `methods` of `study`, or to `Fit.intervals`. Tables name it by its class, and
    by its attributes if it has any.

    >>> import alt_jax as aj, scipy.stats
    >>> class Exact(aj.IntervalMethod):  # for 4 exponential failures
    ...     def ends(self, sample, fit, level):
    ...         high, low = scipy.stats.chi2(8).ppf([(1 + level) / 2, (1 - level) / 2])
    ...         return {"scale": (8 * fit.params["scale"] / high, 8 * fit.params["scale"] / low)}
    >>> aj.fit(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6])).intervals(Exact()).round(2)
            estimate  lower  upper
    target
    scale        3.0   1.37  11.01
    """

    def ends(self, sample: Any, fit: PureFit, level: float) -> Mapping[str, tuple[Any, Any]]:
        """Return `{target: (lower, upper)}` for some targets, in their own units, or NaN for none.

        Args:
            sample: one sample, as in `pure`.
            fit: its `params`, `std_errors` and `usable`, as in `pure`.
            level: the two-sided confidence, as a plain float, so SciPy may take it.
        """
        raise NotImplementedError

    __repr__ = validation.repr_of_attributes


def is_users(method: object) -> bool:
    return isinstance(method, IntervalMethod) or callable(method)


def name_of(method: Any) -> str:
    """Return the name under which a method stands in tables, or raise if it is not complete."""
    if isinstance(method, str):
        return method
    if isinstance(method, type):
        validation.instance(method, IntervalMethod, "A method")
    if not isinstance(method, IntervalMethod):
        return getattr(getattr(method, "func", method), "__name__", type(method).__name__)
    if type(method).ends is IntervalMethod.ends:
        raise InputError(f"{type(method).__name__} needs a method ends(self, sample, fit, level).")
    return repr(method).removesuffix("()")


class InJax:
    """A user's `IntervalMethod`, which is called as the built-in likelihood methods are."""

    def __init__(self, method: IntervalMethod, origin: Origin) -> None:
        self._method, self._origin, self._name = method, origin, name_of(method)
        self._by_level: dict[float, users_code.Mapped] = {}

    def __call__(self, fitted: Fitted, confidence: Confidence) -> np.ndarray:
        estimands, level, maximum = fitted.estimands, confidence.level, fitted.estimates.maximum
        if level not in self._by_level:
            self._by_level[level] = self._mapped(estimands, level)
        own, problem = (maximum.point, maximum.covariance, maximum.outcome), estimands.problem
        given = self._by_level[level](problem, fitted.chunk, fitted.sample, own, (problem.matrix,))
        return _in_order(self._name, given, estimands.names, fitted.chunk.used)

    def _mapped(self, estimands: Estimands, level: float) -> users_code.Mapped:
        def ends(sample: Any, *estimate: Array) -> dict[str, Array]:
            fit = pure_fit(estimands.problem, *estimate)
            given = _checked(self._name, self._method.ends(sample, fit, level), estimands.names)
            return {name: jnp.array(list(both), float) for name, both in given.items()}

        return users_code.Mapped(f"{type(self._method).__name__}.ends", ends, self._origin)


def one_by_one(
    function: Function, datasets: Sequence[Any], targets: Sequence[str], level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return a function's ends, of shape (targets, 2, samples), and the text of any exception."""
    name, size = name_of(function), len(datasets)
    ends = {target: np.full((2, size), np.nan) for target in targets}
    notes = np.full(size, "", object)
    for k, data in enumerate(datasets):
        try:
            given = users_code.call(function, data, level)
        except Exception as error:
            notes[k] = users_code.note_on(error)
            continue
        for target, both in _checked(name, given, targets).items():
            ends[target][:, k] = list(both)
    return _in_order(name, ends, targets, size), notes


def _checked(name: str, given: Any, targets: Sequence[str]) -> Mapping[str, Any]:
    """Return what a method gave, or raise unless it is a pair of numbers for some targets."""

    def is_pair(both: Any) -> bool:
        sized = validation.is_sequence(both) and hasattr(both, "__len__") and len(both) == 2
        return sized and all(
            isinstance(x, numbers.Real) or getattr(x, "shape", None) == () for x in both
        )

    if not (isinstance(given, Mapping) and all(map(is_pair, given.values()))):
        raise InputError(
            f"The method {name!r} must return a dict from targets to (lower, upper), not "
            f"{given!r:.80}."
        )
    for target in given:
        validation.one_of(target, targets, f"target of the method {name!r}:")
    return given


def _in_order(
    name: str, given: Mapping[str, np.ndarray], targets: Sequence[str], size: int
) -> np.ndarray:
    """Stack the ends by target, with NaN where none is given, or raise if a pair is reversed."""
    for target, (lower, upper) in given.items():
        if len(wrong := np.flatnonzero(lower > upper)):
            raise InputError(
                f"The method {name!r} gives {target!r} the ends ({lower[wrong[0]]:g}, "
                f"{upper[wrong[0]]:g}), in the wrong order. The lower end comes first."
            )
    none = np.full((2, size), np.nan)
    return np.array([given.get(target, none) for target in targets]).reshape(-1, 2, size)
