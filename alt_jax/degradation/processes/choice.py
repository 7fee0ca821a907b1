"""The choice of the `Mechanism` that a model's process calls for."""

from alt_jax.degradation.model import (
    Degradation,
    Destructive,
    GammaProcess,
    InverseGaussianProcess,
    Paths,
    WienerProcess,
)
from alt_jax.degradation.processes.base import Mechanism
from alt_jax.degradation.processes.destructive import NormalReadings
from alt_jax.degradation.processes.monotone import GammaSteps, InverseGaussianSteps
from alt_jax.degradation.processes.paths import RandomPaths
from alt_jax.degradation.processes.wiener import BrownianSteps
from alt_jax.errors import InputError


def mechanism_of(model: Degradation) -> Mechanism:
    """Return the mechanism of a model that is `frozen`."""
    match model.process:
        case Paths(distribution):
            return RandomPaths(distribution)
        case WienerProcess(spread, error):
            return BrownianSteps(spread, error)
        case GammaProcess():
            return GammaSteps()
        case InverseGaussianProcess():
            return InverseGaussianSteps()
        case Destructive():
            return NormalReadings(model.log)
    raise InputError(f"{model.process!r} is no process that alt_jax knows. Write a CustomModel.")
