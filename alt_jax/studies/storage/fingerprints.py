"""Fingerprints: values by which a store or a worker recognises a user's function.

The JAX trace would not do, since that varies with the version of JAX. Stored studies hold these
values, so the points at which they are taken are fixed.
"""

import contextlib
import hashlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.precision import double_precision
from alt_jax.inference import users_code
from alt_jax.inference.bayes.estimator import Bayes
from alt_jax.inference.estimates import Estimates, no_search
from alt_jax.inference.estimator import Estimator
from alt_jax.inference.estimators.own_function import estimate_from
from alt_jax.inference.estimators.procedure import Procedure
from alt_jax.inference.interface import Origin
from alt_jax.inference.intervals import users
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.neighbourhood import NEAR, around
from alt_jax.inference.targets.estimands import traced_in_parameters
from alt_jax.studies.running.scenario import Scenario

_SAMPLES = 3  # on which a user's estimator, method or test is tried
# Relative. Far from the truth, a formula may lose more digits.
_ROUNDING = {"probes": 1e-8, "wide_probes": 1e-6}

Probes = dict[str, dict[str, np.ndarray]]  # by the keys of _ROUNDING, and then by function


def probe(model: Any, scenario: Scenario) -> Probes:
    """Evaluate each function that the user wrote, near the truth and far from it."""
    truth, analysis = scenario.simulation.truth, scenario.analysis
    problems = {"model": scenario.simulation.problem}
    if analysis.model != model:
        problems["fit_model"] = scenario.problem
    problems |= {f"tests.{name}": test.narrow for name, test in scenario.ratio_tests.items()}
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
    for name, method in analysis.users_methods.items():
        note(f"methods.{name}", _of_method(method, scenario), 0)
    for name, test in analysis.tests.items():
        if callable(test):
            p_values = _tried(test, scenario, lambda data, test=test: [users_code.call(test, data)])
            note(f"tests.{name}", p_values, 0)
    return found


def _of_method(method: Any, scenario: Scenario) -> np.ndarray:
    """Return the ends that a user's method gives on the first few samples."""
    level, simulation, problem = scenario.analysis.levels[0], scenario.simulation, scenario.problem
    if not isinstance(method, users.IntervalMethod):

        def ends(data: Any) -> np.ndarray:
            return users.one_by_one(method, [data], scenario.targets, level)[0].ravel()

        return _tried(method, scenario, ends)
    # A made-up fit at the truth serves as well as a real one, whose last digits vary by machine.
    truth = {name: simulation.truth.get(name, x) for name, x in problem.valid_params.items()}
    point = problem.to_point(truth | problem.fixed)[:, None].repeat(_SAMPLES, axis=1)
    covariance = np.diag(0.01 * problem.free)[..., None].repeat(_SAMPLES, axis=-1)
    chunk, maximum = (
        Chunk(scenario.tiling, _SAMPLES),
        no_search(point, covariance, np.zeros(_SAMPLES)),
    )
    estimates, near = (
        Estimates(maximum, point[:0], point[0] * 0),
        scenario.estimands.at(chunk, maximum),
    )
    fitted = Fitted(chunk, simulation.draw(chunk, 0).sample, estimates, scenario.estimands, near)
    return users.InJax(method, Origin(scenario.sampler.plan))(fitted, Confidence(level)).ravel()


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
    if procedure.closed:
        chunk, origin = Chunk(scenario.tiling, _SAMPLES), Origin(scenario.sampler.plan)
        fitter = procedure.fitter(problem.model, origin, targets=scenario.estimands.names)
        found = fitter.estimate(problem, chunk, scenario.simulation.draw(chunk, 0).sample, None)
        return np.vstack([problem.to_params(found.maximum.point), found.by_name]).ravel()
    if isinstance(estimator, Estimator):
        return None

    def estimate(data: Any) -> list[float]:
        given = estimate_from(estimator, problem, data, scenario.targets)
        return [given[x] for x in dict.fromkeys([*problem.names, *scenario.targets]) if x in given]

    return _tried(estimator, scenario, estimate, len(problem.names))


def _tried(
    function: Any, scenario: Scenario, results: Callable[..., Any], size: int = 1
) -> np.ndarray:
    """Return the `results` of a user's function on the first few samples, or `size` NaNs each."""
    samples = scenario.simulation.as_datasets(scenario.simulation.samples(range(_SAMPLES)))

    def of_one(data: Any) -> np.ndarray:
        with contextlib.suppress(Exception):  # the study itself counts and shows these
            return np.array(results(data), float).ravel()
        return np.full(size, np.nan)

    first, again = (np.concatenate(list(map(of_one, samples))) for _ in range(2))
    if np.array_equal(first, again, equal_nan=True) and not np.isnan(first).all():
        return first
    # A function that is random, or that failed on every sample, is known only by its bytecode.
    code = getattr(function, "__code__", None)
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
