"""Arithmetic that keeps 1 − x beside x, so that `log(1 - F)` holds its digits in both tails.

A term is an array in a user's formula, with its complement and the logarithms of both. Each is
computed only if the formula comes to need it.
"""

import functools
import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from alt_jax.numerics.beta import log_incomplete_beta
from alt_jax.numerics.elementary import expm1, log, log1mexp, log1p, log_given, reciprocal, softplus
from alt_jax.numerics.gamma import log_incomplete_gamma
from alt_jax.numerics.normal import log_normal_tail

Lazy = Callable[[], Array]
_LOG_OF_NEGLIGIBLE = -40.0  # of a number that is lost when added to 1


class Term:
    """An array x, as functions that give x, 1 − x, ln x and ln(1 − x).

    Attributes:
        sharp: whether the complement is known better than by subtraction.
        addends: if it is a sum, its two terms.
        positive: whether it is known to be, so that its powers need no care for a sign or a 0.
    """

    positive = False

    def __init__(
        self,
        value: Lazy,
        complement: Lazy | None = None,
        logarithm: Lazy | None = None,
        log_complement: Lazy | None = None,
    ) -> None:
        self.sharp = complement is not None
        self.addends: tuple[Term, ...] = ()
        self.value = functools.cache(value)
        self.complement = functools.cache(complement or (lambda: 1 - self.value()))
        self.log = functools.cache(logarithm or self._log)
        self.log_complement = functools.cache(log_complement or self._log_complement)

    def _log(self) -> Array:
        return log_given(self.value(), self.complement()) if self.sharp else log(self.value())

    def _log_complement(self) -> Array:
        return log_given(self.complement(), self.value()) if self.sharp else log1p(-self.value())

    def linear(self, offset: float, factor: float) -> "Term":
        """Return the term offset + factor·x."""
        if (offset, factor) == (0, 1):
            return self
        if offset and offset == -factor:
            return _Flipped(self).linear(0, offset)
        return _Linear(self, offset, factor, lambda: offset + factor * self.value())


def known(array: Array) -> Term:
    """Return the term of an array of which only the value is known."""
    return Term(lambda: array)


class Constant(Term):
    """A term that is a number known while tracing."""

    def __init__(self, number: float) -> None:
        super().__init__(lambda: jnp.float64(number), lambda: jnp.float64(1 - number))
        self.number = number

    def linear(self, offset: float, factor: float) -> Term:
        return Constant(offset + factor * self.number)


class _Flipped(Term):
    """The term 1 − x."""

    def __init__(self, x: Term) -> None:
        super().__init__(x.complement, x.value, x.log_complement, x.log)
        self.x = x

    def linear(self, offset: float, factor: float) -> Term:
        if offset and offset == -factor:
            return self.x.linear(0, offset)
        return super().linear(offset, factor)


class _Linear(Term):
    """The term offset + factor·x. The constants are kept apart, so that they cancel exactly."""

    def __init__(self, x: Term, offset: float, factor: float, value: Lazy) -> None:
        if offset == 1:
            super().__init__(value, lambda: -factor * x.value(), lambda: log1p(factor * x.value()))
        elif offset + factor == 1 and x.sharp:
            super().__init__(value, lambda: factor * x.complement())
        elif offset == 0 and factor > 0 and x.sharp:
            super().__init__(value, logarithm=lambda: math.log(factor) + x.log())
        else:
            super().__init__(value)
        self.x, self.offset, self.factor = x, offset, factor

    def linear(self, offset: float, factor: float) -> Term:
        combined = offset + factor * self.offset, factor * self.factor
        if offset == 0 and self.offset:  # nothing can cancel, and the value may be a sharper one
            return _Linear(self.x, *combined, lambda: factor * self.value())
        return self.x.linear(*combined)


class Choice(Term):
    """The term that is `chosen` where the condition holds, and `other` elsewhere."""

    def __init__(self, condition: Array, chosen: Term, other: Term) -> None:
        # Logarithms come after the choice, which may be there to keep them from a bad argument.
        super().__init__(
            lambda: jnp.where(condition, chosen.value(), other.value()),
            lambda: jnp.where(condition, chosen.complement(), other.complement()),
        )
        self.condition, self.branches = condition, (chosen, other)

    def linear(self, offset: float, factor: float) -> Term:
        return Choice(self.condition, *(x.linear(offset, factor) for x in self.branches))


class Exponential(Term):
    """The term eʸ."""

    positive = True

    def __init__(self, exponent: Lazy) -> None:
        y = functools.cache(exponent)
        super().__init__(lambda: jnp.exp(y()), lambda: -expm1(y()), y, lambda: log1mexp(y()))


class _Power(Term):
    """A term xʸ, whose logarithm is known also where its value underflows."""


class _Decay(Exponential):
    """The term e⁻ᶻ, for a power z. As z underflows, 1 − e⁻ᶻ keeps its logarithm, which is ln z.

    An exponentiated Weibull needs that on the ridge where its shape grows and its power falls.
    """

    def __init__(self, minus_z: _Linear) -> None:
        super().__init__(minus_z.value)

        def log_complement() -> Array:
            log_z = math.log(-minus_z.factor) + minus_z.x.log()
            tiny = log_z < _LOG_OF_NEGLIGIBLE
            return jnp.where(tiny, log_z, log1mexp(jnp.where(tiny, -1.0, minus_z.value())))

        self.log_complement = functools.cache(log_complement)


def exponential(x: Term) -> Term:
    if isinstance(x, _Linear) and x.offset == 0 and x.factor < 0 and isinstance(x.x, _Power):
        return _Decay(x)
    return Exponential(x.value)


def may_cancel(x: Term) -> bool:
    """Return whether x is not constant and is `sharp`, or is linear in a term that is `sharp`."""
    return not isinstance(x, Constant) and (x.sharp or (isinstance(x, _Linear) and x.x.sharp))


def add(x: Term, y: Term) -> Term:
    if isinstance(x, Constant):
        total = y.linear(x.number, 1)
    elif isinstance(y, Constant):
        total = x.linear(y.number, 1)
    else:
        total = known(x.value() + y.value())
    if total is not x and total is not y:  # Adding 0 gives the term itself.
        total.addends = x, y
    return total


def subtract(x: Term, y: Term) -> Term:
    if isinstance(x, Constant):
        return y.linear(x.number, -1)
    return x.linear(-y.number, 1) if isinstance(y, Constant) else known(x.value() - y.value())


def _where_both_near_one(x: Term, y: Term, near: Array, otherwise: Array) -> Array:
    both = (jnp.abs(x.complement()) < 0.5) & (jnp.abs(y.complement()) < 0.5)
    return jnp.where(both, near, otherwise)


def multiply(x: Term, y: Term) -> Term:
    if isinstance(x, Constant):
        return y.linear(0, x.number)
    if isinstance(y, Constant):
        return x.linear(0, y.number)
    value = x.value() * y.value()

    def complement() -> Array:
        return _where_both_near_one(x, y, x.complement() + x.value() * y.complement(), 1 - value)

    # An exponential is positive, and may underflow where its logarithm does not.
    by_logs = isinstance(x, Exponential) or isinstance(y, Exponential)
    return Term(
        lambda: value,
        complement if x.sharp and y.sharp else None,
        (lambda: x.log() + y.log()) if by_logs else None,
    )


def divide(x: Term, y: Term) -> Term:
    if isinstance(y, Constant) and y.number:
        return x.linear(0, 1 / y.number)

    def over_y(top: Array) -> Array:
        return top * reciprocal(y.value())  # a quotient's derivative would square y, and overflow

    def value() -> Array:
        return over_y(x.value())

    def complement() -> Array:
        return _where_both_near_one(x, y, over_y(x.complement() - y.complement()), 1 - value())

    if x in y.addends:  # 1 − x/(x + rest) = rest/(x + rest)
        rest = y.addends[1 - y.addends.index(x)]
        return Term(value, lambda: over_y(rest.value()))
    return Term(value, complement) if x.sharp and y.sharp else known(x.value() / y.value())


def _log_size(x: Term) -> Array:
    """Return ln|x|, but a harmless 0 at x = 0."""
    size = jnp.where(x.value() == 0, 1.0, jnp.abs(x.value()))
    if not x.sharp:
        return log(size)
    return log_given(size, jnp.where(x.value() > 0, x.complement(), 1 - size))


def as_a_base(x: Term) -> tuple[Array, Lazy]:
    """Return x and ln|x|. Where x has underflowed but its logarithm has not, x is kept above 0."""
    if isinstance(x, _Flipped) and isinstance(x.x, _Decay):
        positive = x.log() > -jnp.inf
        base = jnp.where(positive & (x.value() == 0), 1e-300, x.value())
        return base, lambda: jnp.where(positive, x.log(), 0.0)
    return x.value(), functools.partial(_log_size, x)


def sign_of_power(base: Array, exponent: Array | float) -> Array:
    """Return the sign of a power, or its value where the base is 0."""
    halves = exponent / 2 - jnp.floor(exponent / 2)
    sign = jnp.where((base >= 0) | (halves == 0), 1.0, jnp.where(halves == 0.5, -1.0, jnp.nan))
    at_zero = jnp.where(exponent > 0, 0.0, jnp.where(exponent == 0, 1.0, jnp.inf))
    return jnp.where(base == 0, at_zero, sign)


def power(x: Term, y: Term, exact: Lazy | None = None) -> Term:
    """Return the term xʸ. `exact` gives its value in a cheaper way, as for a square."""
    exponent = y.value()
    if isinstance(x, Exponential) or (isinstance(x, Constant) and x.number > 0):
        return Exponential(lambda: exponent * x.log())
    if x.positive:
        y_log_x = Exponential(lambda: exponent * x.log())
        return _Power(exact or y_log_x.value, y_log_x.complement, y_log_x.log)
    base, log_size = as_a_base(x)
    size = Exponential(lambda: exponent * log_size())
    factor = functools.cache(lambda: sign_of_power(base, exponent))

    def value() -> Array:
        # The constant, and not a product with it, whose derivative would be 0·∞.
        signed = jnp.where(base == 0, 1.0, factor()) * size.value()
        return jnp.where(exponent == 0, 1.0, jnp.where(base == 0, factor(), signed))

    def complement() -> Array:
        return jnp.where(base > 0, size.complement(), 1 - result.value())

    def logarithm() -> Array:
        edge = jnp.where(factor() == 0, -jnp.inf, jnp.where(factor() > 0, jnp.inf, jnp.nan))
        return jnp.where(factor() == 1, size.log(), edge)

    result = _Power(exact or value, complement, logarithm)
    return result


def _from_logs(logarithm: Lazy, log_complement: Lazy) -> Term:
    lower, upper = functools.cache(logarithm), functools.cache(log_complement)
    return Term(lambda: jnp.exp(lower()), lambda: jnp.exp(upper()), lower, upper)


def exp_minus_one(x: Term) -> Term:
    return exponential(x).linear(-1, 1)


def logistic(x: Term) -> Term:
    return _from_logs(lambda: -softplus(-x.value()), lambda: -softplus(x.value()))


def tanh(x: Term) -> Term:
    return _Linear(logistic(x.linear(0, 2)), -1, 2, lambda: jnp.tanh(x.value()))


def normal(z: Term) -> Term:
    """Return the term Φ(z)."""
    return Term(
        lambda: lax.erfc(-z.value() / math.sqrt(2)) / 2,
        lambda: lax.erfc(z.value() / math.sqrt(2)) / 2,
        lambda: log_normal_tail(-z.value()),
        lambda: log_normal_tail(z.value()),
    )


def erf(x: Term) -> Term:
    return _Linear(normal(x.linear(0, math.sqrt(2))), -1, 2, lambda: lax.erf(x.value()))


def erfc(x: Term) -> Term:
    return normal(x.linear(0, -math.sqrt(2))).linear(0, 2)


def _from_tails(log_tail: Callable[[bool], Array], valid: Array, none: Array, every: Array) -> Term:
    """Return a distribution function from its log tails. It is 0 at `none` and 1 at `every`."""

    def logarithm(upper: bool) -> Array:
        whole, empty = (none, every) if upper else (every, none)
        value = jnp.where(whole, 0.0, jnp.where(empty, -jnp.inf, log_tail(upper)))
        return jnp.where(valid, value, jnp.nan)

    return _from_logs(lambda: logarithm(False), lambda: logarithm(True))


def incomplete_gamma(shape: Term, limit: Term) -> Term:
    a, x = shape.value(), limit.value()
    none, every = x == 0, x == jnp.inf
    inside = jnp.where(none | every, 1.0, x)
    return _from_tails(
        lambda upper: log_incomplete_gamma(a, inside, upper=upper), a > 0, none, every
    )


def incomplete_beta(first: Term, second: Term, limit: Term) -> Term:
    a, b = first.value(), second.value()
    none, every = limit.value() == 0, limit.complement() == 0
    x = Choice(none | every, Constant(0.5), limit)
    return _from_tails(
        lambda upper: log_incomplete_beta(a, b, x.log(), x.log_complement(), upper=upper),
        (a > 0) & (b > 0),
        none,
        every,
    )
