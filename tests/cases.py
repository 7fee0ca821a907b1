"""Models and settings that several test files share, so that they share compilations too."""

import math

import jax.numpy as jnp

import alt_jax as aj

GAMMA = aj.Model(aj.Gamma())
THESIS_PLAN = aj.step_stress(40, [4], censoring=aj.TypeII(30))
THESIS_TRUTH = {"shape": 2, "scale_1": math.e, "scale_2": math.sqrt(math.e)}

# Statistical checks allow this many Monte Carlo standard errors: one false alarm in 150,000.
SIGMAS = 4.5


def thesis_data():
    return THESIS_PLAN.observe(aj.datasets.paper_sample("gamma-2.5")[:30])


class Lomax(aj.Distribution):
    """A user's distribution that gives nothing but its survival function."""

    parameters = ("shape", "scale")

    def log_survival(self, time, shape, scale):
        return -shape * jnp.log1p(time / scale)


class BurrWithoutScale(aj.Distribution):
    parameters = ("c", "k")
    rate = "k"

    def log_survival(self, time, c, k):
        return -k * jnp.log1p(time**c)


# Every distribution joins the contract suites here, with parameters that put its median near 1.
FAMILIES = [
    (aj.Exponential(), {"scale": 1.5}),
    (aj.Weibull(), {"shape": 1.7, "scale": 1.3}),
    (aj.Gamma(), {"shape": 2.3, "scale": 0.5}),
    (aj.Lognormal(), {"sigma": 0.8, "scale": 1.1}),
    (aj.LogLogistic(), {"shape": 2.5, "scale": 1.1}),
    (aj.GeneralizedRayleigh(), {"shape": 0.6, "scale": 1.7}),
    (aj.LinearFailureRate(), {"alpha": 0.4, "theta": 0.6}),
    (aj.Lindley(), {"theta": 0.9}),
    (aj.GeneralizedGamma(), {"sigma": 0.7, "q": 0.5, "scale": 1.1}),
    (aj.BirnbaumSaunders(), {"shape": 0.9, "scale": 1.1}),
    (aj.InverseGaussian(), {"shape": 1.4, "scale": 1.3}),
    (aj.InverseWeibull(), {"shape": 2.2, "scale": 0.8}),
    (aj.BurrXII(), {"shape": 2.2, "tail": 1.6, "scale": 1.4}),
    (aj.Lomax(), {"shape": 2.6, "scale": 3.5}),
    (aj.Gompertz(), {"shape": 0.5, "scale": 1.2}),
    (aj.GeneralizedExponential(), {"shape": 1.8, "scale": 0.9}),
    (Lomax(), {"shape": 3.0, "scale": 4.0}),
]
FAMILY_NAMES = [type(family).__name__ for family, _ in FAMILIES[:-1]] + ["a user's Lomax"]
