"""Function values by which a store or a worker recognises a user's family or censoring scheme.

Stored studies hold these values, so the points at which they are taken are fixed.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np

from alt_jax.distributions.base import Distribution
from alt_jax.distributions.calls import is_built_in
from alt_jax.distributions.extended import core_of
from alt_jax.distributions.identity import snapshot, source_of
from alt_jax.engine.compilation import jitted
from alt_jax.engine.precision import double_precision
from alt_jax.inference.neighbourhood import around
from alt_jax.inference.simulation import Simulation
from alt_jax.life.groups import rule_of
from alt_jax.life.model import AnyModel, CompetingRisks
from alt_jax.numerics.rewriting import as_written
from alt_jax.ranges import ranges_of

_TIMES = 1.1 * 10 ** (np.arange(-18, 28)[:, None] / 3)
_FRACTIONS = np.array([[0.001], [0.1], [0.5], [0.9], [0.999]])
_SAMPLES_OF_A_SCHEME = 64
_FAMILY_FACTORS, _WIDE_FOR_A_FAMILY = (1.0, 0.6), 6


def fingerprints(
    role: str, model: AnyModel, simulation: Simulation
) -> Iterator[tuple[str, np.ndarray, int]]:
    """Yield the values of each function that the user wrote, as `Kind.fingerprints` does."""
    yield from of_families(role, model, simulation)
    if role == "model" and any(
        rule_of(group).own is not None for group in simulation.sampler.plan.groups
    ):
        sample = simulation.samples(range(_SAMPLES_OF_A_SCHEME))
        ends = ((x.count, x.time if x.upper is None else x.upper) for x in sample.kinds())
        sums = [(count * np.log1p(time)).sum(axis=0) for count, time in ends]
        yield "plan.censoring", np.concatenate(sums), 0


def of_families(
    role: str, model: AnyModel, simulation: Simulation
) -> Iterator[tuple[str, np.ndarray, int]]:
    """Yield the fingerprints of the model's families that the user wrote."""
    for label, prefix, family in _families(role, model):
        if not is_built_in(type(family)):
            ranges, truth = ranges_of(family), simulation.truth
            usual = {
                name: ranges[name].middle if name in ranges else 1.0
                for name in family.parameters
                if name != "scale"
            }
            params = {
                name: truth.get(prefix + name, truth.get(name, x)) for name, x in usual.items()
            }
            points = around(params, ranges, _FAMILY_FACTORS, _WIDE_FOR_A_FAMILY)
            with double_precision(), as_written():
                values = jitted(_evaluate, snapshot(source_of(family)))(points)
            for name, value in values.items():
                yield f"{label}.{name}", np.asarray(value), len(_FAMILY_FACTORS)


def _families(role: str, model: AnyModel) -> Iterator[tuple[str, str, Distribution]]:
    """Yield each family's label, the prefix of its parameters' names, and the family."""
    if isinstance(model, CompetingRisks):
        for cause, each in model.causes.items():
            yield f"{role}.{cause}", f"{cause}_", core_of(each.distribution)
    else:
        yield role, "", core_of(model.distribution)


def _evaluate(family: Distribution, params: dict[str, Any]) -> dict[str, Any]:
    """Evaluate each method that the family defines, on a fixed grid and at scale 1."""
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
            # A method that JAX cannot trace is never used, so it needs no fingerprint.
            with contextlib.suppress(TypeError, ValueError):
                values[name] = evaluate()
    return values
