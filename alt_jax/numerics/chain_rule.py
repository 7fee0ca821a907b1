"""The log density of a user's family, by the chain rule in logarithms.

If time occurs once in ln S, then f = −dS/dt is a product with a factor for each operation on the
way, and ln f is a sum. That is the form in which a paper prints it. Its Hessian takes a fraction of
the work of three derivatives of ln S, and it holds where f underflows.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import JaxprEqn

from alt_jax.numerics import complements
from alt_jax.numerics.complements import Constant, Term, known
from alt_jax.numerics.elementary import log
from alt_jax.numerics.rewriting import REPAIRED, Interpreter

_Range = tuple[float, float]
_ANY = -np.inf, np.inf
# These are monotone in each argument, if the one numbered in `_DOMAINS` is above the limit there.
_MONOTONE: dict[str, Callable[..., np.ndarray]] = {
    "add": np.add, "sub": np.subtract, "neg": np.negative, "mul": np.multiply, "div": np.divide,
    "pow": np.power, "sqrt": np.sqrt, "exp": np.exp, "expm1": np.expm1, "log": np.log,
    "log1p": np.log1p,
}  # fmt: skip
_DOMAINS = {"div": (1, 0), "pow": (0, 0), "sqrt": (0, 0), "log": (0, 0), "log1p": (0, -1)}


class NoChain(Exception):
    """Time occurs more than once in a formula, or passes through an operation with no rule."""


class _Slope(NamedTuple):
    """A derivative in time, as sign · constant · exp(closed + Σ pending)."""

    sign: Any = 1.0  # 0 or infinite where a power's base is 0
    constant: Any = 1.0  # the product of the factors in which time does not occur
    closed: Any = 0.0
    pending: tuple[Array, ...] = ()

    def times(self, constant: Any) -> "_Slope":
        return self._replace(constant=self.constant * constant)

    def times_exp(self, exponent: Array) -> "_Slope":
        return self._replace(pending=(*self.pending, exponent))

    def over_exp(self, exponent: Any) -> "_Slope":
        """Divide by e^exponent, which is the value whose derivative this is."""
        # Where that value underflows, its logarithm and the last ones are huge and cancel. They
        # are added first, so that they swallow no other term.
        ratio = functools.reduce(operator.add, reversed(self.pending), -exponent)
        return self._replace(closed=self.closed + ratio, pending=())

    def of_power(self, base: Term, exponent: Any) -> "_Slope":
        """Return the slope of a power, exponent · power / base, given this one of its base."""
        log_size: complements.Lazy
        sign, log_size = self.sign, base.log
        if not base.positive:
            value, log_size = complements.as_a_base(base)
            sign *= complements.sign_of_power(value, exponent - 1)
        relative = self._replace(sign=sign).over_exp(log_size())
        return relative.times(exponent).times_exp(exponent * log_size())


def _chained(equation: JaxprEqn, inputs: list[Term], k: int, result: Term, slope: _Slope) -> _Slope:
    """Return the slope of an operation's result, given the `slope` of its input number k."""
    x, other = inputs[k], inputs[-1 - k]
    match equation.primitive.name, k:
        case ("add", _) | ("sub", 0):
            return slope
        case ("sub", 1) | ("neg", 0):
            return slope.times(-1)
        case "mul", _:
            return slope.times(other.value())
        case "div", 0:
            return slope.times(1 / other.value())
        case "div", 1:
            return slope.of_power(x, -1.0).times(other.value())
        case "pow", 0:
            return slope.of_power(x, other.value())
        case "pow", 1:
            return slope.times(other.log()).times_exp(x.value() * other.log())
        case "integer_pow", 0:
            return slope.of_power(x, float(equation.params["y"]))
        case "square", 0:
            return slope.of_power(x, 2.0)
        case "sqrt", 0:
            return slope.of_power(x, 0.5)
        case "exp" | "expm1", 0:
            return slope.times_exp(x.value())
        case "log" | "log1p", 0:
            return slope.over_exp(result.value())
    raise NoChain


def _range(name: str, ranges: list[_Range]) -> _Range | None:
    """Return the range of an operation's result, or None unless it is defined and monotone."""
    place, least = _DOMAINS.get(name, (0, -np.inf))
    if name not in _MONOTONE or ranges[place][0] < least:
        return None
    with np.errstate(all="ignore"):
        corners = _MONOTONE[name](*np.meshgrid(*np.add(ranges, 0.0)))  # adding 0 clears a −0
    # A corner such as 0·∞ is NaN, and lies between those beside it.
    corners = corners[~np.isnan(corners)]
    return (corners.min(), corners.max()) if len(corners) else None


class _WithSlopes(Interpreter):
    """An evaluator that also finds each term's range, and its slope if time occurs in it."""

    def __init__(self) -> None:
        super().__init__(REPAIRED)
        self.ranges: dict[Term, _Range] = {}
        self.slopes: dict[Term, _Slope] = {}
        self.within_logs: dict[Term, _Slope] = {}  # for each logarithm, its argument's slope
        self.may_be_nan = False

    def bounded(self, term: Term, within: _Range) -> Term:
        self.ranges[term] = within
        term.positive |= bool(within[0] >= 0 and within[1] > 0)
        return term

    def operate(self, equation: JaxprEqn, inputs: list[Term]) -> list[Term]:
        results = super().operate(equation, inputs)
        self._note_range(equation, inputs, results[0])
        if len(moving := [k for k, x in enumerate(inputs) if x in self.slopes]) > 1:
            raise NoChain
        for k in moving:
            slope = self.slopes[inputs[k]]
            self.slopes.setdefault(results[0], _chained(equation, inputs, k, results[0], slope))
            if equation.primitive.name in ("log", "log1p"):
                self.within_logs[results[0]] = slope
        return results

    def _note_range(self, equation: JaxprEqn, inputs: list[Term], result: Term) -> None:
        name = equation.primitive.name
        ranges = [
            (x.number, x.number) if isinstance(x, Constant) else self.ranges.get(x, _ANY)
            for x in inputs
        ]
        if name in ("integer_pow", "square"):
            name, ranges = "pow", [*ranges, (equation.params.get("y", 2),) * 2]
        if within := ranges and _range(name, ranges):
            self.bounded(result, within)
        else:
            self.may_be_nan = True


def log_density(
    log_survival: Callable[..., Array], positive: Sequence[bool], time: Array, *params: Array
) -> Array:
    """Return ln f at one time, from ln S as a function of numbers, or raise `NoChain`.

    `positive` tells, for each parameter, whether it is known to be.

    >>> with jax.enable_x64(True):
    ...     frechet = lambda t: jnp.log(1 - jnp.exp(-1 / t))
    ...     print(log_density(frechet, [], jnp.exp(-7.0)).round(3))
    -1082.633
    """
    numbers, lows = (time, *params), [0.0 if x else -np.inf for x in (True, *positive)]
    walk = _WithSlopes()
    terms = [walk.bounded(known(x), (low, np.inf)) for x, low in zip(numbers, lows, strict=True)]
    walk.slopes[terms[0]] = _Slope()
    (result,) = walk.run(jax.make_jaxpr(log_survival)(*numbers), terms)
    if result not in walk.slopes:
        raise NoChain
    # f = −S·d ln S/dt, and the last factor of that slope is often 1/S.
    slope = walk.within_logs.get(result) or walk.slopes[result].times_exp(result.value())
    found = slope.over_exp(0.0).closed + log(jnp.abs(slope.constant))
    sign = slope.sign * jnp.sign(slope.constant)

    # Beyond the end of its support, a formula for S may rise, or be negative.
    defined = functools.reduce(operator.and_, map(operator.gt, numbers, lows), sign != 1)
    if walk.may_be_nan:
        defined &= ~jnp.isnan(result.value())
    # A sum that is not finite had a term that overflowed, where f is 0.
    otherwise = jnp.where(defined, -jnp.inf, jnp.nan)
    return jnp.where(defined & (sign == -1) & jnp.isfinite(found), found, otherwise)
