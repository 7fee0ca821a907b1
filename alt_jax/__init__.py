"""Accelerated life tests: fitting, the bootstrap, simulation studies and planning, in JAX."""

from importlib.metadata import version as _version

from alt_jax import datasets
from alt_jax.distributions.base import Distribution
from alt_jax.distributions.exponential import Exponential
from alt_jax.distributions.gamma import Gamma
from alt_jax.distributions.generalized_rayleigh import GeneralizedRayleigh
from alt_jax.distributions.lindley import Lindley
from alt_jax.distributions.linear_failure_rate import LinearFailureRate
from alt_jax.distributions.log_logistic import LogLogistic
from alt_jax.distributions.lognormal import Lognormal
from alt_jax.distributions.weibull import Weibull
from alt_jax.errors import EstimationError, InputError
from alt_jax.experiment.censoring import (
    HybridTypeI,
    HybridTypeII,
    Inspections,
    ProgressiveTypeI,
    ProgressiveTypeII,
    TypeI,
    TypeII,
)
from alt_jax.experiment.data import Data
from alt_jax.experiment.plan import Group, Plan, constant_stress, step_stress
from alt_jax.experiment.simulation import simulate
from alt_jax.inference.batch import fit_batch
from alt_jax.inference.fitting import fit, log_likelihood
from alt_jax.inference.targets import Acceleration, MeanLife, Quantile, Reliability
from alt_jax.model.links import (
    AccelerationFactor,
    Arrhenius,
    Black,
    Eyring,
    Free,
    InversePower,
    LogLinear,
    Peck,
)
from alt_jax.model.model import Model
from alt_jax.model.profiles import Cyclic, Ramp, Steps
from alt_jax.studies.runner import study

__version__ = _version("alt-jax")

__all__ = [
    "Acceleration",
    "AccelerationFactor",
    "Arrhenius",
    "Black",
    "Cyclic",
    "Data",
    "Distribution",
    "EstimationError",
    "Exponential",
    "Eyring",
    "Free",
    "Gamma",
    "GeneralizedRayleigh",
    "Group",
    "HybridTypeI",
    "HybridTypeII",
    "InputError",
    "Inspections",
    "InversePower",
    "Lindley",
    "LinearFailureRate",
    "LogLinear",
    "LogLogistic",
    "Lognormal",
    "MeanLife",
    "Model",
    "Peck",
    "Plan",
    "ProgressiveTypeI",
    "ProgressiveTypeII",
    "Quantile",
    "Ramp",
    "Reliability",
    "Steps",
    "TypeI",
    "TypeII",
    "Weibull",
    "constant_stress",
    "datasets",
    "fit",
    "fit_batch",
    "log_likelihood",
    "simulate",
    "step_stress",
    "study",
]
