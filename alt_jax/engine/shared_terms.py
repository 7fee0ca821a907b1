"""Store the terms that several of XLA's loops would otherwise each compute again.

XLA makes a loop for each result, and repeats in it all the cheap operations that lead there. The
entries of a Hessian share hundreds of those, and nobody can mark them by hand in a user's formula.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn, Literal, Primitive, Var

Atom = Var | Literal

# A term is stored if that saves this many operations. Each store is one more loop to compile.
_LEAST_SAVING = 8
# The operations that call a trace, with the name of the parameter that holds it.
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}
# XLA repeats these in each loop that needs them. The first kind costs next to nothing.
_MOVES = {
    "bitcast_convert_type", "broadcast_in_dim", "concatenate", "convert_element_type", "copy",
    "dynamic_slice", "iota", "reshape", "slice", "split", "squeeze", "stack", "stop_gradient",
    "transpose", "unstack",
}  # fmt: skip
_CHEAP = {
    "abs", "add", "add_any", "and", "eq", "floor", "ge", "gt", "integer_pow", "is_finite", "le",
    "lt", "max", "min", "mul", "ne", "neg", "not", "or", "select_n", "shift_left",
    "shift_right_arithmetic", "shift_right_logical", "sign", "square", "sub", "xor",
}  # fmt: skip
# It computes these within a loop that alone needs them, and otherwise stores them by itself.
_COSTLY = {"div", "erf", "exp", "expm1", "log", "log1p", "logistic", "pow", "rsqrt", "sqrt", "tanh"}


def with_shared_terms_stored(store: Primitive, jaxpr: Jaxpr) -> Jaxpr:
    """Return the trace with each distinct term once, and with `store` after the most repeated.

    Derivative rules are dropped, so the result is fit only to be compiled.
    """
    if jaxpr.effects:  # they must keep their number and their order
        return jaxpr
    terms = _DistinctTerms(store)
    results = terms.of(jaxpr, [*jaxpr.constvars, *jaxpr.invars])
    equations = _with_stores(store, _needed(terms.equations, results), results)
    return jaxpr.replace(eqns=equations, outvars=results)


class _DistinctTerms:
    """A list of operations with calls written out, in which no two compute the same.

    XLA would merge equal terms too, but too late for their uses to be counted.
    """

    def __init__(self, store: Primitive) -> None:
        self.equations: list[JaxprEqn] = []
        self._store = store
        self._known: dict[Hashable, list[Atom]] = {}
        self._ones: set[Atom] = set()

    def of(self, jaxpr: Jaxpr, arguments: Sequence[Atom]) -> list[Atom]:
        """Add a trace's operations on these arguments, and return its results."""
        names = dict(zip([*jaxpr.constvars, *jaxpr.invars], arguments, strict=True))

        def read(atoms: Sequence[Atom]) -> list[Atom]:
            return [x if isinstance(x, Literal) else names[x] for x in atoms]

        for equation in jaxpr.eqns:
            outputs = self._add(equation, read(equation.invars))
            names.update(zip(equation.outvars, outputs, strict=True))
        return read(jaxpr.outvars)

    def _add(self, equation: JaxprEqn, inputs: list[Atom]) -> list[Atom]:
        name = equation.primitive.name
        if name in _CALLS and self._can_write_out(called := equation.params[_CALLS[name]]):
            return self.of(getattr(called, "jaxpr", called), inputs)
        if name == "mul":  # Forward derivatives begin with products by 1.
            for one, other in inputs, inputs[::-1]:
                if self._is_one(one) and other.aval == equation.outvars[0].aval:
                    return [other]
        operands = (frozenset if name in ("add", "add_any", "mul") else tuple)(map(_key, inputs))
        key = equation.primitive, operands, tuple(equation.params.items()), equation.ctx
        if key not in self._known:
            outputs = [Var(x.aval) for x in equation.outvars]
            self._known[key] = [*outputs]
            self.equations.append(equation.replace(invars=inputs, outvars=outputs))
            if name in ("broadcast_in_dim", "convert_element_type") and self._is_one(inputs[0]):
                self._ones.update(outputs)
        return self._known[key]

    def _can_write_out(self, called: Any) -> bool:
        # A function that ends in a store, as a logarithm does, shares nothing with its caller.
        return not called.consts and not (called.eqns and called.eqns[-1].primitive is self._store)

    def _is_one(self, atom: Atom) -> bool:
        if not isinstance(atom, Literal):
            return atom in self._ones
        return _is_number(atom) and bool(atom.val == 1)


def _key(atom: Atom) -> Hashable:
    if not isinstance(atom, Literal):
        return atom
    return (atom.aval, np.asarray(atom.val).tobytes()) if _is_number(atom) else id(atom)


def _is_number(literal: Any) -> bool:
    """Return whether a constant is one number: not an array, a key or an integer's derivative."""
    return not literal.aval.shape and jax.dtypes.issubdtype(literal.aval.dtype, np.number)


def _variables(atoms: Iterable[Atom]) -> set[Var]:
    return {x for x in atoms if not isinstance(x, Literal)}


def _needed(equations: list[JaxprEqn], results: list[Atom]) -> list[JaxprEqn]:
    """Return the operations on which the results depend."""
    live, kept = _variables(results), []
    for equation in reversed(equations):
        if not live.isdisjoint(equation.outvars):
            kept.append(equation)
            live |= _variables(equation.invars)
    return kept[::-1]


def _work(equations: list[JaxprEqn], results: list[Atom]) -> Counter[Var]:
    """Count, for each term, the cheap operations that lead to it and to nothing else."""
    uses = Counter(x for equation in equations for x in _variables(equation.invars))
    uses.update(_variables(results))
    work: Counter[Var] = Counter()
    for equation in equations:
        if (name := equation.primitive.name) in _CHEAP or name in _MOVES:
            before = sum(work[x] for x in _variables(equation.invars) if uses[x] == 1)
            work[equation.outvars[0]] = before + (name in _CHEAP)
    return work


def _with_stores(
    store: Primitive, equations: list[JaxprEqn], results: list[Atom]
) -> list[JaxprEqn]:
    """Go back from the results, and store each term that too many loops would repeat."""
    work, backwards = _work(equations, results), []
    # The loops that need each term. A loop is known by the term that it stores.
    loops = defaultdict(set, {x: {x} for x in _variables(results)})
    for equation in reversed(equations):
        name, term = equation.primitive.name, equation.outvars[0]
        within = set().union(*(loops[x] for x in equation.outvars))
        saving = (len(within) - 1) * work[term]
        if name in _CHEAP and saving >= _LEAST_SAVING and _is_float_array(term):
            computed = Var(term.aval)
            backwards.append(equation.replace(primitive=store, invars=[computed], params={}))
            equation, within = equation.replace(outvars=[computed]), {term}
        elif not (name in _CHEAP or name in _MOVES or (name in _COSTLY and len(within) == 1)):
            within = {term}
        backwards.append(equation)
        for x in _variables(equation.invars):
            loops[x] |= within
    return backwards[::-1]


def _is_float_array(term: Any) -> bool:
    return term.aval.dtype == np.float64 and term.aval.size > 1
