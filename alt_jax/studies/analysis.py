"""The analysis that a study applies to every replicate, checked from the user's arguments."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from alt_jax import limits, validation
from alt_jax.errors import InputError
from alt_jax.inference.estimators.procedure import LIKELIHOOD, SLOW_BATCH, Procedure
from alt_jax.inference.hypotheses.likelihood_ratio import LikelihoodRatio
from alt_jax.inference.interface import Event
from alt_jax.inference.intervals import users
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.methods import (
    BOOTSTRAP_METHODS,
    CALIBRATED,
    applicable,
    built_in,
    check_applies,
)
from alt_jax.inference.targets.estimands import Targets
from alt_jax.studies.cells import ComparedEstimator

DEFAULT_METHODS = ("wald",)
Test = LikelihoodRatio | Callable[[Any], float]


@dataclass(frozen=True)
class Analysis:
    """The model that a study fits, and its estimators, targets, interval methods and tests."""

    model: Any
    fixed: Mapping[str, float] | None
    targets: Targets
    methods: tuple[str, ...]
    levels: tuple[float, ...]
    resamples: int
    estimators: Mapping[str, Procedure] | None = None
    start: Mapping[str, float] | None = None
    tests: Mapping[str, Test] = field(default_factory=dict)
    users_methods: Mapping[str, Any] = field(default_factory=dict)  # by their names in `methods`

    @property
    def procedures(self) -> list[Procedure]:
        return list(self.estimators.values()) if self.estimators else [LIKELIHOOD]

    @property
    def events(self) -> dict[str, Event]:
        named: Mapping[str, object] = self.targets if isinstance(self.targets, Mapping) else {}
        return {name: target for name, target in named.items() if isinstance(target, Event)}

    @property
    def quantities(self) -> Targets:
        """The targets that are not events."""
        if not (isinstance(self.targets, Mapping) and self.events):
            return self.targets
        return {name: x for name, x in self.targets.items() if name not in self.events}

    def methods_of(self, procedure: Procedure) -> tuple[str, ...]:
        """Return the methods that apply. A user's function is listed with the first estimator."""

        def applies(name: str) -> bool:
            if name in self.functions:
                return procedure is self.procedures[0]
            if name in self.users_methods:
                return not procedure.bayes
            return name in applicable(procedure)

        return tuple(filter(applies, self.methods))

    @property
    def functions(self) -> dict[str, users.Function]:
        """The user's interval methods that take one data set at a time."""
        named = self.users_methods.items()
        return {k: x for k, x in named if not isinstance(x, users.IntervalMethod)}

    @property
    def ratio_tests(self) -> dict[str, LikelihoodRatio]:
        return {k: x for k, x in self.tests.items() if isinstance(x, LikelihoodRatio)}

    @property
    def most_resamples(self) -> int:
        """The most resamples that any method or test draws for a replicate."""
        return max([self.resamples, *(x.resamples or 0 for x in self.ratio_tests.values())])

    @property
    def most_at_once(self) -> int:
        """The largest batch that suits every estimator, method and test."""
        slow = self.functions or len(self.tests) > len(self.ratio_tests)
        return SLOW_BATCH if slow else min(x.most_at_once for x in self.procedures)

    @property
    def roles(self) -> list[ComparedEstimator]:
        """The name, interval methods and type of each estimator that is compared."""
        named = self.estimators or {}
        return [ComparedEstimator(name, self.methods_of(x), x.bayes) for name, x in named.items()]

    def bootstraps(self, procedure: Procedure) -> bool:
        """Return whether each replicate is resampled at this estimator's estimate."""
        methods = self.methods_of(procedure)
        if procedure.bayes or self.events or any(x in BOOTSTRAP_METHODS for x in methods):
            return not procedure.bayes
        return self.resamples > 0 and CALIBRATED not in methods and not self.estimators

    @property
    def has_several_searches(self) -> bool:
        """Whether the likelihood is searched for a profile's end or a mode, besides its maximum."""
        kinds = {bool(procedure.bayes) for procedure in self.procedures}
        return len(kinds) > 1 or not {"profile", CALIBRATED}.isdisjoint(self.methods)

    def fits_each(self) -> int:
        """Return about how many fits a replicate takes."""
        bootstraps = max(sum(map(self.bootstraps, self.procedures)), 1)
        for_tests = sum(1 + 2 * (x.resamples or 0) for x in self.ratio_tests.values())
        return len(self.procedures) + self.resamples * bootstraps + for_tests


def checked(given: Analysis, model: Any) -> Analysis:
    """Validate and normalise the user's arguments, for data that `model` generates."""
    methods, users_methods = _methods(given.methods)
    levels = validation.each(validation.probability, given.levels, "levels")
    resamples = limits.counted(given.resamples, "resamples", "resamples", least=0)
    analysis = Analysis(
        given.model,
        given.fixed,
        given.targets,
        methods,
        tuple(dict.fromkeys(levels)),
        resamples,
        procedures_of(given.estimators),
        given.start,
        _tests(given.tests),
        users_methods,
    )
    for method in methods if methods != DEFAULT_METHODS else ():
        if not any(method in analysis.methods_of(procedure) for procedure in analysis.procedures):
            if analysis.estimators:
                raise InputError(
                    f"The method {method!r} applies to none of the estimators. {_offer(analysis)}"
                )
            check_applies(method, LIKELIHOOD)
    if bootstrap_methods := [method for method in methods if method in BOOTSTRAP_METHODS]:
        if resamples < 2:
            raise InputError(
                f"The method {bootstrap_methods[0]!r} needs resamples, such as resamples=999."
            )
        if bootstrap_methods != ["normal"] and levels:
            Confidence(max(levels)).warn_if_too_few(resamples)
    if given.model != model and given.targets is None:
        raise InputError(
            "Two models' parameters do not mean the same, so fit_model needs targets, "
            "such as a Quantile."
        )
    if (methods or analysis.events or analysis.tests) and not levels:
        raise InputError("levels is empty. Give at least one, such as levels=[0.95].")
    if CALIBRATED in methods or (
        analysis.events and any(map(analysis.bootstraps, analysis.procedures))
    ):
        Confidence(max(levels)).require_resamples(resamples)
    for name, test in analysis.ratio_tests.items():
        if test.resamples and (1 + test.resamples) * (1 - max(levels)) < 1 - 1e-9:
            raise InputError(
                f"With {test.resamples} resamples, the test {name!r} can never reject at level "
                f"{max(levels):g}. Use more."
            )
    return analysis


def _methods(given: Any) -> tuple[tuple[str, ...], dict[str, Any]]:
    """Return the names of all interval methods, and the user's own by name."""
    own: dict[str, Any] = {}

    def named(method: Any, _: str) -> str:
        if not users.is_users(method):
            return validation.one_of(method, built_in(), "method")
        name = users.name_of(method)
        if name in built_in() or own.setdefault(name, method) is not method:
            raise InputError(
                f"Your method is named {name!r}, as another is. Tables tell methods apart by name, "
                "so give each function or class a name of its own."
            )
        return name

    return tuple(dict.fromkeys(validation.each(named, given, "methods"))), own


def _tests(given: Any) -> dict[str, Test]:
    def is_test(test: Any) -> bool:
        return isinstance(test, LikelihoodRatio) or (callable(test) and not isinstance(test, type))

    named = isinstance(given, Mapping) and all(isinstance(k, str) and k for k in given)
    if not (given is None or (named and all(map(is_test, given.values())))):
        raise InputError(
            "tests must be a dict from names to LikelihoodRatio(null), or to functions from a data "
            f"set to a p-value, not {given!r:.80}."
        )
    return dict(given or {})


def procedures_of(estimators: Any) -> dict[str, Procedure] | None:
    if estimators is None:
        return None
    if not (
        isinstance(estimators, Mapping)
        and estimators
        and all(isinstance(k, str) and k for k in estimators)
    ):
        raise InputError(
            "estimators must be a dict from names to estimators, such as {'ML': "
            f"MaximumLikelihood(), 'MPS': ProductOfSpacings()}}, not {estimators!r:.80}."
        )
    return {name: Procedure(x, f"estimators[{name!r}]") for name, x in estimators.items()}


def _offer(analysis: Analysis) -> str:
    methods = dict.fromkeys(x for procedure in analysis.procedures for x in applicable(procedure))
    return f"Choose from: {', '.join(methods)}."
