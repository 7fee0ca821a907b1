"""Change a function's trace, and every trace within it, such as the body of a loop."""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import Jaxpr, JaxprEqn, jaxpr_as_fun, jaxprs_in_params


def with_each_trace(
    change: Callable[[Jaxpr], Jaxpr], function: Callable[..., Any]
) -> Callable[..., Any]:
    """Return the function with `change` applied to its trace, and then to those left inside."""

    def changed(*arguments: Any) -> Any:
        traced, results = jax.make_jaxpr(function, return_shape=True)(*arguments)
        found = jaxpr_as_fun(_Changer(change).program(traced))(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(results), found)

    return changed


class _Changer:
    """A walk through nested traces. One that is called twice stays one, to be lowered once."""

    def __init__(self, change: Callable[[Jaxpr], Jaxpr]) -> None:
        self._change = change
        self._done: dict[Any, Any] = {}

    def program(self, old: Any) -> Any:
        """Return a changed jaxpr, open or closed."""
        if not hasattr(old, "eqns"):
            return old
        if old not in self._done:
            if isinstance(old, Jaxpr):
                new = self._change(old)
                self._done[old] = new.replace(eqns=list(map(self._equation, new.eqns)))
            else:  # before jax 0.12, a closed jaxpr wraps an open one
                self._done[old] = old.replace(jaxpr=self.program(old.jaxpr))
        return self._done[old]

    def _equation(self, equation: JaxprEqn) -> JaxprEqn:
        inner = {
            name: jax.tree.map(self.program, value)
            for name, value in equation.params.items()
            if list(jaxprs_in_params({name: value}))
        }
        return equation.replace(params=equation.params | inner) if inner else equation
