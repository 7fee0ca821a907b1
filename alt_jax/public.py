"""The public names, which `alt_jax` exports."""

from alt_jax import datasets
from alt_jax.custom import kind as _custom  # noqa: F401 (it registers its kind of model)
from alt_jax.custom.model import CustomModel
from alt_jax.degradation import kind as _degradation  # noqa: F401
from alt_jax.degradation.model import (
    Degradation,
    Destructive,
    GammaProcess,
    InverseGaussianProcess,
    Paths,
    WienerProcess,
)
from alt_jax.degradation.readings import Readings
from alt_jax.distributions.base import Distribution
from alt_jax.distributions.birnbaum_saunders import BirnbaumSaunders
from alt_jax.distributions.burr import BurrXII
from alt_jax.distributions.exponential import Exponential
from alt_jax.distributions.extended import LimitedPopulation, Threshold
from alt_jax.distributions.gamma import Gamma
from alt_jax.distributions.generalized_exponential import GeneralizedExponential
from alt_jax.distributions.generalized_gamma import GeneralizedGamma
from alt_jax.distributions.generalized_rayleigh import GeneralizedRayleigh
from alt_jax.distributions.gompertz import Gompertz
from alt_jax.distributions.inverse_gaussian import InverseGaussian
from alt_jax.distributions.inverse_weibull import InverseWeibull
from alt_jax.distributions.lindley import Lindley
from alt_jax.distributions.linear_failure_rate import LinearFailureRate
from alt_jax.distributions.log_logistic import LogLogistic
from alt_jax.distributions.lognormal import Lognormal
from alt_jax.distributions.lomax import Lomax
from alt_jax.distributions.weibull import Weibull
from alt_jax.errors import EstimationError, InputError
from alt_jax.files.missions import read_mission
from alt_jax.files.reading import read_data
from alt_jax.files.readings import read_readings
from alt_jax.inference.bayes.estimator import Bayes, Entropy, Linex
from alt_jax.inference.estimator import Estimator
from alt_jax.inference.hypotheses.likelihood_ratio import LikelihoodRatio
from alt_jax.inference.intervals.users import IntervalMethod
from alt_jax.inference.solvers.maximum_likelihood import MaximumLikelihood
from alt_jax.life import kind as _life  # noqa: F401
from alt_jax.life.censoring.compound import Earliest, FirstFailure, Latest
from alt_jax.life.censoring.schemes import (
    BinomialRemovals,
    Censoring,
    HybridTypeI,
    HybridTypeII,
    Inspections,
    ProgressiveTypeI,
    ProgressiveTypeII,
    TypeI,
    TypeII,
)
from alt_jax.life.changes import CumulativeExposure, TamperedFailureRate
from alt_jax.life.estimators.divergence import PowerDivergence
from alt_jax.life.estimators.least_squares import LeastSquares
from alt_jax.life.estimators.spacings import ProductOfSpacings
from alt_jax.life.model import CompetingRisks, Model
from alt_jax.life.observed.data import Data
from alt_jax.life.observed.infer_plan import guess_plan
from alt_jax.life.plan import Group, Plan, constant_stress, step_stress
from alt_jax.life.prediction.events import FailureCount, FailureTime
from alt_jax.planning.assessment import assess_plan, sample_size
from alt_jax.planning.comparison import compare_plans
from alt_jax.planning.demonstration import demonstration
from alt_jax.planning.expected.covariance import expected_covariance
from alt_jax.planning.optimise.optimum import optimal_plan
from alt_jax.planning.statements import solve_parameters
from alt_jax.results.batch import fit_batch
from alt_jax.results.bounds import bounds
from alt_jax.results.fit import fit
from alt_jax.results.posterior import posterior
from alt_jax.results.pure import log_likelihood, pure
from alt_jax.results.ranking import compare
from alt_jax.results.simulate import simulate
from alt_jax.stress.formula import Formula
from alt_jax.stress.links import (
    AccelerationFactor,
    Arrhenius,
    Black,
    Eyring,
    Free,
    HazardFactor,
    InversePower,
    LogLinear,
    NorrisLandzberg,
    Peck,
)
from alt_jax.stress.profiles import Cyclic, Mission, Ramp, Steps
from alt_jax.studies.grids import grid
from alt_jax.studies.running.runner import study
from alt_jax.studies.storage.store import load_study
from alt_jax.targets import Acceleration, Hazard, Incidence, MeanLife, Quantile, Reliability

__all__ = [
    "Acceleration",
    "AccelerationFactor",
    "Arrhenius",
    "Bayes",
    "BinomialRemovals",
    "BirnbaumSaunders",
    "Black",
    "BurrXII",
    "Censoring",
    "CompetingRisks",
    "CumulativeExposure",
    "CustomModel",
    "Cyclic",
    "Data",
    "Degradation",
    "Destructive",
    "Distribution",
    "Earliest",
    "Entropy",
    "EstimationError",
    "Estimator",
    "Exponential",
    "Eyring",
    "FailureCount",
    "FailureTime",
    "FirstFailure",
    "Formula",
    "Free",
    "Gamma",
    "GammaProcess",
    "GeneralizedExponential",
    "GeneralizedGamma",
    "GeneralizedRayleigh",
    "Gompertz",
    "Group",
    "Hazard",
    "HazardFactor",
    "HybridTypeI",
    "HybridTypeII",
    "Incidence",
    "InputError",
    "Inspections",
    "IntervalMethod",
    "InverseGaussian",
    "InverseGaussianProcess",
    "InversePower",
    "InverseWeibull",
    "Latest",
    "LeastSquares",
    "LikelihoodRatio",
    "LimitedPopulation",
    "Lindley",
    "LinearFailureRate",
    "Linex",
    "LogLinear",
    "LogLogistic",
    "Lognormal",
    "Lomax",
    "MaximumLikelihood",
    "MeanLife",
    "Mission",
    "Model",
    "NorrisLandzberg",
    "Paths",
    "Peck",
    "Plan",
    "PowerDivergence",
    "ProductOfSpacings",
    "ProgressiveTypeI",
    "ProgressiveTypeII",
    "Quantile",
    "Ramp",
    "Readings",
    "Reliability",
    "Steps",
    "TamperedFailureRate",
    "Threshold",
    "TypeI",
    "TypeII",
    "Weibull",
    "WienerProcess",
    "assess_plan",
    "bounds",
    "compare",
    "compare_plans",
    "constant_stress",
    "datasets",
    "demonstration",
    "expected_covariance",
    "fit",
    "fit_batch",
    "grid",
    "guess_plan",
    "load_study",
    "log_likelihood",
    "optimal_plan",
    "posterior",
    "pure",
    "read_data",
    "read_mission",
    "read_readings",
    "sample_size",
    "simulate",
    "solve_parameters",
    "step_stress",
    "study",
]
