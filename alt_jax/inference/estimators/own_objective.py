"""A user's objective, which is written for one group of one sample."""

import copy
import functools
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Matrices
from alt_jax.engine.precision import double_precision
from alt_jax.engine.tracing import NUMBER, Traced
from alt_jax.errors import InputError
from alt_jax.inference.estimators.estimator import Estimator, GroupRows, Life
from alt_jax.inference.estimators.grouping import by_group
from alt_jax.inference.estimators.objectives import Prepared, summed
from alt_jax.model.lifetimes import lifetime
from alt_jax.model.lives import Form, Lifetime
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Sample
from alt_jax.model.schedule import Schedule
from alt_jax.numerics.derivatives import Coordinates, Expansion
from alt_jax.numerics.newton import Maximum

# Stored studies know an objective by its values on these rows and lives, so they are fixed.
_EXACT = np.array(
    [[0.2, 1, 0.2, 1, 0.1], [0.5, 1, 0.5, 2, 0.25], [1.1, 1, 1.1, 1, 0.4], [1.5, 0, 1.5, 5, 0]]
)
_INSPECTED = np.array(
    [[0, 1, 0.4, 2, 0], [0.4, 1, 1, 3, 0], [1, 1, 1.5, 1, 0], [1.5, 0, 1.5, 4, 0]]
)
_PADDING = np.array([[1.5, 0, 1.5, 0, 0]])
_LIVES = ((1.0, 1.0), (1.7, 0.6), (0.6, 2.5), (3.0, 1.4))


class _Weibull(NamedTuple):
    """Stands in for any life."""

    shape: Array
    scale: Array

    def log_survival(self, time: Array) -> Array:
        return -((time / self.scale) ** self.shape)

    def log_density(self, time: Array) -> Array:
        age = time / self.scale
        return jnp.log(self.shape / self.scale * age ** (self.shape - 1)) - age**self.shape


class _OneLife:
    """Times may have any shape, and may be 0."""

    def __init__(self, life: Lifetime) -> None:
        self._life = life

    def log_survival(self, time: Array) -> Array:
        begun = jnp.asarray(time) > 0
        values = self._life.log_survival(jnp.where(begun, time, 1.0).reshape(-1, 1))
        return jnp.where(begun, values.reshape(begun.shape), 0.0)

    def log_density(self, time: Array) -> Array:
        time = jnp.asarray(time, float)
        return self._life.log_density(time.reshape(-1, 1)).reshape(time.shape)


class OwnObjective:
    """Compiled code is found by the objective's trace. One that has since changed is refused."""

    def __init__(self, estimator: Estimator) -> None:
        self._name = f"{type(estimator).__name__}.objective"
        with double_precision():
            self._estimator = copy.deepcopy(estimator)
        self._first = self._trace(len(_EXACT))
        self._check_padding()

    def values(self) -> np.ndarray:
        """On fixed rows and lives."""
        return np.concatenate([self._values(rows) for rows in (_EXACT, _INSPECTED)])

    def prepare(self, parametrization: Parametrization, chunk: Chunk, sample: Sample) -> Prepared:
        if parametrization.form.causes:
            raise InputError(
                f"{self._name} sees the whole unit's life and no causes, so it cannot tell "
                "CompetingRisks apart. Give your estimator as a function of the Data."
            )
        if self._trace(len(_EXACT)) != self._first:
            raise InputError(
                f"{self._name}, or something that it reads, has changed since the fit. Fit again."
            )
        rows, profiles = by_group(parametrization, chunk, sample)
        return Prepared(_Mapped(self._trace(len(rows.time)), self._estimator), profiles, rows)

    def covariance(
        self, parametrization: Parametrization, chunk: Chunk, prepared: Prepared, found: Maximum
    ) -> Matrices:
        return np.full_like(found.covariance, np.nan)

    def _trace(self, size: int) -> Traced:
        rows = GroupRows(*[jax.ShapeDtypeStruct((size,), np.float64)] * 5)  # type: ignore[arg-type]
        try:
            life = _Weibull(NUMBER, NUMBER)  # type: ignore[arg-type]
            return Traced(functools.partial(_total, self._estimator), life, rows)
        except (TypeError, IndexError, AttributeError) as error:
            raise InputError(
                f"{self._name}(life, rows) must be a JAX function: use jax.numpy in place of math "
                "and numpy, and jnp.where in place of `if` and of picking rows. life has "
                f"log_survival and log_density, and rows has {', '.join(GroupRows._fields)}. "
                f"It raised: {str(error).splitlines()[0]}"
            ) from error

    def _values(self, table: np.ndarray) -> np.ndarray:
        with double_precision():
            rows, lives = GroupRows(*jnp.asarray(table.T)), _Weibull(*jnp.asarray(_LIVES).T)
            total = jax.vmap(functools.partial(_total, self._estimator), (0, None))
            return np.asarray(jax.jit(total)(lives, rows))

    def _check_padding(self) -> None:
        """Padding may add a constant to the objective, or scale it, and nothing more."""
        for table in (_EXACT, _INSPECTED):
            padded = np.vstack([table[:-1], _PADDING, _PADDING, table[-1:], _PADDING])
            with np.errstate(all="ignore"):
                changes = [np.diff(self._values(rows)) for rows in (table, padded)]
                plain, found = (x / np.linalg.norm(x) for x in changes)
            if np.isfinite(plain).all() and not np.allclose(found, plain, atol=1e-8):
                raise InputError(
                    f"{self._name} changes with the rows whose count is 0, which are padding. "
                    "Weigh each term by rows.count, or use jnp.where(rows.count > 0, term, 0)."
                )


def _total(estimator: Estimator, life: Life, rows: GroupRows) -> Array:
    return jnp.sum(estimator.objective(life, rows), dtype=float)


@dataclass(frozen=True)
class _Mapped:
    trace: Traced
    estimator: Estimator = field(compare=False)

    def __call__(
        self, form: Form, schedule: Schedule, profiles: Array, rows: GroupRows
    ) -> Expansion:
        def of_group(profile: Array, rows: GroupRows, point: Coordinates) -> Array:
            life = lifetime(form, [u[None] for u in point], schedule.select(profile[None]))
            return _total(self.estimator, _OneLife(life), rows)

        of_lanes = jax.vmap(jax.vmap(of_group, (0, 1, None)), (None, -1, -1), -1)
        return summed(lambda u: of_lanes(profiles, rows, u)[None], (rows.count > 0).any(axis=0))
