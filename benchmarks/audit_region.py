"""One sample's log-likelihood and targets, in NumPy and SciPy, for the audit of profile ends.

The formulas keep their digits far along a ridge, where a global search would find any rounding
error that raises the likelihood.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

import alt_jax as aj
from alt_jax.results.fit import Fit
from benchmarks.scipy_peer import BOLTZMANN, FAMILIES, log1mexp

# The region stops where a threshold is this many times as near the first failure as its estimate.
_NEARER = 1000
# A difference of logarithms that are larger than this is mostly rounding error.
_LARGEST_TERM = 1e9


def _log_gamma_tail(shape: Any, log_x: Any, upper: Any) -> np.ndarray:
    """Return ln Q(shape, x) where `upper` holds, and ln P(shape, x) elsewhere."""
    x, series = np.exp(log_x), shape * log_x - special.gammaln(shape + 1)
    log_p = np.where(log_x < -40, series, np.log(special.gammainc(shape, x)))
    log_q = log1mexp(log_p)
    if (high := log_p > -1e-4).any():
        log_q[high] = np.log(special.gammaincc(np.broadcast_to(shape, x.shape)[high], x[high]))
        log_p[high] = log1mexp(log_q[high])
    return np.where(upper, log_q, log_p)


def _generalized_gamma_life(h: float, s: np.ndarray, q: np.ndarray) -> np.ndarray:
    shape, p = q**-2, np.where(q > 0, -np.expm1(-h), np.exp(-h))
    series = (np.log(p) + special.gammaln(shape + 1)) / shape
    log_x = np.where(series < -40, series, np.log(special.gammaincinv(shape, p)))
    return np.exp(s / q * (log_x - np.log(shape)))


def _generalized_gamma_mean(s: np.ndarray, q: np.ndarray) -> np.ndarray:
    shape = q**-2
    ratio = special.gammaln(shape + s / q) - special.gammaln(shape)
    return np.where(s * q > -1, np.exp(ratio - s / q * np.log(shape)), np.inf)


def _inverse_gaussian_survival(z: np.ndarray, k: np.ndarray) -> np.ndarray:
    first, second = (special.log_ndtr(np.sqrt(k / z) * x) for x in (1 - z, -1 - z))
    return first + log1mexp(2 * k + second - first)


# At scale 1: ln f, ln S, the life at which the cumulative hazard is h, and the mean life.
_DENSITIES = {name: pair[0] for name, pair in FAMILIES.items()} | {
    "Lindley": lambda z, t: np.log(t * t / (1 + t) * (1 + z)) - t * z,
}
_SURVIVALS = {name: pair[1] for name, pair in FAMILIES.items()} | {
    "Lindley": lambda z, t: np.log1p(t * z / (1 + t)) - t * z,
    "Gamma": lambda z, k: _log_gamma_tail(k, np.log(z), True),
    "GeneralizedGamma": lambda z, s, q: _log_gamma_tail(
        q**-2, q / s * np.log(z) - np.log(q * q), q > 0
    ),
    "GeneralizedExponential": lambda z, k: log1mexp(k * log1mexp(-z)),
    "InverseGaussian": _inverse_gaussian_survival,
}
_LIVES: dict[str, Callable] = {
    "Exponential": lambda h: h,
    "Weibull": lambda h, k: h ** (1 / k),
    "Gamma": lambda h, k: special.gammainccinv(k, np.exp(-h)),
    "Lognormal": lambda h, s: np.exp(-s * special.ndtri(np.exp(-h))),
    "LogLogistic": lambda h, k: np.expm1(h) ** (1 / k),
    "GeneralizedRayleigh": lambda h, k: np.sqrt(-log1mexp(log1mexp(-h) / k)),
    "LinearFailureRate": lambda h, a, b: 2 * h / (a + np.sqrt(a * a + 2 * b * h)),
    "InverseWeibull": lambda h, k: (-log1mexp(-h)) ** (-1 / k),
    "Lomax": lambda h, k: np.expm1(h / k),
    "Gompertz": lambda h, k: np.log1p(h / k),
    "GeneralizedExponential": lambda h, k: -log1mexp(log1mexp(-h) / k),
    "BirnbaumSaunders": lambda h, k: np.exp(-2 * np.arcsinh(k * special.ndtri(np.exp(-h)) / 2)),
    "BurrXII": lambda h, c, k: np.exp((h / k + log1mexp(-h / k)) / c),
    "GeneralizedGamma": _generalized_gamma_life,
    "Lindley": lambda h, t: -(1 + t + special.lambertw(-(1 + t) * np.exp(-1 - t - h), -1).real) / t,
}
MEANS: dict[str, Callable] = {
    "Exponential": lambda: 1.0,
    "Weibull": lambda k: special.gamma(1 + 1 / k),
    "Gamma": lambda k: k,
    "Lognormal": lambda s: np.exp(s * s / 2),
    "Lomax": lambda k: np.where(k > 1, 1 / (k - 1), np.inf),
    "BurrXII": lambda c, k: np.where(
        c * k > 1, special.gamma(1 + 1 / c) / special.poch(k - 1 / c, 1 / c), np.inf
    ),
    "GeneralizedGamma": _generalized_gamma_mean,
    "InverseGaussian": np.ones_like,
}


def family_of(model: aj.Model) -> str:
    """Return the name of the family, inside any threshold or limited population."""
    return type(getattr(model.distribution, "distribution", model.distribution)).__name__


class Region:
    """The log-likelihood and the targets, at points of shape (coordinates, points).

    The coordinates stand for the distribution's parameters, as in `_maps`. Then come the
    logarithms of the scales at the lowest and the highest stress, or of the only one.
    """

    def __init__(self, fit: Fit, plan: aj.Plan) -> None:
        model, data = fit.model, fit.data
        self.link, self.family = model.link, family_of(model)
        self.own = [name for name in model.distribution.parameters if name != "scale"]
        self.has_scale = "scale" in model.distribution.parameters
        self.first_failure = data.time[data.event == 1].min()
        self.nearest = np.log(_NEARER) + self._maps("threshold")[0](fit.params.get("threshold", 0))
        stresses = [group.stress for group in plan.groups]
        self.low, self.high = (2, 7) if isinstance(stresses[0], aj.Ramp) else _range(stresses)
        of_row = data.stress if isinstance(data.stress, np.ndarray) else [stresses[0]] * len(data)
        self.groups = []
        for stress, event in itertools.product(stresses, (0, 1)):
            rows = np.array([s == stress for s in of_row]) & (data.event == event)
            if rows.any():
                times = (
                    None if x is None else x[rows, None]
                    for x in (data.time, data.entry, data.cutoff)
                )
                self.groups.append((stress, event, data.count[rows], *times))

    def point(self, params: dict[str, float]) -> np.ndarray:
        own = [self._maps(name)[0](params[name]) for name in self.own]
        link = [value for name, value in params.items() if name not in self.own]
        if isinstance(self.link, aj.Free):
            return np.array([*own, *np.log(link)])
        if not self.has_scale:
            return np.array([*own, -np.log(*link)])
        return np.array([*own, *(link[0] + link[1] * self._feature(x) for x in self._ends)])

    def log_likelihood(self, x: np.ndarray) -> np.ndarray:
        value, own = 0.0, self._own(x)
        for stress, event, count, time, entry, cutoff in self.groups:
            if event:
                age, log_rate = self._exposure(x, stress, time - own.get("threshold", 0))
                terms = _DENSITIES[self.family](age, *self._shapes(x)) + log_rate
                terms += np.log(own.get("fraction", 1))
            else:
                terms = self._log_survival(x, stress, time)
            if entry is not None:
                recorded = self._log_survival(x, stress, entry)
                terms -= np.where(recorded > -_LARGEST_TERM, recorded, np.nan)
            if cutoff is not None:
                recorded = log1mexp(self._log_survival(x, stress, cutoff))
                terms -= np.where(recorded > -690, recorded, np.nan)  # beyond, it is subnormal
            value += count @ terms
        return np.where(value < 1e6, value, -np.inf)

    def target(self, x: np.ndarray, target: Any) -> np.ndarray:
        """Return the target on the scale of `working`."""
        own = self._own(x)
        if target == "threshold":  # the edge of the region stands for the first failure
            at_edge = x[self.own.index(target)] >= self.nearest
            return np.where(at_edge, 1.0, self.working(target, own[target]))
        if target in self.own:
            return self.working(target, own[target])
        if isinstance(target, str):
            slope = self._slope(x) if self._has_law else x[-1]
            return slope if self.has_scale else -slope
        if isinstance(target, aj.Reliability):
            log_survival = self._log_survival(x, target.stress, np.full((1, 1), target.time))[0]
            return log_survival - log1mexp(log_survival)
        if isinstance(target, aj.MeanLife):
            return np.log(self._mean(x, target.stress) + own.get("threshold", 0))
        share = target.p / own.get("fraction", 1)
        age = self._life(x, -np.log1p(-np.minimum(share, 1 - 1e-16)))
        time = self._time(x, target.stress, age) + own.get("threshold", 0)
        return np.where(share < 1, np.log(time), np.inf)

    def working(self, target: Any, value: np.ndarray) -> np.ndarray:
        """Return the scale on which a difference is a relative error, or a share of the range."""
        if isinstance(target, aj.Reliability):
            return special.logit(value)
        if target == "threshold":
            return value / self.first_failure
        if target == "q":
            return np.arcsinh(value)
        return value if target in ("power", "activation_energy") else np.log(value)

    def _maps(self, name: str) -> tuple[Callable, Callable]:
        """Return the maps from a parameter to its coordinate, and back."""
        if name == "threshold":
            first = self.first_failure
            return (
                lambda t: -np.log1p(-t / first),
                lambda u: -first * np.expm1(-np.clip(u, 0, min(self.nearest, 30))),
            )
        if name == "fraction":
            return lambda p: -np.log(p), lambda u: np.exp(-np.maximum(u, 0))
        if name == "q":  # the formulas lose their digits near 0
            return np.arcsinh, lambda u: np.sinh(np.copysign(np.maximum(np.abs(u), 1e-3), u))
        return (np.sqrt, np.square) if self.family == "LinearFailureRate" else (np.log, np.exp)

    def _own(self, x: np.ndarray) -> dict[str, np.ndarray]:
        return {name: self._maps(name)[1](u) for name, u in zip(self.own, x, strict=False)}

    def _shapes(self, x: np.ndarray) -> list[np.ndarray]:
        return [u for name, u in self._own(x).items() if name not in ("threshold", "fraction")]

    def _log_survival(self, x: np.ndarray, stress: Any, time: np.ndarray) -> np.ndarray:
        own = self._own(x)
        time = time - own.get("threshold", 0)
        value = _SURVIVALS[self.family](self._exposure(x, stress, time)[0], *self._shapes(x))
        value = np.where(time > 0, value, 0.0)
        if "fraction" not in own:
            return value
        p = own["fraction"]
        few = np.log1p(p * np.expm1(value))
        return np.where(few > -0.5, few, np.log(1 - p + p * np.exp(value)))

    def _life(self, x: np.ndarray, hazard: Any) -> np.ndarray:
        """Return the life at scale 1: in closed form, or else by bisection of its logarithm."""
        shapes = self._shapes(x)
        if self.family in _LIVES:
            return _LIVES[self.family](hazard, *shapes)
        log_age = np.zeros_like(x[0])
        for step in 32 * 0.5 ** np.arange(24):
            early = _SURVIVALS[self.family](np.exp(log_age), *shapes) > -hazard
            log_age += np.where(early, step, -step)
        return np.exp(log_age)

    def _mean(self, x: np.ndarray, stress: Any) -> np.ndarray:
        mean = MEANS[self.family](*self._shapes(x))
        if not isinstance(stress, aj.Cyclic):
            return mean * np.exp(self._log_scale(x, stress))
        # Life is its exposure at the mean pace, plus less than a period, which is averaged.
        ages = self._life(x, -np.log((np.arange(200)[:, None] + 0.5) / 200))
        pace = stress.period / self._exposure(x, stress.profile, np.full((1, 1), stress.period))[0]
        return mean * pace[0] + (self._time(x, stress, ages) - ages * pace).mean(axis=0)

    @property
    def _has_law(self) -> bool:
        return isinstance(self.link, aj.InversePower | aj.Arrhenius)

    @property
    def _ends(self) -> tuple[float, float]:
        return self.low, self.high

    def _feature(self, level: Any) -> Any:
        if isinstance(self.link, aj.Arrhenius):
            return 1 / (BOLTZMANN * (level + 273.15))
        return -np.log(level)

    def _slope(self, x: np.ndarray) -> np.ndarray:
        low = x[-2] if self.has_scale else 0.0
        return (x[-1] - low) / (self._feature(self.high) - self._feature(self.low))

    def _log_scale(self, x: np.ndarray, level: Any) -> np.ndarray:
        if self.low == self.high:
            return x[-1] + np.zeros_like(level)
        return x[-1] + self._slope(x) * (self._feature(level) - self._feature(self.high))

    def _exposure(self, x: np.ndarray, stress: Any, time: np.ndarray) -> tuple[Any, Any]:
        """Return the age at scale 1, and the logarithm of the rate at which it grows."""
        if isinstance(stress, aj.Ramp):  # from 1, under an inverse power
            level, power = 1 + stress.rate * time, self._slope(x) + 1
            integral = np.expm1(power * np.log(level)) / (power * stress.rate)
            return integral * np.exp(-self._log_scale(x, 1.0)), -self._log_scale(x, level)
        if isinstance(stress, aj.Cyclic):
            cycles, into = np.divmod(time, stress.period)
            each = self._exposure(x, stress.profile, np.full((1, 1), stress.period))[0]
            age, log_rate = self._exposure(x, stress.profile, into)
            return cycles * each + age, log_rate
        if not isinstance(stress, aj.Steps):
            log_rate = -self._log_scale(x, stress)
            return time * np.exp(log_rate), log_rate
        starts, levels = _steps(stress)
        log_rates = -self._log_scale(x, levels[:, None])
        spent = np.clip(time - starts, 0, np.diff(starts, append=np.inf))
        return spent @ np.exp(log_rates), log_rates[np.searchsorted(starts, time[:, 0]) - 1]

    def _time(self, x: np.ndarray, stress: Any, age: np.ndarray) -> np.ndarray:
        """Return the time at which a unit reaches that age at scale 1."""
        if isinstance(stress, aj.Cyclic):
            each = self._exposure(x, stress.profile, np.full((1, 1), stress.period))[0][0]
            cycles, rest = np.divmod(age, each)
            return cycles * stress.period + self._time(x, stress.profile, rest)
        (starts, levels), time = _steps(stress), 0.0
        for length, level in zip(np.diff(starts, append=np.inf), levels, strict=True):
            scale = np.exp(self._log_scale(x, level))
            time, age = time + np.clip(age * scale, 0, length), age - length / scale
        return time


def _steps(stress: Any) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(stress, aj.Steps):
        return np.array([0.0, *stress.change_times]), np.array(stress.levels)
    return np.zeros(1), np.array([stress])


def _range(stresses: list) -> tuple[float, float]:
    levels = np.concatenate([_steps(stress)[1] for stress in stresses])
    return levels.min(), levels.max()
