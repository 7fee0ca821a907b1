"""Aliases for modules that have moved, since pickles name classes and functions by module."""

import importlib
import importlib.machinery
import importlib.util
import sys
from types import ModuleType

# Each module that a released pickle can name, and those that now hold its members.
MOVED = {
    "experiment.censoring": ("life.censoring.schemes",),
    "experiment.compound": ("life.censoring.compound",),
    "experiment.data": ("life.observed.data",),
    "experiment.events": ("life.sampling.by_event",),
    "experiment.guessing": ("life.observed.infer_plan",),
    "experiment.plan": ("life.plan",),
    "experiment.simulation": ("life.sampling.samples", "results.simulate"),
    "inference.checks.evidence": ("inference.hypotheses.evidence",),
    "inference.estimators.bayes.estimator": ("inference.bayes.estimator",),
    "inference.estimators.divergence": ("life.estimators.divergence",),
    "inference.estimators.estimator": ("inference.estimator",),
    "inference.estimators.least_squares": ("life.estimators.least_squares",),
    "inference.estimators.maximum_likelihood": ("inference.solvers.maximum_likelihood",),
    "inference.estimators.spacings": ("life.estimators.spacings",),
    "inference.functional": ("results.pure", "inference.estimates"),
    "inference.results.batch": ("results.batch",),
    "inference.results.bayes_batch": ("results.bayes_batch",),
    "inference.results.bootstrap": ("results.bootstrap",),
    "inference.results.bounds": ("results.bounds",),
    "inference.results.fit": ("results.fit",),
    "inference.results.posterior": ("results.posterior",),
    "inference.results.ranking": ("results.ranking",),
    "inference.results.summary": ("results.summary",),
    "inference.targets.events": ("life.prediction.events",),
    "inference.targets.quantities": ("targets",),
    "model.changes": ("life.changes",),
    "model.columns": ("stress.columns",),
    "model.formula": ("stress.formula",),
    "model.links": ("stress.links",),
    "model.model": ("life.model",),
    "model.profiles": ("stress.profiles",),
    "planning.information": ("planning.expected.information", "planning.expected.covariance"),
    "planning.optimum": ("planning.optimise.optimum",),
    "studies.results": ("studies.reporting.results",),
    "studies.runner": ("studies.running.runner",),
    "studies.store": ("studies.storage.store",),
}


def register() -> None:
    for old, homes in MOVED.items():
        members = vars(module_at(old))
        for home in homes:
            for name, member in vars(importlib.import_module(f"alt_jax.{home}")).items():
                if getattr(member, "__module__", None) == f"alt_jax.{home}":
                    members.setdefault(name, member)


def module_at(path: str) -> ModuleType:
    """Return the module at that path in the package, which is made empty if it is gone."""
    name, (parent, _, _) = f"alt_jax.{path}", path.rpartition(".")
    if parent:
        module_at(parent)
    if name not in sys.modules and importlib.util.find_spec(name) is None:
        spec = importlib.machinery.ModuleSpec(name, loader=None, is_package=True)
        sys.modules[name] = importlib.util.module_from_spec(spec)
    return importlib.import_module(name)
