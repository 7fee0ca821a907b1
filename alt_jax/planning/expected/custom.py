"""The expected covariance under a `CustomModel`, by simulation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from alt_jax.custom.model import CustomModel
from alt_jax.custom.score import expansions_at_truth
from alt_jax.errors import InputError
from alt_jax.inference.interface import Problem, kind_of
from alt_jax.inference.parametrization import Fixed
from alt_jax.inference.simulation import Simulation
from alt_jax.planning.expected.guesses import checked_guess
from alt_jax.planning.expected.simulated import SimulatedRuns, covariance_draws

# The total number of observations to simulate, and the least and most samples.
_OBSERVATIONS, _SAMPLES = 2**21, (256, 32768)
_SINGULAR = 1e-9


def simulated_covariance(
    model: CustomModel, plan: Any, truth: Mapping[str, float], fixed: Fixed
) -> tuple[Problem, np.ndarray, np.ndarray, np.ndarray]:
    """Return the problem, the truth's coordinates, their covariance, and `covariance_draws`."""
    problem = kind_of(model).for_plan(model, plan, fixed)
    simulation = Simulation(model, plan, checked_guess(problem, truth, "truth"), 0, "planning")
    size = int(np.clip(_OBSERVATIONS // simulation.sampler.rows, *_SAMPLES))
    _, score, hessian = expansions_at_truth(simulation, size)
    tests, free = (
        SimulatedRuns(np.asarray(score), -np.asarray(hessian), np.zeros(0), np.zeros(0)),
        np.ix_(problem.free, problem.free),
    )
    information, covariance = tests.expected_information[free], np.zeros(hessian.shape[:2])
    scales = np.sqrt(np.maximum(np.diag(information), 1e-280))
    if np.linalg.eigvalsh(information / np.outer(scales, scales))[0] < _SINGULAR:
        raise InputError(
            "The plan cannot identify the model: its data would fit many parameter values equally "
            "well. Change the plan, or hold a parameter with fixed=."
        )
    covariance[free] = np.linalg.inv(information)
    return problem, simulation.point, covariance, covariance_draws([tests], covariance)
