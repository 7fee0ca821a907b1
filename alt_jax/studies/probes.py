"""Recognise a user's function by its values, in a store or on a worker.

Its trace would not do there, since that varies with the version of JAX. Stored studies hold these
values, so the points at which they are taken are fixed.
"""

import contextlib
import functools
import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from alt_jax.distributions.base import Distribution
from alt_jax.distributions.extended import core_of
from alt_jax.distributions.identity import snapshot
from alt_jax.engine.precision import double_precision
from alt_jax.experiment.data import Data
from alt_jax.experiment.groups import rule_of
from alt_jax.experiment.simulation import Samples
from alt_jax.inference.estimators.bayes.estimator import Bayes
from alt_jax.inference.estimators.estimator import Estimator
from alt_jax.inference.estimators.own_function import params_from
from alt_jax.inference.estimators.procedure import Procedure
from alt_jax.inference.targets.estimands import traced_in_parameters
from alt_jax.model.lives import Form
from alt_jax.model.model import AnyModel, CompetingRisks, causes_of
from alt_jax.numerics.rewriting import as_written
from alt_jax.studies.descriptions import is_built_in
from alt_jax.studies.scenario import Scenario

_TIMES = 1.1 * 10 ** (np.arange(-18, 28)[:, None] / 3)
_FRACTIONS = np.array([[0.001], [0.1], [0.5], [0.9], [0.999]])
_FAMILY_FACTORS, _TARGET_FACTORS = (1.0, 0.6), (1.0, 0.97, 1.1, 0.6, 1.9)
# Wide probes go as far as a small sample's estimates do: up to this factor from the truth.
_WIDEST, _WIDE_FOR_A_FAMILY, _WIDE_FOR_A_TARGET = 8.0, 6, 40
_SAMPLES_OF_A_SCHEME = 64
_SAMPLES = 3  # on which an estimator's function is tried
# Relative. Far from the truth, a formula may lose more digits.
_ROUNDING = {"probes": 1e-8, "wide_probes": 1e-6}

Probes = dict[str, dict[str, np.ndarray]]  # by the keys of _ROUNDING, and then by function


def probe(model: AnyModel, scenario: Scenario) -> Probes:
    """The values, near the truth and far from it, of each function that the user wrote."""
    truth, analysis = scenario.simulation.truth, scenario.analysis
    models = {"model": model} | ({} if analysis.model == model else {"fit_model": analysis.model})
    found: Probes = {kind: {} for kind in _ROUNDING}

    def note(name: str, values: np.ndarray, near: int) -> None:
        for kind, part in zip(found, np.split(values, [near], axis=-1), strict=True):
            found[kind][name] = part.ravel()

    for role, prefix, family in _families(models):
        if not is_built_in(type(family)):
            names = (name for name in family.parameters if name != "scale")
            params = {name: truth.get(prefix + name, truth.get(name, 1.0)) for name in names}
            points = _around(params, _FAMILY_FACTORS, _WIDE_FOR_A_FAMILY)
            with double_precision(), as_written():
                values = _evaluate(Form(snapshot(family), None), points)
            for name, value in values.items():
                note(f"{role}.{name}", np.asarray(value), len(_FAMILY_FACTORS))
    targets = analysis.quantities if isinstance(analysis.quantities, Mapping) else {}
    if any(map(callable, targets.values())):
        with np.errstate(all="ignore"):
            rows = scenario.targets_at(_around(truth, _TARGET_FACTORS, _WIDE_FOR_A_TARGET))
        for (name, target), row in zip(targets.items(), rows, strict=True):
            if callable(target):
                note(f"targets.{name}", row, len(_TARGET_FACTORS))
    if any(rule_of(group).own is not None for group in scenario.sampler.plan.groups):
        sample = scenario.simulation.samples(range(_SAMPLES_OF_A_SCHEME))
        ends = ((x.count, x.time if x.upper is None else x.upper) for x in sample.kinds())
        note(
            "plan.censoring",
            np.concatenate([(count * np.log1p(time)).sum(axis=0) for count, time in ends]),
            0,
        )
    for name, procedure in (analysis.estimators or {}).items():
        if (values := _of_estimator(procedure, scenario)) is not None:
            note(f"estimators.{name}", values, 0)
    return found


def _families(models: Mapping[str, AnyModel]) -> Iterator[tuple[str, str, Distribution]]:
    """Each with its name among the probes, and what its parameters' names begin with."""
    for role, model in models.items():
        if isinstance(model, CompetingRisks):
            for cause, each in model.causes.items():
                yield f"{role}.{cause}", f"{cause}_", core_of(each.distribution)
        else:
            yield role, "", core_of(model.distribution)


def _of_estimator(procedure: Procedure, scenario: Scenario) -> np.ndarray | None:
    estimator, space = procedure.estimator, scenario.parametrization
    if procedure.own:
        return procedure.own.values()
    if isinstance(estimator, Bayes) and callable(estimator.prior):
        truth = {name: scenario.simulation.truth.get(name, 1.0) for name in space.names}
        prior = traced_in_parameters("The prior", estimator.prior, space.names)
        with double_precision():
            return np.asarray(jax.vmap(prior)(_around(truth, _TARGET_FACTORS, _WIDE_FOR_A_TARGET)))
    if isinstance(estimator, Estimator):
        return None
    samples = Samples(
        scenario.sampler.plan, scenario.simulation.samples(range(_SAMPLES)), causes_of(space.model)
    )

    def estimate(data: Data) -> list[float]:
        with contextlib.suppress(Exception):  # the study itself counts and shows these
            params = params_from(estimator, space, data)
            return [params[name] for name in space.names]
        return [np.nan] * len(space.names)

    first, again = (np.ravel(list(map(estimate, samples))) for _ in range(2))
    if np.array_equal(first, again, equal_nan=True) and not np.isnan(first).all():
        return first
    # One that draws random numbers of its own, or gave nothing, can be known only by its code.
    code = getattr(estimator, "__code__", None)
    text = code and (
        code.co_code,
        code.co_names,
        [x for x in code.co_consts if isinstance(x, float | int)],
    )
    return np.frombuffer(hashlib.sha256(repr(text).encode()).digest(), np.uint8).astype(float)


def changes(stored: Mapping[str, Any], given: Mapping[str, Any]) -> list[str]:
    """A phrase for each function whose values differ by more than rounding."""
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


def _around(
    params: Mapping[str, float], factors: tuple[float, ...], wide: int
) -> dict[str, np.ndarray]:
    """Each parameter moves by its own amount, so that ratios and zeros move too."""
    points = {}
    for k, name in enumerate(sorted(params), 1):
        scattered = _WIDEST ** np.sin(np.arange(1, wide + 1) * np.sqrt(k + 1))
        moves = np.append(np.array(factors) ** (1 / k), scattered)
        points[name] = params[name] * moves if params[name] else (moves - 1) ** 2
    return points


@functools.partial(jax.jit, static_argnums=0)
def _evaluate(form: Form, params: dict[str, Any]) -> dict[str, Any]:
    """A bare snapshot would compile each time, because `jit` also compares its class."""
    family = form.distribution
    ones = jnp.ones(len(_FAMILY_FACTORS) + _WIDE_FOR_A_FAMILY)
    if "scale" in family.parameters:
        params = params | {"scale": ones}
    time = _TIMES * ones
    # Not in logarithms, whose far tails may be rounding error and are never sampled.
    values = {"log_survival": jnp.exp(family.log_survival(time, **params))}
    optional = {
        "log_density": lambda: time * jnp.exp(family.log_density(time, **params)),
        "quantile": lambda: family.quantile(_FRACTIONS * ones, **params),
        "mean": lambda: family.mean(**params),
    }
    for name, evaluate in optional.items():
        if getattr(type(family), name) is not getattr(Distribution, name):
            # One that JAX cannot trace is not in use.
            with contextlib.suppress(TypeError, ValueError):
                values[name] = evaluate()
    return values
