"""The analysis that a study applies to every replicate, checked from the user's arguments."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from alt_jax import limits, validation
from alt_jax.errors import InputError
from alt_jax.inference.estimators.procedure import LIKELIHOOD, Procedure
from alt_jax.inference.interface import Event
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.methods import (
    BOOTSTRAP_METHODS,
    CALIBRATED,
    POSTERIOR_METHODS,
    applicable,
    check_applies,
    for_a_fit,
)
from alt_jax.inference.targets.estimands import Targets
from alt_jax.studies.cells import ComparedEstimator

DEFAULT_METHODS = ("wald",)


@dataclass(frozen=True)
class Analysis:
    """The model that a study fits, and its estimators, targets and interval methods."""

    model: Any
    fixed: Mapping[str, float] | None
    targets: Targets
    methods: tuple[str, ...]
    levels: tuple[float, ...]
    resamples: int
    estimators: Mapping[str, Procedure] | None = None
    start: Mapping[str, float] | None = None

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
        return tuple(method for method in self.methods if method in applicable(procedure))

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
        return len(self.procedures) + self.resamples * max(
            sum(map(self.bootstraps, self.procedures)), 1
        )


def checked(given: Analysis, model: Any) -> Analysis:
    """Validate and normalise the user's arguments, for data that `model` generates."""
    known = (*for_a_fit(), *BOOTSTRAP_METHODS, *POSTERIOR_METHODS)
    methods = validation.each(
        lambda x, _: validation.one_of(x, known, "method"), given.methods, "methods"
    )
    levels = validation.each(validation.probability, given.levels, "levels")
    resamples = limits.counted(given.resamples, "resamples", "resamples", least=0)
    analysis = Analysis(
        given.model,
        given.fixed,
        given.targets,
        tuple(dict.fromkeys(methods)),
        tuple(dict.fromkeys(levels)),
        resamples,
        _procedures(given.estimators),
        given.start,
    )
    for method in methods if methods != DEFAULT_METHODS else ():
        if not any(method in applicable(procedure) for procedure in analysis.procedures):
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
    if (methods or analysis.events) and not levels:
        raise InputError("levels is empty. Give at least one, such as levels=[0.95].")
    if CALIBRATED in methods or (
        analysis.events and any(map(analysis.bootstraps, analysis.procedures))
    ):
        Confidence(max(levels)).require_resamples(resamples)
    return analysis


def _procedures(estimators: Any) -> dict[str, Procedure] | None:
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
