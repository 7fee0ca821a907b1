"""A user's objective, which is written for one group of one sample."""

import copy
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.precision import double_precision
from alt_jax.engine.tracing import NUMBER, Traced
from alt_jax.errors import InputError
from alt_jax.inference.estimator import Estimator, GroupRows, Life

# Stored studies identify an objective by its values on these rows and lives, so they are fixed.
_EXACT = np.array(
    [[0.2, 1, 0.2, 1, 0.1], [0.5, 1, 0.5, 2, 0.25], [1.1, 1, 1.1, 1, 0.4], [1.5, 0, 1.5, 5, 0]]
)
_INSPECTED = np.array(
    [[0, 1, 0.4, 2, 0], [0.4, 1, 1, 3, 0], [1, 1, 1.5, 1, 0], [1.5, 0, 1.5, 4, 0]]
)
_PADDING = np.array([[1.5, 0, 1.5, 0, 0]])
_LIVES = ((1.0, 1.0), (1.7, 0.6), (0.6, 2.5), (3.0, 1.4))


class _Weibull(NamedTuple):
    """A Weibull life, which stands in for any life when an objective is traced or checked."""

    shape: Array
    scale: Array

    def log_survival(self, time: Array) -> Array:
        return -((time / self.scale) ** self.shape)

    def log_density(self, time: Array) -> Array:
        age = time / self.scale
        return jnp.log(self.shape / self.scale * age ** (self.shape - 1)) - age**self.shape


class TracedObjective:
    """A checked copy of a user's `Estimator`, whose objective can be traced for any group size.

    Compiled code is looked up by that trace. An objective that has since changed is refused.
    """

    def __init__(self, estimator: Estimator) -> None:
        self.name = f"{type(estimator).__name__}.objective"
        with double_precision():
            self.estimator = copy.deepcopy(estimator)
        self._first = self._trace(len(_EXACT))
        self._check_padding()

    def values(self) -> np.ndarray:
        """Return the objective's values on fixed rows and lives, which serve as its fingerprint."""
        return np.concatenate([self._values(rows) for rows in (_EXACT, _INSPECTED)])

    def traced(self, rows: int) -> Traced:
        """Return the objective for a group with so many rows, unless it has since changed."""
        if self._trace(len(_EXACT)) != self._first:
            raise InputError(
                f"{self.name}, or something that it reads, has changed since the fit. Fit again."
            )
        return self._trace(rows)

    def _trace(self, size: int) -> Traced:
        rows = GroupRows(*[jax.ShapeDtypeStruct((size,), np.float64)] * 5)  # type: ignore[arg-type]
        try:
            life = _Weibull(NUMBER, NUMBER)  # type: ignore[arg-type]
            return Traced(functools.partial(total_objective, self.estimator), life, rows)
        except (TypeError, IndexError, AttributeError) as error:
            raise InputError(
                f"{self.name}(life, rows) must be a JAX function: use jax.numpy in place of math "
                "and numpy, and jnp.where in place of `if` and of picking rows. life has "
                f"log_survival and log_density, and rows has {', '.join(GroupRows._fields)}. "
                f"It raised: {str(error).splitlines()[0]}"
            ) from error

    def _values(self, table: np.ndarray) -> np.ndarray:
        with double_precision():
            rows, lives = GroupRows(*jnp.asarray(table.T)), _Weibull(*jnp.asarray(_LIVES).T)
            total = jax.vmap(functools.partial(total_objective, self.estimator), (0, None))
            return np.asarray(jax.jit(total)(lives, rows))

    def _check_padding(self) -> None:
        """Raise if padding rows do more than add a constant to the objective, or scale it."""
        for table in (_EXACT, _INSPECTED):
            padded = np.vstack([table[:-1], _PADDING, _PADDING, table[-1:], _PADDING])
            with np.errstate(all="ignore"):
                changes = [np.diff(self._values(rows)) for rows in (table, padded)]
                plain, found = (x / np.linalg.norm(x) for x in changes)
            if np.isfinite(plain).all() and not np.allclose(found, plain, atol=1e-8):
                raise InputError(
                    f"{self.name} changes with the rows whose count is 0, which are padding. "
                    "Weigh each term by rows.count, or use jnp.where(rows.count > 0, term, 0)."
                )


def total_objective(estimator: Estimator, life: Life, rows: GroupRows) -> Array:
    return jnp.sum(estimator.objective(life, rows), dtype=float)
