"""A user's choice of estimator, checked, and turned into the fitter that computes it."""

import copy
import sys
from collections.abc import Sequence
from typing import Any

from alt_jax import validation
from alt_jax.engine.precision import double_precision
from alt_jax.errors import InputError
from alt_jax.inference.bayes.estimator import Bayes
from alt_jax.inference.estimator import Estimator
from alt_jax.inference.estimators.own_function import ClosedForm, Function, OneByOne
from alt_jax.inference.estimators.own_objective import TracedObjective
from alt_jax.inference.interface import Fitter, Origin, kind_of
from alt_jax.inference.solvers.external import with_solver
from alt_jax.inference.solvers.maximum_likelihood import MaximumLikelihood
from alt_jax.serialise import is_built_in

AnyEstimator = Estimator | Function

SLOW_BATCH = 256


class Procedure:
    """A user's checked choice of estimator, in which None stands for maximum likelihood.

    Attributes:
        likelihood, bayes: whether it is maximum likelihood, and whether it is Bayes.
        has_errors: whether we know its standard errors.
        own: a copy of the user's objective, if the estimator has one, or else None.
        closed: a copy of the user's estimator, if it has a closed form, or else None.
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
        # A user's subclass of a built-in estimator does not inherit its standard errors.
        self.has_errors, self.own = vars(kind).get("_has_errors", False), None
        self.closed: Estimator | None = None
        if isinstance(estimator, Estimator):
            if type(estimator).objective is not Estimator.objective:
                self.own = TracedObjective(estimator)
            elif type(estimator).estimate is not Estimator.estimate:
                with double_precision():
                    self.closed = copy.deepcopy(estimator)
            elif kind is Estimator or not is_built_in(kind):
                raise InputError(
                    f"{kind.__name__} needs a method objective(self, life, rows), or "
                    "estimate(self, sample)."
                )

    def fitter(
        self,
        model: Any,
        origin: Origin,
        solver: str = "newton",
        batched: bool = True,
        targets: Sequence[str] = (),
    ) -> Fitter:
        """Return the fitter for samples of that origin. One that does not suit them is refused.

        A user's function or closed form may give `targets` by name, in place of parameters.
        """
        self.check_solver(solver, batched)
        if self.likelihood:
            return with_solver(solver, batched)
        if self.closed:
            return ClosedForm(self.closed, origin, targets)
        if isinstance(self.estimator, Estimator):
            return kind_of(model).fitter(model, self.estimator, self.own, origin)
        return OneByOne(self.estimator, origin, targets)

    @property
    def searches(self) -> bool:
        """Whether the estimate comes from a search of ours, and not from the user's code alone."""
        return isinstance(self.estimator, Estimator) and not self.closed

    @property
    def most_at_once(self) -> int:
        """The largest batch. Slow estimators get small ones, to use all cores and show progress."""
        return (
            SLOW_BATCH if self.bayes or not isinstance(self.estimator, Estimator) else sys.maxsize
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
