"""The base class of all estimators, and the arguments that a user's own objective is given."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

from jax import Array

from alt_jax import validation
from alt_jax.engine.lanes import Lanes


class Life(Protocol):
    """The fitted model under one group's stress."""

    def log_survival(self, time: Array) -> Array: ...
    def log_density(self, time: Array) -> Array: ...


class GroupRows(NamedTuple):
    """One group's rows: its exact failures in order of time, any intervals, and its survivors.

    The first four columns are those of `Data`. Each kind of row is followed by padding, whose count
    is 0 and whose time is harmless.
    """

    time: Array
    event: Array
    upper: Array  # the same as `time`, except for a failure in an interval
    count: Lanes  # type: ignore[assignment]
    position: Array  # of an exact failure, the expected F there: i/(n + 1) with no censoring


class Estimator:
    """A way from data to estimates. For your own, subclass it with `objective` or `estimate`.

    >>> import alt_jax as aj, jax.numpy as jnp
    >>> class OnWeibullPaper(aj.Estimator):
    ...     def objective(self, life, rows):
    ...         exact = rows.position > 0
    ...         hazard = -jnp.log1p(-jnp.where(exact, rows.position, 0.5))
    ...         miss = jnp.log(-life.log_survival(rows.time) / hazard)
    ...         return -jnp.sum(rows.count * exact * miss**2)
    >>> aj.fit(aj.Model(aj.Weibull()), aj.Data([16, 34, 53, 75]), estimator=OnWeibullPaper())
    Fit(Weibull(), Free(), OnWeibullPaper(): shape=1.26..., scale=54.5...)
    """

    def objective(self, life: Life, rows: GroupRows) -> Array:
        """Return one group's part of what is maximised, in JAX. An array is summed.

        Args:
            life: has `log_survival(time)` and `log_density(time)` under the group's stress.
            rows: the units that share that stress, as the arrays `time`, `event`, `upper`, `count`
                and `position`. Exact failures come first, in order. Rows with a count of 0 are
                padding, so weigh each term by `rows.count`.
        """
        raise NotImplementedError

    def estimate(self, sample: Any) -> Mapping[str, Any]:
        """Return a closed form in JAX, as a dict of the parameters, for one sample as in `pure`.

        In a study it may give some of the targets by name instead.
        """
        raise NotImplementedError

    __repr__ = validation.repr_of_attributes
