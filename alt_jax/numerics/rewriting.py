"""Run a user's function with our operations in place of some of JAX's.

The function is traced, and the trace is evaluated on terms (see `complements`) by a table of rules.
"""

import functools
import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Jaxpr, JaxprEqn, Literal, Var, jaxprs_in_params

from alt_jax.numerics import complements
from alt_jax.numerics.complements import Choice, Constant, Term, known
from alt_jax.numerics.elementary import expm1, log, log1p

if TYPE_CHECKING:
    from jax.extend.core import ClosedJaxpr

# Rules are keyed by the name of a primitive. One that returns None leaves the operation to JAX.
Rules = Mapping[str, Callable[..., Term | None]]


def _bound(x: Term, y: Term, beyond: Callable[[Array, Array], Array]) -> Term | None:
    """Return the minimum or maximum of a term and a constant, or None to leave it to JAX."""
    x, y = (y, x) if isinstance(x, Constant) else (x, y)
    if not (x.sharp and isinstance(y, Constant)):
        return None
    return Choice(beyond(x.value(), y.value()), y, x)


def _select(condition: Term, *cases: Term) -> Term | None:
    if condition.value().dtype != bool or not any(map(complements.may_cancel, cases)):
        return None
    return Choice(condition.value(), *reversed(cases))


def _fixed_power(x: Term, exponent: float, function: Callable[[Array], Array]) -> Term | None:
    if not x.sharp:
        return None
    return complements.power(x, Constant(exponent), lambda: function(x.value()))


# JAX has too few derivatives of these in their shapes.
_DIFFERENTIABLE: Rules = {
    "igamma": complements.incomplete_gamma,
    "igammac": lambda a, x: complements.incomplete_gamma(a, x).linear(1, -1),
    "regularized_incomplete_beta": complements.incomplete_beta,
}
_VECTORISED: Rules = {
    "log": lambda x: known(log(x.value())),
    "log1p": lambda x: known(log1p(x.value())),
    "expm1": lambda x: known(expm1(x.value())),
    "pow": lambda x, y: known(complements.power(known(x.value()), y).value()),
}
REPAIRED: Rules = {
    **_DIFFERENTIABLE,
    "add": complements.add,
    "sub": complements.subtract,
    "neg": lambda x: x.linear(0, -1),
    "mul": complements.multiply,
    "div": complements.divide,
    "pow": complements.power,
    "integer_pow": lambda x, y: _fixed_power(x, y, lambda base: base**y),
    "square": lambda x: _fixed_power(x, 2, jnp.square),
    "sqrt": lambda x: _fixed_power(x, 0.5, jnp.sqrt),
    "exp": complements.exponential,
    "expm1": complements.exp_minus_one,
    "log": lambda x: known(x.log()),
    "log1p": lambda x: known(x.linear(1, 1).log()),
    "logistic": complements.logistic,
    "tanh": complements.tanh,
    "erf": complements.erf,
    "erfc": complements.erfc,
    "ndtr": complements.normal,  # a jitted function in jax 0.12, and `erf` with `select_n` before
    "select_n": _select,
    "min": lambda x, y: _bound(x, y, lax.gt),
    "max": lambda x, y: _bound(x, y, lax.lt),
}


def _unrepaired(jaxpr: "ClosedJaxpr") -> Rules:
    return _VECTORISED if _is_plain(jaxpr) else {}


# The rules that `repaired` applies to a trace, if they are not its own.
_instead: ContextVar[Callable[["ClosedJaxpr"], Rules] | None] = ContextVar("instead", default=None)


def rewritten(function: Callable[..., Array]) -> Callable[..., Array]:
    """Return the function, with two derivatives in the shapes of any `gammainc` or `betainc`."""
    return _with_rules(function, lambda _: _DIFFERENTIABLE)


def vectorised(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the same function with vectorised logarithms, and with its arithmetic as written."""
    return _with_rules(function, lambda _: {**_DIFFERENTIABLE, **_VECTORISED})


def repaired(function: Callable[..., Array]) -> Callable[..., Array]:
    """Return the function as `rewritten` does, with vectorised logs and 1 − x exact near x = 1.

    >>> with jax.enable_x64(True):
    ...     print(repaired(lambda t: jnp.log(1 - (1 - jnp.exp(-t)) ** 2))(100.0).round(4))
    -99.3069
    """
    return _with_rules(
        function, lambda jaxpr: rules(jaxpr) if (rules := _instead.get()) else REPAIRED
    )


def untouched() -> AbstractContextManager[None]:
    """Make `repaired` change no operation, while tracing in this context."""
    return _ruled_by(lambda _: {})


def as_written() -> AbstractContextManager[None]:
    """Make `repaired` leave arithmetic as it is written, while tracing in this context.

    Stored studies recognise a family by the values so computed.
    """
    return _ruled_by(_unrepaired)


@contextmanager
def _ruled_by(rules: Callable[["ClosedJaxpr"], Rules]) -> Iterator[None]:
    token = _instead.set(rules)
    try:
        yield
    finally:
        _instead.reset(token)


def _is_plain(jaxpr: "Jaxpr | ClosedJaxpr") -> bool:
    """Return whether a trace has no loops, branches or derivative rules of its own."""
    return all(
        equation.primitive.name == "jit" and _is_plain(inner)
        for equation in jaxpr.eqns
        for inner in jaxprs_in_params(equation.params)
    )


def _with_rules(
    function: Callable[..., Array], rules: Callable[["ClosedJaxpr"], Rules]
) -> Callable[..., Array]:
    """Return a function that traces `function`, and evaluates the trace by `rules(trace)`."""

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Array:
        trace = jax.make_jaxpr(lambda a, k: function(*a, **k), return_shape=True)
        closed, result = trace(args, kwargs)
        arguments = [known(jnp.asarray(leaf)) for leaf in jax.tree.leaves((args, kwargs))]
        terms = Interpreter(rules(closed)).run(closed, arguments)
        arrays = map(_array, terms, closed.outvars)
        return jax.tree.unflatten(jax.tree.structure(result), arrays)

    return call


def _is_double(variable: Var | Literal) -> bool:
    return getattr(variable.aval, "dtype", None) == jnp.float64


def _array(term: Term, variable: Any) -> Array:
    """Return a term's value at its variable's shape. Terms broadcast, so one may be smaller."""
    value = term.value()
    return jnp.broadcast_to(value, variable.aval.shape) if _is_double(variable) else value


def _changes_nothing(equation: JaxprEqn) -> bool:
    """Return whether an operation is only a NumPy-style broadcast, or an idle cast or reshape."""
    if equation.primitive.name == "broadcast_in_dim":
        rank, axes = len(equation.params["shape"]), equation.params["broadcast_dimensions"]
        return _is_double(equation.invars[0]) and tuple(axes) == (*range(rank - len(axes), rank),)
    both = (*equation.invars, *equation.outvars)
    if equation.primitive.name == "reshape":
        return not any(getattr(x.aval, "shape", None) for x in both)
    return equation.primitive.name == "convert_element_type" and all(map(_is_double, both))


class Interpreter:
    """An evaluator of traces on terms. An expression that is written twice gives one term."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.constant = functools.cache(Constant)
        self.seen: dict[Hashable, Term | None] = {}

    def run(self, jaxpr: "ClosedJaxpr", arguments: Sequence[Term]) -> list[Term]:
        given = [*map(self.given, jaxpr.consts), *arguments]
        terms = dict(zip([*jaxpr.constvars, *jaxpr.invars], given, strict=True))

        def read(variable: Var | Literal) -> Term:
            if not isinstance(variable, Literal):
                return terms[variable]
            if _is_double(variable) and not np.ndim(variable.val) and math.isfinite(variable.val):
                return self.constant(float(variable.val))
            return self.given(variable.val)

        for equation in jaxpr.eqns:
            outputs = self.evaluate(equation, list(map(read, equation.invars)))
            terms.update(zip(equation.outvars, outputs, strict=True))
        return list(map(read, jaxpr.outvars))

    @staticmethod
    def given(array: Any) -> Term:
        return known(jnp.asarray(array))

    def evaluate(self, equation: JaxprEqn, inputs: list[Term]) -> list[Term]:
        if _changes_nothing(equation):
            return inputs
        if equation.primitive.name == "jit" and not self.rule_for(equation):
            return self.run(equation.params["jaxpr"], inputs)
        return self.operate(equation, inputs)

    def operate(self, equation: JaxprEqn, inputs: list[Term]) -> list[Term]:
        """Return the results of one operation: by its rule, or else by JAX."""
        primitive, params = equation.primitive, equation.params
        if rule := self.rule_for(equation):
            arguments = (*inputs, params["y"]) if primitive.name == "integer_pow" else tuple(inputs)
            if (rule, arguments) not in self.seen:
                self.seen[rule, arguments] = rule(*arguments)
            if term := self.seen[rule, arguments]:
                return [term]
        arrays = map(_array, inputs, equation.invars)
        output = primitive.bind(*arrays, **primitive.get_bind_params(params))
        return list(map(known, output if primitive.multiple_results else [output]))

    def rule_for(self, equation: JaxprEqn) -> Callable[..., Term | None] | None:
        name = equation.primitive.name
        if name == "jit" and equation.params["name"] == "ndtr" and len(equation.invars) == 1:
            name = "ndtr"
        return self.rules[name] if name in self.rules and _is_double(equation.outvars[0]) else None
