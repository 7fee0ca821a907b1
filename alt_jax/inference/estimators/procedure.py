"""A user's choice of estimator, checked, and turned into the stage that computes it."""

import sys
from typing import Any

import numpy as np

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.experiment import own_scheme
from alt_jax.experiment.data import is_truncated
from alt_jax.experiment.groups import rule_of
from alt_jax.experiment.plan import Plan
from alt_jax.experiment.rules import Rule
from alt_jax.inference.estimators.base import Fitter, Origin
from alt_jax.inference.estimators.bayes.estimator import Bayes
from alt_jax.inference.estimators.divergence import Divergence, PowerDivergence
from alt_jax.inference.estimators.estimator import Estimator
from alt_jax.inference.estimators.least_squares import LeastSquares, Squares
from alt_jax.inference.estimators.maximum_likelihood import MaximumLikelihood
from alt_jax.inference.estimators.objectives import Maximiser
from alt_jax.inference.estimators.optimisers import with_solver
from alt_jax.inference.estimators.own_function import Function, OneByOne
from alt_jax.inference.estimators.own_objective import OwnObjective
from alt_jax.inference.estimators.spacings import ProductOfSpacings, Spacings

AnyEstimator = Estimator | Function

_SLOW_BATCH = 256
_WITH_ERRORS = (MaximumLikelihood, ProductOfSpacings, PowerDivergence, Bayes)


class Procedure:
    """None stands for maximum likelihood.

    Attributes:
        likelihood, bayes: whether it is maximum likelihood, and whether it is Bayes.
        has_errors: whether we know its standard errors.
        own: the user's objective as it is now, if the estimator is one.
    """

    def __init__(self, estimator: AnyEstimator | None, name: str = "estimator") -> None:
        self.estimator = estimator = MaximumLikelihood() if estimator is None else estimator
        kind = type(estimator)
        if isinstance(estimator, type) and issubclass(estimator, Estimator):
            validation.instance(estimator, Estimator, name)
        if not (isinstance(estimator, Estimator) or callable(estimator)):
            raise InputError(
                f"{name} must be an estimator, such as ProductOfSpacings(), or a function from a "
                f"Data to a dict of parameters, not {estimator!r:.80}."
            )
        self.likelihood, self.bayes = kind is MaximumLikelihood, kind is Bayes
        self.has_errors, self.own = kind in _WITH_ERRORS, None
        if isinstance(estimator, Estimator) and kind not in (*_WITH_ERRORS, LeastSquares):
            if type(estimator).objective is Estimator.objective:
                raise InputError(f"{kind.__name__} needs a method objective(self, life, rows).")
            self.own = OwnObjective(estimator)

    def fitter(self, origin: Origin, solver: str = "newton", batched: bool = True) -> Fitter:
        """For samples of that origin. An estimator that does not suit them is refused."""
        estimator = self.estimator
        self.check_solver(solver, batched)
        if self.likelihood:
            return with_solver(solver, batched)
        truncated = not isinstance(origin, Plan) and any(map(is_truncated, origin))
        if truncated and isinstance(estimator, Estimator):
            raise InputError(
                f"{self} does not allow for the units that went unrecorded in truncated data. Use "
                "MaximumLikelihood() or Bayes."
            )
        if self.own:
            return Maximiser(self.own, own=True)
        if isinstance(estimator, PowerDivergence):
            return Maximiser(Divergence(estimator, origin))
        if not isinstance(estimator, Estimator):
            return OneByOne(estimator, origin)
        if _has_intervals(origin):
            raise InputError(
                f"{self} needs exact failure times, but here some are known only to lie in an "
                "interval. Use MaximumLikelihood(), or for inspections PowerDivergence(beta)."
            )
        return Maximiser(Squares() if isinstance(estimator, LeastSquares) else Spacings())

    @property
    def most_at_once(self) -> int:
        """Slow samples go in small batches, so that all cores have work and progress shows."""
        return (
            _SLOW_BATCH if self.bayes or not isinstance(self.estimator, Estimator) else sys.maxsize
        )

    def check_solver(self, solver: str, batched: bool) -> None:
        with_solver(solver, batched)
        if solver != "newton" and not self.likelihood:
            raise InputError(f"solver={solver!r} is for maximum likelihood, not for {self}.")

    def require_likelihood(self, subject: str) -> None:
        if not self.likelihood:
            raise InputError(
                f"{subject} rests on the maximum of the likelihood, and this fit is by {self}. "
                "Fit again with no estimator."
            )

    def __str__(self) -> str:
        named = not isinstance(self.estimator, Estimator) and hasattr(self.estimator, "__name__")
        return self.estimator.__name__ if named else repr(self.estimator)  # type: ignore[union-attr]

    def __reduce__(self) -> tuple[Any, ...]:
        return Procedure, (self.estimator,)  # a trace cannot be pickled


LIKELIHOOD = Procedure(None)


def _has_intervals(origin: Origin) -> bool:
    if isinstance(origin, Plan):
        return any(_gives_intervals(rule_of(group), group.n) for group in origin.groups)
    return any((np.isfinite(data.upper) & (data.count > 0)).any() for data in origin)


def _gives_intervals(rule: Rule, n: int) -> bool:
    if rule.own is not None:
        return len(own_scheme.trace(rule, n // rule.size).result) == 3
    return rule.inspected or bool(rule.stops and rule.stops.unwatched)
