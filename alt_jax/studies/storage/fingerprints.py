"""Fingerprints: values by which a store or a worker recognises a user's function.

The JAX trace would not do, since that varies with the version of JAX. Stored studies hold these
values, so the points at which they are taken are fixed.
"""

import contextlib
import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from alt_jax.engine.precision import double_precision
from alt_jax.inference.bayes.estimator import Bayes
from alt_jax.inference.estimator import Estimator
from alt_jax.inference.estimators.own_function import params_from
from alt_jax.inference.estimators.procedure import Procedure
from alt_jax.inference.neighbourhood import NEAR, around
from alt_jax.inference.targets.estimands import traced_in_parameters
from alt_jax.studies.running.scenario import Scenario

_SAMPLES = 3  # on which an estimator's function is tried
# Relative. Far from the truth, a formula may lose more digits.
_ROUNDING = {"probes": 1e-8, "wide_probes": 1e-6}

Probes = dict[str, dict[str, np.ndarray]]  # by the keys of _ROUNDING, and then by function


def probe(model: Any, scenario: Scenario) -> Probes:
    """Evaluate each function that the user wrote, near the truth and far from it."""
    truth, analysis = scenario.simulation.truth, scenario.analysis
    problems = {"model": scenario.simulation.problem}
    if analysis.model != model:
        problems["fit_model"] = scenario.problem
    found: Probes = {kind: {} for kind in _ROUNDING}

    def note(name: str, values: np.ndarray, near: int) -> None:
        for kind, part in zip(found, np.split(values, [near], axis=-1), strict=True):
            found[kind][name] = part.ravel()

    for role, problem in problems.items():
        for name, values, near in problem.kind.fingerprints(
            role, problem, scenario.simulation, analysis.quantities
        ):
            note(name, values, near)
    targets = analysis.quantities if isinstance(analysis.quantities, Mapping) else {}
    if any(map(callable, targets.values())):
        with np.errstate(all="ignore"):
            rows = scenario.targets_at(around(truth, problems["model"].ranges))
        for (name, target), row in zip(targets.items(), rows, strict=True):
            if callable(target):
                note(f"targets.{name}", row, len(NEAR))
    for name, procedure in (analysis.estimators or {}).items():
        if (estimates := _of_estimator(procedure, scenario)) is not None:
            note(f"estimators.{name}", estimates, 0)
    return found


def _of_estimator(procedure: Procedure, scenario: Scenario) -> np.ndarray | None:
    """Return the fingerprint of the user's objective, prior or estimator function, or None."""
    estimator, problem = procedure.estimator, scenario.problem
    if procedure.own:
        return procedure.own.values()
    if isinstance(estimator, Bayes) and callable(estimator.prior):
        truth = {
            name: scenario.simulation.truth.get(name, x) for name, x in problem.valid_params.items()
        }
        prior = traced_in_parameters("The prior", estimator.prior, problem.names)
        with double_precision():
            return np.asarray(jax.vmap(prior)(around(truth, problem.ranges)))
    if isinstance(estimator, Estimator):
        return None
    samples = scenario.simulation.as_datasets(scenario.simulation.samples(range(_SAMPLES)))

    def estimate(data: Any) -> list[float]:
        with contextlib.suppress(Exception):  # the study itself counts and shows these
            params = params_from(estimator, problem, data)
            return [params[name] for name in problem.names]
        return [np.nan] * len(problem.names)

    first, again = (np.ravel(list(map(estimate, samples))) for _ in range(2))
    if np.array_equal(first, again, equal_nan=True) and not np.isnan(first).all():
        return first
    # An estimator that is random, or that failed on every sample, is known only by its bytecode.
    code = getattr(estimator, "__code__", None)
    text = code and (
        code.co_code,
        code.co_names,
        [x for x in code.co_consts if isinstance(x, float | int)],
    )
    return np.frombuffer(hashlib.sha256(repr(text).encode()).digest(), np.uint8).astype(float)


def changes(stored: Mapping[str, Any], given: Mapping[str, Any]) -> list[str]:
    """Return a phrase for each function whose values differ by more than rounding."""
    names = (
        name
        for kind, rounding in _ROUNDING.items()
        if kind in stored  # a store need not have wide probes
        for name in _differing(stored[kind], given[kind], rounding)
    )
    return [f"the function {name} gives other values than it did" for name in dict.fromkeys(names)]


def _differing(
    stored: Mapping[str, Any], given: Mapping[str, Any], rounding: float
) -> Iterator[str]:
    for name in {**stored, **given}:
        old, new = (np.array(probes.get(name, []), float) for probes in (stored, given))
        # A value near 0 may be all rounding error, so the function's usual size sets a floor.
        sizes = np.abs(old[np.isfinite(old)])
        usual = np.median(sizes) if name.startswith("targets.") and len(sizes) else 1.0
        floor = 1e-4 * rounding * usual
        if old.shape != new.shape or not np.allclose(new, old, rounding, floor, equal_nan=True):
            yield name
