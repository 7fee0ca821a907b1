"""Recognise a user's function by its values, since its code varies with the version of Python.

Stored studies hold these values, so the points at which they are taken are fixed.
"""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from alt_jax.distributions.base import Distribution
from alt_jax.numerics.precision import double_precision
from alt_jax.studies.descriptions import is_built_in
from alt_jax.studies.scenario import Scenario

_TIMES = 1.1 * 10 ** (np.arange(-18, 28)[:, None] / 3)
_FRACTIONS = np.array([[0.001], [0.1], [0.5], [0.9], [0.999]])


def probe(scenario: Scenario) -> dict[str, np.ndarray]:
    """The values, at and around the truth, of each function that the user wrote."""
    truth, analysis = scenario.simulation.truth, scenario.analysis
    models = {"model": scenario.simulation.parametrization.model, "fit_model": analysis.model}
    if analysis.model == models["model"]:
        del models["fit_model"]
    found: dict[str, np.ndarray] = {}
    for role, model in models.items():
        family = model.distribution
        if not is_built_in(type(family)):
            params = {name: truth.get(name, 1.0) for name in family.parameters if name != "scale"}
            with double_precision():
                values = _evaluate(family, _around(params, (1.0, 0.6)))
            found |= {f"{role}.{name}": np.ravel(value) for name, value in values.items()}
    targets = analysis.targets if isinstance(analysis.targets, Mapping) else {}
    if any(map(callable, targets.values())):
        rows = scenario.targets_at(_around(truth, (1.0, 0.97, 1.1, 0.6, 1.9)))
        for (name, target), row in zip(targets.items(), rows, strict=True):
            if callable(target):
                found[f"targets.{name}"] = row
    return found


def changes(stored: Mapping[str, Any], given: Mapping[str, Any]) -> Iterator[str]:
    """A phrase for each function whose values differ by more than rounding."""
    for name in {**stored, **given}:
        old, new = (np.array(probes.get(name, []), float) for probes in (stored, given))
        # A value near 0 may be all rounding error, so the function's usual size sets a floor.
        sizes = np.abs(old[np.isfinite(old)])
        usual = np.median(sizes) if name.startswith("targets.") and len(sizes) else 1.0
        if old.shape != new.shape or not np.allclose(new, old, 1e-8, 1e-12 * usual, equal_nan=True):
            yield f"the function {name} gives other values than it did"


def _around(params: Mapping[str, float], factors: tuple[float, ...]) -> dict[str, np.ndarray]:
    """Each parameter moves by its own amount, so that ratios and zeros move too."""
    moves = {name: np.array(factors) ** (1 / k) for k, name in enumerate(sorted(params), 1)}
    return {name: params[name] * x if params[name] else (x - 1) ** 2 for name, x in moves.items()}


@functools.partial(jax.jit, static_argnums=0)
def _evaluate(family: Distribution, params: dict[str, Any]) -> dict[str, Any]:
    if "scale" in family.parameters:
        params = params | {"scale": jnp.ones(2)}
    time, kind = jnp.broadcast_to(_TIMES, (len(_TIMES), 2)), type(family)
    # Not in logarithms, whose far tails may be rounding error and are never sampled.
    values = {"log_survival": jnp.exp(family.log_survival(time, **params))}
    if kind.log_density is not Distribution.log_density:
        values["log_density"] = time * jnp.exp(family.log_density(time, **params))
    if kind.quantile is not Distribution.quantile:
        values["quantile"] = family.quantile(jnp.broadcast_to(_FRACTIONS, (5, 2)), **params)
    if kind.mean is not Distribution.mean:
        values["mean"] = family.mean(**params)
    return values
