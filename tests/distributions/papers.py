"""Families typed as papers print them, each with parameters and SciPy's version."""

import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from scipy import stats

import alt_jax as aj


def family(log_survival, parameters="shape scale", **members):
    """A user's distribution, from functions of the time and the parameters."""
    methods = {
        name: _method(name, member) if callable(member) else member
        for name, member in {"log_survival": log_survival, **members}.items()
    }
    return type("Own", (aj.Distribution,), {"parameters": tuple(parameters.split()), **methods})()


def _method(name, function):
    def method(self, *args, **params):
        return function(*args, **params)

    method.__name__ = name
    return method


def from_cdf(cdf, parameters="shape scale", **members):
    return family(lambda *args, **params: jnp.log(1 - cdf(*args, **params)), parameters, **members)


EXPONENTIATED = from_cdf(lambda t, shape, scale: (1 - jnp.exp(-t / scale)) ** shape)
GAMMA = from_cdf(lambda t, shape, scale: special.gammainc(shape, t / scale))
BETA_PRIME = from_cdf(
    lambda t, p, q, scale: special.betainc(p, q, t / (t + scale)), parameters="p q scale"
)
KUMARASWAMY = family(
    lambda t, alpha, beta: beta * jnp.log1p(-(t**alpha)), "alpha beta", rate="beta"
)
UNIT = {"shape": 2.5, "scale": 1.5}

# ln S and ln f of these keep their digits in both tails.
REPAIRED = {
    "exponentiated": (EXPONENTIATED, UNIT, stats.exponweib(2.5, 1, scale=1.5)),
    "gammainc": (GAMMA, UNIT, stats.gamma(2.5, scale=1.5)),
    "gammaincc": (
        family(lambda t, shape, scale: jnp.log(special.gammaincc(shape, (t / scale) ** 0.5))),
        UNIT,
        stats.gengamma(2.5, 0.5, scale=1.5),
    ),
    "built-in": (
        family(lambda t, shape, scale: aj.Gamma().log_survival((t / scale) ** 0.5, shape, 1.0)),
        UNIT,
        stats.gengamma(2.5, 0.5, scale=1.5),
    ),
    "betainc": (BETA_PRIME, {"p": 2.5, "q": 4.0, "scale": 1.5}, stats.betaprime(2.5, 4, scale=1.5)),
    "ndtr": (
        from_cdf(lambda t, shape, scale: special.ndtr(jnp.log(t / scale) / shape)),
        UNIT,
        stats.lognorm(2.5, scale=1.5),
    ),
    "erf": (
        from_cdf(
            lambda t, shape, scale: (1 + special.erf(jnp.log(t / scale) / shape / np.sqrt(2))) / 2
        ),
        UNIT,
        stats.lognorm(2.5, scale=1.5),
    ),
    "ratio": (
        from_cdf(lambda t, shape, scale: (t / scale) ** shape / (1 + (t / scale) ** shape)),
        UNIT,
        stats.burr12(2.5, 1, scale=1.5),
    ),
    "reciprocal": (
        from_cdf(lambda t, shape, scale: 1 / (1 + (t / scale) ** -shape)),
        UNIT,
        stats.burr12(2.5, 1, scale=1.5),
    ),
    "guarded": (
        from_cdf(
            lambda t, shape, scale: jnp.clip(
                jnp.where(t > 0, 1 - (1 + t / scale) ** -shape, 0.0), 0.0, 1.0
            )
        ),
        UNIT,
        stats.lomax(2.5, scale=1.5),
    ),
    "product": (
        from_cdf(lambda t, scale: (1 - jnp.exp(-t / scale)) * (1 - jnp.exp(-t / scale)), "scale"),
        {"scale": 1.5},
        stats.exponweib(2, 1, scale=1.5),
    ),
}
