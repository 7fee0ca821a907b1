"""The public plots. Each takes matplotlib axes as `ax`, or makes new ones, and returns them."""

from alt_jax.plots.degradation import paths
from alt_jax.plots.life import life_stress, probability, survival
from alt_jax.plots.measures import coverage, measure, power
from alt_jax.plots.planning import criterion, demonstration, sensitivity
from alt_jax.plots.studies import estimates, zip_plot
from alt_jax.plots.uncertainty import bootstrap, posterior, profile, residuals

__all__ = [
    "bootstrap",
    "coverage",
    "criterion",
    "demonstration",
    "estimates",
    "life_stress",
    "measure",
    "paths",
    "posterior",
    "power",
    "probability",
    "profile",
    "residuals",
    "sensitivity",
    "survival",
    "zip_plot",
]
