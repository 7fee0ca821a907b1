"""The fitter of each estimator that only life tests have."""

from collections.abc import Sequence

import numpy as np

from alt_jax.errors import InputError
from alt_jax.inference.estimator import Estimator
from alt_jax.inference.estimators.own_objective import TracedObjective
from alt_jax.inference.interface import Fitter, Origin
from alt_jax.life.censoring.rules import Rule
from alt_jax.life.estimators.divergence import Divergence, PowerDivergence
from alt_jax.life.estimators.least_squares import LeastSquares, Squares
from alt_jax.life.estimators.objectives import Maximiser
from alt_jax.life.estimators.spacings import ProductOfSpacings, Spacings
from alt_jax.life.estimators.users_objective import UsersObjective
from alt_jax.life.groups import rule_of
from alt_jax.life.observed.data import Data, is_truncated
from alt_jax.life.plan import Plan
from alt_jax.life.sampling import users_scheme


def fitter_for(estimator: Estimator, own: TracedObjective | None, origin: Origin) -> Fitter:
    """Return the estimator's fitter, or refuse samples that it does not suit."""
    source = origin.plan if origin.datasets is None else origin.datasets
    if any(map(is_truncated, origin.datasets or ())):
        raise InputError(
            f"{estimator!r} does not allow for the units that went unrecorded in truncated data. "
            "Use MaximumLikelihood() or Bayes."
        )
    if own:
        return Maximiser(UsersObjective(own), own=True)
    if isinstance(estimator, PowerDivergence):
        return Maximiser(Divergence(estimator, source))
    if _has_intervals(source):
        raise InputError(
            f"{estimator!r} needs exact failure times, but here some are known only to lie in an "
            "interval. Use MaximumLikelihood(), or for inspections PowerDivergence(beta)."
        )
    if isinstance(estimator, LeastSquares):
        return Maximiser(Squares())
    if isinstance(estimator, ProductOfSpacings):
        return Maximiser(Spacings())
    raise InputError(f"{estimator!r} gives no single estimate of a life test to maximise.")


def _has_intervals(origin: Plan | Sequence[Data]) -> bool:
    if isinstance(origin, Plan):
        return any(_gives_intervals(rule_of(group), group.n) for group in origin.groups)
    return any((np.isfinite(data.upper) & (data.count > 0)).any() for data in origin)


def _gives_intervals(rule: Rule, n: int) -> bool:
    """Return whether a censoring rule can leave a failure known only to lie in an interval."""
    if rule.own is not None:
        return len(users_scheme.trace(rule, n // rule.size).result) == 3
    return rule.inspected or bool(rule.stops and rule.stops.unwatched)
